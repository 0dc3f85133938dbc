"""Telling a file's format from its content, and reading the binary ones."""

import gzip
import io
import itertools
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from hetjax.core.errors import DataError, HetjaxError, suggestion
from hetjax.io.tables.delimited import read_delimited
from hetjax.io.tables.frames import as_arrow, of_columns
from hetjax.io.tables.header import ReadOptions
from hetjax.io.tables.layout import Block, RawTable, assemble, check_rows
from hetjax.io.tables.workbook import Workbook

SUFFIXES = (".csv", ".tsv", ".dta", ".parquet", ".xlsx", ".xlsm", ".txt", ".dat", ".zip", ".gz")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"$FL2": "an SPSS file",
    b"RDX": "an R data file",
    b"\x93NUMPY": "a NumPy file",
}


def read_file(
    name: str, file: IO[bytes], options: ReadOptions, part: str | None, limit: int, depth: int = 0
) -> RawTable:
    """Return the table in an open `file` of any format. `part` names a sheet, or a file inside a zip."""
    start = file.read(16)
    file.seek(0)
    for mark, kind in _UNREAD.items():
        if start.startswith(mark):
            raise DataError(f"{name} is {kind}, which hetjax does not read. Save it as CSV or .xlsx.")
    kind = "text"
    try:
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            kind = "zip or Excel"
            return _read_zip(name, file, options, part, limit, depth)
        if start.startswith(b"\x1f\x8b") and depth < 2:
            kind = "gzip"
            return read_file(name, _unpacked(name, file, limit), options, part, limit, depth + 1)
        if part is not None and depth == 0:
            raise DataError(f"{name} holds one table, so there is no sheet {part!r} to choose")
        if start.startswith(b"PAR1"):
            kind = "Parquet"
            return _read_parquet(name, file, options)
        if start.startswith(b"<stata_dta>") or (start[1:3] in (b"\1\1", b"\2\1") and 102 <= start[0] <= 115):
            kind = "Stata"
            return _read_stata(name, file, options)
        return read_delimited(name, file, options)
    except (HetjaxError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(f"cannot read {name} as a {kind} file; it may be cut or damaged ({error})") from error


def check_size(name: str, size: int, limit: int) -> None:
    """Raise `DataError` if the file called `name` has a `size` in bytes above the `limit`."""
    if size > limit:
        raise DataError(f"{name} is larger than the limit of {limit // 2**20:,} MB")


def _unpacked(name: str, file: IO[bytes], limit: int) -> IO[bytes]:
    unpacked = io.BytesIO()
    with gzip.open(file) as packed:
        while chunk := packed.read(2**24):
            unpacked.write(chunk)
            check_size(name, unpacked.tell(), limit)
    unpacked.seek(0)
    return unpacked


def _read_zip(
    name: str, file: IO[bytes], options: ReadOptions, part: str | None, limit: int, depth: int
) -> RawTable:
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            check_size(name, sum(member.file_size for member in archive.infolist()), limit)
            return _read_excel(name, file, options, part)
        if "content.xml" in members:
            raise DataError(f"{name} is an OpenDocument file, which hetjax does not read. Save it as .xlsx.")
        paths = [PurePosixPath(member) for member in members]
        tables = [
            p for p in paths if p.suffix.lower() in SUFFIXES[:-2] and not p.name.startswith((".", "~$"))
        ]
        if not tables or depth > 1:
            raise DataError(f"{name} holds no CSV, Stata, Parquet or Excel file")
        if part is None:
            beside = ("readme", "metadata", "definitions", "wid_countries")
            likely = [
                p for p in tables if p.suffix != ".txt" and not any(w in p.name.lower() for w in beside)
            ]
            tables = likely or tables
        names = [str(path) for path in tables]
        # The one workbook in a zip passes the choice on to its sheets.
        member = names[0] if len(names) == 1 else _chosen(name, names, part)
        check_size(f"{member} in {name}", archive.getinfo(member).file_size, limit)
        with archive.open(member) as inner:
            is_text = member.lower().endswith((".csv", ".tsv", ".txt", ".dat"))
            seekable = inner if is_text else io.BytesIO(inner.read())
            sheet = part if len(names) == 1 else None
            return read_file(f"{name} ({member})", seekable, options, sheet, limit, depth + 1)


def _chosen(name: str, choices: Sequence[str], part: str | None) -> str:
    if part is None and len(choices) > 1:
        raise DataError(
            f"{name} holds {len(choices)} tables: {', '.join(choices[:20])}. Save the one you mean by "
            "itself; `hetjax moments` can also choose it with --sheet."
        )
    for choice in choices:
        path = PurePosixPath(choice.lower())
        if part is None or part.lower() in (choice.lower(), path.name, path.stem):
            return choice
    raise DataError(f"{name} has no table {part!r}. {suggestion(str(part), choices)}")


def _read_parquet(name: str, file: IO[bytes], options: ReadOptions) -> RawTable:
    import pyarrow.parquet

    source = pyarrow.parquet.ParquetFile(file)
    check_rows(name, source.metadata.num_rows)
    if options.time_series:
        from hetjax.core.timeline import flat_frame

        # Only pandas can restore the index and the periods that it stored.
        return of_columns(name, flat_frame(source.read().to_pandas()), options)
    headings = source.schema_arrow.names
    kept = options.keeps(headings)
    table = source.read([headings[index] for index in kept])
    cells = {index: table[headings[index]] for index in kept}
    return RawTable(name, headings, cells, np.arange(1, source.metadata.num_rows + 1))


def _read_stata(name: str, file: IO[bytes], options: ReadOptions) -> RawTable:
    import pandas

    stata_options = {"convert_categoricals": False, "convert_dates": options.time_series, "iterator": True}
    with warnings.catch_warnings(action="ignore"), pandas.read_stata(file, **stata_options) as reader:
        headings = list(reader.variable_labels())
        kept = options.keeps(headings)
        frame = reader.read(columns=[headings[index] for index in kept] or headings[:1])
    check_rows(name, len(frame))
    cells = {index: as_arrow(name, headings[index], frame[headings[index]]) for index in kept}
    return RawTable(name, headings, cells, np.arange(1, len(frame) + 1))


def _read_excel(name: str, file: IO[bytes], options: ReadOptions, part: str | None) -> RawTable:
    with warnings.catch_warnings(action="ignore"):
        book = Workbook(file)
        title = _chosen(name, book.titles if part is not None else book.tables() or book.titles[:1], part)
        name = f"{name} (sheet {title})" if len(book.titles) > 1 else name
        rows = book.rows(title)
        batches = iter(lambda: list(itertools.islice(rows, 2000)), [])
        raw = assemble(name, (Block.of_rows(name, batch) for batch in batches), options, "row")
    return raw._replace(is_sheet=True)
