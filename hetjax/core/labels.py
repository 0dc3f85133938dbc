"""Inputs that carry labels, such as pandas' series and frames, which must never be read by position.

Whole numbers as an index only count the rows: they name no parameter or target.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.results import Displayed


def is_series(values: Any) -> bool:
    """Return whether `values` is a pandas Series, without importing pandas."""
    return hasattr(values, "iloc") and values.ndim == 1


def as_mapping(given: Any, key: str) -> Any:
    """Return a labelled Series as a dict, a frame as a dict of its rows, and anything else unchanged.

    `key` names the `given` input in errors.
    """
    table = _as_pandas(given)
    if table is None or not any(map(_are_names, table.axes)):
        return given
    if table.ndim == 2 and not all(map(_are_names, table.axes)):
        if table.shape[0] != table.shape[1]:
            raise ModelError("needs names for both its rows and its columns", key)
        # A matrix that was read with a heading alone has its rows in the order of its columns.
        names = next(labels for labels in table.axes if _are_names(labels))
        table = table.set_axis(names, axis=0).set_axis(names, axis=1)
    for labels in table.axes:
        _require_unique(labels, key)
    return table.to_dict() if table.ndim == 1 else table.to_dict("index")


def as_rows(given: Any, key: str) -> Any:
    """Return a frame with named columns as a list of dicts, one a row, and anything else unchanged.

    `key` names the `given` input in errors.
    """
    table = _as_pandas(given)
    if table is None or table.ndim == 1 or not _are_names(table.columns):
        return given
    _require_unique(table.columns, key)
    return table.to_dict("records")


def in_order(given: Any, names: Sequence[str], key: str) -> Any:
    """Return `given` with each labelled axis in the order of `names`, all of which it must have.

    `key` names the input in errors.
    """
    given = as_mapping(given, key)
    if isinstance(given, Mapping):
        for label in given:
            if label not in names:
                raise ModelError(f"has the unknown label {label!r}. {suggestion(str(label), names)}", key)
        if missing := [name for name in names if name not in given]:
            raise ModelError(f"has no entry for {', '.join(missing)}", key)
        given = [given[name] for name in names]
    return [in_order(entry, names, key) for entry in given] if isinstance(given, list | tuple) else given


def aligned(columns: Any) -> Any:
    """Return a frame, or a mapping of `columns`, as a dict whose Series all have the rows of the first."""
    if (table := _as_pandas(columns)) is not None and table.ndim == 2:
        _require_unique(table.columns, "the table")
        return dict(table.items())
    if not isinstance(columns, Mapping):
        return columns
    given = list(as_pandas_columns(columns).items())
    return dict(zip(columns, aligned_series(given), strict=True))


def reindexed(values: Any, labels: Any, key: str, owner: str) -> Any:
    """Return the rows of the Series or frame `values` in the order of `labels`.

    Errors call the values `key`, and say that the labels are those of `owner`.
    """
    import pandas

    index, labels = values.index, labels if isinstance(labels, pandas.Index) else pandas.Index(labels)
    if index.equals(labels):
        return values
    if not (index.is_unique and labels.is_unique):
        raise ModelError(f"cannot be matched with {owner}, as their labels differ and some are repeated", key)
    if len(absent := labels.difference(index, sort=False)):
        raise ModelError(f"has no entry labelled {absent.tolist()[0]!r}, which is among {owner}", key)
    if len(extra := index.difference(labels, sort=False)):
        raise ModelError(f"has an entry labelled {extra.tolist()[0]!r}, which is not among {owner}", key)
    return values.reindex(labels)


def aligned_series(columns: Sequence[tuple[Any, Any]]) -> list[Any]:
    """Return the values of each (name, values) pair, with every Series in the order of the first."""
    series = [(name, values) for name, values in columns if is_series(values)]
    if all(values.index.equals(series[0][1].index) for _, values in series):
        return [values for _, values in columns]
    owner = f"the labels of {next(name for name, _ in series if name != '')}"
    for name, values in columns:
        if not is_series(values):
            raise ModelError("has no labels, and the Series beside it differ in theirs", str(name))
    return [reindexed(values, series[0][1].index, str(name), owner) for name, values in columns]


def as_pandas_columns(columns: Any) -> Any:
    """Return a table, or a mapping of columns, with whatever has labels converted to pandas."""
    if isinstance(columns, Mapping):
        return {name: it if (found := _as_pandas(it)) is None else found for name, it in columns.items()}
    return columns if (table := _as_pandas(columns)) is None else table


def _as_pandas(given: Any) -> Any:
    """Return `given` as a pandas Series or frame, or None if it has no labels.

    Objects of xarray, Arrow and polars convert themselves.
    """
    if hasattr(given, "to_pandas") and not isinstance(given, Displayed):
        given = given.to_pandas()
    pandas = sys.modules.get("pandas")
    return given if pandas and isinstance(given, pandas.Series | pandas.DataFrame) else None


def _are_names(labels: Any) -> bool:
    """Return whether `labels` are names, and do not merely count the rows."""
    return labels.inferred_type not in ("integer", "empty")


def _require_unique(labels: Any, key: str) -> None:
    if not labels.is_unique:
        raise ModelError(f"has the label {labels[labels.duplicated()][0]!r} twice", key)
