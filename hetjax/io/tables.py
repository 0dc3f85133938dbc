"""The one reader of tables: CSV, Stata, Parquet, Excel, or a zip holding one.

    table = read_table(find_table(folder, "macro"), expect=["year"])
    table.require("year", "growth_rate")
    years = table.integers("year")
    growth = table.numbers("growth_rate", missing=True)      # NaN where a cell is empty
    table.check(~(growth > 1), "growth_rate", "is in per cent, but a fraction is meant")

Every fault is a `DataError` that names the file, the line and the column.
"""

import dataclasses
import io
import re
import warnings
from collections.abc import Callable, Collection
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import AccuracyWarning, DataError, suggestion
from hetjax.io.reading import formats, numbers
from hetjax.io.reading.layout import Grid, Wanted, column_name, column_names

__all__ = ["MAX_BYTES", "DataTable", "column_name", "find_table", "read_table"]

MAX_BYTES = 4 * 2**30


def read_table(
    source: Any,
    *,
    expect: Collection[str] = (),
    keep: Collection[str] | Callable[[list[str]], Collection[str]] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    header_optional: bool = False,
    max_bytes: int = MAX_BYTES,
) -> "DataTable":
    """Read a file, a data frame or a mapping of columns.

    The format, encoding, separator and decimal mark are found from the content. Titles, `# comments`,
    blank rows and closing notes are left out.

    expect: names that the header is likely to hold, which settle which row it is.
    keep: load only these columns, if present, to save memory; or a function that picks them from all.
    sheet: the sheet of a workbook, or the file in a zip, where there are several.
    decimal: "." or ",", for a file that leaves it open.
    header_optional: without an expected name, keep every row and call the columns column_1, column_2, ...
    max_bytes: the size limit, after unpacking.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    wanted = Wanted(set(map(column_name, expect)), keep, header_optional)
    if hasattr(source, "items"):
        grid = formats.of_columns("the data", source, wanted)
    else:
        try:
            with Path(source).expanduser().open("rb") as file:
                # A pipe can be read only once, and telling the format takes a look ahead.
                stream = file if file.seekable() else io.BytesIO(file.read(max_bytes + 1))
                formats.check_size(str(source), stream.seek(0, io.SEEK_END), max_bytes)
                stream.seek(0)
                grid = formats.read_file(str(source), stream, wanted, sheet, max_bytes)
        except OSError as error:
            raise DataError(f"cannot read {source}: {error.strerror}") from None
    if grid.cells and not len(grid.lines):
        raise DataError(f"{grid.name} has no rows below its header")
    return DataTable(grid, decimal)


def find_table(folder: str | PathLike[str], stem: str, *, required: bool = True) -> Path | None:
    """The file of `folder` called `stem`, in any letter case and any format that `read_table` takes."""
    try:
        files = sorted(Path(folder).expanduser().iterdir())
    except OSError as error:
        raise DataError(f"cannot read the folder {folder}: {error.strerror}") from None
    found = [
        file
        for file in files
        if file.suffix.lower() in formats.SUFFIXES
        and column_name(file.name.split(".")[0]) == column_name(stem)
    ]
    if len(found) > 1:
        raise DataError(f"{folder} holds both {found[0].name} and {found[1].name}: keep only one")
    if required and not found:
        raise DataError(f"{folder} has no {stem}.csv (or .dta, .parquet, .xlsx)")
    return found[0] if found else None


@dataclasses.dataclass(frozen=True)
class DataTable:
    """Columns are named in lower case, with underscores for spaces. Rows count from 0."""

    grid: Grid
    decimal: str | None = None

    @property
    def name(self) -> str:
        """The file, as messages call it."""
        return self.grid.name

    @property
    def notes(self) -> tuple[str, ...]:
        """Closing rows that were left out, as sentences for the user."""
        return self.grid.notes

    @cached_property
    def columns(self) -> list[str]:
        return column_names(self.grid.headings)

    def named_columns(self) -> list[str]:
        """The columns, without the empty ones and the row numbers that programs add under no heading."""

        def is_filler(column: str) -> bool:
            counts = [[str(row + start) for row in range(len(self))] for start in (0, 1)]
            return not any(cells := self.text(column)) or cells in counts

        unnamed = re.compile(r"column_\d+|unnamed:_\d+|index|#")
        return [column for column in self.columns if not (unnamed.fullmatch(column) and is_filler(column))]

    def warn_of_notes(self) -> None:
        for note in self.notes:
            warnings.warn(note, AccuracyWarning, stacklevel=3)

    def __len__(self) -> int:
        return len(self.grid.lines)

    def __contains__(self, column: str) -> bool:
        return column_name(column) in self.columns

    def find(self, *choices: str) -> str | None:
        """The first of these columns that the table has."""
        return next((column_name(choice) for choice in choices if choice in self), None)

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                hint = suggestion(column, self.columns)
                hint = hint if len(hint) < 400 else hint[:400].rpartition(",")[0] + ", ..."
                raise DataError(f"{self.name} has no column {column!r}. {hint}")
            if self.columns.count(column_name(column)) > 1:
                raise DataError(f"{self.name} has more than one column called {column!r}")

    def numbers(self, column: str, *, missing: bool = False) -> np.ndarray:
        """A column as finite floats. An empty or NA cell is an error, or NaN with `missing=True`."""
        cells = self._cells(column)
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = np.array(cells.to_numpy(), float)
        else:
            try:
                values = numbers.parse(self._strings(column), self.decimal, self._likely_mark)
            except numbers.BadCell as error:
                raise self.error(error.row, column, str(error)) from None
        self.check(~np.isinf(values), column, "is not a finite number")
        if not missing and (absent := np.isnan(values)).any():
            others = f", as in {absent.sum() - 1:,} more rows" if absent.sum() > 1 else ""
            raise DataError(f"{self.place(int(absent.argmax()), column)}: the value is missing{others}")
        return values

    def holds_numbers(self, column: str) -> bool:
        """Whether any cell of a column is a number."""
        return any(map(numbers.marks_of, self.text(column)))

    def integers(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        self.check((values == np.round(values)) & (np.abs(values) <= 2**53), column, "is not a whole number")
        return values.astype(np.int64)

    def text(self, column: str) -> list[str]:
        """A column as written, with "" for an empty cell."""
        return self._strings(column).to_pylist()

    def categories(self, column: str) -> tuple[list[str], np.ndarray]:
        """A column's distinct cells, and for each row the index of its own among them."""
        cells = self._strings(column)
        distinct = pc.unique(cells)
        return distinct.to_pylist(), pc.index_in(cells, distinct).to_numpy()

    def where(self, rows: np.ndarray) -> "DataTable":
        """The rows at which a mask is true. They keep their line numbers."""
        cells = {index: column.filter(rows) for index, column in self.grid.cells.items()}
        return dataclasses.replace(self, grid=self.grid._replace(cells=cells, lines=self.grid.lines[rows]))

    def place(self, row: int, column: str | None = None) -> str:
        """Where a row or a cell stands in the file, to begin a message."""
        line = f"{self.name}, {self.grid.unit} {self.grid.lines[row]}"
        return line if column is None else f"{line}, column {column_name(column)!r}"

    def error(self, row: int, column: str, problem: str) -> DataError:
        """An error that gives a cell's place and content, followed by `problem`."""
        cell = self._cells(column)[row].as_py()
        return DataError(f"{self.place(row, column)}: {'' if cell is None else str(cell)[:60]!r} {problem}")

    def check(self, good: np.ndarray, column: str, problem: str) -> None:
        """Raise `error` for the first row that is not `good`."""
        if not np.all(good):
            raise self.error(int(np.argmin(good)), column, problem)

    def _cells(self, column: str) -> pa.ChunkedArray:
        self.require(column)
        return self.grid.cells[self.columns.index(column_name(column))]

    def _strings(self, column: str) -> pa.ChunkedArray:
        cells = self._cells(column)
        if self.grid.unit == "line":
            return cells
        try:
            return pc.utf8_trim_whitespace(pc.cast(cells, pa.string()).fill_null(""))
        except pa.ArrowException:
            raise DataError(
                f"{self.name}, column {column!r} holds {cells.type}, not numbers or text"
            ) from None

    def _likely_mark(self, held: str) -> str | None:
        # Without proof, 1.234 has a decimal point, except where semicolons hint at a European spreadsheet.
        return self.grid.decimal or ("." if held == "." and self.grid.separator != ";" else None)
