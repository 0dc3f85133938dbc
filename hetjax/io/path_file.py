"""Paths of parameters from a table, and the paths that ship with the package."""

import difflib
import re
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.core.parameter_keys import get, parameters, replace
from hetjax.core.parameter_path import MAX_YEARS
from hetjax.io.tables.numbers import decimal_marks
from hetjax.io.tables.reader import DataTable, column_name, read_table

MAX_BYTES = 16 * 2**20
_BUILT_IN = Path(__file__).parent / "paths"


def built_in_paths() -> list[str]:
    """Return the names of the paths that ship with the package."""
    return sorted(file.stem for file in _BUILT_IN.glob("*.csv"))


def read_path(source: str | PathLike[str] | Any, model: Any) -> dict[str, np.ndarray]:
    """Read the columns of a path: "year", and the dotted paths of the parameters that move.

    Args:
        source: A path file, a data frame, or the name of a built-in path.
        model: The model against which names and values are checked.
    """
    if isinstance(source, str) and source in built_in_paths():
        source = _BUILT_IN / f"{source}.csv"
    elif isinstance(source, str | PathLike) and not Path(source).expanduser().exists():
        hint = suggestion(str(source), built_in_paths())
        raise DataError(f"{source} is neither a file nor a built-in path. {hint}")
    table = read_table(source, expect=["year"], max_bytes=MAX_BYTES)
    years = _years(table)
    # A field of the user's own Module may have capitals, which the table reader drops.
    spelled = {column_name(path): path for path in parameters(model)}
    paths = {column: spelled.get(column, column) for column in table.named_columns() if column != "year"}
    for column in [column for column in paths if _holds_remarks(table, column, spelled)]:
        table.doubts.append(f"{table.name}, column {table.spelled(column)!r}, was left out as notes")
        del paths[column]
    for column, path in paths.items():
        _check_column(table, column, path, model)
    values = {path: table.numbers(column) for column, path in paths.items()}
    for row in range(len(table)):
        _check_row(table, row, {path: column[row] for path, column in values.items()}, model)
    table.warn_of_notes()
    return {"year": years, **values}


def _years(table: DataTable) -> np.ndarray:
    years = table.integers("year")
    first_use = np.zeros(len(years), bool)
    first_use[np.unique(years, return_index=True)[1]] = True
    table.check(first_use, "year", "is repeated: give each year one row")
    table.check(np.append(True, np.diff(years) > 0), "year", "is out of order: years must rise down the file")
    table.check(years - years[0] < MAX_YEARS, "year", f"is past the limit of {MAX_YEARS} years for a path")
    return years


def _holds_remarks(table: DataTable, column: str, keys: Collection[str]) -> bool:
    """Return whether a column is mostly words or empty, under a heading that resembles none of `keys`."""
    twins = [table.raw.cells[index] for index, name in enumerate(table.columns) if name == column]
    cells = [str(cell) for twin in twins for cell in twin.to_pylist() if cell not in ("", None)]
    names = [*keys, *(key.rpartition(".")[2] for key in keys)]
    is_key = re.search(r"\w\.\w", column) or difflib.get_close_matches(column, names, cutoff=0.85)
    return not is_key and 2 * sum(bool(decimal_marks(cell)) for cell in cells) <= len(cells)


def _check_column(table: DataTable, column: str, path: str, model: Any) -> None:
    place = f"{table.name}, column {table.columns.index(column) + 1}"
    try:
        current = get(model, path)
    except ModelError as error:
        raise DataError(f"{place}: {str(error).replace(path, table.spelled(column), 1)}") from None
    if current is not None and not eqx.is_array(current) and path not in parameters(model):
        raise DataError(f"{place}: {path} is a setting or a table, and cannot move along a path")
    if np.ndim(current):
        raise DataError(f"{place}: {path} is a list. Give each entry its own column, as in {path}.0")


def _check_row(table: DataTable, row: int, values: dict[str, float], model: Any) -> None:
    error = _error_for(model, values)
    if error is None:
        return
    blamed = {path: value for path, value in values.items() if f"{path}.".startswith(f"{error.key}.")}
    as_fractions = {path: value / 100 for path, value in blamed.items() if abs(value) >= 1}
    again = _error_for(model, values | as_fractions)
    in_per_cent = as_fractions and (again is None or again.key != error.key)
    hint = " If it is in per cent, write it as a fraction or add a % sign." if in_per_cent else ""
    raise DataError(f"{table.place(row)}: {str(error).rstrip('.')}.{hint}")


def _error_for(model: Any, values: dict[str, float]) -> ModelError | None:
    """Return the error that `model` raises for these `values`, or None if it accepts them."""
    try:
        replace(model, values)
    except ModelError as error:
        return error
    return None
