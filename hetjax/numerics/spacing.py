"""The placing of nodes and knots."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.lottery import running_maximum

# Nodes are evenly spaced within this multiple of mean wealth above the limit, and geometric beyond it...
_EVEN_RANGE = 0.02
# ...with a ratio that widens over this many e-folds, as policies straighten out among the rich.
_WIDENING = 5.0


def wide_pattern(points: int, top: float, crowded: float = 0.0, closer: float = 1.0) -> np.ndarray:
    """Return `points` multiples of mean wealth from 0 to `top`, which may be many powers of ten.

    The share `crowded` of them is set aside for wealth within a factor of about three of the mean. The first
    ones lie about `closer` times as close as usual.
    """
    even = _EVEN_RANGE / closer
    end = np.log1p(np.log1p(top / even) / _WIDENING)

    def level(place: np.ndarray) -> np.ndarray:
        return even * np.expm1(_WIDENING * np.expm1(place))

    places = np.linspace(0.0, end, points)
    if crowded:
        table = np.linspace(0.0, end, 100_000)
        near_mean = np.arctan(np.log((level(table) + 0.1) / 1.1))
        near_mean = (near_mean - near_mean[0]) / (near_mean[-1] - near_mean[0])
        places = np.interp(places, (1 - crowded) * table + crowded * end * near_mean, table)
    return np.append(level(places)[:-1], top)


def spaced(knots: Array, gap: float) -> Array:
    """Return each of `knots`, raised if need be to lie `gap` above the one before."""
    offsets = gap * jnp.arange(len(knots))
    return running_maximum(knots - offsets) + offsets if len(knots) else knots
