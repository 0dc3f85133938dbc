"""The fixed point of a map on a pytree whose entries differ by many powers of ten."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetjax.numerics.fixed_point import ROUNDING_CEILING, FixedPoint, LinearOperator, largest

_MOST_INNER = 150


class _State(NamedTuple):
    found: FixedPoint
    retreat: Array  # the plain step from the last point that had one
    caution: Array
    is_plain: Array  # whether the point is that step, so that there is no retreat
    going: Array


def units(value: Any, image: Any) -> tuple[Array, Array]:
    """For each entry of the flattened `value`: whether to measure it in logs, and its scale.

    Logs suit an array that keeps one sign, such as marginal utility, whose small entries need their digits.
    """

    def of_leaf(value: Array, image: Array) -> tuple[Array, Array]:
        one_sign = (jnp.minimum(value, image).min() >= 0) | (jnp.maximum(value, image).max() <= 0)
        in_logs, size = one_sign & (value != 0) & (image != 0), jnp.abs(value) + jnp.abs(image)
        return in_logs.ravel(), jnp.where(in_logs, value, (size + size.mean()) / 2 + 1e-300).ravel()

    in_logs, scale = zip(*map(of_leaf, jax.tree.leaves(value), jax.tree.leaves(image)), strict=True)
    return jnp.concatenate(in_logs), jnp.concatenate(scale)


def relative_fixed_point(
    step: Callable[[Any], Any], start: Any, *, tolerance: ArrayLike, max_steps: int, newton: bool = True
) -> FixedPoint:
    """Iterate `step` from `start`, until no entry moves by more than `tolerance` of its scale.

    With `newton`, a step solves (I − θJ) δ = step(x) − x, which looks about 1/(1 − θ) iterations ahead. θ
    nears 1 as the residual falls. A step that leads to a NaN gives way to a plain one, and a plain one that
    does so ends the search with a residual of NaN.
    """
    flat, whole = ravel_pytree(start)

    def flat_step(value: Array) -> Array:
        return ravel_pytree(step(whole(value)))[0]

    def advance(state: _State) -> _State:
        value, previous, steps = state.found
        image, push = jax.linearize(flat_step, value) if newton else (flat_step(value), None)
        in_logs, scale = units(whole(value), whole(image))
        gap = jnp.where(in_logs, jnp.log(image / value), (image - value) / scale)
        size = largest(gap)
        finite = jnp.isfinite(size)
        stalled = (size <= ROUNDING_CEILING) & (size >= (0.7 if newton else 1.0) * previous)
        going = jnp.where(finite, (size > tolerance) & ~stalled, ~state.is_plain)
        if push is None:
            found = FixedPoint(jnp.where(going, image, value), size, steps + 1)
            return state._replace(found=found, going=going)

        caution = jnp.where(size < previous, jnp.maximum(state.caution / 3, 0.01), state.caution * 6)
        theta = 1 - jnp.minimum(caution * size, 1.0)
        wanted = jnp.maximum(size * jnp.clip(10 * size, 1e-4, 0.1), tolerance / 2)
        inverse = 1 / jnp.where(in_logs, image, scale)
        change, _, used = LinearOperator(lambda change: push(scale * change) * inverse).solve(
            gap,
            size=largest,
            tolerance=jnp.where(going & finite, wanted, jnp.inf),
            max_iterations=_MOST_INNER,
            theta=theta,
        )
        # A solve that stalls looked too far ahead.
        caution = jnp.where(used < _MOST_INNER, caution, jnp.maximum(30 * caution, 0.01 / size))
        change = jnp.clip(change, -1 - size, 1 + size)
        ahead = jnp.where(in_logs, value * jnp.exp(change), value + scale * change)
        ahead = jnp.where(going, jnp.where(finite, ahead, state.retreat), value)
        found = FixedPoint(ahead, jnp.where(finite | ~going, size, previous), steps + 2 * used + 10)
        return _State(found, image, jnp.minimum(caution, 1e9), ~finite, going)

    found = FixedPoint(flat, jnp.array(jnp.inf), jnp.int32(0))
    first = _State(found, flat, jnp.array(1.0), jnp.array(True), jnp.array(True))
    found = jax.lax.while_loop(lambda at: at.going & (at.found.steps < max_steps), advance, first).found
    return found._replace(value=whole(found.value))
