"""Long tables of years and wealth bins, laid out on the histogram's own years and bins."""

import dataclasses
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, NamedTuple, overload

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.tables.reader import DataTable, find_table, read_table

Bounds = tuple[float, float]
Folder = str | PathLike[str]
MAX_BYTES = 2**29
_MONEY = ("current_avg_income", "bracket", "exemption")


@overload
def open_table(
    folder: Folder, stem: str, columns: Sequence[str], notes: list[str], *, limit: int = ...
) -> DataTable: ...
@overload
def open_table(
    folder: Folder, stem: str, columns: Sequence[str], notes: list[str], *, required: Literal[False]
) -> DataTable | None: ...
def open_table(
    folder: Folder,
    stem: str,
    columns: Sequence[str],
    notes: list[str],
    *,
    required: bool = True,
    limit: int = MAX_BYTES,
) -> DataTable | None:
    """Return the table called `stem` in `folder`, which must have these `columns`.

    A table that is absent and not `required` gives None. Remarks on the reading are added to `notes`, and
    `limit` is the most bytes that the file may have.
    """
    path = find_table(folder, stem, required=required)
    if path is None:
        return None
    table = read_table(path, expect=columns, max_bytes=limit)
    table.require(*columns)
    notes += table.notes
    return dataclasses.replace(table, doubts=notes)


def bounded(table: DataTable, column: str, bounds: Bounds, *, missing: bool = True) -> np.ndarray:
    """Return the numbers in a `column`, which must lie within `bounds`. If `missing`, gaps give NaN."""
    low, high = bounds
    values = table.numbers(column, missing=missing, large=column in _MONEY)
    table.check(~(values < low), column, "is not positive" if 0 < low < 1e-9 else f"is below {low:.3g}")
    hint = ": give a fraction, not per cent" if high < 2 else ""
    table.check(~(values > high), column, f"is above {high:.3g}{hint}")
    return values


def refuse_repeats(table: DataTable, *columns: str) -> None:
    """Raise `DataError` if two rows of `table` have the same values in all of these `columns`."""
    keys = np.stack([table.numbers(column) for column in columns])
    order = np.lexsort(keys)
    repeated = order[1:][(np.diff(keys[:, order]) == 0).all(0)]
    if len(repeated):
        row = int(repeated.min())
        which = " and ".join(
            f"{table.spelled(column)} {key:g}" for column, key in zip(columns, keys[:, row], strict=True)
        )
        raise DataError(f"{table.place(row)}: a second row for {which}")


def by_year(table: DataTable, column: str, bounds: Bounds) -> dict[int, float]:
    """Return the values of a `column` by year, in order and without gaps. They must lie within `bounds`."""
    refuse_repeats(table, "year")
    pairs = zip(table.integers("year").tolist(), bounded(table, column, bounds).tolist(), strict=True)
    return {year: value for year, value in sorted(pairs) if not np.isnan(value)}


class YearsAndBins(NamedTuple):
    """The years and the wealth bins of the histogram, on which every other table is laid out."""

    years: np.ndarray
    bins: np.ndarray

    def spread(
        self, table: DataTable, columns: Mapping[str, Bounds], *, missing: bool = True, pooled: bool = False
    ) -> dict[str, np.ndarray]:
        """Return each of `columns` by [year, bin], with NaN where the table has no row.

        A `pooled` table has no years, and serves for all of them.
        """
        refuse_repeats(table, *(["wealth_bin"] if pooled else ["year", "wealth_bin"]))
        bins = table.integers("wealth_bin")
        years = np.full_like(bins, self.years[0]) if pooled else table.integers("year")
        inside = np.isin(years, self.years) & np.isin(bins, self.bins)
        cell = np.searchsorted(self.years, years[inside]), bins[inside] - self.bins[0]
        found = {}
        for name, bounds in columns.items():
            grid = np.full((len(self.years), len(self.bins)), np.nan)
            grid[cell] = bounded(table, name, bounds, missing=missing)[inside]
            if np.isnan(grid).all():
                raise DataError(f"{table.name} has no {name} for any year and bin of the wealth histogram")
            found[name] = np.broadcast_to(grid[0], grid.shape) if pooled else grid
        return found

    def series(self, table: DataTable, column: str, bounds: Bounds, notes: list[str]) -> np.ndarray:
        """Return a yearly `column` for each of the histogram's years, interpolated where it has none."""
        known = by_year(table, column, bounds)
        absent = [year for year in self.years.tolist() if year not in known]
        if len(absent) == len(self.years):
            raise DataError(f"{table.name} has no {column} for any year of the wealth histogram")
        if absent:
            notes.append(
                f"{table.name} has no {column} for {', '.join(map(str, absent))}: nearby years stand in."
            )
        return np.interp(self.years, list(known), list(known.values()))
