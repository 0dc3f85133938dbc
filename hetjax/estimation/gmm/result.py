"""The result of an estimate."""

import dataclasses
from typing import Any

from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.gmm import report as findings
from hetjax.estimation.gmm.estimates import Estimates
from hetjax.estimation.gmm.uncertainty import Bands, Bootstrap, Quantities, bands, bootstrap


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed, Estimates):
    """An estimated economy. Whatever has no valid standard error gets None, and `warnings` says why.

    Attributes:
        economy: The model at the estimates.
        parameters: The estimates, by dotted path.
        moments: The moments at the estimates: the targeted ones, then the model's others.
        targets: What was aimed at.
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

    def __repr__(self) -> str:
        return f"Fit(status={self.status!r}, loss={self.loss:.6g}, parameters={self.parameters})"

    @property
    def warnings(self) -> list[str]:
        """The reasons why the estimates or their errors may mislead, with the model's own `notes`."""
        return [*findings.warnings(self), *self.notes]

    def bands(self, of: Quantities, level: float = 0.95) -> Bands:
        """Confidence bands by the delta method.

        Args:
            of: The names of moments, or a function of the economy, such as a reform's effect.
            level: The coverage of the bands.
        """
        return bands(self, of, level)

    def bootstrap(self, draws: Any = 200, *, seed: int = 0, batch: int | None = None) -> Bootstrap:
        """Estimate again for each draw of the targets.

        Args:
            draws: How many normal draws to take, or an array with a row of targets for each draw.
            seed: The seed of the normal draws.
            batch: How many draws each device takes at once.
        """
        return bootstrap(self, draws, seed, batch)

    def tables(self) -> list[Table]:
        return findings.tables(self)
