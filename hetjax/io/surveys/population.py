"""Choosing one country and one year of a table that has several, so that populations are never pooled."""

from typing import NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.surveys import columns
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable, column_name


class Population(NamedTuple):
    """The rows of one country and year, with the columns that chose them and the counts of the rest."""

    table: DataTable  # its own rows
    country_column: str | None
    country: str | None
    year_column: str | None
    year: int | str | None
    dropped: dict[str, int]

    @property
    def labels(self) -> list[str]:
        return [str(label) for label in (self.country, self.year) if label is not None]


def select(table: DataTable, request: Request, notes: list[str]) -> Population:
    """Return the population of the country and the year asked for. By default the year is the last."""
    by_country = _column(table, request.country_column, columns.COUNTRY, "country", request.country)
    by_year = _column(table, request.year_column, columns.YEAR, "year", request.year)
    year: int | str | None = None
    country, dropped = None, {}
    if by_country:
        aliases = [] if request.country_column else [name for name in columns.COUNTRY if name in table]
        rows, country = _labelled(table, aliases or [by_country], request.country, "country")
        table, dropped["other_country"] = table.where(rows), int(np.sum(~rows))
    if by_year:
        if table.holds_numbers(by_year):
            rows, year = _rows_of_year(table, request.year, notes, by_year)
        else:  # waves, as 2010-11 or W3
            rows, year = _labelled(table, [by_year], request.year, "year")
        table, dropped["other_year"] = table.where(rows), int(np.sum(~rows))
    return Population(table, by_country, country, by_year, year, dropped)


def _rows_of_year(
    table: DataTable, wanted: str | None, notes: list[str], column: str = "year"
) -> tuple[np.ndarray, int]:
    """Return a mask of the rows of the `wanted` year, or else of the latest, and that year."""
    years = table.integers(column)
    name = table.name if column == "year" else f"{table.name}, column {table.spelled(column)!r},"
    year = chosen_year(name, years, wanted, notes)
    return years == year, year


def chosen_year(name: str, years: np.ndarray, wanted: str | None, notes: list[str]) -> int:
    """Return the `wanted` year among `years`, or else the latest, with a note that says so."""
    first, last = int(years.min()), int(years.max())
    if wanted is None:
        if first < last:
            notes.append(f"{name} runs from {first} to {last}; this is {last}. Choose a year with --year.")
        return last
    if not wanted.isdecimal() or len(wanted) > 9:
        raise DataError(f"--year must be a year, as in {last}, not {wanted!r}")
    if int(wanted) not in years:
        nearest = years[np.abs(years - int(wanted)).argmin()]
        raise DataError(
            f"{name} has nothing for {wanted}. It has {first} to {last}; the nearest is {nearest}."
        )
    return int(wanted)


def _column(
    table: DataTable, option: str | None, usual: tuple[str, ...], what: str, wanted: str | None
) -> str | None:
    column = columns.chosen(table, option, usual)
    if column is None and wanted is not None:
        raise DataError(
            f"{table.name} has no {what!r} column, so --{what} does not apply to it. "
            f"If the column has another name, give it with --{what}-column."
        )
    return column


def _labelled(table: DataTable, aliases: list[str], wanted: str | None, what: str) -> tuple[np.ndarray, str]:
    """Return a mask of the rows that have the `wanted` label, and that label as the file spells it.

    The labels are in the first column of `aliases`. The other columns may hold other names for them.
    """
    cells, _ = table.categories(aliases[0])
    labels = list({column_name(cell): cell for cell in reversed(cells)}.values())[::-1]
    listed = ", ".join(label or "(empty)" for label in labels[:40]) + (", ..." if len(labels) > 40 else "")
    place = f"{table.name}, column {table.spelled(aliases[0])!r},"
    if wanted is None and len(labels) > 1:
        raise DataError(
            f"{place} has {len(labels)} values. Choose one with --{what}: {listed}. "
            f"To pool them, say --{what}-column none."
        )
    wanted = labels[0] if wanted is None else wanted
    for column in aliases:
        cells, codes = table.categories(column)
        matching = np.array([column_name(cell) == column_name(wanted) for cell in cells])
        if matching.any():
            return matching[codes], cells[matching.argmax()]
    raise DataError(f"{place} has no {what} {wanted!r}. It has {listed}")
