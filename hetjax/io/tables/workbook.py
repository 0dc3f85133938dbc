"""The cells of an Excel workbook, as text."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from hetjax.io.tables.layout import HEAD_ROWS
from hetjax.io.tables.numbers import decimal_marks


class Workbook:
    """An Excel workbook, whose cells are read as text.

    A formula gives its stored value. One that was never calculated gives its own text, such as =A1/2.
    """

    def __init__(self, file: IO[bytes]) -> None:
        import openpyxl

        with zipfile.ZipFile(file) as archive:
            # Programs that cannot calculate may store 0 for every formula, and ask Excel to do it.
            self._is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        self._values, self._formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=stored) for stored in (True, False)
        )
        for sheet in (*self._values.worksheets, *self._formulas.worksheets):
            sheet.reset_dimensions()  # other programs often record a wrong size
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def tables(self) -> list[str]:
        """Return the titles of the visible sheets that hold numbers."""

        def holds_numbers(title: str) -> bool:
            rows = itertools.islice(self.rows(title), HEAD_ROWS)
            return any(decimal_marks(cell) for _, row in rows for cell in row)

        return [t for t in self.titles if self._values[t].sheet_state == "visible" and holds_numbers(t)]

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each row of the sheet called `title`."""
        # Formulas take a second pass, which goes only as far as the last cell in doubt.
        formulas = enumerate(self._formulas[title].rows, 1)
        for line, row in enumerate(self._values[title].rows, 1):
            texts = [cell_text(cell.value) for cell in row]
            if doubted := [index for index, cell in enumerate(row) if self._may_be_uncalculated(cell)]:
                written = next(cells for number, cells in formulas if number == line)
                for index in doubted:
                    if written[index].data_type == "f":
                        texts[index] = str(getattr(written[index].value, "text", written[index].value))
            yield line, texts

    def _may_be_uncalculated(self, cell: Any) -> bool:
        is_stored = hasattr(cell, "coordinate") and cell.data_type == "n"
        return is_stored and (cell.value is None or (self._is_stale and cell.value == 0))


def cell_text(value: Any) -> str:
    """Return the `value` of a cell as text that reads back as the same number or date."""
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    text = "" if value is None else str(value)
    # A stored number is never ambiguous, as the text 1.234 is.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." and text[-3:].isdigit() else text
