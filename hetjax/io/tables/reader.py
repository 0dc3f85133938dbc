"""The one reader of tables: CSV, Stata, Parquet, Excel, or a zip holding one.

    table = read_table(find_table(folder, "macro"), expect=["year"])
    table.require("year", "growth_rate")
    years = table.integers("year")
    growth = table.numbers("growth_rate", missing=True)      # NaN where a cell is empty
    table.check(~(growth > 1), "growth_rate", "is in per cent, but a fraction is meant")

Every fault is a `DataError` that names the file, the line and the column.
"""

import io
from collections.abc import Callable, Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from hetjax.core.errors import DataError
from hetjax.io.tables import formats, frames
from hetjax.io.tables.data_table import DataTable
from hetjax.io.tables.header import ReadOptions, column_name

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
    implied: Callable[[list[str]], Sequence[str]] | None = None,
    time_series: bool = False,
    max_bytes: int = MAX_BYTES,
) -> DataTable:
    """Return the table in a file, a data frame or a mapping of columns.

    The format, encoding, separator and decimal mark are found from the content. Titles, `# comments`, blank
    rows and closing notes are left out.

    Args:
        source: The file's path, the data frame or the mapping.
        expect: Names that the header is likely to hold, which settle which row it is.
        keep: The only columns to load, to save memory, or a function that picks them from all.
        sheet: The sheet of a workbook, or the file in a zip, where there are several.
        decimal: The decimal mark, "." or ",", for a file that leaves it open.
        header_optional: Whether a table with no expected name keeps every row, under the names column_1,
            column_2, ...
        implied: A function that gives the headings which a row of data implies, or none, for a layout that
            may lack its header.
        time_series: Whether to note the rows of empty cells, and decode the dates of Parquet and Stata. That
            is slower.
        max_bytes: The limit on the file's size, after unpacking.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    options = ReadOptions(set(map(column_name, expect)), keep, header_optional, implied, time_series)
    if hasattr(source, "items"):
        raw = frames.of_columns("the data", source, options)
    else:
        try:
            with Path(source).expanduser().open("rb") as file:
                # A pipe can be read only once, and telling the format takes a look ahead.
                stream = file if file.seekable() else io.BytesIO(file.read(max_bytes + 1))
                formats.check_size(str(source), stream.seek(0, io.SEEK_END), max_bytes)
                stream.seek(0)
                raw = formats.read_file(str(source), stream, options, sheet, max_bytes)
        except OSError as error:
            raise DataError(f"cannot read {source}: {error.strerror}") from None
    if raw.cells and not len(raw.lines):
        raise DataError(f"{raw.name} has no rows below its header")
    return DataTable(raw, decimal)


def find_table(folder: str | PathLike[str], stem: str, *, required: bool = True) -> Path | None:
    """Return the file of `folder` called `stem`, in any letter case and any format of `read_table`.

    If there is none and it is not `required`, return None.
    """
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
