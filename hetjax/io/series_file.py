"""A table of time series, for a business cycle's likelihood."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.io.tables import DataTable, column_name, read_table

MAX_BYTES = 16 * 2**20
_TIME = ("date", "observation_date", "time", "t", "period", "year", "quarter", "month")
_DEGREES = {"none": -1, "mean": 0, "linear": 1, "log": 1}
_QUARTER, _DATE = re.compile(r"(\d{4})\W?q([1-4])", re.I), re.compile(r"(\d{4})[-/m](\d\d?)(?:[-/]\d\d?.*)?")


def read_series(
    source: str | PathLike[str] | Any, columns: Mapping[str, Any] | None = None, detrend: Any = "none"
) -> dict[str, np.ndarray]:
    """Return the series of a table with a row for each period. An empty cell is a missing value.

    Args:
        source: A file or a data frame. Its dates, if it has any, must rise evenly.
        columns: For each moment, the column that holds it, or that and a number to multiply it by. By default
            every column of numbers is the moment of its own name.
        detrend: What to take out of each series, or a mapping of that by moment: "none", "mean", a "linear"
            trend, or "log" for a linear trend in its logarithm.
    """
    asked = {name: (it, 1.0) if isinstance(it, str) else it for name, it in (columns or {}).items()}
    table = read_table(
        source, expect=[*_TIME, *(column_name(it[0]) for it in asked.values())], max_bytes=MAX_BYTES
    )
    _require_in_order(table)
    if not asked:
        numeric = [name for name in table.named_columns() if name not in _TIME and table.holds_numbers(name)]
        asked = {name: (name, 1.0) for name in numeric}
    if not asked:
        raise DataError(f"{table.name} has no column of numbers beside its dates")
    trends = detrend if isinstance(detrend, Mapping) else dict.fromkeys(asked, detrend)
    for name in trends.keys() - asked.keys():
        raise ModelError(f"has {name!r}, which is none of the series. {suggestion(name, asked)}", "detrend")
    found = {
        name: factor * _deviations(table, column, trends.get(name, "none"))
        for name, (column, factor) in asked.items()
    }
    table.warn_of_notes()
    return found


def _deviations(table: DataTable, column: str, trend: str) -> np.ndarray:
    if trend not in _DEGREES:
        raise ModelError(f"cannot be {trend!r}. {suggestion(str(trend), _DEGREES)}", "detrend")
    values, periods = table.numbers(column, missing=True), np.arange(len(table))
    if (seen := np.isfinite(values)).sum() < 3:
        raise DataError(f"{table.name}, column {table.spelled(column)!r}, has under three values")
    if trend == "log":
        table.check(~(values <= 0), column, "is not above 0, so it has no logarithm")
        values = np.log(values)
    if trend == "none":
        return values
    return values - np.polyval(np.polyfit(periods[seen], values[seen], _DEGREES[trend]), periods)


def _require_in_order(table: DataTable) -> None:
    """A row that is left out or out of place would shift every lag."""
    if (column := table.find(*_TIME)) is None:
        return
    cells = table.text(column)
    if all(found := [_QUARTER.fullmatch(cell) or _DATE.fullmatch(cell) for cell in cells]):
        times = np.array(
            [int(it[1]) * (4 if it.re is _QUARTER else 12) + int(it[2]) for it in found if it], float
        )
    elif table.matches(column, r"^-?\d+([.,]\d+)?$").all():
        times = table.numbers(column)
        for part, count in {"quarter": 4, "month": 12}.items():
            if column == "year" and part in table:
                times = times * count + np.array(
                    [float(re.sub(r"\D", "", cell) or 0) for cell in table.text(part)]
                )
    else:
        return
    steps = np.diff(times)
    if len(steps):
        even = (steps > 0) & np.isclose(steps, np.median(steps), rtol=0.2)
        problem = (
            "does not follow the row before it. Sort the rows, and give a missing period a row of empty cells"
        )
        table.check(np.append(True, even), column, problem)
