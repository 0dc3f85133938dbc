"""Finding the table in a grid of text cells: its header, its rows, and what stands around them."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import DataError
from hetjax.io.reading.numbers import MISSING, decimal_mark, marks_of

HEAD_ROWS = 100
MAX_ROWS = 50_000_000
MAX_BLOCK_CELLS = 50_000_000

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\W*$", re.IGNORECASE)
_NOTE = re.compile(r"(sources?|notes?)\b|[*#]|\S+\s+\S+\s+\S", re.IGNORECASE)


class Block(NamedTuple):
    """Some consecutive rows, by column, and the line of the file on which each starts."""

    lines: np.ndarray
    columns: list[pa.Array]

    @classmethod
    def of_rows(cls, name: str, rows: Sequence[tuple[int, Sequence[str]]]) -> "Block":
        line, widest = max(rows, key=lambda row: len(row[1]), default=(0, []))
        if len(widest) * len(rows) > MAX_BLOCK_CELLS:
            raise DataError(f"{name}, line {line} has {len(widest)} cells, far more than the other lines")
        columns = itertools.zip_longest(*(cells for _, cells in rows), fillvalue="")
        return cls(np.array([line for line, _ in rows], int), [pa.array(c, pa.string()) for c in columns])

    def rows(self, start: int, stop: int) -> list[list[str]]:
        columns = [column[start:stop].to_pylist() for column in self.columns]
        return [[cell.strip() for cell in row] for row in zip(*columns, strict=True)]

    def where(self, mask: np.ndarray) -> "Block":
        return self if mask.all() else Block(self.lines[mask], [c.filter(mask) for c in self.columns])

    def without_blanks(self) -> "Block":
        blank = np.ones(len(self.lines), bool)
        for column in self.columns:
            if blank.any():
                blank &= ~_filled(column)
        return self.where(~blank)


class Wanted(NamedTuple):
    """What the caller knows about the table; see `read_table`."""

    expect: Collection[str]
    keep: Collection[str] | Callable[[list[str]], Collection[str]] | None
    header_optional: bool

    def keeps(self, headings: Sequence[str]) -> list[int]:
        names = column_names(headings)
        chosen = self.keep(names) if callable(self.keep) else self.keep
        kept = set(names if chosen is None else map(column_name, chosen))
        return [index for index, name in enumerate(names) if name in kept]


class Grid(NamedTuple):
    """A table as read: `cells` holds the kept columns, by their position among `headings`."""

    name: str
    headings: list[str]
    cells: dict[int, pa.ChunkedArray]
    lines: np.ndarray
    unit: str = "row"
    separator: str = ""
    decimal: str | None = None  # what the first rows of all columns prove
    notes: tuple[str, ...] = ()


def column_name(heading: str) -> str:
    """A heading in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", heading).strip(" \t\n\ufeff\u200b").lower())


def column_names(headings: Sequence[str]) -> list[str]:
    return [column_name(heading) or f"column_{number}" for number, heading in enumerate(headings, 1)]


def assemble(name: str, blocks: Iterator[Block], wanted: Wanted, unit: str, separator: str = "") -> Grid:
    """The table in a stream of blocks, without its title, blank rows and closing notes."""
    blocks = (block for block in map(Block.without_blanks, blocks) if len(block.lines))
    block = next(blocks, None)
    if block is None:
        raise DataError(f"{name} is empty")
    head = block.rows(0, HEAD_ROWS)
    header = _header_row(head, wanted)
    if header is None and not wanted.header_optional:
        raise DataError(f"{name} has no header: put a row that names the columns above its numbers")
    headings = [""] * len(head[0]) if header is None else head[header]
    start = 0 if header is None else header + 1
    if header is not None:
        headings = headings[: max(i for i, heading in enumerate(headings) if heading) + 1]
    if header is not None and _is_units(*head[start : start + 2]):
        raise DataError(
            f"{name}, {unit} {block.lines[start]} holds no numbers, and looks like units or a second header "
            "row. Delete it, and write any per cent as fractions or with a % sign."
        )
    block = block.where(np.arange(len(block.lines)) >= start)
    parts: dict[int, list[pa.Array]] = {index: [] for index in wanted.keeps(headings)}
    lines: list[np.ndarray] = []
    notes: list[str] = []
    while block is not None:
        following = next(blocks, None)
        if following is None:
            block, notes = _without_footer(name, block, len(headings), unit)
        _refuse_extra_cells(name, block, len(headings), unit, separator)
        for index, part in parts.items():
            column = block.columns[index] if index < len(block.columns) else pa.repeat("", len(block.lines))
            part.append(pc.utf8_trim_whitespace(column))
        lines.append(block.lines)
        check_rows(name, sum(map(len, lines)))
        block = following
    cells = {index: pa.chunked_array(part, pa.string()) for index, part in parts.items()}
    decimal = decimal_mark(cell for row in head[start:] for cell in row)
    return Grid(name, headings, cells, np.concatenate(lines), unit, separator, decimal, tuple(notes))


def check_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"{name} has more rows than the limit of {MAX_ROWS:,}")


def _header_row(head: list[list[str]], wanted: Wanted) -> int | None:
    """The widest row that holds an expected name, or else the widest row of words above the numbers."""

    def width(index: int) -> int:
        return sum(map(bool, head[index]))

    def hits(index: int) -> int:
        return len({column_name(cell) for cell in head[index]}.intersection(wanted.expect))

    expected = [index for index in range(len(head)) if hits(index)]
    if expected:
        return max(expected, key=lambda index: (hits(index), width(index)))
    if wanted.header_optional:
        return None
    typical = np.median([width(index) for index in range(len(head) // 2, len(head))])
    worded = []
    for index, row in enumerate(head):
        if not any(map(marks_of, row)):
            worded += [index] if any(cell.lower() not in MISSING for cell in row) else []
        elif width(index) >= typical and any(2 * width(above) >= typical for above in worded):
            break
    return max(reversed(worded), key=width, default=None)


def _is_units(first: Sequence[str] = (), second: Sequence[str] = ()) -> bool:
    """Whether the first row of a table has words above the second's numbers, and no number of its own."""
    words = [
        above.lower() not in MISSING and marks_of(below) for above, below in zip(first, second, strict=False)
    ]
    return len(first) > 1 and any(words) and not any(map(marks_of, first))


def _without_footer(name: str, block: Block, width: int, unit: str) -> tuple[Block, list[str]]:
    end, notes = len(block.lines), []
    for row in reversed(block.rows(max(end - HEAD_ROWS, 0), end)):
        first, *others = filter(None, row)
        is_note = _NOTE.match(first) and not marks_of(first) and not any(map(marks_of, others))
        is_note = is_note and (not others or first.lower().startswith(("source", "note")))
        is_note = is_note and (width > 1 or not first.startswith("#"))
        if not is_note and not (_TOTAL.match(first) and width > 1):
            break
        end -= 1
        kind = "note" if is_note else "summary"
        notes.append(f"{name}, {unit} {block.lines[end]} was left out as a {kind}: {first[:40]!r}")
    return block.where(np.arange(len(block.lines)) < end), notes[::-1]


def _refuse_extra_cells(name: str, block: Block, width: int, unit: str, separator: str) -> None:
    extra = [
        (int(rows.argmax()), i) for i, rows in enumerate(map(_filled, block.columns[width:])) if rows.any()
    ]
    if extra:
        row, column = min(extra)
        hint = " If its numbers hold commas, separate the cells with semicolons." if separator == "," else ""
        raise DataError(
            f"{name}, {unit} {block.lines[row]} has {block.columns[width + column][row].as_py()[:40]!r} in "
            f"column {width + column + 1}, but the header names only {width}.{hint}"
        )


def _filled(column: pa.Array) -> np.ndarray:
    return pc.not_equal(pc.utf8_trim_whitespace(column), "").to_numpy(zero_copy_only=False)
