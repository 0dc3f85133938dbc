"""The root of a few equations of any scale and sign, each evaluation of which is an inexact inner solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics import dense
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.loops import either, while_loop, xp
from hetjax.numerics.quasi_newton import Evaluation, Search

_FIRST_RADIUS, _WIDEST_PROBE, _NARROWEST_PROBE = 0.7, 1e-2, 1e-4
# The error in the point that an inner solve leaves, as a multiple of its accuracy, at the most.
_NOISE = 1e3
# The tolerances widen this many times if rounding keeps the finest inner solves from meeting them, but not
# past the second number. A setback on a longer step than that is the function's own doing.
_ROUNDING, _LONGEST_IN_ROUNDING = 1e3, 1e-6


class _State(NamedTuple):
    root: Search
    response: Array  # of the inner solution to the point, which predicts the next one
    column: Array  # the next to measure: −1 for the point itself, and the number of unknowns once all are
    fresh: Array  # whether the Jacobian was measured at this point
    radius: Array
    probe: Array
    accuracy: Array  # of the solve at this point
    accuracy_factor: Array  # a factor on every accuracy, which falls with each setback


def broyden(
    evaluate: Callable[[Array, Any, Array, Array], Evaluation],
    point: Array,
    inner: Any,
    *,
    jacobian: ArrayLike = 0.0,
    is_known: ArrayLike = False,
    flatten: Callable[[Any], Array],
    tolerance: Array | float,
    small_enough: Callable[[Array, Array], Array],
    max_evaluations: ArrayLike,
) -> Search:
    """Find a root by Broyden's method in a trust region, from a `point` whose entries are of order 1.

    Progress is judged by the length of the Newton step (Deuflhard's natural monotonicity), so the residuals'
    scales do not matter. Differences measure the Jacobian at the start, and after a setback.

    Args:
        evaluate: A function of the point, `inner`, a change and an accuracy, which returns an `Evaluation`.
            It is traced once, and asked for no more accuracy than the step needs. The change is the
            predicted move of `flatten(inner)`.
        point: A first guess at the root.
        inner: The inner solution from which the first evaluation starts.
        jacobian: The Jacobian at a point near by.
        is_known: Whether to trust that `jacobian`, and skip the first measurement.
        flatten: A function that turns an inner solution into a vector.
        tolerance: The length of the Newton step under which the search may end.
        small_enough: A function of the point and the residual, which must also hold for the search to end.
        max_evaluations: The most calls of `evaluate`.
    """
    count, finest = len(point), tolerance / _NOISE
    widening = xp.clip(_LONGEST_IN_ROUNDING / tolerance, 1.0, _ROUNDING)

    def newton(jacobian: Array, residual: Array) -> Array:
        return -residual / jacobian[0] if count == 1 else -dense.solve(jacobian, residual)

    def advance(state: _State) -> _State:
        root, base = state.root, state.root.found
        at_base, stepping = state.column < 0, state.column == count
        full = newton(root.jacobian, base.residual)
        length = largest(full)
        probe = state.probe * (xp.arange(count) == state.column)
        step = xp.where(stepping, full * xp.minimum(state.radius / (length + 1e-300), 1.0), probe)
        accuracy = xp.where(stepping, 1e-3 * length**1.5, 1e-4 * xp.abs(state.probe))
        accuracy = (
            xp.maximum(state.accuracy_factor * xp.minimum(accuracy, 1e-6), finest)
            if count
            else xp.asarray(finest)
        )
        trial = evaluate(root.point + step, base.inner, state.response @ step, accuracy)
        worked = trial.failure == 0

        left = newton(root.jacobian, trial.residual)
        converged = worked & (accuracy <= finest) & (stepping | (count == 0)) & (largest(left) <= tolerance)
        converged &= small_enough(root.point + step, trial.residual)
        # So short a step shows only the inner solves' errors: it is taken, and teaches nothing.
        in_noise = stepping & (length < _NOISE * xp.maximum(state.accuracy, accuracy))
        better = worked & stepping & (converged | in_noise | (xp.linalg.norm(left) < xp.linalg.norm(full)))
        setback = stepping & ~better

        def learned(slopes: Array, change: Array) -> Array:
            update = xp.outer(change - slopes @ step, step / (step @ step + 1e-300))
            return slopes + xp.where(worked & ~at_base & ~setback & ~in_noise, update, 0.0)

        is_finest = state.accuracy <= finest
        again = setback & ~(state.fresh & (is_finest | (length > _WIDEST_PROBE)))
        at_rounding = setback & is_finest & (length <= widening * tolerance)
        converged |= at_rounding & small_enough(root.point, base.residual / widening)
        # A probe that fails is tried on the other side, and nearer.
        probe = xp.where(worked | stepping, state.probe, -state.probe / 2)
        radius = xp.where(better, xp.maximum(state.radius, 2 * largest(step)), state.radius)
        radius = xp.where(setback, xp.where(again, radius, largest(step) / 3), radius)
        is_trusted = at_base & is_known & (root.evaluations == 0)
        found = either(better | at_base, trial, base)
        return _State(
            Search(
                xp.where(better, root.point + step, root.point),
                found,
                learned(root.jacobian, trial.residual - base.residual),
                converged,
                root.evaluations + 1,
                found.failure,
            ),
            learned(state.response, flatten(trial.inner) - flatten(base.inner)),
            xp.where(again, -1, xp.where(is_trusted, count, state.column + (worked & ~stepping))),
            (~stepping & ~is_trusted) | (state.fresh & ~better),
            xp.where(stepping & ~xp.isfinite(length) & state.fresh, 0.0, radius),
            xp.where(again, xp.clip(xp.nan_to_num(length) / 10, _NARROWEST_PROBE, _WIDEST_PROBE), probe),
            xp.where(better | at_base, accuracy, state.accuracy),
            xp.where(setback, state.accuracy_factor / 100, state.accuracy_factor),
        )

    def unfinished(state: _State) -> Array:
        root = state.root
        going = ~root.converged & (root.found.failure == 0) & (state.radius > 1e-3 * tolerance)
        return going & (root.evaluations < max_evaluations)

    nothing = Evaluation(xp.zeros(count), xp.zeros(()), xp.int32(0), inner)
    root = Search(
        point, nothing, xp.where(is_known, jacobian, xp.eye(count)), xp.array(False), xp.int32(0), xp.int32(0)
    )
    radius, probe = xp.array([_FIRST_RADIUS, _WIDEST_PROBE])
    response = xp.zeros((flatten(inner).size, count))
    first = _State(root, response, xp.int32(-1), xp.array(True), radius, probe, xp.zeros(()), xp.ones(()))
    return while_loop(unfinished, advance, first).root
