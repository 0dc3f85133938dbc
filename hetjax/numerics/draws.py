"""Random draws from a table of chances."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array


def drawn_from(chances: Array, key: Array, given: Sequence[Array] = ()) -> tuple[Array, ...]:
    """Return the indices of one entry of `chances`, drawn with the random `key`.

    The draw is conditional on the first indices being those `given`. A negative chance counts as 0. Under
    `vmap` over the keys, the running sum is still made only once.
    """
    cumulative, width = (
        jnp.append(0.0, jnp.cumsum(jnp.maximum(chances, 0.0))),
        math.prod(chances.shape[len(given) :]),
    )
    start = jnp.ravel_multi_index(tuple(given), chances.shape[: len(given)], "clip") * width if given else 0
    level = cumulative[start] + jax.random.uniform(key) * (cumulative[start + width] - cumulative[start])
    found = jnp.clip(jnp.searchsorted(cumulative, level, "right") - 1, start, start + width - 1)
    return jnp.unravel_index(found, chances.shape)
