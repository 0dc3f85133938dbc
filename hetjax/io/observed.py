"""Moments observed year by year, to set beside a transition."""

from os import PathLike

import numpy as np

from hetjax.core.errors import DataError
from hetjax.estimation.moments import is_fraction
from hetjax.io.surveys.names import moment_name
from hetjax.io.tables.reader import DataTable, read_table

MAX_BYTES = 16 * 2**20


def read_observed(source: str | PathLike[str]) -> dict[str, np.ndarray]:
    """Return the "year" column of the table `source`, and each column of numbers by its moment's name.

    Gaps are NaN.
    """
    return observed_in(read_table(source, expect=["year"], max_bytes=MAX_BYTES))


def observed_in(table: DataTable) -> dict[str, np.ndarray]:
    """Return the years and the moments in a `table` that has been read, as `read_observed` does."""
    columns = {"year": table.numbers("year")}
    for column in table.named_columns():
        name = moment_name(column)
        if column == "year" or not table.holds_numbers(column):
            continue
        if name in columns:
            raise DataError(f"{table.name} has two columns for {name}")
        columns[name] = table.numbers(column, missing=True)
        if is_fraction(name):
            # Debts can lift a top share or a Gini coefficient a little above 1.
            table.check(
                ~(np.abs(columns[name]) > 1.5), column, "is not a fraction. Divide by 100, or add a % sign."
            )
    if len(columns) == 1:
        raise DataError(f"{table.name} has no column of numbers beside year")
    table.warn_of_notes()
    return columns
