"""Reading a table of time series, for a business cycle's likelihood."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core import dates, timeline
from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.engine.aggregate_risk.logs import LOG
from hetjax.io.surveys.codes import suspects
from hetjax.io.surveys.columns import COUNTRY
from hetjax.io.tables.numbers import MISSING
from hetjax.io.tables.reader import DataTable, column_name, read_table

MAX_BYTES = 16 * 2**20
_DEGREES = {"none": -1, "mean": 0, "linear": 1, "log": 1}
# Eurostat writes "1.2 p" for a provisional value and ": c" for a confidential one. The BLS writes "1.2(P)".
_FLAG = r"^(:|.*\d)( [bcdefnprsuz]{1,3}| ?\([PRC]\))$"
_PLACES = (*COUNTRY, "geo", "ref_area", "location")
# Headings of a wide table: the World Bank's years, and the months or quarters of the BLS's spreadsheets.
_PERIOD = re.compile(r"(19|20)\d\d(_\[.*)?|jan(uary)?|feb(ruary)?|mar(ch)?|qtr[1-4]")


class _Observations(NamedTuple):
    """The rows of a table that are observations."""

    table: DataTable
    places: np.ndarray  # of each row in time, from 0
    labels: list[str]  # the columns that say when and where, and so are not series


class _Series(dict[str, np.ndarray]):
    """A dict of series, in which log_output is also found as output, the name that it was asked for by."""

    def __missing__(self, name: str) -> np.ndarray:
        if f"{LOG}{name}" not in self:
            raise KeyError(name)
        return self[f"{LOG}{name}"]


def read_series(
    source: str | PathLike[str] | Any,
    columns: Mapping[str, Any] | None = None,
    detrend: Any = "none",
    *,
    where: Mapping[str, Any] | None = None,
) -> dict[str, np.ndarray]:
    """Return the series of a table, from its first period to its last, with NaN where a value is missing.

    Args:
        source: A file, a data frame or a mapping of Series. Rows with dates may come in any order, and a
            period without a row is missing.
        columns: For each moment, the column that holds it, or that and a number to multiply it by. By default
            every column of numbers is the moment of its own name.
        detrend: What to take out of each series, or a mapping of that by moment: "none", "mean", a "linear"
            trend, or "log" for a linear trend in its logarithm. With "log", output is returned as log_output,
            which a likelihood compares with the logarithm of the model's output.
        where: The value of a column in the rows to read, as {"country": "US"}, if series are stacked.
    """
    asked = {name: (it, 1.0) if isinstance(it, str) else it for name, it in (columns or {}).items()}
    wanted = [column_name(column) for column, _ in asked.values()]
    frame = timeline.flat_frame(source)
    table = read_table(
        source if frame is None else frame,
        expect=[*timeline.TIME, *wanted],
        time_series=True,
        max_bytes=MAX_BYTES,
    )
    rows = _observations(table, where or {}, wanted)
    if not asked:
        names = [name for name in table.named_columns() if name not in (*rows.labels, *timeline.TIME)]
        asked = {name: (name, 1.0) for name in names if _unflagged(rows.table, name).holds_numbers(name)}
    if not asked:
        raise DataError(f"{table.name} has no column of numbers beside its dates")
    trends = detrend if isinstance(detrend, Mapping) else dict.fromkeys(asked, detrend)
    for name in trends.keys() - asked.keys():
        raise ModelError(f"has {name!r}, which is none of the series. {suggestion(name, asked)}", "detrend")
    found = _Series()
    for name, (column, factor) in asked.items():
        trend = trends.get(name, "none")
        key = LOG + name.removeprefix(LOG) if trend == "log" else name
        if key in found:
            raise ModelError(f"gives two series called {key}", "detrend")
        found[key] = factor * _deviations(rows, column, trend)
    table.warn_of_notes()
    return found


def _observations(table: DataTable, where: Mapping[str, Any], series: Collection[str]) -> _Observations:
    """Return the rows that have the values in `where`, placed by their dates. `series` hold no dates."""
    if sum(dates.are_dates(table.raw.headings) | [bool(_PERIOD.fullmatch(it)) for it in table.columns]) > 2:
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
        return _Observations(table, np.arange(len(table)) if where else _places_without_dates(table), labels)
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
    return _Observations(table, places, [*labels, *dating.columns])


def _with_value(table: DataTable, column: str, value: str) -> DataTable:
    labels, of_row = table.categories(column)
    matching = np.array([column_name(label) == column_name(value) for label in labels])
    if not matching.any():
        place = f"{table.name}, column {table.spelled(column)!r},"
        raise DataError(f"{place} has no {value!r}. It has {', '.join(labels[:20])}")
    return table.where(matching[of_row])


def _places_without_dates(table: DataTable) -> np.ndarray:
    """Return the rows' own order, in which a row of empty cells is a period with every value missing."""
    first, raw = table.columns[0], table.raw
    if first not in table.named_columns() and all(map(str.isdecimal, cells := table.text(first))):
        timeline.check_row_numbers(np.array(list(map(int, cells))), table.name)
    # A blank line is a row of empty cells only where a row has one cell. Elsewhere it is spacing.
    is_bare = len(table.columns) == 1 or raw.is_sheet
    empty = sorted(line for line, cells in raw.empty_rows if cells > 1 or is_bare)
    skipped = np.searchsorted(empty, raw.lines)
    if len(table) > 2 and (np.diff(skipped) > 0).all():  # double spacing
        return np.arange(len(table))
    return np.arange(len(table)) + skipped - skipped[0]


def _deviations(rows: _Observations, column: str, trend: str) -> np.ndarray:
    """Return a `column` less its `trend`, with one entry for each period."""
    if trend not in _DEGREES:
        raise ModelError(f"cannot be {trend!r}. {suggestion(str(trend), _DEGREES)}", "detrend")
    table = _unflagged(rows.table, column)
    values = table.numbers(column, missing=True)
    seen = np.isfinite(values)
    if seen.sum() < (1 if trend == "none" else 3):
        problem = "too few values to take out a trend" if seen.any() else "no values"
        raise DataError(f"{table.name}, column {table.spelled(column)!r}, has {problem}")
    # A series may well fall to -1 or -9, which in a survey would be codes.
    codes = [code for code in map(float, suspects(values)) if abs(code) >= 99]
    table.check(
        ~np.isin(values, codes), column, "looks like a code for a missing value. Leave the cell empty"
    )
    if trend == "log":
        table.check(~(values <= 0), column, "is not above 0, so it has no logarithm")
        values = np.log(values)
    if trend != "none":
        values = values - np.polyval(
            np.polyfit(rows.places[seen], values[seen], _DEGREES[trend]), rows.places
        )
    return timeline.spread(values, rows.places)


def _unflagged(table: DataTable, column: str) -> DataTable:
    """Return the table without the letters that a statistical office puts after some values of `column`."""
    flagged = table.matches(column, _FLAG)
    # A letter after every value is a unit, as in "1.2 b", and not a flag.
    if flagged.all() or not flagged.any():
        return table
    cells: pa.ChunkedArray = pc.replace_substring_regex(table.strings(column), _FLAG, r"\1")
    position = table.columns.index(column_name(column))
    return dataclasses.replace(table, raw=table.raw._replace(cells=table.raw.cells | {position: cells}))
