"""Choosing one year of a file that has several."""

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.tables.reader import DataTable


def rows_of_year(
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
