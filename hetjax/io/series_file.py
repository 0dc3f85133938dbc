"""Reading a table of time series, for a business cycle's likelihood."""

import dataclasses
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core import timeline
from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.engine.aggregate_risk.logs import LOG
from hetjax.io.series_rows import Rows, rows_in_time
from hetjax.io.surveys.codes import suspects
from hetjax.io.tables.reader import DataTable, column_name, read_table

MAX_BYTES = 16 * 2**20
_DEGREES = {"none": -1, "mean": 0, "linear": 1, "log": 1}
# Eurostat writes "1.2 p" for a provisional value and ": c" for a confidential one. The BLS writes "1.2(P)".
_FLAG = r"^(:|.*\d)( [bcdefnprsuz]{1,3}| ?\([PRC]\))$"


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
    rows = rows_in_time(table, where or {}, wanted)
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


def _deviations(rows: Rows, column: str, trend: str) -> np.ndarray:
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
    return dataclasses.replace(table, grid=table.grid._replace(cells=table.grid.cells | {position: cells}))
