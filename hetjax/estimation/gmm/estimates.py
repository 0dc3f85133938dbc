"""What a search found, and its standard errors."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.inference import Inference, JTest, critical_value, infer
from hetjax.estimation.gmm.targets import Targets
from hetjax.estimation.moment_map import MomentMap


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The numbers of a `Fit`, and the inference that follows from them with no further solve."""

    economy: Any
    parameters: dict[str, float]
    moments: dict[str, float]  # the targeted ones, then the model's others
    targets: Targets
    loss: float
    outcome: str  # converged, edge, stalled, step_limit or interrupted
    bounds: Bounds
    weights: np.ndarray
    jacobian: np.ndarray | None  # targets by parameters; None if the search was interrupted
    history: list[dict[str, Any]]  # the `loss` and `parameters` after each `step` from the best start
    starts: list[dict[str, Any]]  # the `loss`, `parameters` and `outcome` that each start led to
    counts: dict[str, int]  # solves, failures among them, and derivatives
    notes: list[str]  # the model's own warnings at the estimate
    solution: Any = None
    moment_map: MomentMap | None = None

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
        """The moments less their targets."""
        return np.array([self.moments[name] for name in self.targets.names]) - self.targets.values

    @property
    def missed(self) -> list[str]:
        """The targets missed by over three scales; by any amount, if there are enough parameters for all."""
        exact = len(self.targets.names) <= len(self.parameters)
        errors = 0.0 if self.targets.standard_errors is None else self.targets.standard_errors
        far = np.abs(self.misses) > (0.01 if exact else 3) * np.maximum(self.targets.scales, errors)
        return _where(self.targets.names, far & (np.diag(self.weights) > 0))

    @property
    def root_mean_square(self) -> dict[str, float]:
        """That of the misses of the `fitted` targets, and of any that were `left_out`."""
        fitted = np.diag(self.weights) > 0
        parts = {"fitted": self.misses[fitted], "left_out": self.misses[~fitted]}
        return {name: float(np.sqrt(np.mean(misses**2))) for name, misses in parts.items() if len(misses)}

    @property
    def path(self) -> Any:
        """The path at the estimates, for `hj.transition`, or None."""
        return self.moment_map and self.moment_map.setting(self.values).path

    @property
    def shocks(self) -> dict[str, dict[str, Any]] | None:
        """The shocks at the estimates, for `hj.business_cycle`, or None."""
        return None if self.moment_map is None else self.moment_map.setting(self.values).shocks

    @property
    def at_bounds(self) -> list[str]:
        """The parameters that ended on one of their bounds."""
        return _where(self.parameters, self.bounds.reached(self.values) != 0)

    @cached_property
    def inference(self) -> Inference | None:
        if self.jacobian is None:
            return None
        return infer(self.jacobian, self.weights, self.targets, self.bounds, self.values, self.misses)

    @property
    def weakly_identified(self) -> list[str]:
        """The parameters that the targets do not pin down within their ranges."""
        found = self.inference
        return [] if found is None else _where(self.parameters, found.unidentified | found.weak)

    @property
    def covariance(self) -> np.ndarray | None:
        """The estimates' covariance, with NaN for each parameter that has no standard error."""
        if self.inference is None or self.inference.covariance is None:
            return None
        valid = ~np.isin(list(self.parameters), [*self.at_bounds, *self.weakly_identified])
        return np.where(np.outer(valid, valid), self.inference.covariance, np.nan)

    @property
    def standard_errors(self) -> dict[str, float | None] | None:
        """Each estimate's standard error, or None if it has none. It is None if the targets have none."""
        if (covariance := self.covariance) is None:
            return None
        errors = np.sqrt(np.maximum(np.diag(covariance), 0.0)).tolist()
        return {
            path: None if np.isnan(error) else error
            for path, error in zip(self.parameters, errors, strict=True)
        }

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float] | None]:
        """Each estimate's normal interval with coverage `level`, or None if it has no standard error."""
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


def _where(names: Iterable[str], chosen: np.ndarray) -> list[str]:
    return [name for name, keep in zip(names, chosen, strict=True) if keep]
