"""The root of many equations, given an approximate inverse of their Jacobian."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics import dense
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.loops import either, set_at, while_loop, xp

_MEMORY, _LONGEST_STEP, _LEAST_FRACTION = 16, 2.0, 1e-2


class Root(NamedTuple):
    """The point at which `anderson` ended, with its residual, inner solution and count of evaluations."""

    point: Array
    residual: Array  # the largest entry, at `point`
    inner: Any
    evaluations: Array


class _State(NamedTuple):
    root: Root
    newton: Array  # the preconditioned residual at the root's point
    moves: Array
    changes: Array  # in `newton`, over each of `moves`
    fraction: Array


def anderson(
    evaluate: Callable[[Array, Any], tuple[Array, Any]],
    point: Array,
    inner: Any,
    *,
    precondition: Callable[[Array], Array],
    tolerance: ArrayLike,
    max_evaluations: ArrayLike,
) -> Root:
    """Find a root by quasi-Newton steps with Anderson's multisecant correction.

    A step that does harm is halved.

    Args:
        evaluate: A function of the point and `inner` that returns the residual, NaN if there is none, and the
            next `inner`.
        point: A first guess at the root.
        inner: Any state that one evaluation hands to the next.
        precondition: An approximate inverse of the Jacobian.
        tolerance: The largest entry of the residual that is accepted.
        max_evaluations: The most calls of `evaluate`.
    """

    def advance(state: _State) -> _State:
        root, started = state.root, xp.isfinite(state.root.residual)
        gram = state.changes @ state.changes.T + 1e-10 * xp.eye(_MEMORY)
        amounts = dense.solve(gram, state.changes @ state.newton)
        step = -state.newton - amounts @ (state.moves - state.changes)
        step = step * state.fraction * xp.minimum(_LONGEST_STEP / largest(step), 1.0)
        residual, inner = evaluate(root.point + step, root.inner)
        newton = precondition(residual)

        size, last = xp.linalg.norm(newton), xp.linalg.norm(state.newton)
        accepted = xp.isfinite(size) & (~started | (size < 2 * last))
        length = xp.linalg.norm(newton - state.newton)

        def remembered(rows: Array, row: Array) -> Array:
            rows = set_at(rows, root.evaluations % _MEMORY, xp.where(started & (length > 0), row / length, 0))
            return xp.where(accepted, rows, 0.0)

        trial = Root(root.point + step, largest(residual), inner, root.evaluations)
        kept = either(accepted | ~started, trial, root)
        return _State(
            kept._replace(evaluations=root.evaluations + 1),
            xp.where(accepted, newton, state.newton),
            remembered(state.moves, step),
            remembered(state.changes, newton - state.newton),
            xp.where(accepted, xp.minimum(2 * state.fraction, 1.0), state.fraction / 2),
        )

    def unfinished(state: _State) -> Array:
        going = (state.root.residual > tolerance) & (state.fraction > _LEAST_FRACTION)
        return going & (state.root.evaluations < max_evaluations)

    moves, changes = xp.zeros((2, _MEMORY, point.size))
    root = Root(point, xp.array(xp.inf), inner, xp.int32(0))
    first = _State(root, xp.zeros_like(point), moves, changes, xp.ones(()))
    return while_loop(unfinished, advance, first).root
