"""A cheap stand-in for a posterior, on which chains make their proposals.

What is costly in a likelihood is the model's solution: its Jacobians, or its moments. The surrogate takes
those from a polynomial, which is fitted to exact solutions around the posterior. Shocks, measurement errors
and priors are cheap, and stay exact.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, SolveError
from hetjax.core.progress import Update
from hetjax.core.schema import Section
from hetjax.engine.aggregate_risk.cycle import BusinessCycle
from hetjax.engine.aggregate_risk.logs import matrices_of
from hetjax.engine.aggregate_risk.shocks import after_an_innovation
from hetjax.estimation.bayes.posterior import Distance, Likelihood, Posterior
from hetjax.estimation.parallel import threads
from hetjax.numerics.polynomial import Polynomial, term_count

# The degree is the highest of these that has no more terms than this, or else the last.
_DEGREES, _MOST_TERMS = (4, 3, 2), 120
_POINTS_A_TERM, _LEAST_POINTS_A_TERM = 2, 1.25
# The paths of one shock, over all its likely parameters, are combinations of this many.
_BASIS_PATHS = 10


class Surrogate(eqx.Module):
    """An approximate posterior, whose density takes no solve.

    Attributes:
        posterior: The exact posterior, for its priors, data and shocks.
        polynomial: In the costly parameters, the moments; or, by [period, series, shock, path], the
            responses to the `bases`.
        bases: By [shock, period, path], orthonormal paths of which each shock's own is a combination.
    """

    posterior: Posterior
    polynomial: Polynomial
    bases: Array | None

    @classmethod
    def fit(cls, posterior: Posterior, design: np.ndarray, show: Update) -> "Surrogate | None":
        """Return the surrogate from solves at the coordinates in `design`, or None if too many fail."""
        values, degree = np.asarray(posterior.values(design)), _degree(posterior)
        bases = _shock_bases(posterior, values) if isinstance(posterior.likelihood, Likelihood) else None

        def solved(index: int) -> np.ndarray | None:
            show(f"approximating the model, at point {index + 1} of {len(values)}")
            return _costly_part(posterior, values[index], bases)

        found = [solved(0)]  # alone, as it compiles
        found += threads.each(solved, range(1, len(values)), posterior.thread_count(values[0], len(values)))
        kept = [index for index, part in enumerate(found) if part is not None]
        if len(kept) < _LEAST_POINTS_A_TERM * term_count(len(_costly(posterior)), degree):
            return None
        points = np.asarray(_variables(posterior, design[kept]))
        polynomial = Polynomial.fit(points, np.array([found[index] for index in kept]), degree)
        light = dataclasses.replace(posterior, guess=None)
        return cls(light, polynomial, None if bases is None else jnp.asarray(bases))

    def log_density(self, coordinates: Array, log_jacobian_weight: Any = 1.0) -> Array:
        """Return about what `Posterior.log_density` does."""
        posterior, likelihood = self.posterior, self.posterior.likelihood
        prior = posterior.log_prior(coordinates, log_jacobian_weight)
        fitted = self.polynomial(_variables(posterior, coordinates))
        if isinstance(likelihood, Distance):
            return prior + likelihood.of_moments(fitted)
        values = posterior.values(coordinates)
        weights = jnp.einsum("st,stp->sp", _shock_paths(posterior, values), self.bases)
        cycle = BusinessCycle(
            (fitted * weights).sum(-1), _names(likelihood.series), _names(posterior.moment_map.shocks)
        )
        return prior + likelihood.of_cycle(cycle, posterior.noise(values))


def design_size(posterior: Posterior) -> int:
    """Return how many solves a surrogate of `posterior` needs, or 0 if the posterior is cheap as it is."""
    # A model that only follows the protocol may be a formula, which a surrogate would not speed up.
    if not (isinstance(posterior.moment_map.model, Section) and _costly(posterior)):
        return 0
    return _POINTS_A_TERM * term_count(len(_costly(posterior)), _degree(posterior))


def _costly(posterior: Posterior) -> list[int]:
    """Return the places of the parameters on which the polynomial depends."""
    has_data = isinstance(posterior.likelihood, Likelihood)
    paths = posterior.moment_map.paths
    return [index for index, key in enumerate(paths) if not (has_data and key.startswith("shocks."))]


def _names(given: Mapping[str, Any] | None) -> tuple[str, ...]:
    """Return the keys of a mapping in one order, whether or not `jit` has sorted them."""
    return tuple(sorted(given or ()))


def _degree(posterior: Posterior) -> int:
    count = len(_costly(posterior))
    return next((it for it in _DEGREES if term_count(count, it) <= _MOST_TERMS), _DEGREES[-1])


def _variables(posterior: Posterior, coordinates: Any) -> Array:
    """Return the polynomial's variables: the value of a parameter between two ends, or else its coordinate.

    Near an end a logit grows without bound while the model hardly changes, which no polynomial follows.
    """
    is_bounded = np.isfinite([prior.ends for prior in posterior.priors]).all(1)
    return jnp.where(is_bounded, posterior.values(coordinates), coordinates)[
        ..., np.array(_costly(posterior))
    ]


def _shock_paths(posterior: Posterior, values: Array) -> Array:
    """Return each shock's path after one innovation, by [shock, period]."""
    shocks, periods = posterior.moment_map.scenario(values).shocks or {}, posterior.moment_map.periods
    return jnp.stack([after_an_innovation(key, shocks[key], periods) for key in _names(shocks)])


def _shock_bases(posterior: Posterior, values: np.ndarray) -> np.ndarray:
    """Return the principal components of each shock's paths at the rows of `values`."""
    paths = np.asarray(jax.jit(jax.vmap(lambda row: _shock_paths(posterior, row)))(values))
    return np.linalg.svd(paths.transpose(1, 2, 0))[0][..., :_BASIS_PATHS]


def _costly_part(posterior: Posterior, values: np.ndarray, bases: np.ndarray | None) -> np.ndarray | None:
    """Return what the polynomial stands for at these `values`, or None if the model has no solution."""
    moment_map, likelihood = posterior.moment_map, posterior.likelihood
    if bases is None or isinstance(likelihood, Distance):
        point = moment_map.solve(values[: len(moment_map.paths)], posterior.guess)
        return np.asarray(point.moments) if point.ok else None
    shocks = _names(moment_map.shocks)
    try:
        if (steady := posterior.solution(values)) is None:
            return None
        matrices = matrices_of(steady, _names(likelihood.series), shocks, moment_map.periods)
    except (SolveError, ModelError):
        return None
    jacobians = np.array([[row[key] for key in shocks] for row in matrices.values()])
    return (jacobians @ bases).transpose(2, 0, 1, 3) if np.isfinite(jacobians).all() else None
