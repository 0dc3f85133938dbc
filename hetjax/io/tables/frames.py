"""Tables that are already in memory: data frames, Series, and mappings of headings to sequences."""

from typing import Any

import numpy as np
import pyarrow as pa

from hetjax.core.errors import DataError, ModelError
from hetjax.core.labels import aligned_series, is_series
from hetjax.io.tables.header import ReadOptions
from hetjax.io.tables.layout import RawTable, check_rows
from hetjax.io.tables.workbook import cell_text


def of_columns(name: str, columns: Any, options: ReadOptions) -> RawTable:
    """Return the table in a data frame, a Series or a mapping of `columns`.

    Series are matched by their labels. An index that has a name, or holds words, counts as columns.
    """
    items = [(columns.name or "value", columns)] if is_series(columns) else list(columns.items())
    first = next((values for _, values in items if is_series(values)), None)
    items = [*_index_columns(first, [heading for heading, _ in items]), *items]
    headings = [str(heading) for heading, _ in items]
    kept = options.keeps(headings)
    try:
        matched = aligned_series([items[index] for index in kept])
    except ModelError as error:
        raise DataError(f"in {name}, {error}") from None
    cells = {i: as_arrow(name, headings[i], values) for i, values in zip(kept, matched, strict=True)}
    lengths = {headings[index]: len(column) for index, column in cells.items()}
    if len(set(lengths.values())) > 1:
        raise DataError(f"the columns of {name} differ in length: {lengths}")
    rows = max(lengths.values(), default=0)
    check_rows(name, rows)
    labels = next((values.index for values in matched if is_series(values)), None)
    return RawTable(name, headings, cells, np.arange(1, rows + 1), labels=labels)


def _index_columns(series: Any, taken: list[Any]) -> list[tuple[Any, Any]]:
    if series is None:
        return []
    index = series.index
    if index.nlevels == 1 and index.name is None:
        return [("", index.to_series())] if index.inferred_type in ("string", "mixed-integer") else []
    names = [name for name in index.names if name is not None and name not in taken]
    return [(name, index.get_level_values(name).to_series(index=index)) for name in names]


def as_arrow(name: str, heading: Any, values: Any) -> pa.ChunkedArray:
    """Return one column's `values` as an Arrow array. Values of mixed types become text."""
    if np.ndim(values) != 1:
        raise DataError(f"{heading} in {name} must have one dimension, not shape {np.shape(values)}")
    if not isinstance(values, np.ndarray | list | tuple) and not is_series(values):
        values = np.asarray(values)
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        column = pa.array([cell_text(value) for value in values])
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
