"""A lognormal law with a Pareto top tenth, and a Markov chain on cells of it that reach the top 1e-8."""

from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from hetjax.numerics.markov import Chain, ar1_arrivals, birth_death, interpolated

# The share of people above each edge of the 17 cells.
_ABOVE = np.array([1, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1, 0.075, 0.05, 0.025, *10.0 ** -np.arange(2, 9), 0])
_EDGES = np.array([-40.0, *(-NormalDist().inv_cdf(share) for share in _ABOVE[1:-1]), 40.0])
_WEIGHTS = -np.diff(_ABOVE)
_CELL_MEANS = -np.diff([NormalDist().pdf(edge) for edge in _EDGES]) / _WEIGHTS
_PARETO_SHARE = 0.1
_PARETO_EDGE = -NormalDist().inv_cdf(_PARETO_SHARE)


class ParetoLognormal(NamedTuple):
    """A level that rises with a standard normal variable z.

    Attributes:
        sd: The sd of its log, below the top tenth.
        pareto: The tail exponent of the top tenth, or None if that is lognormal too.
    """

    sd: Array
    pareto: Array | None

    def level(self, z: Array) -> Array:
        """Return the level at `z` standard deviations."""
        if self.pareto is None:
            return jnp.exp(self.sd * z)
        tail = self.sd * _PARETO_EDGE - jnp.log(ndtr(-z) / _PARETO_SHARE) / self.pareto
        return jnp.exp(jnp.where(z > _PARETO_EDGE, tail, self.sd * z))

    def chain_of_cells(self, persistence: Array, *, reversible: bool) -> Chain:
        """Return the chain of each cell's mean level, where z is an AR(1) with this `persistence`.

        A `reversible` chain keeps the cells' shares and that persistence exactly. The other interpolates
        next period's levels between those of the cells.
        """
        if reversible:
            chain = birth_death(_CELL_MEANS, _WEIGHTS, persistence)
        else:
            arrivals, probabilities = ar1_arrivals(_CELL_MEANS, persistence)
            law = self._replace(sd=jnp.maximum(self.sd, 1e-4))  # levels must differ to be interpolated
            chain = interpolated(law.level(jnp.asarray(_CELL_MEANS)), law.level(arrivals), probabilities)
        return chain._replace(values=self._cell_levels())

    def _cell_levels(self) -> Array:
        lognormal = -jnp.exp(self.sd**2 / 2) * jnp.diff(ndtr(self.sd - _EDGES)) / _WEIGHTS
        if self.pareto is None:
            return lognormal
        power = 1 - 1 / self.pareto
        share_above = jnp.append(jnp.exp(power * np.log(_ABOVE[:-1] / _PARETO_SHARE)), 0.0)
        tail = -jnp.exp(self.sd * _PARETO_EDGE) * _PARETO_SHARE * jnp.diff(share_above) / (power * _WEIGHTS)
        return jnp.where(_ABOVE[:-1] <= _PARETO_SHARE, tail, lognormal)
