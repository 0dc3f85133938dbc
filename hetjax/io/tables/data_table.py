"""A table as read: its columns as numbers or text, and messages that point to its cells."""

import dataclasses
import difflib
import re
import warnings
from collections.abc import Collection
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import AccuracyWarning, DataError, suggestion
from hetjax.io.tables import numbers
from hetjax.io.tables.header import column_name, column_names
from hetjax.io.tables.layout import RawTable

# What a spreadsheet leaves where a number was meant: a formula, or an error such as #DIV/0!
_FAILED = re.compile(r"=.|#[A-Z/0]+[!?]$")


@dataclasses.dataclass(frozen=True)
class DataTable:
    """A table that has been read, whose errors name the file, the line and the column.

    Columns are named in lower case, with underscores for spaces. Rows count from 0.
    """

    raw: RawTable
    decimal: str | None = None
    doubts: list[str] = dataclasses.field(default_factory=list)  # grows as columns are read

    @property
    def name(self) -> str:
        """The file, as messages call it."""
        return self.raw.name

    @property
    def notes(self) -> tuple[str, ...]:
        """Rows that were left out, and doubts about the columns read so far, as sentences for the user."""
        return (*self.raw.notes, *self.doubts)

    @cached_property
    def columns(self) -> list[str]:
        return column_names(self.raw.headings)

    def spelled(self, column: str) -> str:
        """Return a column's name as the file spells it, on one line."""
        name = column_name(column)
        heading = self.raw.headings[self.columns.index(name)] if name in self.columns else column
        return " ".join(heading.replace("\ufeff", "").split()) or name

    def listed(self, columns: Collection[str], joint: str = ", ") -> str:
        """Return up to 20 `columns` as the file spells them, joined by `joint`."""
        names = [self.spelled(column) for column in list(columns)[:20]]
        return joint.join(names) + (", ..." if len(columns) > 20 else "")

    def named_columns(self) -> list[str]:
        """Return the columns, without unnamed ones that are empty or only number the rows."""

        def is_filler(column: str) -> bool:
            cells = self.text(column)
            counts = [[str(row + start) for row in range(len(self))] for start in (0, 1)]
            # A subset of a frame keeps its rows' old numbers.
            is_index = column == self.columns[0] and any(self.raw.headings) and all(map(str.isdecimal, cells))
            return not any(cells) or cells in counts or is_index

        unnamed = re.compile(r"column_\d+|unnamed:_\d+|index|#")
        return [column for column in self.columns if not (unnamed.fullmatch(column) and is_filler(column))]

    def warn_of_notes(self) -> None:
        """Issue each of the table's notes as an `AccuracyWarning`."""
        for note in self.notes:
            warnings.warn(note, AccuracyWarning, stacklevel=3)

    def __len__(self) -> int:
        return len(self.raw.lines)

    def __contains__(self, column: str) -> bool:
        return column_name(column) in self.columns

    def find(self, *choices: str) -> str | None:
        """Return the first of `choices` that is a column of the table, or None."""
        return next((column_name(choice) for choice in choices if choice in self), None)

    def require(self, *columns: str) -> None:
        """Raise `DataError` unless the table has each of `columns` exactly once."""
        for column in columns:
            if column not in self:
                close = difflib.get_close_matches(column_name(column), self.columns, n=1)
                hint = f"Did you mean {self.spelled(close[0])}?" if close else ""
                hint = hint or suggestion(column, map(self.spelled, self.columns))
                hint = hint if len(hint) < 400 else hint[:400].rpartition(",")[0] + ", ..."
                raise DataError(f"{self.name} has no column {column!r}. {hint}")
            if self.columns.count(column_name(column)) > 1:
                raise DataError(f"{self.name} has more than one column called {self.spelled(column)!r}")

    def numbers(self, column: str, *, missing: bool = False, large: bool = False) -> np.ndarray:
        """Return a column as finite floats. An empty or NA cell is an error, or NaN with `missing=True`.

        `large` marks money or counts, which run to thousands, so that a cell such as 12.500 raises a doubt.
        """
        cells = self._cells(column)
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = np.array(cells.to_numpy(), float)
        else:
            try:
                values = numbers.parse(self.strings(column), self.decimal, self._likely_mark)
            except numbers.BadCell as error:
                raise self._unreadable(error.row, column, str(error)) from None
            if large and not (self.decimal or self.raw.decimal):
                self._note_ambiguous_dots(column)
        self.check(~np.isinf(values), column, "is not a finite number")
        if not missing and (absent := np.isnan(values)).any():
            others = f", as in {absent.sum() - 1:,} more rows" if absent.sum() > 1 else ""
            raise DataError(f"{self.place(int(absent.argmax()), column)}: the value is missing{others}")
        return values

    def holds_numbers(self, column: str) -> bool:
        """Return whether any cell of a column is a number, or a formula that should have given one."""
        distinct = pc.unique(self.strings(column)).to_pylist()
        return any(numbers.decimal_marks(cell) or _FAILED.match(cell) for cell in distinct)

    def has_labels(self, column: str) -> bool:
        """Return whether a column was loaded, has its name to itself, and can be read as text."""
        index = self.columns.index(column)
        cells = self.raw.cells.get(index) if self.columns.count(column) == 1 else None
        return cells is not None and not (pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type))

    def is_single(self, column: str) -> bool:
        """Return whether a column is stored in 32-bit floats, which keep only seven digits."""
        return pa.types.is_float32(self._cells(column).type)

    def integers(self, column: str) -> np.ndarray:
        """Return a column as whole numbers. Any other cell is an error."""
        values = self.numbers(column)
        self.check((values == np.round(values)) & (np.abs(values) <= 2**53), column, "is not a whole number")
        return values.astype(np.int64)

    def text(self, column: str) -> list[str]:
        """Return a column as written, with "" for an empty cell."""
        return self.strings(column).to_pylist()

    def categories(self, column: str) -> tuple[list[str], np.ndarray]:
        """Return a column's distinct cells, and for each row the index of its own among them."""
        cells = self.strings(column)
        distinct = pc.unique(cells)
        return distinct.to_pylist(), pc.index_in(cells, distinct).to_numpy()

    def matches(self, column: str, pattern: str) -> np.ndarray:
        """Return a mask of the rows whose cell in `column` holds the regular expression `pattern`."""
        return pc.match_substring_regex(self.strings(column), pattern).to_numpy()

    def where(self, rows: np.ndarray) -> "DataTable":
        """Return the table of the `rows` at which a mask is true. They keep their line numbers."""
        if rows.all():
            return self
        cells = {index: column.filter(rows) for index, column in self.raw.cells.items()}
        return dataclasses.replace(self, raw=self.raw._replace(cells=cells, lines=self.raw.lines[rows]))

    def place(self, row: int, column: str | None = None) -> str:
        """Return the place of a row or a cell in the file, as the start of a message."""
        line = f"{self.name}, {self.raw.unit} {self.raw.lines[row]}"
        return line if column is None else f"{line}, column {self.spelled(column)!r}"

    def error(self, row: int, column: str, problem: str) -> DataError:
        """Return an error that gives a cell's place and content, followed by `problem`."""
        cell = self._cells(column)[row].as_py()
        return DataError(f"{self.place(row, column)}: {'' if cell is None else str(cell)[:60]!r} {problem}")

    def check(self, good: np.ndarray, column: str, problem: str) -> None:
        """Raise `error` for the first row that is not `good`."""
        if not np.all(good):
            raise self.error(int(np.argmin(good)), column, problem)

    def _unreadable(self, row: int, column: str, problem: str) -> DataError:
        if str(self._cells(column)[row]).startswith("="):
            from openpyxl.utils import get_column_letter

            cell = f"{get_column_letter(self.columns.index(column_name(column)) + 1)}{self.raw.lines[row]}"
            problem = f"is a formula with no stored value{f', in cell {cell}' if self.raw.is_sheet else ''}. "
            problem += "Type its result, or open the file in a spreadsheet and save it."
        return self.error(row, column, problem)

    def _note_ambiguous_dots(self, column: str) -> None:
        if (row := numbers.ambiguous_dot(self.strings(column))) is not None:
            doubt = "was read with a decimal point, but the dots in this column may group thousands"
            advice = "If they do, delete them or give --decimal ',' where the command has it."
            self.doubts.append(f"{self.error(row, column, doubt)}. {advice}")

    def _cells(self, column: str) -> pa.ChunkedArray:
        self.require(column)
        return self.raw.cells[self.columns.index(column_name(column))]

    def strings(self, column: str) -> pa.ChunkedArray:
        """Return a column's text, without a Python object for each cell."""
        cells = self._cells(column)
        if self.raw.unit == "line":
            return cells
        try:
            return pc.utf8_trim_whitespace(pc.cast(cells, pa.string()).fill_null(""))
        except pa.ArrowException:
            raise DataError(
                f"{self.name}, column {self.spelled(column)!r} holds {cells.type}, not numbers or text"
            ) from None

    def _likely_mark(self, held: str) -> str | None:
        # Without proof, 1.234 has a decimal point, except where semicolons hint at a European spreadsheet.
        return self.raw.decimal or ("." if held == "." and self.raw.separator != ";" else None)
