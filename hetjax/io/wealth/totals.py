"""Rows of a survey that sum up the others, with a label or without."""

import numpy as np

from hetjax.io.reading.layout import SUMMARY
from hetjax.io.tables import DataTable
from hetjax.io.wealth.columns import ID

# A sum of rounded cells is itself rounded. With no other sign, a row must match closely.
_ROUNDED, _EXACT = 1e-2, 1e-6
_MAX_CLOSING = 5


def summary_rows(table: DataTable, values: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    """A mask of the rows to leave out. `values` holds the wealth and then any weights, by column."""
    found = np.zeros(len(table), bool)
    labels = [
        name for name in dict.fromkeys([table.columns[0], table.find(*ID)]) if name and name not in values
    ]
    unlabelled = np.zeros(len(table), bool)
    for column in labels:
        named = table.matches(column, SUMMARY)
        if 2 * named.sum() <= len(table):
            found |= named
        unlabelled |= _stands_out(table, column)
    for column in list(values)[1:]:
        unlabelled |= np.isnan(values[column])
    ends = np.unique(np.append(0, np.arange(len(table))[-_MAX_CLOSING:]))
    body = ~found
    body[ends[unlabelled[ends]]] = False
    wealth = next(iter(values.values()))
    if body.sum() > 1:
        total = np.nansum(wealth[body])
        for row in ends[unlabelled[ends]]:
            found[row] |= np.isclose(wealth[row], [total, total / body.sum()], _ROUNDED, 0).any()
    if not found.any() and len(table) > 3:
        found[_repeats_the_sums(table, values, notes)] = True
    for row in np.flatnonzero(found)[:10].tolist():
        label = table.where(np.arange(len(table)) == row).text(labels[0])[0] if labels else ""
        reason = repr(label[:40]) if label else "it holds the sum or the mean of the others"
        notes.append(f"{table.place(row)} was left out as a summary: {reason}")
    return found


def _stands_out(table: DataTable, column: str) -> np.ndarray:
    """The few cells of a column of labels that are empty, or are words among numbers."""
    for pattern in ("[0-9]", "."):
        odd = ~table.matches(column, pattern)
        if odd.sum() <= min(_MAX_CLOSING, len(table) / 3):
            return odd
    return np.zeros(len(table), bool)


def _repeats_the_sums(table: DataTable, values: dict[str, np.ndarray], notes: list[str]) -> list[int]:
    """The last or first row, if both its wealth and its weight are sums. One sum may be chance."""
    for row in (len(table) - 1, 0):
        sums = [
            column
            for column, cells in values.items()
            if cells[row] > 0 and np.isclose(2 * cells[row], np.nansum(cells), _EXACT, 0)
        ]
        if len(sums) > 1:
            return [row]
        if sums:
            doubt = (
                "is the sum of all the other rows. It is counted as a household: delete it if it is a total."
            )
            notes.append(str(table.error(row, sums[0], doubt)))
    return []
