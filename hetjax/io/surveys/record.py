"""The options of `data_moments`, and the records that it returns."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.groups import POPULATION, RELATIVE_WEALTH, mobility_groups, of_quantiles, wealth_group
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.targets import Targets
from hetjax.io.surveys.empirical import EmpiricalDistribution
from hetjax.io.surveys.names import STANDARD, group_of
from hetjax.io.tables.reader import column_name

MAX_REPLICATES, MAX_MOMENTS, MAX_GROUPS = 100_000, 200, 50
_OF_SURVEYS = ("implicate", "id_column", "replicate_weights", "by", "later", "own")
# The key of a panel's later wealth among a survey's other columns.
LATER = ""
_OF_GROUPS = (RELATIVE_WEALTH, POPULATION)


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
    implicate: str | None = None
    year_column: str | None = None
    country_column: str | None = None
    id_column: str | None = None
    missing_codes: tuple[str, ...] = ()
    keep_codes: tuple[str, ...] = ()
    replicate_weights: Any = None
    replicate_scale: float | None = None
    by: str | None = None
    cuts: tuple[int, ...] = ()
    later: str | None = None
    own: Mapping[str, Callable[[Any], Any]] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.tail <= 0.5:
            raise DataError(f"tail must be a fraction up to 0.5, as 0.01 for the top 1%, not {self.tail:g}")
        if self.replicates != 0 and not 20 <= self.replicates <= MAX_REPLICATES:
            raise DataError(f"replicates must be 0, or from 20 to {MAX_REPLICATES:,}, not {self.replicates}")
        if self.replicate_scale is not None and self.replicate_weights is None:
            raise DataError("--replicate-scale needs --replicate-weights")
        if self.replicate_scale is not None and not 0 < self.replicate_scale < np.inf:
            raise DataError(f"--replicate-scale must be above 0, not {self.replicate_scale:g}")
        if self.seed < 0:
            raise DataError(f"seed must be 0 or more, not {self.seed}")
        if self.by is None and (self.cuts or set(self.moments or ()) & set(_OF_GROUPS)):
            raise DataError(f"--cuts, {' and '.join(_OF_GROUPS)} are for groups, so they need --by")
        if (np.diff(self.cuts) <= 0).any() or len(self.cuts) >= MAX_GROUPS or min(self.cuts, default=1) < 1:
            raise DataError(
                f"--cuts must be up to {MAX_GROUPS - 1} rising whole numbers above 0, as 35,45,55"
            )
        if not 0 < (count := len(self.moments if self.moments is not None else STANDARD)) <= MAX_MOMENTS:
            raise DataError(f"ask for 1 to {MAX_MOMENTS} moments, not {count}")
        for name in self.names:
            if name not in STANDARD and group_of(name) is None:
                raise DataError(
                    f"{name!r} is not a moment of wealth data. The choices are {', '.join(STANDARD)}, "
                    "any other group, as top_5 or bottom_90, quantiles, as p90_p50, "
                    "and means, as income_p0_p50."
                )
        moving = {name: groups[2] for name in self.row_moments if (groups := mobility_groups(name))}
        if bool(moving) != (self.later is not None):
            raise DataError("--later and a moment such as mobility_p0_p50_to_p50_p100_in_2 need each other")
        if len(set(moving.values())) > 1:
            raise DataError(
                f"one later column cannot give mobility over different years: {', '.join(moving)}"
            )
        if not all(map(callable, (self.own or {}).values())):
            raise DataError("own must map names to functions of the sample")

    @property
    def names(self) -> tuple[str, ...]:
        """The shares and other standard moments to measure for the whole population."""
        asked = STANDARD if self.moments is None else self.moments
        return tuple(name for name in asked if name not in (*_OF_GROUPS, *self.row_moments))

    @cached_property
    def row_moments(self) -> tuple[str, ...]:
        """The moments that only a survey's rows can give: quantiles, means, mobility and the user's own."""
        named = [
            it for it in self.moments or () if of_quantiles(it) or mobility_groups(it) or wealth_group(it)
        ]
        return tuple(dict.fromkeys([*named, *(self.own or {})]))

    @property
    def extra_columns(self) -> dict[str, str]:
        """The columns beyond wealth and weight that the moments need, by their keys in a `Survey`."""
        named = [
            name for name in self.row_moments if name not in (self.own or {}) and not mobility_groups(name)
        ]
        means = [group[0] for name in named if (group := wealth_group(name))]
        later = {LATER: self.later} if self.later else {}
        return {column: column for column in means if column not in ("share", "wealth")} | later

    @property
    def group_moments(self) -> tuple[str, ...]:
        """The moments to measure within each group."""
        usual = (RELATIVE_WEALTH, "gini", "top_10")
        return tuple(name for name in self.moments or usual if name not in self.row_moments)

    @property
    def columns(self) -> list[str]:
        """The columns that options name."""
        named = (
            self.column,
            self.weight,
            self.implicate,
            self.year_column,
            self.country_column,
            self.id_column,
            self.by,
            *self.extra_columns.values(),
        )
        return [column_name(name) for name in named if name and name.lower() != "none"]

    def refuse(self, file: str, kind: str, *options: str) -> None:
        """Raise `DataError` if any of `options`, or any option of surveys, was given for a published table.

        An option that has no effect on this `kind` of `file` is a misunderstanding, so it is not ignored.
        """
        given = [option for option in (*options, *_OF_SURVEYS) if getattr(self, option) is not None]
        for option in given + [name for name in ("missing_codes", "keep_codes") if getattr(self, name)]:
            raise DataError(f"{file} is {kind}, so --{option.replace('_', '-')} does not apply to it")
        for name in self.row_moments:
            raise DataError(f"{file} is {kind}, and {name} can be measured only in a survey")


@dataclasses.dataclass(frozen=True)
class Reading:
    """A record of how a survey was read. Columns are named as its file spells them.

    Attributes:
        columns: The column taken for each role, such as wealth or weight, or None.
        rows: The number of rows in the file.
        rows_used: The number that were measured.
        rows_dropped: The number left out, by reason. Each row counts once.
        implicates: The number of imputed copies.
        year: The year that was measured, if the file has years.
        country: The country that was measured, if the file has countries.
        replicate_weights: Where the replicate weights came from, if any were given.
        unused_weights: The other columns that look like weights.
    """

    ROLES: ClassVar = ("wealth", "weight", "implicate", "year", "country")

    columns: dict[str, str | None]
    rows: int
    rows_used: int
    rows_dropped: dict[str, int]
    implicates: int
    year: int | str | None
    country: str | None
    replicate_weights: str | None
    unused_weights: Sequence[str]

    @property
    def summary(self) -> str:
        """The main facts of the reading, in one line."""
        parts = [
            f"{self.columns['wealth']}, {self.rows_used:,} rows",
            self.country and f"country {self.country}",
            self.year is not None and f"year {self.year}",
            f"weighted by {self.columns['weight']}" if self.columns["weight"] else "unweighted",
            self.implicates > 1 and f"{self.implicates} implicates",
        ]
        return ", ".join(part for part in parts if isinstance(part, str) and part)

    def table(self) -> Table:
        """Return all the facts of the reading, as a table."""
        taken = {"implicate": f"{self.implicates} in all", "year": self.year, "country": self.country}
        rows = {
            f"{role} column": "none"
            if column is None
            else column + (f" ({taken[role]})" if role in taken else "")
            for role, column in self.columns.items()
        }
        rows |= {"replicate weights": self.replicate_weights or "none"}
        rows |= {"weights not used": ", ".join(self.unused_weights)} if self.unused_weights else {}
        rows |= {"rows used": f"{self.rows_used:,} of {self.rows:,}"}
        dropped = [f"{count:,} ({reason.replace('_', ' ')})" for reason, count in self.rows_dropped.items()]
        return Table.of_values("Reading", rows | {"rows dropped": ", ".join(dropped) or "none"}, "item")


@dataclasses.dataclass(frozen=True, eq=False)
class DataMoments(Displayed):
    """The moments of a data file, as `hj.data_moments` returns them.

    Attributes:
        moments: The moments by name.
        covariance: Their covariance matrix, in that order. It is None for a published table.
        source: What was read, in words.
        doubtful: The moments that are reported, but are not targets.
        warnings: The reasons why the moments may mislead.
        reading: How a survey was read, or None for a published table.
        distribution: A survey's distribution of wealth, in groups of rows, which figures can show.
    """

    moments: dict[str, float]
    covariance: np.ndarray | None
    source: str
    doubtful: Sequence[str] = ()
    warnings: Sequence[str] = ()
    reading: Reading | None = None
    distribution: EmpiricalDistribution | None = None

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each moment's standard error. It is empty without a covariance."""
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
        return [Table.of_columns("Moments", columns), *([self.reading.table()] if self.reading else [])]

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.tables())
