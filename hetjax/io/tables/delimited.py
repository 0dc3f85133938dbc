"""Text tables with any separator, read a block at a time so that memory follows the columns kept."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from hetjax.core.errors import DataError
from hetjax.io.tables.header import ReadOptions
from hetjax.io.tables.layout import HEAD_ROWS, Block, RawTable, assemble
from hetjax.io.tables.numbers import MISSING, decimal_marks
from hetjax.io.text import encoding_of

FIRST_BLOCK, BLOCK, MAX_LINE = 2**18, 2**22, 2**22  # characters
ONE_COLUMN = "\x1f"
# In order of preference, where two explain a file equally well.
SEPARATORS = (ONE_COLUMN, "\t", ";", "|", ",", " ")

_COMMENT = re.compile(r"^[ \t]*(?:#+(?: .*)?|```\w*)$", re.MULTILINE)
_DECLARATION = re.compile(r'"?sep=(.)"?$', re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"((?:[^"]|"")*+)"(?![^\n\t;|, ])')


def read_delimited(name: str, file: IO[bytes], options: ReadOptions) -> RawTable:
    """Return the table in a text `file`, whose encoding and separator are told from its content."""
    start = file.read(FIRST_BLOCK)
    while not start[-2:].isascii() and len(start) < 2 * FIRST_BLOCK and (more := file.read(4)):
        start += more  # so as not to cut a character in two
    encoding = encoding_of(start)
    file.seek(0)
    with io.TextIOWrapper(file, encoding, errors="replace") as stream:
        first = _next_text(name, stream, FIRST_BLOCK)
        if "\0" in first.rstrip("\0"):
            raise DataError(f"{name} holds NUL bytes, and is not CSV, Stata, Parquet, Excel or a zip of one")
        declared = _DECLARATION.match(first)
        first = first[declared.end() :] if declared else first
        separator = declared[1] if declared else _separator(first)
        # R quotes its row names, and not its numbers.
        quoted = bool(re.search(rf'^("[^"\n]*"{re.escape(separator)})+[^"\n]', first, re.MULTILINE))
        blocks = _blocks(name, first, stream, separator, fast=not options.time_series)
        return assemble(name, blocks, options, "line", separator, quoted)


def _next_text(name: str, stream: IO[str], size: int) -> str:
    """Return about `size` characters that end where a row does, with comment lines emptied."""
    text, ending = stream.read(size), stream.readline(MAX_LINE)
    if len(ending) == MAX_LINE:
        raise DataError(f"{name} has a line longer than the limit of {MAX_LINE:,} characters")
    text += ending
    if "#" in text or "`" in text:
        # A form feed is blank to the reader, yet tells this line from a row of one empty cell.
        text = _COMMENT.sub("\f", text)
    quotes = text.count('"')
    more: list[str] = []
    while quotes % 2 and len(more) < HEAD_ROWS:
        more.append(stream.readline(MAX_LINE))
        quotes += more[-1].count('"')
    return "".join([text, *more]).rstrip("\x1a\0")


def _separator(text: str) -> str:
    """Return the separator that leaves the least text outside numbers, which tells 1,5;2 from 1,5,2."""
    # Line breaks and marks within quoted words say nothing about the separator.
    text = _QUOTED.sub(lambda cell: '"x"' if re.search(r"[^\W\d]{4}", cell[1]) else cell[0], text)
    lines = [line for line in text.split("\n") if line.strip()]
    # Spread out, as titles may run to many lines.
    sample = lines[:10] + lines[10 :: len(lines) // 40 + 1]

    def unexplained(separator: str) -> float:
        try:
            # Line by line, so that a stray quotation mark does not hide the rest.
            rows = [row for line in sample for row in _reader([line], separator)]
        except csv.Error:
            return np.inf
        widths = Counter(len(row) > 1 for row in rows if any(map(decimal_marks, row)))
        if separator != ONE_COLUMN and widths[False] > widths[True]:
            return np.inf
        words = [
            cell for row in rows for cell in row if not decimal_marks(cell) and cell.strip() not in MISSING
        ]
        return sum(len("".join(cell.split())) for cell in words)

    present = [mark for mark in SEPARATORS if mark == ONE_COLUMN or any(mark in line for line in sample)]
    if 2 * sum(bool(re.match(r'"[^"]*" +[-\d]', line)) for line in sample) > len(sample):
        return " "  # R's "1" 200 is a row's name and a number, and not 1 200
    tabbed = Counter("\t" in line.strip() for line in sample if decimal_marks(line.split()[-1]))
    by_commas = re.search(r"[^\W\d],\S", "".join(sample[:1])) and len({it.count(",") for it in sample}) == 1
    if by_commas or (tabbed[True] > tabbed[False] and unexplained("\t") < np.inf):
        # Spaces would find a number in "Top 1%" or "Apr 1966,2", and close up the empty cells between tabs.
        present = [mark for mark in present if mark != " "]
    return min(present, key=unexplained)


def _reader(lines: list[str], separator: str, strict: bool = False) -> "Iterator[list[str]]":
    if separator == " ":
        lines = [line.replace("\t", " ").lstrip(" ") for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _blocks(name: str, text: str, stream: IO[str], separator: str, fast: bool) -> Iterator[Block]:
    line = 1
    while text:
        count = text.count("\n")
        regular = _regular_block(text, separator, line, count) if fast and line > 1 else None
        yield regular or Block.of_rows(name, list(_rows(name, text, separator, line)))
        line += count
        text = _next_text(name, stream, BLOCK)


def _regular_block(text: str, separator: str, line: int, count: int) -> Block | None:
    """Return `text` parsed by Arrow's fast reader, or None unless each line is a row of the same width."""
    if separator == " " or ('"' in text and (f'{separator} "' in text or text.count('"') % 2)):
        return None
    try:
        width = len(next(_reader([text.lstrip("\n").partition("\n")[0]], separator)))
        names = [str(index) for index in range(width)]
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * BLOCK),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except (pa.ArrowInvalid, csv.Error, ValueError):
        return None
    if not width or table.num_rows != count + (not text.endswith("\n")):
        return None
    return Block(line + np.arange(table.num_rows), [column.combine_chunks() for column in table.columns])


def _rows(name: str, text: str, separator: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text).readlines()
    reader, start = _reader(lines, separator), 0
    try:
        for row in reader:
            end = reader.line_num  # type: ignore[attr-defined]
            if end > start + 1:
                # A stray quotation mark would otherwise swallow the rows below it.
                tight = [re.sub(r'" +', '"', line) for line in lines[start:end]]
                list(_reader(tight, separator, strict=True))
            yield first_line + start, row
            start = end
    except csv.Error:
        raise DataError(
            f"{name}, line {first_line + start} has a quotation mark that is not closed, or a cell too long"
        ) from None
