"""The rows of a table of series: which of them count, and the period in which each falls."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from hetjax.core import dates, timeline
from hetjax.core.errors import DataError
from hetjax.io.surveys.columns import COUNTRY
from hetjax.io.tables.numbers import MISSING
from hetjax.io.tables.reader import DataTable, column_name

_PLACES = (*COUNTRY, "geo", "ref_area", "location")
# Headings of a wide table: the World Bank's years, and the months or quarters of the BLS's spreadsheets.
_PERIOD = re.compile(r"(19|20)\d\d(_\[.*)?|jan(uary)?|feb(ruary)?|mar(ch)?|qtr[1-4]")


class Rows(NamedTuple):
    """The rows of a table that are observations."""

    table: DataTable
    places: np.ndarray  # of each row in time, from 0
    labels: list[str]  # the columns that say when and where, and so are not series


def rows_in_time(table: DataTable, where: Mapping[str, Any], series: Collection[str]) -> Rows:
    """Return the rows that have the values in `where`, placed by their dates. `series` hold no dates."""
    if sum(dates.are_dates(table.grid.headings) | [bool(_PERIOD.fullmatch(it)) for it in table.columns]) > 2:
        raise DataError(f"{table.name} has a column for each period. Transpose it, to have a row for each.")
    for column, value in where.items():
        table = _with_value(table, column, str(value))
    for column in _PLACES:
        if column in table and len(set(cells := list(filter(None, table.text(column))))) > 1:
            raise DataError(f"{table.name}: {timeline.choice_among(table.spelled(column), cells)}")
    labels = [*map(column_name, where), *_PLACES]
    text = {name: table.text(name) for name in table.columns if table.has_labels(name)}
    dating = timeline.find_dating(text, series) if text else None
    if dating is None:
        return Rows(table, np.arange(len(table)) if where else _places_without_dates(table), labels)
    # A frame keeps the empty rows that a file's reader leaves out.
    filled = [text[name] for name in (dating.column, *table.named_columns()) if name in text]
    has_content = np.any([[cell.lower() not in MISSING for cell in cells] for cells in filled], axis=0)
    rows = np.flatnonzero(dating.is_period & has_content)
    table = table.where(dating.is_period & has_content)
    if not len(table):
        raise DataError(f"{table.name} has no row for a period")
    others = {
        table.spelled(name): table.text(name) for name in text if name not in (*dating.columns, *series)
    }
    try:
        source = f"{table.name}: column {table.spelled(dating.column)!r}"
        places = timeline.positions([dating.cells[row] for row in rows], others, source)
    except dates.BadDate as fault:
        raise table.error(fault.row, dating.column, str(fault)) from None
    return Rows(table, places, [*labels, *dating.columns])


def _with_value(table: DataTable, column: str, value: str) -> DataTable:
    labels, of_row = table.categories(column)
    matching = np.array([column_name(label) == column_name(value) for label in labels])
    if not matching.any():
        place = f"{table.name}, column {table.spelled(column)!r},"
        raise DataError(f"{place} has no {value!r}. It has {', '.join(labels[:20])}")
    return table.where(matching[of_row])


def _places_without_dates(table: DataTable) -> np.ndarray:
    """Return the rows' own order, in which a row of empty cells is a period with every value missing."""
    first, grid = table.columns[0], table.grid
    if first not in table.named_columns() and all(map(str.isdecimal, cells := table.text(first))):
        timeline.check_row_numbers(np.array(list(map(int, cells))), table.name)
    # A blank line is a row of empty cells only where a row has one cell. Elsewhere it is spacing.
    is_bare = len(table.columns) == 1 or grid.is_sheet
    empty = sorted(line for line, cells in grid.empty_rows if cells > 1 or is_bare)
    skipped = np.searchsorted(empty, grid.lines)
    if len(table) > 2 and (np.diff(skipped) > 0).all():  # double spacing
        return np.arange(len(table))
    return np.arange(len(table)) + skipped - skipped[0]
