"""The copulas by which heirs are matched with inheritances, and spouses with each other."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.roots import bisect

# People are matched within blocks of this many neighbours in age.
BLOCK = 256


def frank(key: Array, parameter: Array, count: int) -> Array:
    """Return `count` pairs of ranks from Frank's copula, by [member, pair].

    The second rank inverts its distribution given the first, in closed form.
    """
    first, chance = jax.random.uniform(key, (2, count))
    theta = jnp.where(jnp.abs(parameter) < 1e-6, 1e-6, parameter)
    inner = chance * jnp.expm1(-theta) / (chance + (1 - chance) * jnp.exp(-theta * first))
    return jnp.stack([first, -jnp.log1p(inner) / theta])


def joe(key: Array, parameter: Array, count: int) -> Array:
    """Return `count` pairs of ranks from Joe's copula, by [member, pair].

    The second rank inverts its distribution given the first, by bisection.
    """
    first, chance = jax.random.uniform(key, (2, count))
    own = (1 - first) ** parameter

    def shortfall(second: Array) -> Array:
        other = (1 - second) ** parameter
        return chance - (own / (own + other - own * other)) ** (1 - 1 / parameter) * (1 - other)

    return jnp.stack([first, bisect(shortfall, jnp.zeros(count), jnp.ones(count), 30)])


def partners(first: Array, second: Array, count: Array, pairs: Array) -> Array:
    """Return an index into `second` for each of the `first` values, so that ranks are as in `pairs`.

    Only the first `count` of each are real, and these are matched among themselves. No values are negative.
    """
    spare = jnp.arange(len(first)) >= count
    orders = [_order_in_blocks(values, spare) for values in (first, second, *pairs)]
    rank_of_second = jnp.zeros_like(orders[3]).at[orders[3]].set(jnp.arange(len(first)))
    return jnp.zeros_like(orders[0]).at[orders[0]].set(orders[1][rank_of_second[orders[2]]])


def in_order(values: Array) -> Array:
    """Return the `argsort` along the last axis of `values`, which must not be negative.

    Each index rides in the last bits of its value, as a CPU sorts one array of integers many times faster.
    Values are therefore compared to about twelve digits, less those of the index.
    """
    mask = np.int64((1 << (values.shape[-1] - 1).bit_length()) - 1)
    keys = (jnp.asarray(values, float).view(jnp.int64) & ~mask) | jnp.arange(values.shape[-1])
    return jnp.sort(keys, stable=False) & mask


def _order_in_blocks(values: Array, spare: Array) -> Array:
    """Return the indices that sort `values` within each block, with the `spare` entries last."""
    order = in_order(jnp.where(spare, 1e300, values).reshape(-1, BLOCK))
    return (order + BLOCK * jnp.arange(len(order))[:, None]).ravel()
