"""Files of the World Inequality Database: a row for each value (bulk), or a column for each series (web)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetjax.core.errors import DataError, suggestion
from hetjax.io.surveys import percentile_shares
from hetjax.io.surveys.population import chosen_year
from hetjax.io.surveys.record import DataMoments, Request
from hetjax.io.tables.reader import DataTable, column_name

LONG: tuple[str, ...] = ("country", "variable", "percentile", "year", "value")
_WEALTH = "hweal"
_RANGE = re.compile(r"p(\d+(?:[.,]\d+)?)p(\d+(?:[.,]\d+)?)")
# As in shweal_p99p100_z_US: a type (share, average, threshold) and a concept, ranks, a population, a country.
_HEADING = re.compile(r"([a-z]{6})(?:_(p[\d.]+p[\d.]+|pall))?(_(?:z|\d{3}_?[a-z]))_(\S+)", re.IGNORECASE)
_CODE = re.compile(r"[a-z]{6}(_|[a-z]\d{3}|\d{3}[a-z])", re.IGNORECASE)
_LABEL = re.compile(r"\b(top|bottom) ([\d.]+)%", re.IGNORECASE)


class _Series(NamedTuple):
    """The place in a table of one variable of one country."""

    code: str
    countries: tuple[str, ...]  # its code and, if the file has it, its name
    column: str
    rows: np.ndarray | None = None  # None for all
    percentile: str = ""  # for a file without that column


def is_long(columns: list[str]) -> bool:
    """Return whether `columns` are those of WID's layout with a row for each value."""
    return set(LONG[1:]) <= set(columns)


def is_wide(columns: list[str]) -> bool:
    """Return whether `columns` are those of WID's layout with a column for each series."""
    return "year" in columns and any(map(_HEADING.match, columns))


def implied_header(row: list[str]) -> tuple[str, ...]:
    """Return the headings of a long export if `row` is one of its rows, and otherwise none.

    Older exports have no header line, but their rows can be told by a code and a range of ranks.
    """
    is_long = len(row) >= len(LONG) and _CODE.match(row[1]) and _ranks(row[2]) and row[3].isdecimal()
    return LONG if is_long else ()


def measure(table: DataTable, request: Request) -> DataMoments:
    """Return the moments of one variable, country and year in a WID `table`."""
    request.refuse(table.name, "a table of percentiles", "weight", "country_column", "year_column")
    notes: list[str] = []
    column, country = request.column, request.country
    if is_long(table.columns):
        table, country = _of_country(table, country)
        series = _long_series(table, country or "")
    else:
        series = _wide_series(table)
        # In this layout a column is one country's, so --column may name either.
        named = [one for one in series if column and _names_country(one, column)]
        if named:
            column, country = named[0].code if "_" in str(column) else None, named[0].countries[0]
        country = _country(table, [one.countries for one in series], country)
        series = [one for one in series if one.countries[0] == country]
    code = _variable(table, list(dict.fromkeys(one.code for one in series)), column, notes)
    found = _values(table, series, code)
    if not found:
        raise DataError(f"{table.name} has no values of {code} for {country}")
    year = chosen_year(f"{code} in {table.name}", np.array(list(found)), request.year, notes)
    source = f"{table.name}: {', '.join(filter(None, [code, country]))}, {year}"
    shares = _shares_of_averages(source, found[year]) if code.startswith("a") else found[year]
    if max(shares.values()) > 1.5:
        raise DataError(f"{source}: a share of {max(shares.values()):g} looks like per cent, not a fraction")
    limits = _values(table, series, "t" + code[1:]).get(year, {})
    return percentile_shares.measure(
        shares, request, source, notes, {low: value for (low, _), value in limits.items()}
    )


def _of_country(table: DataTable, wanted: str | None) -> tuple[DataTable, str | None]:
    """Return one country's rows of a long table, and that country.

    The website gives a country's name in a column, and its code after each variable.
    """
    variables, by_variable = table.categories("variable")
    codes = [parts[4] if (parts := _HEADING.match(variable)) else "" for variable in variables]
    names, by_name = table.categories("country") if "country" in table else (codes, by_variable)
    pairs = [divmod(pair, len(codes)) for pair in np.unique(by_name.astype(int) * len(codes) + by_variable)]
    if not any(names):
        return table, wanted
    country = _country(
        table, [(names[name], codes[variable] or names[name]) for name, variable in pairs], wanted
    )
    return table.where(
        np.array([column_name(name) == column_name(country) for name in names])[by_name]
    ), country


def _long_series(table: DataTable, country: str) -> list[_Series]:
    cells, rows = table.categories("variable")
    series = []
    for index, cell in enumerate(cells):
        code = re.sub(r"_(p[\d.]+p[\d.]+|pall)", "", cell.partition("\n")[0].strip().lower())
        code = parts[1] + parts[3] if (parts := _HEADING.match(code)) else code
        series.append(_Series(code, (country,), "value", np.flatnonzero(rows == index)))
    return series


def _wide_series(table: DataTable) -> list[_Series]:
    series = []
    for column, heading in zip(table.columns, table.raw.headings, strict=True):
        if parts := _HEADING.match(heading):
            percentile, label = parts[2] or "", _LABEL.search(heading)
            if label and not percentile:
                is_top = label[1].lower() == "top"
                percentile = f"p{100 - float(label[2]):.9g}p100" if is_top else f"p0p{label[2]}"
            countries = parts[4], heading.splitlines()[-1].strip()
            series.append(_Series((parts[1] + parts[3]).lower(), countries, column, None, percentile))
    if not series:
        raise DataError(f"{table.name}: no heading starts with a WID code, as in shweal_z_US")
    return series


def _names_country(series: _Series, text: str) -> bool:
    return column_name(text) in map(column_name, [*series.countries, f"{series.code}_{series.countries[0]}"])


def _country(table: DataTable, countries: Sequence[tuple[str, ...]], wanted: str | None) -> str:
    codes = list({column_name(names[0]): names[0] for names in countries}.values())
    listed = ", ".join(codes[:40]) + (", ..." if len(codes) > 40 else "")
    if wanted is None and len(codes) > 1:
        raise DataError(f"{table.name} has {len(codes)} countries. Choose one with --country: {listed}")
    for names in countries:
        if wanted is None or column_name(wanted) in map(column_name, names):
            return names[0]
    raise DataError(f"{table.name} has no country {wanted!r}. It has {listed}")


def _variable(table: DataTable, codes: list[str], wanted: str | None, notes: list[str]) -> str:
    """Return the code of the shares to use, or of the averages where the file has no such shares."""
    shares = [code for code in codes if code.startswith("s")]
    usable = shares + [code for code in codes if code.startswith("a") and "s" + code[1:] not in shares]
    if wanted is None:
        matching = [code for code in usable if code[1:].startswith(_WEALTH)] or usable
    else:
        stem = wanted.strip().lower()
        matching = [code for code in usable if code[1:].startswith(stem if len(stem) < 6 else stem[1:])]
    # WID's own benchmark is adults (992), with a couple's wealth split equally (j).
    usual = [code for code in matching if code[6:].replace("_", "") in ("j992", "992j", "z")]
    if len({code[1:6] for code in matching}) == 1 and len(usual) == 1:
        matching = usual
    if not matching:
        hint = suggestion(wanted or "", usable[:40]) if usable else ""
        raise DataError(f"{table.name} has no shares or averages of {wanted or 'any variable'}. {hint}")
    if len(matching) > 1:
        raise DataError(f"{table.name}: choose a variable with --column, from {', '.join(matching[:40])}")
    if wanted is None and matching[0][1:6] != _WEALTH:
        notes.append(
            f"{table.name} has no net personal wealth (s{_WEALTH}); these are shares of {matching[0]}"
        )
    return matching[0]


def _values(
    table: DataTable, series: list[_Series], code: str
) -> dict[int, dict[tuple[float, float], float]]:
    """Return the values of the variable `code`, by year and by lower and upper rank."""
    found: dict[int, dict[tuple[float, float], float]] = {}
    for one in (one for one in series if one.code == code):
        part = table if one.rows is None else table.where(np.isin(np.arange(len(table)), one.rows))
        values, years = part.numbers(one.column, missing=True), part.integers("year").tolist()
        percentiles = part.text("percentile") if "percentile" in part else [one.percentile] * len(part)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            ranks = _ranks(percentiles[row])
            if ranks is None:
                raise DataError(f"{part.place(row)}: {percentiles[row]!r} is not a range, as in p99p100")
            if found.setdefault(years[row], {}).setdefault(ranks, values[row]) != values[row]:
                raise part.error(row, one.column, f"is a second value for {percentiles[row]} in {years[row]}")
    return found


def _ranks(percentile: str) -> tuple[float, float] | None:
    ends = _RANGE.fullmatch(percentile.lower().replace("pall", "p0p100"))
    if not ends:
        return None
    low, high = (float(end.replace(",", ".") + "e-2") for end in ends.groups())
    return (low, high) if low < high <= 1 else None


def _shares_of_averages(source: str, averages: percentile_shares.Shares) -> percentile_shares.Shares:
    mean = averages.get((0.0, 1.0), 0.0)
    if not mean > 0:
        raise DataError(f"{source}: averages give shares only with a positive overall average, p0p100")
    return {(low, high): (high - low) * average / mean for (low, high), average in averages.items()}
