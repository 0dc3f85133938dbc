"""The delta method and the bootstrap, which carry the targets' uncertainty on to other quantities."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hetjax.core import hosts, labels
from hetjax.core.compiling import compiled
from hetjax.core.errors import AccuracyWarning, ModelError, SolveError
from hetjax.core.progress import progress
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.gmm.inference import critical_value
from hetjax.estimation.gmm.objective import Objective
from hetjax.estimation.gmm.search import TOLERANCE, descend
from hetjax.estimation.gmm.weights import square_root
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.optimizers.levenberg_marquardt import LevenbergMarquardt
from hetjax.estimation.point import Point

Quantities = str | Iterable[str] | Callable[[Any], Any]
MAX_DRAWS = 100_000


@dataclasses.dataclass(frozen=True)
class Bands(Displayed):
    """Confidence bands, as numbers or arrays by name. They are NaN for what the targets do not identify.

    Attributes:
        values: Each quantity at the estimates.
        standard_errors: Its standard error, by the delta method.
        low: The lower end of its band.
        high: The upper end of its band.
        level: The coverage of the bands.
    """

    values: dict[str, Any]
    standard_errors: dict[str, Any]
    low: dict[str, Any]
    high: dict[str, Any]
    level: float

    def tables(self) -> list[Table]:
        columns = (self.values, self.standard_errors, self.low, self.high)
        rows = [
            [".".join([name, *map(str, index)]), *(np.asarray(column[name])[index] for column in columns)]
            for name, value in self.values.items()
            for index in np.ndindex(np.shape(value))
        ]
        ends = [f"{100 * self.level:g}% {end}" for end in ("low", "high")]
        return [Table("Bands", ["quantity", "value", "standard error", *ends], rows)]


@dataclasses.dataclass(frozen=True)
class Bootstrap(Displayed):
    """One estimate for each draw of the targets.

    Attributes:
        parameters: The estimates by dotted path, with NaN where the search did not converge.
        converged: Whether each draw's search converged.
    """

    parameters: dict[str, np.ndarray]
    converged: np.ndarray

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each parameter's standard deviation over the draws that converged."""
        return {path: float(np.std(draws[self.converged], ddof=1)) for path, draws in self.parameters.items()}

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, ...]]:
        """Return each parameter's percentile interval with coverage `level`."""
        critical_value(level)
        ranks = [(1 - level) / 2, (1 + level) / 2]
        return {path: tuple(np.nanquantile(draws, ranks).tolist()) for path, draws in self.parameters.items()}

    def tables(self) -> list[Table]:
        rows = [
            [path, self.standard_errors[path], *ends] for path, ends in self.confidence_intervals().items()
        ]
        return [Table("Bootstrap", ["parameter", "standard error", "95% low", "95% high"], rows)]


def bands(fit: Any, of: Quantities, level: float) -> Bands:
    """Return the confidence bands of `Fit.bands`, by the delta method."""
    critical, moment_map = critical_value(level), _map_of(fit)
    if fit.inference is None or fit.inference.covariance is None:
        raise ModelError("bands need a finished estimate from targets that have standard errors")
    if callable(of):
        slopes, values = jax.tree.map(np.asarray, _jacobian_and_values(of, moment_map, fit.values))
    else:
        moment_map = moment_map.measuring([of] if isinstance(of, str) else of)
        point = _point_at_estimates(moment_map, fit)
        values = dict(zip(moment_map.names, point.moments, strict=True))
        slopes = dict(zip(moment_map.names, moment_map.jacobians([point])[0], strict=True))
    errors = {}
    for name, slope in slopes.items():
        if not (np.isfinite(values[name]).all() and np.isfinite(slope).all()):
            raise SolveError(f"{name} or its derivative is not finite. Compute it at fit.economy to see why.")
        scaled = slope * fit.bounds.width
        unidentified = np.linalg.norm(scaled @ fit.inference.flat.T, axis=-1) > 1e-4 * np.linalg.norm(
            scaled, axis=-1
        )
        if unidentified.any():
            warnings.warn(
                f"The targets do not identify {name}, so it has no band.", AccuracyWarning, stacklevel=3
            )
        variance = np.einsum("...i,ij,...j->...", slope, fit.inference.covariance, slope)
        errors[name] = np.where(unidentified, np.nan, np.sqrt(np.maximum(variance, 0.0)))[()]
    low, high = ({name: values[name] + sign * critical * errors[name] for name in values} for sign in (-1, 1))
    return Bands({name: value[()] for name, value in values.items()}, errors, low, high, level)


@hosts.together()
def bootstrap(fit: Any, draws: Any, seed: int, batch: int | None) -> Bootstrap:
    """Return the estimates of `Fit.bootstrap`, one for each draw of the targets."""
    moment_map, drawn = _map_of(fit), _drawn_targets(fit, draws, seed)
    objective = Objective(moment_map, fit.bounds, fit.weights)
    optimiser = LevenbergMarquardt(objective, TOLERANCE)
    point = _point_at_estimates(moment_map, fit)
    objective.choose_parallelism(batch, len(drawn), point)
    # Every search holds a solution, so only a few are open for each thread, or place on a device.
    group = hosts.broadcast(0, 4 * objective.batch * objective.threads * jax.device_count())
    ends = []
    with progress("Bootstrap") as show:
        for first in range(0, len(drawn), group):
            show(f"{first} of {len(drawn)} draws")
            searches = [objective.begin(point, target) for target in drawn[first : first + group]]
            for search in searches:
                search.jacobian = fit.jacobian
            descend(objective, optimiser, searches, optimiser.steps, lambda _: None)
            ends += [(search.best.values, search.outcome in ("converged", "edge")) for search in searches]
    values, converged = map(np.array, zip(*ends, strict=True))
    if converged.sum() < 2:
        raise SolveError("The search converged for fewer than two of the bootstrap's draws.")
    if not converged.all():
        message = (
            f"The search did not converge for {np.sum(~converged)} of {len(drawn)} draws, which are left out."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return Bootstrap(dict(zip(fit.parameters, np.where(converged, values.T, np.nan), strict=True)), converged)


@compiled
def _jacobian_and_values(function: Callable[[Any], Any], moment_map: MomentMap, values: Any) -> Any:
    """Return the derivatives and the levels, by name, of a `function` of the model at these `values`."""

    def value_and_copy(values: Any) -> tuple[Any, Any]:
        found = function(moment_map.at(values))
        named = found if isinstance(found, Mapping) else {"value": found}
        return ({name: jnp.asarray(value, float) for name, value in named.items()},) * 2

    return jax.jacfwd(value_and_copy, has_aux=True)(values)


def _map_of(fit: Any) -> MomentMap:
    """Return the moment map of a `fit`, or raise if it was restored without one."""
    if fit.moment_map is None:
        raise ModelError(
            "this fit was restored without its model: define the model's classes, then restore it"
        )
    return fit.moment_map


def _point_at_estimates(moment_map: MomentMap, fit: Any) -> Point:
    """Return the solved point at the estimates of a `fit`, with the moments of `moment_map`."""
    point = moment_map.solve(fit.values, fit.solution)
    if not point.ok:
        raise point.error()
    return point


def _drawn_targets(fit: Any, draws: Any, seed: int) -> np.ndarray:
    """Return a row of targets for each draw: so many normal `draws`, or the rows that the user gave."""
    count = len(fit.targets.names)
    if isinstance(draws, int | np.integer):
        if not 2 <= draws <= MAX_DRAWS:
            raise ModelError(f"must be from 2 to {MAX_DRAWS}, not {draws}", "draws")
        if (variance := fit.targets.variance()) is None:
            raise ModelError("a bootstrap needs targets that have standard errors")
        noise = np.random.default_rng(seed).standard_normal((draws, count))
        return fit.targets.values + noise @ square_root(variance)
    rows = labels.as_rows(draws, "draws")
    if isinstance(rows, list | tuple):
        rows = [labels.in_order(row, fit.targets.names, "draws") for row in rows]
    try:
        drawn = np.asarray(rows, float)
    except (TypeError, ValueError):
        drawn = np.empty(0)
    if drawn.ndim != 2 or drawn.shape[1] != count or len(drawn) < 2 or not np.isfinite(drawn).all():
        raise ModelError(f"must be a whole number, or rows of {count} finite targets each", "draws")
    return drawn
