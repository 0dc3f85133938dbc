"""The conversion of dates, as statistical sources write them, to the numbers of periods."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas

NUMBER = r"-?\d+(?:[.,]\d+)?"
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<name>{'|'.join(_MONTH_NAMES)})[a-z]*\.?"
_YEAR, _ANY_YEAR, _CLOCK = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?:[ t]\d\d?:\d\d.*)?"
_PLAIN_FORMS = (
    # A week is written as its first and last days, with a slash between.
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?:[ t/].*)?",
    rf"{_ANY_YEAR}\W*q(?P<quarter>0?[1-4])",
    rf"q(?P<quarter>[1-4])\W*{_ANY_YEAR}",
    rf"(?P<quarter>[1-4])q\W*{_ANY_YEAR}",
    rf"{_YEAR}\W+(?P<roman>i|ii|iii|iv)",
    rf"{_YEAR}\W*[hs](?P<half>0?[12])",
    rf"{_YEAR}\W*m(?P<month>\d\d?)",
    rf"{_YEAR}\W*a01",
    rf"{_YEAR}\W*{_NAME}",
    rf"{_NAME}\W*{_ANY_YEAR}",
    rf"(?P<day>\d\d?)\W*{_NAME}\W*{_ANY_YEAR}{_CLOCK}",
    rf"(?:[a-z]+,? )?{_NAME}\W*(?P<day>\d\d?)(?:st|nd|rd|th)?\W+{_ANY_YEAR}{_CLOCK}",
)
# 01/04/1966 may be in January or April, and 1966:1 a month or a quarter. One column keeps to one of these.
_DOUBTFUL_FORMS = (
    rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_ANY_YEAR}{_CLOCK}",
    rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_ANY_YEAR}{_CLOCK}",
    rf"{_YEAR}(?:[-/:., ]|:0)?(?P<quarter>[1-4])",
    rf"{_YEAR}[-/:., ]?(?P<month>\d\d?)",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
)
_MONTHS_IN = {"quarter": 3, "half": 6}


class BadDate(Exception):
    """An error in the date of one `row`. The caller adds the row's place to the message."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class Periods(NamedTuple):
    """The period of each row. Series whose periods have the same `length` number them alike."""

    numbers: np.ndarray
    length: float  # in years, or in the unit of a column that only counts

    @property
    def span(self) -> int:
        """The number of periods from the first to the last."""
        return int(np.ptp(self.numbers)) + 1


def are_dates(cells: Sequence[str]) -> np.ndarray:
    """Return which cells are written as dates, and not as plain numbers."""
    text = _tidied(cells)
    fits = [text.str.fullmatch(form).to_numpy(bool) for form in (*_PLAIN_FORMS, *_DOUBTFUL_FORMS)]
    return np.any(fits, axis=0) & ~text.str.fullmatch(NUMBER).to_numpy(bool)


def periods_of(cells: Sequence[str]) -> Periods | None:
    """Return the periods that `cells` name, in any order and with any gaps, or None if none is a date.

    Of the ways to read them, the one that leaves the fewest periods without a row is taken.
    """
    readings = list(_readings(_tidied(cells)))
    known = max((np.isfinite(times) for times, _ in readings), key=np.sum)
    if not known.any():
        return None
    if not known.all():
        raise BadDate(int(known.argmin()), "is not a date like the others")
    found, faults = [], []
    for times, length in readings:
        if np.isfinite(times).all():
            try:
                found.append(_numbered(times, length))
            except BadDate as fault:
                faults.append(fault)
    if not found:
        raise faults[0]
    # 1966.1 and 1966.10 are two months only to a reading that keeps them apart.
    found.sort(key=lambda periods: (-len(np.unique(periods.numbers)), periods.span))
    best = found[0]
    if best.span > 5 * len(cells) + 50:
        raise faults[0] if faults else _outlier_error(best.numbers)
    for other in found[1:]:
        differs = other.numbers - other.numbers.min() != best.numbers - best.numbers.min()
        if other.span == best.span and differs.any() and len(set(other.numbers)) == len(set(best.numbers)):
            raise BadDate(
                int(differs.argmax()), "can be read in two ways. Write dates as 1966-04-01 or 1966Q2"
            )
    return best


def _tidied(cells: Sequence[str]) -> pandas.Series:
    return pandas.Series([" ".join(cell.lower().lstrip("'").split()) for cell in cells], dtype=object)


def _readings(text: pandas.Series) -> Iterator[tuple[np.ndarray, float | None]]:
    """Yield each reading of `text`: times in years, NaN where it does not fit, and any known period."""
    plain = pandas.concat([_parts(text, form) for form in _PLAIN_FORMS])
    for form in _DOUBTFUL_FORMS:
        yield _times(pandas.concat([plain, _parts(text, form)]), len(text))
    is_number = text.str.fullmatch(NUMBER).to_numpy(bool)
    numbers = text.where(is_number, "nan").str.replace(",", ".").to_numpy(float)
    # A spreadsheet saves October, 1966.10, as 1966.1.
    month = np.round(100 * (numbers % 1), 6)
    yield np.where(np.isin(month, range(1, 13)), numbers // 1 + (month - 1) / 12, np.nan), 1 / 12
    yield numbers, None
    if is_number.all() and (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53:
        yield numbers, float(np.gcd.reduce((numbers - numbers[0]).astype(int)) or 1)


def _parts(text: pandas.Series, form: str) -> pandas.DataFrame:
    """Return the year, month and day of the cells that fit `form`, and the months that each one lasts."""
    parts = text.str.extract(f"^{form}$").dropna()
    if "name" in parts:
        parts["month"] = [_MONTH_NAMES.index(name) + 1 for name in parts.pop("name")]
    if "roman" in parts:
        parts["quarter"] = [("i", "ii", "iii", "iv").index(name) + 1 for name in parts.pop("roman")]
    parts = parts.astype(float)
    lasts = np.nan if "month" in parts else 12
    for name, months in _MONTHS_IN.items():
        if name in parts:
            parts["month"], lasts = (parts[name] - 1) * months + 1, months
    return parts.reindex(columns=["year", "month", "day"]).fillna(1.0).assign(lasts=lasts)


def _times(parts: pandas.DataFrame, rows: int) -> tuple[np.ndarray, float | None]:
    """Return the time in years of each of `rows`, and the length of a period if the dates state it."""
    parts = parts[parts["month"].between(1, 12) & parts["day"].between(1, 31)]
    parts = parts[~parts.index.duplicated()].reindex(range(rows))
    months = (12 * _with_century(parts["year"].to_numpy()) + parts["month"] - 1).to_numpy()
    if np.isnan(months).any():
        return months, None
    if len(set(zip(months, parts["day"], strict=True))) > 1.5 * len(set(months)):
        # Weeks or days: most months hold several dates.
        first_days = (months - 12 * 1970).astype(int).astype("datetime64[M]").astype("datetime64[D]")
        return 1970 + (first_days.astype(float) + parts["day"].to_numpy() - 1) / 365.25, None
    return months / 12, parts["lasts"].min() / 12 if parts["lasts"].notna().all() else None


def _with_century(years: np.ndarray) -> np.ndarray:
    """Return `years` in full. Those of two digits start after their widest gap, as 59 to 24 do."""
    short = np.unique(years[years < 100])
    if not len(short):
        return years
    first = short[np.diff(short, prepend=short[-1] - 100).argmax()]
    return np.where(years < 100, (1900 if first >= 40 else 2000) + first + (years - first) % 100, years)


def _numbered(times: np.ndarray, length: float | None) -> Periods:
    """Return the periods of `times`. Without a `length`, a period is the shortest step between them."""
    distinct, rows, rank = np.unique(times, return_index=True, return_inverse=True)
    steps = np.diff(distinct)
    uneven = "is not a whole number of periods from the date before it, as the others are"
    if length is None and len(steps):
        # Dates that are counted in days, or rounded, make steps that differ a little.
        is_single = steps < 1.2 * steps.min()
        # One mistyped month must not turn a quarterly series into a monthly one that is mostly missing.
        if is_single.mean() < 0.25:
            raise BadDate(int(rows[1:][steps.argmin()]), uneven)
        length = float(steps[is_single].mean())
    length = length or 1.0
    counts = np.round(steps / length)
    if (off := np.abs(steps / length - counts) > 0.15 + 0.01 * counts).any():
        raise BadDate(int(rows[1:][off.argmax()]), uneven)
    # Rounding down puts the first and the last day of a quarter in the same period.
    first = np.floor(distinct[0] / length + 0.01)
    return Periods(first + np.append(0, np.cumsum(counts))[rank], length)


def _outlier_error(numbers: np.ndarray) -> BadDate:
    """Return the error for the row whose period lies furthest from the median."""
    row = int(np.abs(numbers - np.median(numbers)).argmax())
    return BadDate(row, "lies so far from the other dates that most periods would be missing")
