"""The fixed point of a map on a pytree whose entries differ by many powers of ten."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetjax.numerics.fixed_point import ROUNDING_CEILING, FixedPoint, LinearOperator, largest
from hetjax.numerics.loops import either

_MOST_INNER = 150
# The least caution of the first attempt, and of the last. Each has a hundred times that of the one before.
_BOLDEST, _MOST_CAREFUL = 0.1, 1e5
_MOST_SETBACKS = 8
# Later attempts open with a few plain steps, which smooth the kinks that a change of prices leaves.
_CAUTION_AFTER_A_LOSS = 1e5
# A smaller relative change between neighbours may be noise on a flat stretch, and is no part of a ripple.
_LEAST_RIPPLE = 1e-3


class _State(NamedTuple):
    found: FixedPoint
    lowest: Array  # of the mean square of the residual
    caution: Array
    least_caution: Array
    setbacks: Array
    going: Array


def units(value: Any, image: Any) -> tuple[Array, Array]:
    """Return, for each entry of the flattened `value`, whether to measure it in logs, and its scale.

    Logs suit an array that keeps one sign, such as marginal utility, whose small entries need their digits.
    """

    def of_leaf(value: Array, image: Array) -> tuple[Array, Array]:
        one_sign = (jnp.minimum(value, image).min() >= 0) | (jnp.maximum(value, image).max() <= 0)
        in_logs, size = one_sign & (value != 0) & (image != 0), jnp.abs(value) + jnp.abs(image)
        return in_logs.ravel(), jnp.where(in_logs, value, (size + size.mean()) / 2 + 1e-300).ravel()

    in_logs, scale = zip(*map(of_leaf, jax.tree.leaves(value), jax.tree.leaves(image)), strict=True)
    return jnp.concatenate(in_logs), jnp.concatenate(scale)


def has_ripples(value: Any) -> Array:
    """Return whether an array of `value` goes up and down by turns, four times along its last axis.

    A jump turns a curve only twice, so this is the mark that a cubic leaves around one stray entry.
    """

    def of_leaf(leaf: Array) -> Array:
        change = jnp.diff(leaf)
        direction = jnp.where(jnp.abs(change) > _LEAST_RIPPLE * jnp.abs(leaf[..., 1:]), jnp.sign(change), 0)
        turns = direction[..., 1:] * direction[..., :-1] < 0
        return (turns[..., :-2] & turns[..., 1:-1] & turns[..., 2:]).any()

    return jnp.array([of_leaf(jnp.atleast_1d(leaf)) for leaf in jax.tree.leaves(value)]).any()


def relative_fixed_point(
    step: Callable[[Any], Any], start: Any, *, tolerance: ArrayLike, max_steps: int, newton: bool = True
) -> FixedPoint:
    """Iterate `step` from `start`, until no entry moves by more than `tolerance` of its scale.

    With `newton`, a step solves (I − θJ) δ = step(x) − x, which looks about 1/(1 − θ) iterations ahead. θ
    nears 1 as the residual falls. A bold step can leave ripples that no later one mends, and that may even
    settle into a false fixed point. So after a NaN or many setbacks the search starts again, and keeps closer
    to plain iteration. It does so too if its boldest attempt ends with ripples that `start` does not have.
    """
    (flat, unravel), starts_smooth = ravel_pytree(start), ~has_ripples(start)

    def flat_step(value: Array) -> Array:
        return ravel_pytree(step(unravel(value)))[0]

    def advance(state: _State) -> _State:
        value, previous, steps = state.found
        image, push = jax.linearize(flat_step, value) if newton else (flat_step(value), None)
        in_logs, scale = units(unravel(value), unravel(image))
        gap = jnp.where(in_logs, jnp.log(image / value), (image - value) / scale)
        size = largest(gap)
        stalled = (size <= ROUNDING_CEILING) & (size >= (0.7 if newton else 1.0) * previous)
        going = (size > tolerance) & ~stalled
        if push is None:
            found = FixedPoint(jnp.where(going, image, value), size, steps + 1)
            return state._replace(found=found, going=going)

        # The largest residual may rise while news crosses the grid, and all the others fall. After a bold
        # step such a rise may instead be a ripple, which can settle into a false fixed point.
        mean_square, is_careful = jnp.mean(gap**2), state.least_caution > _BOLDEST
        falls = (size < previous) | (is_careful & (mean_square < state.lowest))
        caution = jnp.maximum(state.caution * jnp.where(falls, 1 / 3, 6), state.least_caution)
        theta = 1 - jnp.minimum(caution * size, 1.0)
        wanted = jnp.maximum(size * jnp.clip(10 * size, 1e-4, 0.1), tolerance / 2)
        inverse = 1 / jnp.where(in_logs, image, scale)
        change, _, used = LinearOperator(lambda change: push(scale * change) * inverse).solve(
            gap,
            size=largest,
            tolerance=jnp.where(going, wanted, jnp.inf),
            max_iterations=_MOST_INNER,
            theta=theta,
        )
        # A solve that stalls looked too far ahead.
        caution = jnp.where(used < _MOST_INNER, caution, jnp.maximum(30 * caution, 0.01 / size))
        # Plain steps can go round in a cycle, which later attempts damp once they meet a setback.
        damping = jnp.where(is_careful & (state.setbacks > 0), (1 + 2 * theta) / 3, 1.0)
        change = damping * jnp.clip(change, -1 - size, 1 + size)
        ahead = jnp.where(in_logs, value * jnp.exp(change), value + scale * change)
        setbacks = state.setbacks + (going & (~falls | (used >= _MOST_INNER)))
        # Discrete choices can make true ripples, so a careful attempt that finds them is believed.
        may_be_false = ~going & ~is_careful & starts_smooth & has_ripples(unravel(value))
        lost = jnp.isnan(size) | (setbacks >= _MOST_SETBACKS) | may_be_false
        again = lost & (steps > 0) & (state.least_caution < _MOST_CAREFUL)
        steps = steps + 2 * used + 4
        found = FixedPoint(jnp.where(going, ahead, value), size, steps)
        lowest, caution = jnp.minimum(mean_square, state.lowest), jnp.minimum(caution, 1e9)
        onward = _State(found, lowest, caution, state.least_caution, setbacks, going)
        return either(again, afresh(steps, _CAUTION_AFTER_A_LOSS, 100 * state.least_caution), onward)

    def afresh(steps: Array, caution: float, least_caution: Array) -> _State:
        found = FixedPoint(flat, jnp.array(jnp.inf), steps)
        return _State(
            found, found.residual, jnp.asarray(caution, float), least_caution, jnp.int32(0), jnp.array(True)
        )

    first = afresh(jnp.int32(0), 1.0, jnp.asarray(_BOLDEST, float))
    found = jax.lax.while_loop(lambda at: at.going & (at.found.steps < max_steps), advance, first).found
    return found._replace(value=unravel(found.value))


def relative_unit(value: Any) -> Array:
    """Return the size of each entry of the flattened `value`, against which a change in it is measured."""
    return units(value, value)[1]
