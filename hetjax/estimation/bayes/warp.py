"""A change of each coordinate that takes the skew out of a posterior.

A posterior that piles up at an end of its prior has, in the prior's log or logit, a long tail on one side and
an exponential wall on the other. No one step size suits both, and trajectories diverge at the wall. The warp
keeps the log on the first side and undoes it on the second, which turns an exponential pile into a logistic.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

_LOG_2 = np.log(2.0)
# The log of an exponential variable has an sd of 1.28 and a skewness of −1.14, and needs a bend of 1.
_BEND_A_SKEW, _MOST_SKEW = 1.28 / 1.14, 1.5
# The variance of a normal sample's skewness is 6 over its size, and a warm-up's draws repeat one another.
_NOISE = 30.0
# A bend of 0 is the limit of the formulas here, which divide by it.
_LEAST_BEND = 1e-5


class Warp(NamedTuple):
    """A map of each coordinate with a slope of 1 at the `centre`. A wall above that has a positive `bend`."""

    centre: Any
    bend: Any

    @classmethod
    def none(cls, centre: np.ndarray) -> "Warp":
        """Return a warp around `centre` that is as good as straight."""
        return cls(centre, np.full_like(centre, _LEAST_BEND))

    @classmethod
    def fit(cls, positions: np.ndarray) -> "Warp":
        """Return the warp under which `positions`, by [draw, coordinate], have little skew."""
        moving = np.ptp(positions, axis=0) > 0
        bend = np.zeros(len(moving))
        skew = np.clip(stats.skew(positions[:, moving]), -_MOST_SKEW, _MOST_SKEW)
        # A skew that is within the noise of so few draws is mostly left alone.
        skew *= skew**2 / (skew**2 + _NOISE / len(positions))
        bend[moving] = -_BEND_A_SKEW * skew / positions[:, moving].std(0)
        return cls(np.median(positions, 0), np.where(np.abs(bend) > _LEAST_BEND, bend, _LEAST_BEND))

    def warped(self, positions: Any) -> Array:
        """Return the warped coordinates of these `positions`."""
        gap = _LOG_2 * jnp.exp(self.bend * (positions - self.centre))
        return (gap + jnp.log(-jnp.expm1(-gap))) / (2 * _LOG_2 * self.bend)

    def position(self, warped: Any) -> Array:
        """Return the positions that have these `warped` coordinates."""
        return self.centre + jnp.log(jax.nn.softplus(2 * _LOG_2 * self.bend * warped) / _LOG_2) / self.bend

    def log_slope(self, warped: Array) -> Array:
        """Return the log of the Jacobian determinant of `position`, at these `warped` coordinates."""
        return jnp.log(self.slopes(warped)).sum()

    def slopes(self, warped: Array) -> Array:
        """Return each position's derivative in its `warped` coordinate."""
        return jax.jvp(self.position, (warped,), (jnp.ones_like(warped),))[1]
