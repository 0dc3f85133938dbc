"""The best of many candidates at each of many points, where the best never falls as the point rises."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The value of candidates at points. Both arrays have the same shape, with any length on the last axis.
Worth = Callable[[Array, Array], Array]


def monotone_argmax(objective: Worth, points: Array, count: int) -> Array:
    """Return the first of `count` candidates to maximise `objective` at each of `points`, in N log N time.

    Along the last axis, a higher point must never have a lower best candidate. The middle point is solved
    first, which splits the candidates between the points on its two sides, and so on. Each round therefore
    tries every candidate once, at the one point that it still competes for.
    """
    *rows, length = points.shape
    order = jnp.argsort(points, -1)
    # The points take the places from 1 on, in rising order. Place 0 holds the lowest candidate.
    rising = jnp.take_along_axis(points, order[..., np.maximum(np.arange(-1, length), 0)], -1)
    candidates = jnp.broadcast_to(jnp.arange(count, dtype=jnp.int32), (*rows, count))
    odd = np.arange(1, length + 1, 2, dtype=np.int32)
    starts = np.arange(0, math.prod(rows) * len(odd), len(odd), dtype=np.int32).reshape(*rows, 1)

    def evaluate(at: Array, candidate: Array) -> Array:
        return jnp.fmax(jax.lax.stop_gradient(objective(at, candidate)), -jnp.inf)

    def solve_middles(state: tuple[Array, Array], stride: Array) -> tuple[tuple[Array, Array], None]:
        """Solve the places that are odd multiples of `stride`. Each candidate `contests` one of them."""
        best, contests = state
        places, exists = (
            jnp.minimum(odd, length // stride + 1) * stride,
            (2 * contests + 1) * stride <= length,
        )
        at, slots = rising[..., jnp.minimum(places, length)], starts + jnp.minimum(contests, len(odd) - 1)
        # The best candidate of the nearest solved point below is tried too, as two points may share it.
        inherited = best[..., places - stride]
        to_beat = evaluate(at, inherited)
        found = jnp.where(exists, evaluate(at.ravel()[slots], candidates), -jnp.inf)
        highest = to_beat.ravel().at[slots].max(found)
        winners = jnp.where(found >= highest[slots], candidates, count)
        first = jnp.full(at.size, count, jnp.int32).at[slots].min(winners).reshape(at.shape)
        chosen = jnp.where(to_beat >= highest.reshape(at.shape), inherited, first)
        goes_up = exists & (candidates > chosen.ravel()[slots])
        return (best.at[..., places].set(chosen, mode="drop"), 2 * contests + goes_up), None

    strides = 2 ** np.arange(length.bit_length(), dtype=np.int32)[::-1]
    start = jnp.zeros(rising.shape, jnp.int32), jnp.zeros_like(candidates)
    (best, _), _ = jax.lax.scan(solve_middles, start, jnp.asarray(strides))
    unsorted = jnp.zeros(points.shape, jnp.int32)
    return jnp.put_along_axis(unsorted, order, best[..., 1:], -1, inplace=False)


def exhaustive_argmax(objective: Worth, points: Array, count: int) -> Array:
    """Return what `monotone_argmax` does for any `objective`, by trying each candidate at all `points`."""

    def compare(candidate: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        everywhere = jnp.full(points.shape, candidate, jnp.int32)
        found = jax.lax.stop_gradient(objective(points, everywhere))
        return jnp.where(found > best[1], everywhere, best[0]), jnp.fmax(found, best[1])

    start = jnp.zeros(points.shape, jnp.int32), jnp.full(points.shape, -jnp.inf)
    return jax.lax.fori_loop(0, count, compare, start)[0]
