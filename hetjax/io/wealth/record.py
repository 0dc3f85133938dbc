"""What is asked of a data file, and what it gives."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.targets import Targets
from hetjax.io.wealth.names import STANDARD, group_of

MAX_REPLICATES, MAX_MOMENTS = 100_000, 200


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `data_moments`."""

    column: str | None
    weight: str | None
    year: str | None
    country: str | None
    moments: tuple[str, ...] | None
    tail: float
    replicates: int
    seed: int
    drop_missing: bool

    def __post_init__(self) -> None:
        if not 0 < self.tail <= 0.5:
            raise DataError(f"tail must be a fraction up to 0.5, as 0.01 for the top 1%, not {self.tail:g}")
        if self.replicates != 0 and not 20 <= self.replicates <= MAX_REPLICATES:
            raise DataError(f"replicates must be 0, or from 20 to {MAX_REPLICATES:,}, not {self.replicates}")
        if self.seed < 0:
            raise DataError(f"seed must be 0 or more, not {self.seed}")
        if not 0 < len(self.names) <= MAX_MOMENTS:
            raise DataError(f"ask for 1 to {MAX_MOMENTS} moments, not {len(self.names)}")
        for name in self.names:
            if name not in STANDARD and group_of(name) is None:
                raise DataError(
                    f"{name!r} is not a moment of wealth data. The choices are {', '.join(STANDARD)}, "
                    "and any other group, as top_5 or bottom_90."
                )

    @property
    def names(self) -> tuple[str, ...]:
        return STANDARD if self.moments is None else self.moments

    def refuse(self, file: str, kind: str, *options: str) -> None:
        """An option that has no effect on this kind of file is a misunderstanding, so it is not ignored."""
        for option in options:
            if getattr(self, option) is not None:
                raise DataError(f"{file} is {kind}, so --{option} does not apply to it")


@dataclasses.dataclass(frozen=True, eq=False)
class DataMoments(Displayed):
    """Moments of a data file. `covariance` follows their order, and is None for a published table."""

    moments: dict[str, float]
    covariance: np.ndarray | None
    source: str  # what was read, in words
    doubtful: Sequence[str] = ()  # moments that are reported, but are not targets
    warnings: Sequence[str] = ()

    @property
    def standard_errors(self) -> dict[str, float]:
        if self.covariance is None:
            return {}
        return dict(zip(self.moments, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def targets(self) -> Targets:
        """The moments that are not `doubtful`, with their covariance, for `hj.estimate`."""
        every = Targets(self.moments, list(self.moments.values()), covariance=self.covariance)
        return every.select([name for name in self.moments if name not in self.doubtful])

    def tables(self) -> list[Table]:
        errors = {"standard_error": list(self.standard_errors.values())} if self.standard_errors else {}
        columns = {"moment": list(self.moments), "value": list(self.moments.values()), **errors}
        return [Table.of_columns("Moments", columns)]
