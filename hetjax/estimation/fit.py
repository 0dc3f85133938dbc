"""The result of an estimate."""

import dataclasses
from typing import Any

from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation import findings
from hetjax.estimation.estimates import Estimates
from hetjax.estimation.uncertainty import Bands, Bootstrap, Quantities, bands, bootstrap


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed, Estimates):
    """An estimated economy. Whatever has no valid standard error gets None, and `warnings` says why."""

    def __repr__(self) -> str:
        return f"Fit(status={self.status!r}, loss={self.loss:.6g}, parameters={self.parameters})"

    @property
    def warnings(self) -> list[str]:
        return [*findings.warnings(self), *self.notes]

    def bands(self, of: Quantities, level: float = 0.95) -> Bands:
        """Delta-method bands for named moments, or a function of the economy such as a reform's effect."""
        return bands(self, of, level)

    def bootstrap(self, draws: Any = 200, *, seed: int = 0, batch: int | None = None) -> Bootstrap:
        """Estimate again for each of `draws` normal draws of the targets, or each row of an array of them."""
        return bootstrap(self, draws, seed, batch)

    def tables(self) -> list[Table]:
        return findings.tables(self)
