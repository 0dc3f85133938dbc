"""Numbers that stand for "no answer", such as 999999999 or -9."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetjax.core.errors import DataError
from hetjax.io.tables import numbers
from hetjax.io.tables.reader import DataTable


def _usual_codes() -> list[float]:
    nines = [10**digits - less for digits in range(2, 16) for less in range(1, 10)]
    repeats = [int(digit * count) for digit in "678" for count in range(2, 16)]
    cents = [float(f"{'9' * count}.{end}") for count in range(3, 13) for end in ("9", "99", "98")]
    codes = [*nines, *repeats, *cents]
    return [float(code) for code in (*(c for c in codes if c > 990), *(-c for c in codes), *range(-9, 0))]


_USUAL = pa.array(_usual_codes())


Codes = Sequence[float | str] | float | str | None


def as_text(codes: Codes) -> tuple[str, ...]:
    """Return the codes that a user gave, one or several, as text."""
    return () if codes is None else tuple(str(code).strip() for code in np.ravel(np.array(codes, object)))


def numbers_and_codes(table: DataTable, column: str, codes: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's numbers, and a mask of the rows that hold one of the user's `codes`.

    The numbers are NaN in those rows, and in empty ones.
    """
    if not codes:
        return table.numbers(column, missing=True, large=True), np.zeros(len(table), bool)
    words = [code.lower() for code in codes if "." not in numbers.decimal_marks(code)]
    coded = np.zeros(len(table), bool)
    if words:
        cells, rows = table.categories(column)
        coded = np.isin([cell.lower() for cell in cells], words)[rows]
    values = np.full(len(table), np.nan)
    values[~coded] = table.where(~coded).numbers(column, missing=True, large=True)
    numeric = [code for code in codes if code.lower() not in words]
    if numeric:
        wanted = numbers.parse(pa.chunked_array([numeric]), ".", lambda mark: ".")
        # Stata's floats round 999999999 to 1e9.
        coded |= np.isin(values, wanted.astype(np.float32) if table.is_single(column) else wanted)
    return np.where(coded, np.nan, values), coded


def refuse_suspects(
    table: DataTable, column: str, values: np.ndarray, dropped: Sequence[str], kept: Sequence[str]
) -> None:
    """Refuse a column whose `values` hold a likely code, unless it is among those that the user has `kept`.

    `dropped` are the codes that the user has left out already, which the message repeats in its advice.
    """
    for code in kept:
        if "." not in numbers.decimal_marks(code):
            raise DataError(f"--keep-codes takes numbers, not {code!r}")
    amounts = numbers.parse(pa.chunked_array([list(kept)], pa.string()), ".", lambda mark: ".")
    found = {code: rows for code, rows in suspects(values).items() if float(code) not in amounts}
    if found:
        counted = ", ".join(f"{code} in {rows:,} row{'s' * (rows > 1)}" for code, rows in found.items())
        raise DataError(
            f"{table.name}, column {table.spelled(column)!r}, holds {counted}, which looks like a code for "
            f"no answer. To leave those rows out, give --missing-codes={','.join([*dropped, *found])}. "
            f"If the amount is real, give --keep-codes={','.join([*kept, *found])}. "
            "In Python, these are missing_codes and keep_codes."
        )


def suspects(values: np.ndarray) -> dict[str, int]:
    """Return the `values` that look like codes and stand apart from the rest, each with its count."""
    is_code = pc.is_in(pa.array(values), _USUAL).to_numpy(zero_copy_only=False)
    if not is_code.any() or not len(rest := values[~is_code & ~np.isnan(values)]):
        return {}
    found = {}
    low, high = rest.min(), rest.max()
    for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
        # A small debt looks like a code only where amounts are large.
        if -100 < code < 0 and high < 100 * -code:
            continue
        is_beyond = code > 2 * high if code > 0 else code < 2 * low
        if is_beyond or (count >= 5 and count >= 5 * _rows_a_value(rest, code)):
            found[f"{code:.15g}"] = int(count)
    return found


def _rows_a_value(values: np.ndarray, around: float) -> float:
    """Return the mean number of rows for each distinct value near `around`."""
    if -10 < around < 0:
        # Its own neighbours are codes too, so the next twenty debts show how common one amount is.
        return max(np.count_nonzero((values <= -10) & (values > -30)) / 20, 1.0)
    near = values[np.abs(values - around) <= abs(around) / 2]
    return len(near) / len(np.unique(near)) if len(near) else 1.0
