"""A root at each entry of an array, between bounds."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_MOST_STEPS, _ROUNDING = 200, 1e-13


def bracketed_root(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    guess: ArrayLike | None = None,
    *,
    tolerance: float = _ROUNDING,
) -> Array:
    """Return, for each entry, the x between `low` and `high` at which `function(x)` is zero.

    `function` must act entry by entry. An entry is NaN if the function has the same sign at both ends. The
    search is Newton's, from `guess` or else the middle, and bisects where a step would leave the bracket. The
    root has exact derivatives, of any order, in whatever `function` reads.

    The last step is the first of Newton's that is under `tolerance`, relative to the root. It leaves an
    error of about that squared, so raise `tolerance` if rounding makes `function` rough.
    """
    low, high = (jax.lax.stop_gradient(jnp.asarray(end, float)) for end in (low, high))
    start = (low + high) / 2 if guess is None else jnp.clip(jax.lax.stop_gradient(guess), low, high)
    start = jnp.broadcast_to(start, jnp.broadcast_shapes(start.shape, jax.eval_shape(function, start).shape))

    def search(function: Callable[[Array], Array], start: Array) -> Array:
        ends = jnp.stack([jnp.broadcast_to(end, start.shape) for end in (low, high)])
        at_low, at_high = jnp.sign(jax.vmap(function)(ends))

        def advance(state: tuple[Array, ...]) -> Any:
            point, low, high, last, done, steps = state
            value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
            like_low = jnp.sign(value) == at_low
            low, high = jnp.where(like_low, point, low), jnp.where(like_low, high, point)
            newton = jnp.where(value == 0, point, point - value / slope)
            close = jnp.abs(newton - point) <= tolerance * (jnp.abs(point) + 1e-3 * (ends[1] - ends[0]))
            helps = (newton >= low) & (newton <= high) & (jnp.abs(newton - point) < 0.75 * last)
            ahead = jnp.where(done, point, jnp.where(helps | close, newton, (low + high) / 2))
            done |= close | (high - low <= _ROUNDING * jnp.abs(point))
            return ahead, low, high, jnp.where(helps, jnp.abs(ahead - point), jnp.inf), done, steps + 1

        bracketed = at_low * at_high <= 0
        start = jnp.where(at_low == 0, ends[0], start)
        first = (start, ends[0], ends[1], jnp.full_like(start, jnp.inf), ~bracketed, jnp.int32(0))
        root, *_, done, _ = jax.lax.while_loop(
            lambda at: ~at[4].all() & (at[5] < _MOST_STEPS), advance, first
        )
        return jnp.where(bracketed & done, root, jnp.nan)

    return jax.lax.custom_root(function, start, search, lambda slope, gap: gap / slope(jnp.ones_like(gap)))
