"""From a survey or a published table to the moments that the models report."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from hetjax.core.errors import AccuracyWarning, DataError
from hetjax.io.tables import DataTable, read_table
from hetjax.io.wealth import microdata, published, wid
from hetjax.io.wealth.names import EXPONENT, moment_name
from hetjax.io.wealth.record import DataMoments, Request

_HEADINGS = (*microdata.WEALTH, *microdata.WEIGHT, *wid.LONG, "implicate", "date", "category", "p")


def data_moments(
    source: str | PathLike[str] | Any,
    *,
    column: str | None = None,
    weight: str | None = None,
    year: int | str | None = None,
    country: str | None = None,
    moments: Sequence[str] | None = None,
    tail: float = 0.01,
    replicates: int = 500,
    seed: int = 0,
    drop_missing: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
) -> DataMoments:
    """Wealth shares, the Gini, the share in debt and a tail exponent of a file, a frame or a mapping.

    The layout is told from the header: microdata (the SCF too), the Distributional Financial Accounts, or
    WID. Microdata also give a covariance, by a seeded bootstrap. `.targets` is ready for `hj.estimate`.

    column: the column of wealth, or a WID variable. weight: the column of weights, or "none".
    year: by default the latest; the Financial Accounts also take a quarter, as "2019:Q4".
    moments: the names wanted, with any group (top_5, bottom_90). All of them become targets.
    tail: the richest fraction, on which the exponent is measured.
    replicates: resamples for each implicate; 0 for no standard errors.
    drop_missing: leave out rows without wealth or weight, which are otherwise an error.
    sheet, decimal: as for `read_table`.
    """
    asked = [moments] if isinstance(moments, str) else moments
    names = None if asked is None else tuple(dict.fromkeys(map(moment_name, asked)))
    when = None if year is None else str(year).strip()
    request = Request(column, weight, when, country, names, tail, replicates, seed, drop_missing)

    def needed(columns: list[str]) -> list[str]:
        is_microdata = _layout(columns, request) is microdata.measure
        return microdata.columns_needed(columns, request) if is_microdata else columns

    expected = [*_HEADINGS, *filter(None, [column, weight])]
    table = read_table(source, expect=expected, keep=needed, sheet=sheet, decimal=decimal)
    found = _layout(table.columns, request)(table, request)
    if not found.moments:
        raise DataError(f"{found.source}: none of {', '.join(request.names)} can be measured from it")
    # A model's exponent is a limit, far above any threshold that data reach: a target only if asked for.
    doubtful = () if names else tuple(name for name in found.moments if name in (*found.doubtful, EXPONENT))
    found = dataclasses.replace(found, doubtful=doubtful, warnings=(*table.notes, *found.warnings))
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


def _layout(columns: list[str], request: Request) -> Callable[[DataTable, Request], DataMoments]:
    if wid.is_long(columns) or wid.is_wide(columns):
        return wid.measure
    if any(name in columns for name in microdata.WEIGHT):
        return microdata.measure
    if published.is_dfa(columns):
        return published.dfa
    if published.is_brackets(columns):
        return published.brackets
    has_wealth = request.column is not None or any(name in columns for name in microdata.WEALTH)
    return (
        published.share_series if published.is_share_series(columns) and not has_wealth else microdata.measure
    )
