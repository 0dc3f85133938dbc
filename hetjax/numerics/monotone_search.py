"""The best of many candidates at each of many points, where the best never falls as the point rises."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The worth of candidates at points. Both arrays have the same shape, with any length on the last axis.
Worth = Callable[[Array, Array], Array]


def monotone_argmax(worth: Worth, points: Array, count: int) -> Array:
    """Return the first of `count` candidates with the highest `worth` at each of `points`, in N log N time.

    Along the last axis, a higher point must never have a lower best candidate. The middle point is solved
    first, which splits the candidates between the points on its two sides, and so on. Each round therefore
    tries every candidate once, at the one point that it still competes for.
    """
    *rows, length = points.shape
    rounds = length.bit_length()
    order = jnp.argsort(points, -1)
    # The points take the places from 1 on, and the highest is repeated to fill a binary tree.
    places = np.arange(2**rounds, dtype=np.int32)
    rising = jnp.take_along_axis(points, order[..., np.clip(places - 1, 0, length - 1)], -1)
    candidates = jnp.broadcast_to(jnp.arange(count, dtype=jnp.int32), (*rows, count))
    starts = np.arange(0, rising.size, len(places), dtype=np.int32).reshape(*rows, 1)

    def tried(at: Array, candidate: Array) -> Array:
        return jnp.fmax(jax.lax.stop_gradient(worth(at, candidate)), -jnp.inf)

    def solve_middles(state: tuple[Array, Array], stride: Array) -> tuple[tuple[Array, Array], None]:
        best, contested = state
        # The best candidate of the nearest solved point below is tried too, as two points may share it.
        inherited = best[..., jnp.maximum(places - stride, 0)]
        to_beat, found = tried(rising, inherited), tried(rising.ravel()[contested], candidates)
        highest = to_beat.ravel().at[contested].max(found)
        winners = jnp.where(found >= highest[contested], candidates, count)
        first = jnp.full(best.size, count, jnp.int32).at[contested].min(winners).reshape(best.shape)
        chosen = jnp.where(to_beat >= highest.reshape(best.shape), inherited, first)
        best = jnp.where(places % (2 * stride) == stride, chosen, best)
        side = jnp.where(candidates > best.ravel()[contested], 1, -1)
        return (best, contested + side * (stride // 2)), None

    strides = 2 ** np.arange(rounds, dtype=np.int32)[::-1]
    start = jnp.zeros(rising.shape, jnp.int32), jnp.broadcast_to(starts + strides[0], candidates.shape)
    (best, _), _ = jax.lax.scan(solve_middles, start, strides)
    unsorted = jnp.zeros(points.shape, jnp.int32)
    return jnp.put_along_axis(unsorted, order, best[..., 1 : length + 1], -1, inplace=False)


def exhaustive_argmax(worth: Worth, points: Array, count: int) -> Array:
    """Return what `monotone_argmax` does for any `worth`, by trying each candidate at all the `points`."""

    def compare(candidate: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        everywhere = jnp.full(points.shape, candidate, jnp.int32)
        found = jax.lax.stop_gradient(worth(points, everywhere))
        return jnp.where(found > best[1], everywhere, best[0]), jnp.fmax(found, best[1])

    start = jnp.zeros(points.shape, jnp.int32), jnp.full(points.shape, -jnp.inf)
    return jax.lax.fori_loop(0, count, compare, start)[0]
