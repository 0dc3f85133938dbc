"""Targets files: a table of names and values, with standard errors or a covariance if they are known."""

import json
import warnings
from collections.abc import Container, Mapping, Sequence
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.core.errors import AccuracyWarning, DataError, ModelError, suggestion
from hetjax.core.table import Table
from hetjax.estimation.moments import is_fraction
from hetjax.estimation.targets import Targets
from hetjax.io.files.model_file import read_document
from hetjax.io.observed import observed_in
from hetjax.io.surveys.names import like_per_cent, moment_name
from hetjax.io.tables.reader import DataTable, find_table, read_table
from hetjax.io.text import read_text

MAX_BYTES, MAX_TARGETS = 16 * 2**20, 1000
_NAME = ("moment", "name", "statistic", "moments", "target")
_VALUE = ("value", "estimate", "data", "values", "target")
_ERROR = ("standard_error", "se", "s.e.", "std_error", "std._error", "std_err", "std._err.", "stderr", "sd")
_COVARIANCE = "cov_"
_BUILT_IN = Path(__file__).parent / "series"


def read_targets(source: str | PathLike[str] | Any) -> Targets:
    """Read the targets of an estimate.

    A table has a name and a value in each row, and may add `standard_error`, `scale`, and a column `cov_NAME`
    for each target. Without a header, a third column is the standard error. A table of series has a column
    `year`, and one for each moment: its targets are named as `top_1@2012`.

    Args:
        source: A table's file, a data frame, a model file, or the `--out` folder or JSON of `hetjax moments`.
    """
    file = Path(source).expanduser() if isinstance(source, str | PathLike) else None
    if file is not None and not file.exists() and (built_in := _BUILT_IN / f"{file}.csv").parent == _BUILT_IN:
        source = file = built_in if built_in.exists() else file
    if file is not None and file.is_dir():
        source = file = find_table(file, "targets")
    try:
        if file is not None and file.suffix.lower() in (".json", ".toml"):
            return _of_document(file)
        table = read_table(
            source, expect=(*_NAME, *_VALUE, *_ERROR, "year"), header_optional=True, max_bytes=MAX_BYTES
        )
        return _of_table(table)
    except ModelError as error:
        raise DataError(f"{file or 'the targets'}: {error}") from None


def typed_targets(rows: Mapping[str, Any], own: Container[str] = ()) -> Targets:
    """Return the targets in `rows` that someone typed, and refuse a share that seems to be in per cent.

    `own` names the user's own moments, which can be in any unit.
    """
    targets = Targets.of(rows)
    built_in = {name: value for name, value in targets.as_dict().items() if name not in own}
    if not built_in:
        return targets
    doubts = like_per_cent(list(built_in), np.array(list(built_in.values())))
    for (name, value), is_doubted in zip(built_in.items(), doubts, strict=True):
        if is_doubted:
            raise ModelError(
                f"is a fraction, but its target is {value:g}. Did you mean {value / 100:g}?", name
            )
    return targets


def targets_table(targets: Targets) -> Table:
    """Return the table that `read_targets` reads back as the same targets."""
    names, values, errors = targets.names, targets.values, targets.standard_errors
    columns: dict[str, Any] = {"moment": names, "value": _unmistakable(values, like_per_cent(names, values))}
    if errors is not None:
        columns["standard_error"] = _unmistakable(errors, _errors_like_per_cent(names, values, errors))
    if np.any(targets.scales != Targets(targets.names, targets.values, None, targets.standard_errors).scales):
        columns["scale"] = targets.scales
    if targets.covariance is not None:
        columns |= {
            _COVARIANCE + name: row for name, row in zip(targets.names, targets.covariance, strict=True)
        }
    return Table.of_columns("Targets", columns)


def _unmistakable(values: np.ndarray, doubted: np.ndarray) -> list[float | str]:
    """Return `values`, with each `doubted` one written in per cent with a % sign.

    Those are the shares so large that they would otherwise be mistaken for per cent.
    """
    pairs = zip(values.tolist(), doubted, strict=True)
    return [f"{Decimal(repr(value)).scaleb(2):f}%" if is_doubted else value for value, is_doubted in pairs]


def _errors_like_per_cent(names: Sequence[str], values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return np.array([is_fraction(name) for name in names]) & (errors > np.maximum(np.abs(values), 1))


def _of_table(table: DataTable) -> Targets:
    if len(table) > MAX_TARGETS:
        raise DataError(f"{table.name} has {len(table):,} rows, above the limit of {MAX_TARGETS:,} targets")
    columns = [column for column in table.named_columns() if any(table.text(column))]
    if "year" in columns and not _has_names(table, columns):
        return _of_series(table)
    if len(columns) < 2:
        raise DataError(f"{table.name} needs a name and a value in each row, as in: top_10,0.708")
    label = next((column for column in _NAME if column in columns and not table.holds_numbers(column)), None)
    label = label or columns[0]
    others = [column for column in columns if column != label]
    value = next((column for column in _VALUE if column in others), min(others, key="year".__eq__))
    others.remove(value)
    error = table.find(*_ERROR)
    if not any(table.raw.headings):
        table = _without_titles(table, label, value)
        error = next((column for column in others[:1] if table.holds_numbers(column)), None)
    names = [moment_name(cell) for cell in table.text(label)]
    if "year" in others:
        others.remove("year")
        years = zip(names, table.numbers("year", missing=True), strict=True)
        names = [name if np.isnan(year) else f"{name}@{year:g}" for name, year in years]
    table.check(np.array([name[:1].isalpha() for name in names]), label, "is not the name of a moment")
    table.check(np.array([names.index(name) == row for row, name in enumerate(names)]), label, "is repeated")
    for column in others:
        is_known = column in (error, "scale") or column.startswith(_COVARIANCE)
        if not is_known and table.holds_numbers(column):
            hint = suggestion(column, ["standard_error", "scale"])
            raise DataError(
                f"{table.name} has numbers in the unknown column {table.spelled(column)!r}. {hint}"
            )
    if table.raw.separator == "," and error and not any(table.raw.headings):
        # top_10,0,708 would pass for a value and its standard error.
        is_split = np.array([cell.isdecimal() for cell in table.text(error)]) & (table.numbers(value) == 0)
        table.check(~is_split, error, "looks like the end of a number with a decimal comma: use a point")
    values = table.numbers(value)
    _refuse_per_cent(table, names, value, values, like_per_cent(names, values))
    errors = _standard_errors(table, names, values, error) if error else None
    scales = table.numbers("scale", missing=True) if "scale" in table else None
    covariance = _covariance(table, names, errors)
    table.warn_of_notes()
    return Targets(names, values, scales, errors, covariance)


def _has_names(table: DataTable, columns: list[str]) -> bool:
    """Return whether a column of words names the moments, and is not remarks beside a table of series."""
    words = [column for column in columns if not table.holds_numbers(column)]
    return bool(words) and (words[0] == columns[0] or table.find(*_NAME, *_VALUE) is not None)


def _of_series(table: DataTable) -> Targets:
    """Return the targets in a table with a row for each year, and a column for each moment.

    The column `top_1_se` holds the standard errors of `top_1`.
    """
    series, years = observed_in(table), table.integers("year").tolist()
    table.check(np.array([years.index(year) == row for row, year in enumerate(years)]), "year", "is repeated")
    errors = {name.removesuffix("_se"): series.pop(name) for name in list(series) if name.endswith("_se")}
    errors = {moment_name(name): values for name, values in errors.items()}
    for name in errors.keys() - series.keys():
        raise DataError(f"{table.name} has standard errors of {name}, but no column of its values")
    rows = [
        (f"{name}@{year}", value, errors[name][row] if name in errors else np.nan)
        for name, values in series.items()
        for row, (year, value) in enumerate(zip(years, values, strict=True))
        if name != "year" and not np.isnan(value)
    ]
    if len(rows) > MAX_TARGETS:
        raise DataError(f"{table.name} has {len(rows):,} values, above the limit of {MAX_TARGETS:,} targets")
    names, values, sizes = zip(*rows, strict=True)
    return Targets(names, values, None, sizes)


def _without_titles(table: DataTable, label: str, value: str) -> DataTable:
    """Return `table` without the rows above its first target: a title, or a header in unknown words."""
    for start, name in enumerate(table.text(label)):
        row = table.where(np.arange(len(table)) == start)
        if row.holds_numbers(value) or is_fraction(moment_name(name)):
            return table.where(np.arange(len(table)) >= start)
        if " " not in name:
            warnings.warn(f"{table.place(start)} was left out as a title: {name!r}", AccuracyWarning, 4)
    raise DataError(f"{table.name} has no numbers: write a name and a value in each row, as in: top_10,0.708")


def _standard_errors(table: DataTable, names: list[str], values: np.ndarray, column: str) -> np.ndarray:
    # Brackets around a standard error are no minus sign.
    bracketed = [cell.startswith("(") for cell in table.text(column)]
    errors = table.numbers(column, missing=True) * np.where(bracketed, -1, 1)
    table.check(~(errors < 0), column, "is a negative standard error")
    _refuse_per_cent(table, names, column, errors, _errors_like_per_cent(names, values, errors))
    return errors


def _covariance(table: DataTable, names: list[str], errors: np.ndarray | None) -> np.ndarray | None:
    """Return the covariance of the targets, or None if the table has no columns for it.

    A target with no column of its own, such as one typed in later, is independent of the rest.
    """
    joint = np.array([_COVARIANCE + name in table for name in names])
    if not joint.any():
        return None
    variances = np.zeros(len(names)) if errors is None else np.nan_to_num(errors) ** 2
    covariance, rows = np.diag(variances), table.where(joint)
    block = [rows.numbers(_COVARIANCE + name) for name in np.array(names)[joint]]
    covariance[np.ix_(joint, joint)] = np.transpose(block)
    if column := table.find(*_ERROR):
        agree = np.isclose(variances, np.diag(covariance), rtol=0.05, atol=0)
        table.check(agree, column, f"is not the root of its variance: delete its {_COVARIANCE} column too")
    return covariance


def _refuse_per_cent(
    table: DataTable, names: list[str], column: str, values: np.ndarray, doubted: np.ndarray
) -> None:
    for row in np.flatnonzero(doubted & ~table.matches(column, "%")).tolist():
        advice = f"write {values[row] / 100:g}, or add a % sign"
        raise table.error(row, column, f"looks like per cent, but {names[row]} is a fraction: {advice}")


def _of_document(file: Path) -> Targets:
    if file.suffix.lower() == ".toml":
        document = read_document(file)
        estimate = document.get("estimate", document)
        return typed_targets(estimate.get("targets", {}) if isinstance(estimate, dict) else estimate)
    try:
        document = json.loads(read_text(file, MAX_BYTES))
        if "moments" not in document:
            return typed_targets(document)
        names = list(document.get("targets", document["moments"]))
        values = document["targets"] if isinstance(document.get("targets"), dict) else document["moments"]
        pairs = document.get("covariance")
        covariance = [[pairs[row][column] for column in names] for row in names] if pairs else None
        return Targets(names, [values[name] for name in names], covariance=covariance)
    except ModelError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise DataError(
            f"{file} is neither JSON from `hetjax moments` nor names and values ({error})"
        ) from None
