"""The log posterior, of a business cycle's likelihood or of any model's moments."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError, SolveError
from hetjax.engine.aggregate_risk.cycle import business_cycle
from hetjax.engine.aggregate_risk.logs import moment_of
from hetjax.engine.aggregate_risk.means import stands_off_zero, warn_of_means
from hetjax.engine.aggregate_risk.observations import checked_noise, checked_series
from hetjax.estimation.bayes.held import FixedJacobians, FixedSteadyState, held
from hetjax.estimation.bayes.priors import Prior
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, threads, workload

NOISE = "measurement_sd."
_COVARIANCES = 8  # dense matrices of the data's size, that a likelihood's gradient is taken to need
# In coordinates, which are about standard normal under the priors.
_NEAR, _FAR = 0.05, 4.0


class Distance(eqx.Module):
    """The quasi-likelihood of Chernozhukov and Hong, whose log is minus half of an estimate's loss."""

    aim: np.ndarray  # the targets' values, under the name that checkpoints have
    root: np.ndarray  # the square root of the weights

    def __call__(self, moment_map: MomentMap, values: Array, guess: Any, noise: Mapping[str, Array]) -> Array:
        moments, result = moment_map.evaluate((values, guess))
        return jnp.where(result.status == 0, self.of_moments(moments), jnp.nan)

    def of_moments(self, moments: Array) -> Array:
        """Return the log of the quasi-likelihood of a model that has these `moments`."""
        return -jnp.sum((self.root @ (moments - self.aim)) ** 2) / 2


class Likelihood(eqx.Module):
    """The likelihood of a business cycle's `series`, measured with errors whose sds are `noise`."""

    series: dict[str, Array]
    noise: dict[str, Array]
    known: FixedJacobians | FixedSteadyState | None = None

    @classmethod
    def of(cls, data: Any, noise: Mapping[str, Any], shocks: int) -> "Likelihood":
        """Return the likelihood of `data`, checked against its `noise` and the number of `shocks`."""
        series = checked_series(data)
        sizes = dict(zip(series, checked_noise(noise, series, shocks), strict=True))
        # An error keeps the name that its prior has, which may be output for the series log_output.
        names = {moment_of(name, noise): size for name, size in sizes.items()}
        return cls(series, names)

    def at(self, moment_map: MomentMap, values: np.ndarray, steady: Any, probes: np.ndarray) -> "Likelihood":
        """Return the likelihood, checked at a solved point, with what does not move at the `probes`."""
        if not hasattr(steady, "jacobians"):
            raise ModelError("A likelihood needs a model whose steady state has Jacobians.")
        likelihood = dataclasses.replace(self, known=held(moment_map, steady, self.series, probes))
        # The model can refuse a mean only outside `jit`. That evaluation is slow, so it waits for a doubt.
        if any(stands_off_zero(np.asarray(series)) for series in self.series.values()):
            likelihood(moment_map, jnp.asarray(values), steady, {})
        warn_of_means(self.series)
        return likelihood

    def __call__(self, moment_map: MomentMap, values: Array, guess: Any, noise: Mapping[str, Array]) -> Array:
        scenario = moment_map.scenario(values)
        steady = self.known.at(scenario.model) if self.known else moment_map.result(scenario, guess)
        cycle = business_cycle(steady, scenario.shocks or {}, self.series, moment_map.periods)
        return cycle.log_likelihood(self.series, self.noise | dict(noise))


@functools.partial(jax.jit, static_argnums=0)
def _values(priors: tuple[Prior, ...], coordinates: Array) -> Array:
    """Return the parameters at these `coordinates` of their `priors`."""
    return jnp.stack([prior.value(coordinates[..., i]) for i, prior in enumerate(priors)], -1)


class Posterior(eqx.Module):
    """The posterior density, as a function of the priors' unbounded coordinates.

    `keys` names the moment map's own parameters, and then the sds of any measurement errors.
    """

    moment_map: MomentMap
    likelihood: Distance | Likelihood
    keys: tuple[str, ...] = eqx.field(static=True)
    priors: tuple[Prior, ...] = eqx.field(static=True)
    guess: Any = None

    def values(self, coordinates: Any) -> Array:
        """Return the parameters at these `coordinates`, whose last axis is by parameter."""
        return _values(self.priors, coordinates)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates of the parameters' `values`."""
        return np.array([prior.coordinate(value) for prior, value in zip(self.priors, values, strict=True)])

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return each parameter's derivative in its coordinate. The last axis of `values` is by parameter."""
        slopes = [prior.slope(values[..., i]) for i, prior in enumerate(self.priors)]
        return np.stack(np.broadcast_arrays(values[..., 0], *slopes)[1:], -1)

    def listed(self, values: np.ndarray) -> str:
        """Return the parameters with these `values`, as text for a message."""
        return ", ".join(f"{key} = {value:.5g}" for key, value in zip(self.keys, values, strict=True))

    def solution(self, values: np.ndarray) -> Any:
        """Return the model's solution at these `values`, or its stand-in, or None if it has none."""
        own = values[: len(self.moment_map.paths)]
        if known := getattr(self.likelihood, "known", None):
            return known.at(self.moment_map.scenario(own).model)
        point = self.moment_map.solve(own, self.guess)
        return point.result if point.ok else None

    def model_warnings(self, values: np.ndarray) -> list[str]:
        """Return the model's own warnings about its solution at these `values`."""
        point = self.moment_map.solve(values[: len(self.moment_map.paths)], self.guess)
        return self.moment_map.warnings_of(point.result) if point.ok else []

    def log_likelihood(self, values: Array) -> Array:
        """Return the log likelihood at the parameters' `values`."""
        own = values[: len(self.moment_map.paths)]
        return self.likelihood(self.moment_map, own, self.guess, self.noise(values))

    def noise(self, values: Array) -> dict[str, Array]:
        """Return the sds of measurement errors among the parameters' `values`, by series."""
        count = len(self.moment_map.paths)
        return {key.removeprefix(NOISE): values[i] for i, key in enumerate(self.keys) if i >= count}

    def log_density(self, coordinates: Array, log_jacobian_weight: Any = 1.0) -> Array:
        """Return the log posterior at these `coordinates`.

        With a `log_jacobian_weight` of 1 it is the density of the coordinates, and with 0 that of the
        parameters themselves.
        """
        prior = self.log_prior(coordinates, log_jacobian_weight)
        return self.log_likelihood(self.values(coordinates)) + prior

    def log_prior(self, coordinates: Array, log_jacobian_weight: Any) -> Array:
        """Return the log of the priors' density. The arguments are those of `log_density`."""
        values, slopes = jax.jvp(self.values, (coordinates,), (jnp.ones_like(coordinates),))
        prior = sum(prior.log_density(value) for prior, value in zip(self.priors, values, strict=True))
        return prior + log_jacobian_weight * jnp.log(slopes).sum()

    def start(self) -> np.ndarray:
        """Return the coordinates of the given values, or of a prior's median where one is far out in it."""
        given = [self.moment_map.value_of(key) for key in self.moment_map.paths]
        given += [
            getattr(self.likelihood, "noise", {})[key.removeprefix(NOISE)] for key in self.keys[len(given) :]
        ]
        pairs = zip(self.priors, given, strict=True)
        found = np.array([0.0 if value is None else prior.coordinate(float(value)) for prior, value in pairs])
        return np.where(np.abs(found) < 3, found, 0.0)

    def near(self, coordinates: np.ndarray) -> "Posterior":
        """Return the posterior with the solution at these `coordinates` as the guess for every other."""
        moment_map, likelihood = self.moment_map, self.likelihood
        if getattr(likelihood, "known", None):
            return self
        values = np.asarray(self.values(jnp.asarray(coordinates)))[: len(moment_map.paths)]
        point = moment_map.solve(values, self.guess)
        if not point.ok:
            raise point.error()
        if isinstance(likelihood, Likelihood):
            # A near point first, as one cheap solve then shows a steady state that moves.
            uneven = np.linspace(0.8, 1.0, len(coordinates))
            probes = np.array([coordinates + _NEAR * uneven, _FAR * uneven, -_FAR * uneven])
            probes = np.asarray(self.values(probes))[:, : len(values)]
            likelihood = likelihood.at(moment_map, values, point.result, probes)
            if likelihood.known:
                return dataclasses.replace(self, likelihood=likelihood)
        return dataclasses.replace(self, guess=point.result)

    def check_grids(self, values: Any) -> tuple["Posterior", Any]:
        """Return the posterior on grids that suit `values` (itself, if its own do), and the checked result.

        The result is as in `MomentMap.check_grids`.
        """
        own = np.asarray(values)[: len(self.moment_map.paths)]
        suited, checked = self.moment_map.check_grids(own, self.guess)
        if suited is self.moment_map:
            return self, checked
        return dataclasses.replace(self, moment_map=suited, guess=None), checked

    def thread_count(self, values: np.ndarray, tasks: int) -> int:
        """Return how many of so many `tasks` can evaluate this posterior at once, around these `values`."""

        def try_one() -> int:
            point = self.moment_map.solve(values[: len(self.moment_map.paths)], self.guess)
            observed = sum(np.size(series) for series in getattr(self.likelihood, "series", {}).values())
            return (
                workload.working_bytes(self.moment_map, point, derivatives=True)
                + _COVARIANCES * 8 * observed**2
            )

        return threads.thread_count(tasks, try_one)

    def bytes_needed(self, coordinates: np.ndarray) -> int:
        """Return the memory that `log_densities` works with, at one point."""
        return batches.bytes_needed(Posterior.log_density, self, coordinates)

    def refusal(self, coordinates: np.ndarray) -> SolveError:
        """Return the error for `coordinates` that have no density, unless the model raises its own.

        The model can give its own reason only outside `jit`, so it is evaluated here once more.
        """
        self.log_likelihood(self.values(jnp.asarray(coordinates)))
        return SolveError(
            "The posterior or its gradient is not finite at the start. Start from other values."
        )


def log_densities(posterior: Posterior, positions: Any) -> np.ndarray:
    """Return the log density at each of the `positions`, in coordinates. It is −∞ with no solution."""
    found = np.array(batches.spread(Posterior.log_density, posterior, list(positions), 1))
    return np.where(np.isfinite(found), found, -np.inf)


def density_and_gradient(
    posterior: Any, coordinates: Any, log_jacobian_weight: Any = 1.0
) -> tuple[Array, Array]:
    """Return the log density and its gradient, which are −∞ and 0 where the model has no solution."""
    value, gradient = jax.value_and_grad(posterior.log_density)(coordinates, log_jacobian_weight)
    solved = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(solved, value, -jnp.inf), jnp.where(solved, gradient, 0.0)


compiled_density_and_gradient = compiled(density_and_gradient)
