"""The peak of a posterior, and its curvature there."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from hetjax.core.errors import SolveError
from hetjax.core.progress import Update
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.posterior import NOISE, Posterior, evaluated

# In the priors' coordinates: the furthest that a search goes, and the step that measures the curvature.
_FURTHEST, _STEP = 12.0, 1e-3
# Of the log density: the most that a Newton step may still gain at a peak.
_STILL_TO_GAIN = 1e-3
# A coordinate whose curvature is less than this is running off to an end of its prior.
_FLAT = 1e-2


@dataclasses.dataclass(frozen=True)
class Mode(Displayed):
    """What `hj.posterior_mode` gives.

    Attributes:
        parameters: The values at which the posterior is highest, by dotted path.
        covariance: The inverse of minus its Hessian there, with NaN for a parameter at an end of its prior.
        log_posterior: The log likelihood there, plus the log of the prior's density.
        log_likelihood: The log likelihood there, or minus half of the loss.
        economy: The model at those values.
        shocks: The shocks at those values, if there are any.
        measurement_sd: The errors' standard deviations, if there are data.
        evaluations: How often the posterior and its gradient were computed.
    """

    parameters: dict[str, float]
    covariance: np.ndarray
    log_posterior: float
    log_likelihood: float
    economy: Any
    shocks: dict[str, dict[str, Any]] | None
    measurement_sd: dict[str, Any]
    evaluations: int

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each parameter's standard error, from the curvature."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def warnings(self) -> list[str]:
        """A message for each parameter that has no standard error."""
        lacking = [key for key, error in self.standard_errors.items() if np.isnan(error)]
        return [
            f"{key} is at an end of its prior, or not identified, so it has no standard error."
            for key in lacking
        ]

    def tables(self) -> list[Table]:
        rows = [[key, value, self.standard_errors[key]] for key, value in self.parameters.items()]
        summary = {name: getattr(self, name) for name in ("log_posterior", "log_likelihood", "evaluations")}
        return [
            Table("Posterior mode", ["parameter", "mode", "standard error"], rows),
            Table.of_values("Summary", summary),
        ]


class Peak(NamedTuple):
    """In the priors' coordinates."""

    posterior: Posterior  # whose guess is the solution here
    coordinates: np.ndarray
    height: float
    curvature: np.ndarray
    evaluations: int
    is_found: bool


def peak(posterior: Posterior, stretched: float, show: Update) -> Peak:
    """By quasi-Newton steps on the exact gradient, whose differences give the curvature."""
    start, count, best = posterior.start(), 0, -np.inf
    posterior = posterior.near(start)

    def at(coordinates: Any) -> tuple[float, np.ndarray]:
        nonlocal count, best
        height, gradient = evaluated(posterior, coordinates, np.asarray(stretched))
        count, best = count + 1, max(best, float(height))
        show(f"{count} evaluations, log posterior {best:.8g}")
        return float(height), np.asarray(gradient)

    height, gradient = at(start)
    if not np.isfinite(height):
        raise posterior.refusal(start)
    # A first step is as long as the gradient, which this brings to about one sd of the prior.
    for _ in range(3):
        unit, worst = max(float(np.linalg.norm(gradient)), 1.0), height - 1e3 * (1 + abs(height))

        def loss(coordinates: np.ndarray, unit: Any = unit, worst: float = worst) -> tuple[float, np.ndarray]:
            height, gradient = at(coordinates)
            return -max(height, worst) / unit, -gradient / unit

        limits, options = [(-_FURTHEST, _FURTHEST)] * len(start), {"ftol": 1e-7 / unit, "maxiter": 300}
        found = minimize(loss, start, jac=True, method="SLSQP", bounds=limits, options=options)
        start = found.x if -found.fun * unit >= height else start
        posterior = posterior.near(start)
        (height, gradient), steps = at(start), _STEP * np.eye(len(start))
        sides = [(at(start + step), at(start - step)) for step in steps]
        curvature = np.array([_bend(gradient, *pair) for pair in sides])
        curvature = (curvature + curvature.T) / 2
        sizes, directions = np.linalg.eigh(curvature)
        is_found = (
            sizes[0] > -_FLAT
            and (directions.T @ gradient) ** 2 @ (1 / np.maximum(sizes, 1.0)) < _STILL_TO_GAIN
        )
        if is_found:
            break
    return Peak(posterior, start, height, curvature, count, bool(is_found))


def mode(posterior: Posterior, show: Update) -> Mode:
    found = peak(posterior, 0.0, show)
    values, slopes = jax.jvp(posterior.values, (found.coordinates,), (jnp.ones(len(found.coordinates)),))
    parameters = dict(zip(posterior.keys, values.tolist(), strict=True))
    if not found.is_found:
        listed = ", ".join(f"{key} = {value:.5g}" for key, value in parameters.items())
        raise SolveError(
            f"The posterior has no peak where the search ended, at {listed}. It may rise up to values at "
            "which the model has no solution: narrow the priors, raise periods, or start from other values."
        )
    inside = np.diag(found.curvature) > _FLAT
    sizes, directions = np.linalg.eigh(found.curvature[np.ix_(inside, inside)])
    covariance = np.full_like(found.curvature, np.nan)
    covariance[np.ix_(inside, inside)] = directions / np.maximum(sizes, 1e-12) @ directions.T
    inside &= np.diag(covariance) < 1 / _FLAT
    covariance = np.where(np.outer(inside, inside), covariance * np.outer(slopes, slopes), np.nan)
    prior = sum(float(it.log_density(value)) for it, value in zip(posterior.priors, values, strict=True))
    setting = posterior.moment_map.setting(values)
    noise = {
        name: parameters.get(NOISE + name, float(sd))
        for name, sd in getattr(posterior.likelihood, "noise", {}).items()
    }
    return Mode(
        parameters,
        covariance,
        found.height,
        found.height - prior,
        setting.model,
        setting.shocks,
        noise,
        found.evaluations,
    )


def _bend(middle: np.ndarray, above: tuple[float, np.ndarray], below: tuple[float, np.ndarray]) -> np.ndarray:
    """One-sided where the other side has no solution."""
    (high, rise), (low, fall) = ((np.isfinite(height), gradient) for height, gradient in (above, below))
    return ((fall if low else middle) - (rise if high else middle)) / (_STEP * max(int(high) + int(low), 1))
