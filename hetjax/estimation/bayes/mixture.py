"""A normal approximation at each peak of a posterior, with which a chain can jump between them.

A chain's state gains a label: the peak that it belongs to, drawn by `log_shares`. Summing over the labels
gives the posterior back, so a poor approximation costs time but does not bias the draws.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.estimation.bayes.peaks import Peak

# A peak with less than this share of the greatest one's mass is left out.
_NEGLIGIBLE = 1e-4
# No approximation is taken to be more than twice as wide as the prior.
_LEAST_CURVATURE = 0.25


class Mixture(NamedTuple):
    """A mixture of normal approximations, one at each peak, in the priors' coordinates.

    Each array's first axis is by peak. `heights` are the log densities at the `centres`, and `roots` are the
    square roots of the covariances.
    """

    centres: np.ndarray
    heights: np.ndarray
    roots: np.ndarray
    inverse_roots: np.ndarray
    log_volumes: np.ndarray

    @classmethod
    def of(cls, ends: Sequence[Peak]) -> "Mixture":
        """Return the mixture of the searches' `ends`, highest first, without those of negligible mass."""
        # Searches that run into values with no solution end all along that edge, so one stands for them all.
        peaks = [end for end in ends if end.is_found or end is ends[0]]
        sizes, directions = np.linalg.eigh([peak.curvature for peak in peaks])
        sds = np.maximum(np.abs(sizes), _LEAST_CURVATURE)[:, None] ** -0.5
        roots, inverses = ((directions * sds**power) @ directions.swapaxes(1, 2) for power in (1, -1))
        centres, heights = (
            np.array([peak.position for peak in peaks]),
            np.array([peak.height for peak in peaks]),
        )
        log_volumes = np.log(sds).sum((1, 2))
        kept = heights + log_volumes > (heights + log_volumes).max() + np.log(_NEGLIGIBLE)
        return cls(*(part[kept] for part in (centres, heights, roots, inverses, log_volumes)))

    def log_shares(self, position: Any) -> Array:
        """Return the log of the chance that a `position` belongs to each peak."""
        return jax.nn.log_softmax(self.heights - (self._standardised(position) ** 2).sum(1) / 2)

    def jumped(self, position: Array, origin: Array, target: Array) -> tuple[Array, Array]:
        """Return the point that lies around the peak `target` as `position` does around `origin`.

        The second result is the log of the factor that the ratio of densities takes in the Metropolis test.
        """
        centres, roots, volumes = map(jnp.asarray, (self.centres, self.roots, self.log_volumes))
        proposal = centres[target] + roots[target] @ self._standardised(position)[origin]
        shares = self.log_shares(proposal)[target] - self.log_shares(position)[origin]
        return proposal, shares + volumes[target] - volumes[origin]

    def _standardised(self, position: Any) -> Array:
        """Return the distance of `position` from each peak, in units of that peak's standard deviations."""
        return jnp.einsum("pij,pj->pi", self.inverse_roots, position - self.centres)
