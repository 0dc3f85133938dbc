"""The matching of pandas Series by their labels, and never by position."""

from collections.abc import Sequence
from typing import Any

from hetjax.core.errors import ModelError


def is_series(values: Any) -> bool:
    """Return whether `values` is a pandas Series, without importing pandas."""
    return hasattr(values, "iloc") and values.ndim == 1


def in_order(values: Any, labels: Any, key: str, owner: str) -> Any:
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


def aligned(columns: Sequence[tuple[Any, Any]]) -> list[Any]:
    """Return the values of each (name, values) pair, with every Series in the order of the first."""
    series = [(name, values) for name, values in columns if is_series(values)]
    if all(values.index.equals(series[0][1].index) for _, values in series):
        return [values for _, values in columns]
    owner = f"the labels of {next(name for name, _ in series if name != '')}"
    for name, values in columns:
        if not is_series(values):
            raise ModelError("has no labels, and the Series beside it differ in theirs", str(name))
    return [in_order(values, series[0][1].index, str(name), owner) for name, values in columns]
