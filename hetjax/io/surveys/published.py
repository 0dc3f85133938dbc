"""Published tables: the Distributional Financial Accounts, brackets by rank, and shares by year."""

import re

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.surveys import percentile_shares, population
from hetjax.io.surveys.names import group_of, like_per_cent, moment_name
from hetjax.io.surveys.record import DataMoments, Request
from hetjax.io.tables.reader import DataTable, column_name

_DFA_GROUPS = {
    "toppt1": (0.999, 1.0),
    "remainingtop1": (0.99, 0.999),
    "top1": (0.99, 1.0),
    "next9": (0.9, 0.99),
    "next40": (0.5, 0.9),
    "bottom50": (0.0, 0.5),
}
_QUARTER = re.compile(r"(\d{4})[\s:_-]*q([1-4])", re.IGNORECASE)
_DAY = re.compile(r"(\d{4})-(\d\d)-\d\d.*")
_ROUNDING = 0.01  # how far published shares may be from adding up to 1


def is_dfa(columns: list[str]) -> bool:
    """Return whether `columns` are those of the Distributional Financial Accounts."""
    return {"date", "category"} <= set(columns) or {"year", "quarter", "group"} <= set(columns)


def is_brackets(columns: list[str]) -> bool:
    """Return whether `columns` are those of a table of brackets by rank."""
    return {"p", "bracket_average"} <= set(columns)


def is_share_series(columns: list[str]) -> bool:
    """Return whether `columns` are those of a table of shares by year."""
    return "year" in columns and any(group_of(moment_name(column)) for column in columns)


def dfa(table: DataTable, request: Request) -> DataMoments:
    """Return the moments in the Distributional Financial Accounts' levels or shares by group and quarter.

    A year's shares are the means of its quarters' shares.
    """
    kind = "a table of the Distributional Financial Accounts"
    request.refuse(table.name, kind, "weight", "country", "country_column", "year_column")
    column = column_name(request.column or table.find("net_worth", "networth") or "net_worth")
    notes: list[str] = []
    periods = _quarters(table)
    quarter = _QUARTER.fullmatch(request.year or "")
    year = population.chosen_year(table.name, periods // 10, quarter[1] if quarter else request.year, notes)
    present = np.unique(periods[periods // 10 == year]).tolist()
    chosen = [10 * year + int(quarter[2])] if quarter else present
    labels = ", ".join(f"Q{period % 10}" for period in present)
    if chosen[0] not in present:
        raise DataError(f"{table.name} has nothing for {request.year}: of {year} it has {labels}")
    each = [_dfa_shares(table.where(periods == period), column) for period in chosen]
    if any(shares.keys() != each[0].keys() for shares in each):
        raise DataError(f"{table.name}: the quarters of {year} do not all have the same groups")
    shares = {group: float(np.mean([shares[group] for shares in each])) for group in each[0]}
    when = f"{year} Q{chosen[0] % 10}" if len(chosen) == 1 else f"{year}, the mean of {labels}"
    return percentile_shares.measure(shares, request, f"{table.name}: {table.spelled(column)}, {when}", notes)


def _quarters(table: DataTable) -> np.ndarray:
    """Return each row's year and quarter as one number: 19893 for 1989:Q3."""
    if "date" not in table:
        return 10 * table.integers("year") + table.integers("quarter")

    def period(text: str) -> int:
        if quarter := _QUARTER.fullmatch(text):
            return int(quarter[1] + quarter[2])
        day = _DAY.fullmatch(text)
        return 10 * int(day[1]) + (int(day[2]) + 2) // 3 if day else 0

    dates, rows = table.categories("date")
    periods = np.array([period(date) for date in dates])[rows]
    table.check(periods > 0, "date", "is not a quarter, as in 1989:Q3")
    return periods


def _dfa_shares(table: DataTable, column: str) -> dict[tuple[float, float], float]:
    """Return each group's share by its ranks, from one quarter's rows, which must cover everyone once."""
    label = table.find("category") or "group"
    names = [column_name(name).replace("_", "") for name in table.text(label)]
    advice = "is not a wealth group: use the tables by wealth percentile, dfa-networth-*.csv"
    table.check(np.isin(names, list(_DFA_GROUPS)), label, advice)
    ranks, values = [_DFA_GROUPS[name] for name in names], table.numbers(column, large=True)
    lows, highs = zip(*sorted(ranks), strict=True)
    if (*lows, 1.0) != (0.0, *highs):
        listed = ", ".join(table.text(label)[:12])
        raise DataError(f"{table.place(0)}: this quarter's groups ({listed}) omit some people or repeat some")
    if not values.sum() > 0:
        raise DataError(
            f"{table.place(0, column)}: this quarter's total is not positive, so it has no shares"
        )
    # Published shares stay as printed, though rounding may keep them from adding up.
    whole = next((whole for whole in (1, 100) if abs(values.sum() / whole - 1) < _ROUNDING), values.sum())
    return dict(zip(ranks, values / whole, strict=True))


def brackets(table: DataTable, request: Request) -> DataMoments:
    """Return the moments in a table of each bracket's lower rank `p` and its mean wealth.

    WID's generalized percentiles are laid out in this way.
    """
    request.refuse(table.name, "a table of brackets", "column", "weight")
    notes: list[str] = []
    chosen = population.select(table, request, notes)
    table, source = (
        chosen.table,
        f"{table.name}: {', '.join([table.spelled('bracket_average'), *chosen.labels])}",
    )
    ranks = table.numbers("p")
    table.check((ranks >= 0) & (ranks < 1), "p", "is not a rank below 1: write per cent as a fraction")
    lows, order, counts = np.unique(ranks, return_index=True, return_counts=True)
    table.check(counts[np.searchsorted(lows, ranks)] == 1, "p", "starts more than one bracket")
    highs = np.append(lows[1:], 1.0)
    totals = (highs - lows) * table.numbers("bracket_average", large=True)[order]
    if lows[0] > 0 or not totals.sum() > 0:
        raise DataError(f"{source}: the brackets must start at p = 0 and have a positive total")
    shares = dict(zip(zip(lows, highs, strict=True), totals / totals.sum(), strict=True))
    thresholds = dict(zip(ranks, table.numbers("threshold"), strict=True)) if "threshold" in table else {}
    return percentile_shares.measure(shares, request, source, notes, thresholds)


def share_series(table: DataTable, request: Request) -> DataMoments:
    """Return the moments in a table with a row for each year, and columns such as top10 or bottom_50."""
    request.refuse(table.name, "a table of shares by year", "weight")
    notes: list[str] = []
    chosen = population.select(table, request, notes)
    table = chosen.table
    table.check(np.arange(len(table)) == 0, "year", "is repeated: give each year one row")
    names = {column: moment_name(column) for column in table.columns if group_of(moment_name(column))}
    values = np.array([table.numbers(column, missing=True)[0] for column in names])
    doubts = like_per_cent(list(names.values()), values)
    shares = {}
    for column, share, is_doubted in zip(names, values, doubts, strict=True):
        if is_doubted:
            raise table.error(0, column, "looks like per cent: write a fraction, or add a % sign")
        if (group := group_of(names[column])) and not np.isnan(share):
            shares[(1 - group[1], 1.0) if group[0] == "top" else (0.0, group[1])] = share
    return percentile_shares.measure(shares, request, f"{table.name}: {', '.join(chosen.labels)}", notes)
