"""Telling a survey's imputed copies apart, so that they are not counted as more households."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import DataError
from hetjax.io.surveys import columns
from hetjax.io.surveys.record import Request
from hetjax.io.tables.reader import DataTable

MAX_IMPLICATES = 100


class Implicates(NamedTuple):
    """The imputed copies in a survey, and the column that numbers them."""

    column: str | None
    rows: list[np.ndarray]  # a mask for each copy


def find(table: DataTable, request: Request, household: str | None, notes: list[str]) -> Implicates:
    """Return the implicates of `table`. A survey without any counts as one copy."""
    column = columns.chosen(table, request.implicate, columns.IMPLICATE)
    if request.implicate is None:
        paired = [row for row, family in columns.SCF_ROWS.items() if row in table and family in table]
        column = column or next(iter(paired), None) or _likely_column(table, request)
    if column is None:
        return Implicates(None, [np.ones(len(table), bool)])
    labels = labels_of(table, column)
    distinct = np.unique(labels)
    if len(distinct) > MAX_IMPLICATES:
        raise DataError(
            f"{table.name}, column {table.spelled(column)!r}, has {len(distinct):,} implicates, "
            f"above the limit of {MAX_IMPLICATES}"
        )
    rows = [labels == label for label in distinct]
    if column in columns.ZERO_IS_ORIGINAL and distinct[0] == 0 and len(rows) > 1:
        complete = _never_imputed(table, column, rows[0], household)
        rows = [copy | complete for copy in rows[1:]]
    sizes = [int(copy.sum()) for copy in rows]
    if min(sizes) < max(sizes):
        notes.append(
            f"the implicates in {table.spelled(column)} have from {min(sizes):,} to {max(sizes):,} rows: "
            "is the file complete?"
        )
    return Implicates(column, rows)


def labels_of(table: DataTable, column: str) -> np.ndarray:
    """Return each row's implicate, as `column` gives it."""
    if column in columns.SCF_ROWS:
        rows, family = table.integers(column), columns.SCF_ROWS[column]
        labels = rows - 10 * table.integers(family) if family in table else rows % 10
        whose = table.spelled(family) if family in table else "a family's number"
        table.check((labels >= 1) & (labels <= 5), column, f"is not 10 times {whose} plus 1 to 5")
        return labels
    if table.holds_numbers(column):
        return table.integers(column)
    table.check(table.matches(column, "."), column, "does not name an implicate")
    cells, rows = table.categories(column)
    return np.array(cells)[rows]


def _likely_column(table: DataTable, request: Request) -> str | None:
    """Return a column that seems to number implicates, or None.

    It must have a name such as imp, split the rows evenly, and not be a flag of 0 and 1.
    """
    for column in table.columns:
        is_likely = column in columns.SCF_ROWS or columns.LIKE_AN_IMPLICATE.fullmatch(column)
        if not is_likely or column in request.columns or not table.has_labels(column):
            continue
        try:
            distinct, sizes = np.unique(labels_of(table, column), return_counts=True)
        except DataError:
            continue
        if column in columns.SCF_ROWS and table.integers(column).min() < 10:
            continue
        counts = any(distinct.tolist() == list(range(start, start + len(distinct))) for start in (0, 1))
        if counts and 1 < distinct[-1] <= MAX_IMPLICATES and 1 < sizes.min() == sizes.max():
            return column
    return None


def _never_imputed(table: DataTable, column: str, original: np.ndarray, household: str | None) -> np.ndarray:
    """Return a mask of the `original` rows that belong to every copy.

    Stata's mlong style repeats only the incomplete rows.
    """
    if household is not None:
        _, ids = table.categories(household)
        return original & ~np.isin(ids, ids[~original])
    if np.sum(~original) % original.sum():
        raise DataError(
            f"{table.name}: the copies in {table.spelled(column)} are shorter than copy 0, the data before "
            "imputation. Name the households' column with --id-column, so that they can be completed."
        )
    return np.zeros(len(table), bool)


def copies(values: pa.Array | pa.ChunkedArray) -> int:
    """Return the number of stacked copies that `values` suggest, by the common divisor of their counts."""
    spread = np.linspace(0, len(values) - 1, 100).astype(int)
    tried, common = pc.unique(values.take(spread)), 0
    for value in tried:
        if (common := math.gcd(common, pc.sum(pc.equal(values, value)).as_py())) == 1:
            break
    return common if len(tried) >= 10 and common <= MAX_IMPLICATES else 1
