"""The inequality of flows, such as income, that span many powers of ten.

`People.distribution` lays its levels from the least value up. With risky returns a flow can be a loss of a
million times the mean, so the levels here crowd around an ordinary value from both sides.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.numerics.kernels.indexing import pick
from hetjax.numerics.kernels.searching import locate
from hetjax.numerics.lottery import without_negative_mass

# Multiples of the ordinary value, closest together around it.
_EVEN = np.linspace(-1.0, 1.0, 400)
_LEVELS = np.sinh(1 + 3 * _EVEN + 16 * _EVEN**7)


def flow_inequality(flows: Mapping[str, tuple[Array, Array]], ordinary: Array) -> dict[str, Array]:
    """Return `NAME_top_10`, `NAME_top_1` and `NAME_gini` for each of the `flows`.

    Args:
        flows: By name, the values of a flow and the share of people who have each.
        ordinary: A value of ordinary size, such as mean earnings.
    """
    binned = [_binned(values / ordinary, mass) for values, mass in flows.values()]
    top_10, top_1, gini = jax.vmap(_inequality)(jnp.stack(binned))
    return {
        f"{name}_{statistic}": values[row]
        for row, name in enumerate(flows)
        for statistic, values in {"top_10": top_10, "top_1": top_1, "gini": gini}.items()
    }


def _binned(values: Array, mass: Array) -> Array:
    """Return `mass` split between the two levels around each value, which keeps the mean."""
    values, mass = values.ravel(), mass.ravel()
    low = locate(values, _LEVELS)
    upper = mass * (values - pick(_LEVELS, low)) / pick(np.diff(_LEVELS), low)
    return jnp.zeros(len(_LEVELS)).at[jnp.append(low, low + 1)].add(jnp.append(mass - upper, upper))


def _inequality(mass: Array) -> tuple[Array, Array, Array]:
    ranked = WealthDistribution(jnp.asarray(_LEVELS), without_negative_mass(mass))
    top_10, top_1 = ranked.top_share(jnp.array([0.1, 0.01]))
    return top_10, top_1, ranked.gini()
