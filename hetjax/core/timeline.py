"""Finding the columns or labels that give a table's dates, and laying its rows out by those dates."""

import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas

from hetjax.core import dates
from hetjax.core.errors import AccuracyWarning, DataError
from hetjax.core.labels import is_series
from hetjax.core.schema import is_traced

YEAR = ("year", "yr", "jahr", "année", "annee", "año", "anno")
PART_OF_YEAR = ("month", "mon", "quarter", "qtr", "period")
TIME = (
    *("date", "dates", "observation_date", "sasdate", "ref_date", "datadate", "datum", "fecha", "datetime"),
    *("time", "time_period", "t", "yq", "ym", "qdate", "mdate", "daten", "yyyymm", "yyyyq", "week", "day"),
    *YEAR,
    *PART_OF_YEAR,
)
# What pandas, Parquet and our own reader call a column with no heading.
_UNNAMED = re.compile(r"|column_1|unnamed:_0|index|_index_level_0_")
# FRED-QD and FRED-MD put codes above the data, and the BLS puts each year's average among its months.
_NOT_A_PERIOD = re.compile(r"(factors|transform):?|\d{4}\W*(m13|q05|s03)", re.IGNORECASE)

TextColumns = Mapping[str, list[str]]


class Dating(NamedTuple):
    """The dates of a table's rows, as written."""

    column: str  # the one to point to in a message
    cells: list[str]
    columns: list[str]  # all that tell the time, and so are not series

    @property
    def is_period(self) -> np.ndarray:
        """A mask of the rows that are periods, and not a source's codes or averages."""
        return np.array([not _NOT_A_PERIOD.fullmatch(cell) for cell in self.cells])


def find_dating(columns: TextColumns, series: Collection[str] = ()) -> Dating | None:
    """Return the dates among `columns`, whose names are in lower case. The `series` hold none."""
    # Dates under an unknown heading come first, or next after the rows' own labels.
    leading = list(columns)[: 2 if _UNNAMED.fullmatch(next(iter(columns))) else 1]
    columns = {name: cells for name, cells in columns.items() if name not in series and any(cells)}
    # A sample of the cells keeps this quick for a file with hundreds of columns.
    written = [name for name, cells in columns.items() if _are_written_dates(cells[:: len(cells) // 20 + 1])]
    named = [name for name in columns if name in TIME]
    named = named or [name for name in leading if name in columns and _are_years(name, columns[name])]
    joined = _year_and_part(columns)
    choices = joined | {name: columns[name] for name in written} or {name: columns[name] for name in named}
    if not choices:
        return None
    # Beside the dates there may be the year alone, or the day on which the data were published.
    column = max(choices, key=lambda name: (name in joined, len(set(choices[name]))))
    return Dating(column, choices[column], [*joined, *written, *named])


def _are_written_dates(cells: list[str]) -> bool:
    words = [cell for cell in cells if not re.fullmatch(rf"({dates.NUMBER}(e.\d+)?)?", cell)]
    return 2 * len(words) > len(cells) and 2 * dates.are_dates(words).sum() > len(cells)


def _are_years(column: str, cells: list[str]) -> bool:
    """Return whether numbers under an unknown heading are years, as 1966, 1966.25 or 196604 are."""
    if not all(re.fullmatch(r"(1[7-9]|2[01])\d\d([.,]\d+|[01]?\d|[01]\d[0-3]\d)?", cell) for cell in cells):
        return False
    if _UNNAMED.fullmatch(column):
        return True
    # A series may lie near 2000 too, but it does not rise in equal steps of a year or less.
    steps = np.diff(np.unique([float(cell.replace(",", ".")) for cell in cells]))
    return len(steps) > 1 and np.isclose(steps[:, None], [1, 1 / 4, 1 / 12], rtol=0.01).mean(0).max() > 0.7


def _year_and_part(columns: TextColumns) -> dict[str, list[str]]:
    """Return, under the part's name, the dates of a table that has the year and its part in two columns."""
    year = next((name for name in YEAR if name in columns), None)
    if year is None:
        return {}
    # A printed table writes each year only once.
    years = pandas.Series([cell or None for cell in columns[year]], dtype=object).ffill().fillna("")
    years = years.str.removesuffix(".0")
    for name in (name for name in (*PART_OF_YEAR, "q", "m") if name in columns):
        parts = [cell.removesuffix(".0") for cell in columns[name]]
        letter = {"q": "Q", "m": "M"}.get(name[0], "")
        cells = [
            f"{year} {letter if part.isdecimal() else ''}{part}".strip() if part else ""
            for year, part in zip(years, parts, strict=True)
        ]
        if "day" in columns and name[0] == "m" and all(map(str.isdecimal, parts)):
            cells = ["-".join(date) for date in zip(years, parts, columns["day"], strict=True)]
        # A "period" that counts on from year to year is no part of one.
        counts_on = name == "period" and any(part.isdecimal() and int(part) > 12 for part in parts)
        if not counts_on and 2 * dates.are_dates(cells).sum() > len(cells):
            return {name: cells}
    return {}


def positions(cells: list[str], labels: TextColumns, source: str) -> np.ndarray:
    """Return each row's place in time, from 0. `labels` are the other columns; `source` names the dates."""
    periods = dates.periods_of(cells)
    if periods is None:
        message = (
            f"{source} cannot be read as dates, so the rows are taken to be in order, with none left out"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
        return np.arange(len(cells))
    _refuse_repeats(periods.numbers, cells, labels)
    return (periods.numbers - periods.numbers.min()).astype(int)


def _refuse_repeats(numbers: np.ndarray, cells: list[str], labels: TextColumns) -> None:
    """Refuse two rows for one period, and name the column that tells stacked series apart, if one does."""
    repeated = pandas.Index(numbers).duplicated()
    if not repeated.any():
        return
    problem = "is in the same period as an earlier row"
    for name, values in labels.items():
        if len(set(values)) <= len(values) / 2 and len(set(zip(cells, values, strict=True))) == len(cells):
            problem += f". {choice_among(name, values)}"
            break
    raise dates.BadDate(int(repeated.argmax()), problem)


def choice_among(column: str, cells: list[str]) -> str:
    """Return the sentences that ask for one of the countries, or the like, that a `column` tells apart."""
    labels = list(dict.fromkeys(cells))
    listed = ", ".join(labels[:20]) + (", ..." if len(labels) > 20 else "")
    return (
        f"The column {column!r} has {len(labels)} values: {listed}. Choose one, as with --where "
        f"{column}={labels[0]} or the argument `where` of read_series"
    )


def spread(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return `values` at their `places` in time, with NaN in the periods between."""
    series = np.full(places.max() + 1, np.nan)
    series[places] = values
    return series


def check_row_numbers(numbers: np.ndarray, source: str) -> None:
    """Refuse row numbers that rise with gaps, as `dropna` leaves them. The gaps may or may not be periods."""
    steps = np.diff(numbers)
    if len(steps) and 0 < steps.min() < steps.max():
        row = int((steps > steps.min()).argmax())
        raise DataError(
            f"{source} has no dates, and its row numbers skip from {numbers[row]} to {numbers[row + 1]}. If "
            "periods were left out, name those numbers 'period'. If none were, number the rows afresh."
        )


def as_text(values: Any) -> list[str]:
    """Return the entries of a pandas column or index as text, with "" for a missing one."""
    return ["" if pandas.isna(value) else str(value).strip() for value in values]


def flat_frame(data: Any) -> pandas.DataFrame | None:
    """Return pandas data as one frame, whose labels have become its first columns. Other data give None.

    In a mapping, Series that cover different dates are joined on those dates.
    """
    if is_series(data):
        data = data.to_frame(data.name or "value")
    if isinstance(data, Mapping) and any(map(is_series, data.values())):
        first, *others = filter(is_series, data.values())
        if not all(first.index.equals(other.index) for other in others):
            data = _joined(data) if all(map(is_series, data.values())) else None
        elif not is_traced(list(data.values())) and all(np.shape(it) == first.shape for it in data.values()):
            columns = {name: it.array if is_series(it) else np.asanyarray(it) for name, it in data.items()}
            data = pandas.DataFrame(columns, index=first.index)
    if not isinstance(data, pandas.DataFrame):
        return None
    labels = _labels(data.index)
    labels = labels.loc[:, ~labels.columns.isin(data.columns)]
    frame = pandas.concat([labels, data.reset_index(drop=True)], axis=1)
    for position, kind in enumerate(frame.dtypes):
        if isinstance(kind, pandas.PeriodDtype) or kind.kind == "M":
            frame.isetitem(position, as_text(frame.iloc[:, position]))
    return frame


def _labels(index: pandas.Index) -> pandas.DataFrame:
    """Return the levels of `index` as columns. The first that has no name gets an empty one."""
    unnamed = iter(["", *(f"level_{level}" for level in range(1, index.nlevels))])
    names = [next(unnamed) if name is None else name for name in index.names]
    return pandas.DataFrame({name: index.get_level_values(level) for level, name in enumerate(names)})


def _joined(series: Mapping[str, Any]) -> pandas.DataFrame | None:
    """Return Series with different labels on one calendar, or None unless all their labels are dates."""
    columns, lengths = {}, {}
    for name, values in series.items():
        labels = _labels(values.index)
        dating = find_dating({heading(label): as_text(cells) for label, cells in labels.items()})
        if dating is None:
            return None
        try:
            if (periods := dates.periods_of(dating.cells)) is None:
                return None
            _refuse_repeats(periods.numbers, dating.cells, {})
        except dates.BadDate as fault:
            raise DataError(f"in the series {name}, {dating.cells[fault.row]!r} {fault}") from None
        columns[name], lengths[name] = values.set_axis(periods.numbers.astype(int)), periods.length
    shortest, longest = (pick(lengths, key=lengths.__getitem__) for pick in (min, max))
    if lengths[longest] > 1.05 * lengths[shortest]:
        raise DataError(
            f"the series {longest} has periods {lengths[longest] / lengths[shortest]:.3g} times as long as "
            f"those of {shortest}. Bring them to one frequency, the model's."
        )
    joined = pandas.DataFrame(columns).sort_index()
    # Counted from 0, the periods cannot be mistaken for dates such as 19661.
    return joined.set_axis(joined.index - joined.index[0]).rename_axis("period")


def heading(label: Any) -> str:
    """Return a column's label as `find_dating` takes it: in lower case, with underscores for spaces."""
    return re.sub(r"[\s_-]+", "_", str(label).strip().lower())


def by_date(data: Any, series: Collection[str]) -> Any:
    """Return pandas data as a dict with a row for each period, in order. Other data are left as they are.

    A period without a row gets NaN. The columns called as one of `series` are never taken for dates.
    """
    frame = flat_frame(data)
    if frame is None or frame.empty:
        return data
    if not frame.columns.is_unique:
        raise DataError(f"the data have two columns called {frame.columns[frame.columns.duplicated()][0]!r}")
    text = {heading(name): as_text(cells) for name, cells in frame.items() if name not in series}
    dating = find_dating(text) if text else None
    given = [name for name, _ in data.items()]
    names = [name for name in given if dating is None or heading(name) not in dating.columns]
    if dating is None:
        if "" in frame and frame[""].dtype.kind in "iu":
            check_row_numbers(frame[""].to_numpy(), "the data frame")
        elif "" in frame:
            positions(text[""], {}, "the labels of the data's rows")
        return {name: frame[name] for name in names}
    rows = np.flatnonzero(dating.is_period)
    cells = [dating.cells[row] for row in rows]
    labels = {name: [text[name][row] for row in rows] for name in text if name not in dating.columns}
    try:
        places = positions(cells, labels, f"the data's {dating.column or 'index'}")
    except dates.BadDate as fault:
        raise DataError(f"in the data, {cells[fault.row]!r} {fault}") from None
    return dict(frame[names].iloc[rows].set_axis(places).reindex(range(places.max() + 1)).items())
