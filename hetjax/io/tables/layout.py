"""Finding the table in a grid of text cells: its header, its rows, and what stands around them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import DataError
from hetjax.io.tables.header import ReadOptions, find_header, has_row_names, is_units
from hetjax.io.tables.numbers import decimal_mark, decimal_marks

HEAD_ROWS = 100
MAX_ROWS = 50_000_000
MAX_BLOCK_CELLS = 50_000_000

# The label of a row that sums up others, in a form that Arrow's RE2 also reads.
SUMMARY = r"(?i)^(grand |sub-?)?(total[es]?|totaal|sum|summe|suma|somme|(ins)?gesamt|mean|average)\W*$"
_TOTAL = re.compile(SUMMARY + r"|=(sum|subtotal|average)\(")
_NOTE = re.compile(r"(sources?|notes?)\b|[*#]|\S+\s+\S+\s+\S", re.IGNORECASE)


class Block(NamedTuple):
    """A run of consecutive rows, held by column, and the line of the file on which each starts."""

    lines: np.ndarray
    columns: list[pa.Array]
    empty_rows: tuple[tuple[int, int], ...] = ()  # the line of each, and its number of cells

    @classmethod
    def of_rows(cls, name: str, rows: Sequence[tuple[int, Sequence[str]]]) -> "Block":
        line, widest = max(rows, key=lambda row: len(row[1]), default=(0, []))
        if len(widest) * len(rows) > MAX_BLOCK_CELLS:
            raise DataError(f"{name}, line {line} has {len(widest)} cells, far more than the other lines")
        columns = itertools.zip_longest(*(cells for _, cells in rows), fillvalue="")
        empty = tuple((line, len(cells)) for line, cells in rows if not any(cells))
        return cls(
            np.array([line for line, _ in rows], int), [pa.array(c, pa.string()) for c in columns], empty
        )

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


class RawTable(NamedTuple):
    """The cells of a table, before any is read as a number.

    `cells` holds the columns that were loaded, by their position among `headings`.
    """

    name: str
    headings: list[str]
    cells: dict[int, pa.ChunkedArray]
    lines: np.ndarray
    unit: str = "row"
    separator: str = ""
    decimal: str | None = None  # what the first rows of all columns prove
    notes: tuple[str, ...] = ()
    closing_rows: int = 0  # notes and totals that were left out
    is_sheet: bool = False
    labels: Any = None  # a data frame's index
    empty_rows: tuple[tuple[int, int], ...] = ()  # as in a block, for time series only


def assemble(
    name: str,
    blocks: Iterator[Block],
    options: ReadOptions,
    unit: str,
    separator: str = "",
    quoted: bool = False,
) -> RawTable:
    """Return the table in a stream of blocks, without its title, blank rows and closing notes.

    `quoted` says that its rows start with a cell in quotation marks.
    """
    empty: list[tuple[int, int]] = []
    if options.time_series:
        whole = list(blocks)
        blocks, empty = iter(whole), [row for block in whole for row in block.empty_rows]
    blocks = (block for block in map(Block.without_blanks, blocks) if len(block.lines))
    block = next(blocks, None)
    if block is None:
        raise DataError(f"{name} is empty")
    head = block.rows(0, HEAD_ROWS)
    headings, start = find_header(name, head, options)
    notes: list[str] = []
    if any(headings) and is_units(*head[start : start + 2]):
        raise DataError(
            f"{name}, {unit} {block.lines[start]} holds no numbers, and looks like units or a second header "
            "row. Delete it, and write any per cent as fractions or with a % sign."
        )
    if separator and has_row_names(head[start:], len(headings), separator, quoted):
        headings = ["", *headings]
        if not quoted or (separator == "," and not decimal_marks(head[start][0])):
            notes.append(f"{name} has one heading fewer than columns, so the first is taken as row names")
    block = block.where(np.arange(len(block.lines)) >= start)
    parts: dict[int, list[pa.Array]] = {index: [] for index in options.keeps(headings)}
    lines: list[np.ndarray] = []
    closing: list[str] = []
    while block is not None:
        following = next(blocks, None)
        if following is None:
            block, closing = _without_footer(name, block, len(headings), unit)
        _refuse_extra_cells(name, block, len(headings), unit, separator)
        for index, part in parts.items():
            column = block.columns[index] if index < len(block.columns) else pa.repeat("", len(block.lines))
            part.append(pc.utf8_trim_whitespace(column))
        lines.append(block.lines)
        check_rows(name, sum(map(len, lines)))
        block = following
    cells = {index: pa.chunked_array(part, pa.string()) for index, part in parts.items()}
    decimal = decimal_mark(cell for row in head[start:] for cell in row)
    notes += closing
    return RawTable(
        name,
        headings,
        cells,
        np.concatenate(lines),
        unit,
        separator,
        decimal,
        tuple(notes),
        len(closing),
        empty_rows=tuple(empty),
    )


def check_rows(name: str, rows: int) -> None:
    """Raise `DataError` if the table called `name` has too many `rows`."""
    if rows > MAX_ROWS:
        raise DataError(f"{name} has more rows than the limit of {MAX_ROWS:,}")


def _without_footer(name: str, block: Block, width: int, unit: str) -> tuple[Block, list[str]]:
    """Return `block` without its closing notes and totals, and a remark on each row left out."""
    end, notes = len(block.lines), []
    for row in reversed(block.rows(max(end - HEAD_ROWS, 0), end)):
        first, *others = filter(None, row)
        is_note = _NOTE.match(first) and not decimal_marks(first) and not any(map(decimal_marks, others))
        is_note = is_note and (not others or first.lower().startswith(("source", "note")))
        is_note = is_note and (width > 1 or not first.startswith("#"))
        if not is_note and not (_TOTAL.match(first) and (width > 1 or first[0] == "=")):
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
