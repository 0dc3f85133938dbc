"""The result of an estimate, and the function that makes it from the finished searches."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from hetjax.core import hosts
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm import report
from hetjax.estimation.gmm.inference import Inference, JTest, critical_value, infer
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.gmm.uncertainty import Bands, Bootstrap, Quantities, bands, bootstrap
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.optimizers.levenberg_marquardt import is_minimum
from hetjax.estimation.targets import Targets


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """An estimated economy. Whatever has no valid standard error gets None, and `warnings` says why.

    Attributes:
        economy: The model at the estimates.
        parameters: The estimates, by dotted path.
        moments: The moments at the estimates: the targeted ones, then the model's others.
        targets: The targets, with their scales and any standard errors.
        loss: The weighted sum of squared misses.
        outcome: How the best search ended: converged, edge, stalled, step_limit or interrupted.
        bounds: The range of each parameter; `bounds.as_dict()` gives them by path.
        weights: The weighting matrix, in the order of the targets.
        jacobian: The derivatives, with a row a target and a column a parameter. None after an interruption.
        history: The `loss` and `parameters` after each `step` from the best start.
        starts: The `loss`, `parameters` and `outcome` that each start led to.
        counts: The numbers of solves, of failures among them, and of derivatives.
        notes: The model's own warnings at the estimates.
        solution: The steady state or the path at the estimates.
        moment_map: The function from parameters to moments, which `bands` and `bootstrap` call again.
    """

    economy: Any
    parameters: dict[str, float]
    moments: dict[str, float]
    targets: Targets
    loss: float
    outcome: str
    bounds: Bounds
    weights: np.ndarray
    jacobian: np.ndarray | None
    history: list[dict[str, Any]]
    starts: list[dict[str, Any]]
    counts: dict[str, int]
    notes: list[str]
    solution: Any = None
    moment_map: MomentMap | None = None

    def __repr__(self) -> str:
        return f"Fit(status={self.status!r}, loss={self.loss:.6g}, parameters={self.parameters})"

    @property
    def status(self) -> str:
        """The summary of `outcome`: "ok" (though targets may be missed), "not_converged" or "interrupted"."""
        return {"converged": "ok", "edge": "ok", "interrupted": "interrupted"}.get(
            self.outcome, "not_converged"
        )

    @property
    def converged(self) -> bool:
        """Whether the search found the best fit that it could."""
        return self.status == "ok"

    @property
    def evaluations(self) -> int:
        """The number of solves."""
        return self.counts["solves"]

    @property
    def values(self) -> np.ndarray:
        """The estimates as an array, in the order of `parameters`."""
        return np.array(list(self.parameters.values()))

    @property
    def misses(self) -> np.ndarray:
        """The model's moments less their targets."""
        return np.array([self.moments[name] for name in self.targets.names]) - self.targets.values

    @property
    def missed(self) -> list[str]:
        """The targets missed by over three scales, or by a hundredth of one if parameters suffice for all."""
        exact = len(self.targets.names) <= len(self.parameters)
        errors = 0.0 if self.targets.standard_errors is None else self.targets.standard_errors
        far = np.abs(self.misses) > (0.01 if exact else 3) * np.maximum(self.targets.scales, errors)
        return _names_where(self.targets.names, far & (np.diag(self.weights) > 0))

    @property
    def root_mean_square(self) -> dict[str, float]:
        """The root mean square miss of the `fitted` targets, and of any that were `left_out`."""
        fitted = np.diag(self.weights) > 0
        parts = {"fitted": self.misses[fitted], "left_out": self.misses[~fitted]}
        return {name: float(np.sqrt(np.mean(misses**2))) for name, misses in parts.items() if len(misses)}

    @property
    def path(self) -> Any:
        """The path at the estimates, for `hj.transition`, or None."""
        return self.moment_map and self.moment_map.scenario(self.values).path

    @property
    def shocks(self) -> dict[str, dict[str, Any]] | None:
        """The shocks at the estimates, for `hj.business_cycle`, or None."""
        return None if self.moment_map is None else self.moment_map.scenario(self.values).shocks

    @property
    def at_bounds(self) -> list[str]:
        """The parameters that ended on one of their bounds."""
        return _names_where(self.parameters, self.bounds.reached(self.values) != 0)

    @cached_property
    def inference(self) -> Inference | None:
        """The sensitivity, covariance and identification of the estimates, or None without a Jacobian."""
        if self.jacobian is None:
            return None
        return infer(self.jacobian, self.weights, self.targets, self.bounds, self.values, self.misses)

    @property
    def weakly_identified(self) -> list[str]:
        """The parameters that the targets do not pin down within their ranges."""
        found = self.inference
        return [] if found is None else _names_where(self.parameters, found.unidentified | found.weak)

    @property
    def covariance(self) -> np.ndarray | None:
        """The estimates' covariance, with NaN for each parameter that has no standard error."""
        if self.inference is None or self.inference.covariance is None:
            return None
        valid = ~np.isin(list(self.parameters), [*self.at_bounds, *self.weakly_identified])
        return np.where(np.outer(valid, valid), self.inference.covariance, np.nan)

    @property
    def standard_errors(self) -> dict[str, float | None] | None:
        """The standard errors by path, with None for any that is not valid; or None if targets have none."""
        if (covariance := self.covariance) is None:
            return None
        errors = np.sqrt(np.maximum(np.diag(covariance), 0.0)).tolist()
        return {
            path: None if np.isnan(error) else error
            for path, error in zip(self.parameters, errors, strict=True)
        }

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float] | None]:
        """Return each estimate's normal interval of coverage `level`, or None if it has no standard error."""
        reach, errors = critical_value(level), self.standard_errors or {}
        return {
            path: None
            if (error := errors.get(path)) is None
            else (value - reach * error, value + reach * error)
            for path, value in self.parameters.items()
        }

    @property
    def j_test(self) -> JTest | None:
        """The test of the fit. It needs standard errors and more targets than parameters, or is None."""
        return None if self.inference is None else self.inference.j_test

    @property
    def sensitivity(self) -> dict[str, dict[str, float]]:
        """The change in an estimate for a unit change in a target, as `[path][target]`."""
        if (found := self.inference) is None:
            return {}
        rows = zip(self.parameters, found.sensitivity.tolist(), found.unidentified, strict=True)
        return {path: dict(zip(self.targets.names, row, strict=True)) for path, row, free in rows if not free}

    @property
    def warnings(self) -> list[str]:
        """The reasons why the estimates or their errors may mislead, with the model's own `notes`."""
        return [*report.warnings(self), *self.notes]

    def bands(self, of: Quantities, level: float = 0.95) -> Bands:
        """Return confidence bands by the delta method.

        Args:
            of: The names of moments, or a function of the economy, such as a reform's effect.
            level: The coverage of the bands.
        """
        return bands(self, of, level)

    def bootstrap(self, draws: Any = 200, *, seed: int = 0, batch: int | None = None) -> Bootstrap:
        """Return the estimates for each draw of the targets.

        Args:
            draws: How many normal draws to take, or an array with a row of targets for each draw.
            seed: The seed of the normal draws.
            batch: How many draws each device takes at once.
        """
        return bootstrap(self, draws, seed, batch)

    def tables(self) -> list[Table]:
        return report.tables(self)


def best_fit(
    objective: Objective,
    searches: Sequence[Search],
    targets: Targets,
    *,
    interrupted: bool,
    checked: Any = None,
) -> Fit:
    """Return the `Fit` at the best point of the `searches`.

    The model's warnings are those of the `checked` result at that point, if there is one.
    """
    best = _best_search(objective, searches, interrupted)
    unfinished = "interrupted" if interrupted else "step_limit"
    outcome = "interrupted" if interrupted else best.outcome

    def named(values: np.ndarray) -> dict[str, float]:
        return dict(zip(objective.bounds.paths, values.tolist(), strict=True))

    result = best.best.result
    moments = dict(zip(targets.names, best.best.moments.tolist(), strict=True))
    moments |= {name: float(value) for name, value in result.moments.items() if jnp.ndim(value) == 0}
    ends = [
        {
            "loss": objective.loss(search.best, search.target),
            "parameters": named(search.best.values),
            "outcome": outcome if search is best else search.outcome or unfinished,
        }
        for search in searches
    ]
    return Fit(
        economy=objective.moment_map.at(best.best.values),
        parameters=named(best.best.values),
        moments=moments,
        targets=targets,
        loss=objective.loss(best.best, best.target),
        outcome=outcome,
        bounds=objective.bounds,
        weights=objective.weights,
        jacobian=best.jacobian,
        history=[
            {"step": step, "loss": float(row[0]), "parameters": named(row[1:])}
            for step, row in enumerate(best.history)
        ],
        starts=ends,
        counts=dict(objective.counts),
        notes=objective.moment_map.warnings_of(result if checked is None else checked),
        solution=result,
        moment_map=objective.moment_map,
    )


def _best_search(objective: Objective, searches: Sequence[Search], interrupted: bool) -> Search:
    """Return the search with the lowest loss, with its outcome, and with its solution on every host."""
    if interrupted:  # in the middle of a step, of which other hosts have not heard
        objective.on_hosts(searches, lambda own: None)
    index = hosts.broadcast(
        0, int(np.argmin([objective.loss(search.best, search.target) for search in searches]))
    )
    best, host = searches[index], index % hosts.count()

    def judge(own: Sequence[Search]) -> None:
        if host == hosts.rank() and not interrupted:
            objective.differentiate([best])
            best.outcome = best.outcome or ("converged" if is_minimum(objective, best) else "step_limit")

    objective.on_hosts(searches, judge)
    own = best.best if host == hosts.rank() else objective.moment_map.solve(best.best.values)
    best.best = own.as_on(host)
    return best


def _names_where(names: Iterable[str], chosen: np.ndarray) -> list[str]:
    """Return those of the `names` for which `chosen` is true."""
    return [name for name, keep in zip(names, chosen, strict=True) if keep]
