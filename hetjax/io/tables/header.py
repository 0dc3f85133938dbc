"""A table's header: which row it is, and what it calls the columns."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.tables.numbers import MISSING, decimal_marks


class ReadOptions(NamedTuple):
    """The options of `read_table` that say what to look for in a table, and what to load."""

    expect: Collection[str]
    keep: Collection[str] | Callable[[list[str]], Collection[str]] | None
    header_optional: bool
    implied: Callable[[list[str]], Sequence[str]] | None = None
    time_series: bool = False

    def keeps(self, headings: Sequence[str]) -> list[int]:
        """Return the positions of the columns to load, among these `headings`."""
        names = column_names(headings)
        chosen = self.keep(names) if callable(self.keep) else self.keep
        kept = set(names if chosen is None else map(column_name, chosen))
        return [index for index, name in enumerate(names) if name in kept]


def column_name(heading: str) -> str:
    """Return a heading in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", heading).strip(" \t\n\ufeff\u200b").lower())


def column_names(headings: Sequence[str]) -> list[str]:
    """Return the `column_name` of each of `headings`. An empty one is named by its place, as column_3."""
    return [column_name(heading) or f"column_{number}" for number, heading in enumerate(headings, 1)]


def find_header(name: str, head: list[list[str]], options: ReadOptions) -> tuple[list[str], int]:
    """Return the headings of a table that starts with the rows `head`, and where its data start."""
    for index, row in enumerate(head):
        if set(map(column_name, row)).intersection(options.expect):
            break
        if options.implied and (implied := options.implied(row)):
            return [*implied, *[""] * (len(row) - len(implied))], index
    header = _header_row(head, options)
    if header is not None:
        return head[header][: _extent(head[header])], header + 1
    if not options.header_optional:
        raise DataError(f"{name} has no header: put a row that names the columns above its numbers")
    return [""] * len(head[0]), 0


def has_row_names(rows: list[list[str]], headings: int, separator: str, quoted: bool) -> bool:
    """Return whether each row starts with a name that has no heading, as R's write.table leaves it."""
    rows = [row for row in rows if _extent(row) > 1]
    labels = [row[0] for row in rows]
    if not rows or len(set(labels)) < len(rows) or any(_extent(row) != headings + 1 for row in rows):
        return False
    counts = any(labels == [str(start + row) for row in range(len(rows))] for start in (0, 1))
    # Between commas, one cell too many is more often a decimal comma.
    return quoted or (separator != "," and (counts or not any(map(decimal_marks, labels))))


def _extent(row: Sequence[str]) -> int:
    return max((number for number, cell in enumerate(row, 1) if cell), default=0)


def _header_row(head: list[list[str]], options: ReadOptions) -> int | None:
    """Return the index of the header among the rows `head`, or None.

    It is the widest row that holds an expected name, or else the widest row of words above the numbers.
    """

    def width(index: int) -> int:
        return sum(map(bool, head[index]))

    def hits(index: int) -> int:
        return len({column_name(cell) for cell in head[index]}.intersection(options.expect))

    expected = [index for index in range(len(head)) if hits(index)]
    if expected:
        return max(expected, key=lambda index: (hits(index), width(index)))
    if options.header_optional:
        return None
    typical = np.median([width(index) for index in range(len(head) // 2, len(head))])
    worded = []
    for index, row in enumerate(head):
        if not any(map(decimal_marks, row)):
            worded += [index] if any(cell.lower() not in MISSING for cell in row) else []
        elif width(index) >= typical and any(2 * width(above) >= typical for above in worded):
            break
    return max(reversed(worded), key=width, default=None)


def is_units(first: Sequence[str] = (), second: Sequence[str] = ()) -> bool:
    """Return whether the `first` row has words above the numbers of the `second`, and no number itself."""
    words = [
        above.lower() not in MISSING and decimal_marks(below)
        for above, below in zip(first, second, strict=False)
    ]
    return len(first) > 1 and any(words) and not any(map(decimal_marks, first))
