"""A table of time series, for a business cycle's likelihood."""

import re
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas

from hetjax.core.errors import AccuracyWarning, DataError, ModelError, suggestion
from hetjax.io.tables import DataTable, column_name, read_table

MAX_BYTES = 16 * 2**20
_TIME = ("date", "observation_date", "time", "t", "period", "year", "quarter", "month")
_DEGREES = {"none": -1, "mean": 0, "linear": 1, "log": 1}
_PERIODS = {
    r"^(?P<year>\d{4})(?:\W?q|[:.])(?P<part>[1-4])$": 4,
    r"^q(?P<part>[1-4])\W?(?P<year>\d{4})$": 4,
    r"^(?P<year>\d{4})[m:.]?(?P<part>0?[1-9]|1[012])$": 12,
}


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
    readings = [times for times in _times(table, column) if np.isfinite(times).any()]
    if not readings:
        warnings.warn(
            f"{table.name}: the dates in column {table.spelled(column)!r} cannot be read, so the rows are "
            "taken to be in order, with none left out",
            AccuracyWarning,
            3,
        )
        return
    # 01/04/1966 may be in April or January, and 1966.1 a quarter or a tenth of a year.
    times = max(readings, key=lambda times: (np.isfinite(times).sum(), _follows(times).sum()))
    table.check(np.isfinite(times), column, "is not a date like the others")
    problem = (
        "does not follow the row before it. Sort the rows, and give a missing period a row of empty cells"
    )
    table.check(_follows(times), column, problem)


def _follows(times: np.ndarray) -> np.ndarray:
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 1.0
    return np.append(True, (steps > 0) & np.isclose(steps, usual, rtol=0.2))


def _times(table: DataTable, column: str) -> Iterator[np.ndarray]:
    """Each way to read a column as time, with NaN for the cells that it does not fit."""
    cells, is_number = pandas.Series(table.text(column)), table.matches(column, r"^-?\d+([.,]\d+)?$")
    if is_number.any():
        times = np.full(len(table), np.nan)
        times[is_number] = table.where(is_number).numbers(column)
        for part, count in {"quarter": 4, "month": 12}.items():
            if column == "year" and part in table:
                times = times * count + [_number_of(cell) for cell in table.text(part)]
        yield times
    for pattern, count in _PERIODS.items():
        parts = cells.str.extract(pattern, re.I).astype(float)
        yield (parts["year"] * count + parts["part"]).to_numpy()
    others = cells.mask(is_number | cells.str.contains("q", case=False))
    for first in (False, True):
        dates = pandas.to_datetime(others, errors="coerce", format="mixed", dayfirst=first, utc=True)
        yield (dates - dates.min()).dt.days.to_numpy(float)


def _number_of(part: str) -> float:
    """The number of a quarter or month: 3, Q3, M03 or March."""
    if digits := re.sub(r"\D", "", part):
        return float(digits)
    return pandas.to_datetime(part[:3], format="%b", errors="coerce").month
