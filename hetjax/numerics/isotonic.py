"""The closest rising sequence, by pooling adjacent violators in parallel."""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.kernels.barrier import fusion_barrier


def isotonic(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the isotonic regression of `values`, and the number of the pool that each entry is in.

    The regression is the non-decreasing sequence along the last axis with the least squared gap to `values`,
    under these `weights`. It is not differentiable: use `pool_totals` for derivatives.
    """

    def merge(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        starts = state[0]
        pools = jnp.cumsum(starts.ravel(), dtype=jnp.int32).reshape(starts.shape) - 1
        means = fusion_barrier(pool_totals(weights * values, pools) / pool_totals(weights, pools))
        falls = starts & (jnp.diff(means, prepend=-jnp.inf) < 0)
        return starts & ~falls, means, pools, falls.any()

    start = (jnp.ones(values.shape, bool), values, jnp.zeros(values.shape, jnp.int32), jnp.array(True))
    _, means, pools, _ = jax.lax.while_loop(lambda state: state[3], merge, start)
    return means, pools


def pool_totals(values: Array, pools: Array) -> Array:
    """Return, for each entry, the sum of `values` over its pool in `pools`."""
    return jax.ops.segment_sum(values.ravel(), pools.ravel(), pools.size, indices_are_sorted=True)[pools]
