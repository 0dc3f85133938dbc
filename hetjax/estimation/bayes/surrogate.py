"""A cheap stand-in for a posterior, on which chains make their proposals.

What is costly in a likelihood is the model's solution: its Jacobians, or its moments. The surrogate takes
those from a polynomial, which is fitted to exact solutions around the posterior. Shocks, measurement errors
and priors are cheap, and are not fitted.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.progress import Update
from hetjax.core.schema import Section
from hetjax.estimation.bayes.posterior import Distance, Likelihood, Posterior
from hetjax.estimation.bayes.quick_likelihood import QuickLikelihood, responses_to, shock_shapes
from hetjax.estimation.parallel import threads
from hetjax.numerics.polynomial import Polynomial, term_count

# By the number of parameters, from 1; the last serves for more. A higher degree would go wild in the tails.
_DEGREES = (4, 4, 3, 3, 3, 3, 3, 2)
_POINTS_A_TERM, _LEAST_POINTS_A_TERM, _POINTS_A_PARAMETER = 2, 1.25, 28
# The leverage beyond which the polynomial is doubted. Draws seldom come near it.
_FAR_OUT = 20.0
# That of one covariance of 200 observations, whose gradient takes about a millisecond.
_LITTLE_WORK = 200**3


class Surrogate(eqx.Module):
    """An approximate posterior, whose density takes no solve.

    Attributes:
        posterior: The exact posterior, for its priors, data and shocks.
        polynomial: In the costly parameters, the moments or the loadings of the `likelihood`.
        likelihood: That of the series, if there are any.
    """

    posterior: Posterior
    polynomial: Polynomial
    likelihood: QuickLikelihood | None

    @classmethod
    def fit(cls, posterior: Posterior, design: np.ndarray, show: Update) -> "Surrogate | None":
        """Return the surrogate from solves at the coordinates in `design`, or None if too many fail."""
        values, degree = np.asarray(posterior.values(design)), _degree(posterior)
        shapes = shock_shapes(posterior, values) if isinstance(posterior.likelihood, Likelihood) else None

        def solved(index: int) -> np.ndarray | None:
            show(f"approximating the model, at point {index + 1} of {len(values)}")
            if shapes is None:
                return _moments(posterior, values[index])
            return responses_to(shapes, posterior, values[index])

        found = [solved(0)]  # alone, as it compiles
        found += threads.each(solved, range(1, len(values)), posterior.thread_count(values[0], len(values)))
        kept = [index for index, part in enumerate(found) if part is not None]
        if len(kept) < _LEAST_POINTS_A_TERM * term_count(len(_costly(posterior)), degree):
            return None
        light = dataclasses.replace(posterior, guess=None)
        likelihood, fitted = None, np.array([found[index] for index in kept])
        if shapes is not None:
            likelihood, fitted = QuickLikelihood.fit(light, values[kept], shapes, fitted)
        polynomial = Polynomial.fit(np.asarray(_variables(posterior, design[kept])), fitted, degree)
        return cls(light, polynomial, likelihood)

    def log_density(self, coordinates: Array, log_jacobian_weight: Any = 1.0) -> Array:
        """Return about what `Posterior.log_density` does."""
        posterior = self.posterior
        point = _variables(posterior, coordinates)
        fitted, leverage = self.polynomial(point), jnp.maximum(self.polynomial.leverage(point), _FAR_OUT)
        # Far beyond its points a polynomial has false peaks, among which trajectories would diverge.
        prior = posterior.log_prior(coordinates, log_jacobian_weight) - (leverage - _FAR_OUT) ** 2 / leverage
        if self.likelihood is not None:
            return prior + self.likelihood.log_density(posterior, fitted, posterior.values(coordinates))
        assert isinstance(posterior.likelihood, Distance)
        return prior + posterior.likelihood.of_moments(fitted)


def is_quick(target: Posterior | Surrogate) -> bool:
    """Return whether `target` is a surrogate of which hundreds of gradients cost no more than a solve."""
    if not isinstance(target, Surrogate):
        return False
    return target.likelihood is None or target.likelihood.windows.work < _LITTLE_WORK


def design_size(posterior: Posterior) -> int:
    """Return how many solves a surrogate of `posterior` needs, or 0 if the posterior is cheap as it is."""
    # A model that only follows the protocol may be a formula, which a surrogate would not speed up.
    if not (isinstance(posterior.moment_map.model, Section) and _costly(posterior)):
        return 0
    count = len(_costly(posterior))
    return max(_POINTS_A_TERM * term_count(count, _degree(posterior)), _POINTS_A_PARAMETER * count)


def _costly(posterior: Posterior) -> list[int]:
    """Return the places of the parameters on which the polynomial depends."""
    has_data = isinstance(posterior.likelihood, Likelihood)
    paths = posterior.moment_map.paths
    return [index for index, key in enumerate(paths) if not (has_data and key.startswith("shocks."))]


def _degree(posterior: Posterior) -> int:
    return _DEGREES[min(len(_costly(posterior)), len(_DEGREES)) - 1]


def _variables(posterior: Posterior, coordinates: Any) -> Array:
    """Return the polynomial's variables: the value of a parameter between two ends, or else its coordinate.

    Near an end a logit grows without bound while the model hardly changes, which no polynomial follows.
    """
    is_bounded = np.isfinite([prior.ends for prior in posterior.priors]).all(1)
    return jnp.where(is_bounded, posterior.values(coordinates), coordinates)[
        ..., np.array(_costly(posterior))
    ]


def _moments(posterior: Posterior, values: np.ndarray) -> np.ndarray | None:
    """Return the moments at these `values`, or None if the model has no solution."""
    point = posterior.moment_map.solve(values, posterior.guess)
    return np.asarray(point.moments) if point.ok else None
