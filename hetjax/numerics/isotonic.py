"""The closest rising sequence, by pooling adjacent violators in parallel."""

import jax
import jax.numpy as jnp
from jax import Array


def isotonic(values: Array, weights: Array) -> Array:
    """The non-decreasing sequence along the last axis with the least weighted squared gap to `values`."""

    def pooled(values: Array, weights: Array, starts: Array) -> Array:
        pool = jnp.cumsum(starts.ravel()) - 1
        amounts = jnp.stack([weights * values, weights], -1).reshape(-1, 2)
        totals = jax.ops.segment_sum(amounts, pool, starts.size, indices_are_sorted=True)[pool]
        return (totals[:, 0] / totals[:, 1]).reshape(values.shape)

    def merge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        starts, _ = state
        means = pooled(*jax.lax.stop_gradient((values, weights)), starts)
        falls = starts & (jnp.diff(means, prepend=-jnp.inf) < 0)
        return starts & ~falls, falls.any()

    starts, _ = jax.lax.while_loop(lambda state: state[1], merge, (jnp.ones(values.shape, bool), True))
    return pooled(values, weights, starts)
