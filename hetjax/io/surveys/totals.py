"""Finding the rows of a survey that sum up the others, with a label or without."""

import numpy as np

from hetjax.io.surveys.columns import ID
from hetjax.io.tables.layout import SUMMARY
from hetjax.io.tables.reader import DataTable

# A sum of rounded cells is itself rounded. With no other sign, a row must match closely.
_ROUNDED, _EXACT = 1e-2, 1e-6
_MAX_CLOSING, _FEW_ROWS = 5, 10


def summary_rows(table: DataTable, values: dict[str, np.ndarray], notes: list[str]) -> np.ndarray:
    """Return a mask of the rows that sum up others. `values` holds the wealth and then any weights."""
    candidates = dict.fromkeys([table.columns[0], table.find(*ID) or table.columns[0]])
    labels = [name for name in candidates if name not in values and table.has_labels(name)]
    found = np.zeros(len(table), bool)
    for column in labels:
        named = table.matches(column, SUMMARY)
        found |= named & (2 * named.sum() <= len(table))
    odd = _unlike_households(table, labels, list(values.values())[1:])
    if len(odd) and (body := ~found & ~np.isin(np.arange(len(table)), odd)).sum() > 1:
        found[odd] |= _are_sums(odd, body, *values.values())
    if not found.any() and len(table) > 3:
        # Among a few rows that all have labels, one sum is likely chance.
        found[_repeats_the_sums(table, values, notes if len(table) > _FEW_ROWS or not labels else [])] = True
    for row in np.flatnonzero(found)[:10].tolist():
        label = table.where(np.arange(len(table)) == row).text(labels[0])[0] if labels else ""
        reason = repr(label[:40]) if label else "it holds the sum or the mean of the others"
        notes.append(f"{table.place(row)} was left out as a summary: {reason}")
    return found


def _unlike_households(table: DataTable, labels: list[str], weights: list[np.ndarray]) -> np.ndarray:
    """Return the first or last rows that lack a weight, or whose label is empty or a word among numbers."""
    seen = np.zeros(len(table), bool)
    seen[:100] = seen[-100:] = True
    rows, part = np.flatnonzero(seen), table.where(seen)
    marks = [np.isnan(weight[rows]) for weight in weights]
    marks += [~part.matches(column, pattern) for column in labels for pattern in ("[0-9]", ".")]
    odd = np.zeros(len(rows), bool)
    for mark in marks:
        odd |= mark & (mark.sum() <= min(_MAX_CLOSING, len(table) / 3))
    return rows[odd & ((rows == 0) | (rows >= len(table) - _MAX_CLOSING))]


def _are_sums(rows: np.ndarray, body: np.ndarray, wealth: np.ndarray, *weights: np.ndarray) -> np.ndarray:
    """Return whether the wealth in each of `rows` is the plain or weighted sum or mean of the `body`."""
    sums = []
    for weight in (np.ones(len(wealth)), *weights):
        total, people = np.nansum(wealth[body] * weight[body]), np.nansum(weight[body])
        sums += [total, total / people] if people > 0 else []
    return np.asarray(np.isclose(wealth[rows, None], sums, _ROUNDED, 0).any(axis=1))


def _repeats_the_sums(table: DataTable, values: dict[str, np.ndarray], notes: list[str]) -> list[int]:
    """Return the last or the first row, in a list, if its wealth and weight are the sums of the rest.

    If only its wealth is a sum, a note is added instead.
    """
    totals = np.array([np.nansum(cells) for cells in values.values()])
    weighted = np.nansum(np.prod(list(values.values()), axis=0))
    for row in (len(table) - 1, 0):
        own = np.array([cells[row] for cells in values.values()])
        is_sum = (own > 0) & np.isclose(2 * own, totals, _EXACT, 0)
        is_sum[0] |= is_sum[-1] and np.isclose(own[0] + own.prod(), weighted, _EXACT, 0)
        if is_sum.sum() > 1:
            return [row]
        if is_sum[0]:
            doubt = "is the sum of all the other rows. It counts as a household: delete it if it is a total."
            notes.append(str(table.error(row, next(iter(values)), doubt)))
    return []
