"""The moments that the models report, measured in a survey or a published table."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from hetjax.core.errors import AccuracyWarning, DataError
from hetjax.io.surveys import codes, columns, microdata, published, wid
from hetjax.io.surveys.names import EXPONENT, moment_name
from hetjax.io.surveys.record import DataMoments, Request
from hetjax.io.tables.reader import DataTable, read_table

_WEALTH, _WEIGHT = (*columns.WEALTH, *columns.CODED_WEALTH), (*columns.WEIGHT, *columns.CODED_WEIGHT)
_HEADINGS = (*_WEALTH, *_WEIGHT, *wid.LONG, "implicate", "date", "category", "p")


def data_moments(
    source: str | PathLike[str] | Any,
    *,
    column: str | None = None,
    weight: str | None = None,
    year: int | str | None = None,
    country: str | int | None = None,
    moments: Sequence[str] | None = None,
    tail: float = 0.01,
    replicates: int = 500,
    seed: int = 0,
    drop_missing: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
    implicate: str | None = None,
    year_column: str | None = None,
    country_column: str | None = None,
    id_column: str | None = None,
    missing_codes: Sequence[float | str] | float | str | None = None,
    keep_codes: Sequence[float | str] | float | str | None = None,
    replicate_weights: Any = None,
    replicate_scale: float | None = None,
    by: str | None = None,
    cuts: Sequence[int | str] | None = None,
    later: str | None = None,
    own: Mapping[str, Callable[[Any], Any]] | None = None,
) -> DataMoments:
    """Measure wealth shares, the Gini, the share in debt and a tail exponent in data.

    The layout is told from the header: microdata (the SCF too), the Distributional Financial Accounts, or
    WID. Microdata also give a covariance, and a `.reading` that names the columns taken and the rows dropped.
    `.targets` is ready for `hj.estimate`.

    Args:
        source: A file, a data frame, or a mapping of columns.
        column: The column of wealth, or a WID variable.
        weight: The column of weights, or "none".
        year: The year to measure, by default the latest. The Financial Accounts also take "2019:Q4".
        country: A country's code or name, which a file with several countries needs.
        moments: The names wanted, with any group (top_5, bottom_90), quantiles and their ratios (p90_p50),
            and a column's mean by wealth (income_p0_p50). All of them become targets.
        tail: The richest fraction, on which the exponent is measured.
        replicates: The resamples for each implicate; 0 for no standard errors.
        seed: The seed of the resamples.
        drop_missing: Whether to leave out rows without wealth or weight, which are otherwise an error.
        sheet: The sheet to read, in a workbook.
        decimal: The decimal mark, "." or ",". By default it is told from the numbers.
        implicate: The column that numbers a survey's imputed copies, or "none". By default this column and
            the next three are told by their names.
        year_column: The column of years, or "none".
        country_column: The column of countries, or "none".
        id_column: The column that identifies households, or "none".
        missing_codes: Values that stand for no answer, as 999999999. Their rows are left out.
        keep_codes: Values that look like such codes, and are otherwise an error, but are real amounts.
        replicate_weights: The survey's own, in place of the bootstrap. Give the stem of numbered columns
            ("wr" for wr1, wr2, ...), a list of columns, a file or frame with a row a household, or an array
            with a column a replicate.
        replicate_scale: What the replicates' sum of squares is multiplied by; for R of them, 1 / (R - 1).
        by: A column, such as age, within whose groups to measure too. A group's moments have names such as
            gini_age_35_44, and include relative_wealth, its mean over everyone's.
        cuts: The whole numbers at which a new group starts. Ages are cut at 35, 45, 55, 65 and 75 by default.
        later: In a panel, the column of each household's later wealth. Moments may then be such as
            mobility_p0_p50_to_p50_p100_in_2, whose last number is the years between the two columns.
        own: Your own moments by name. Each is a function that reads `distribution` and `moments`, as it would
            those of a steady state.
    """
    asked = [moments] if isinstance(moments, str) else moments
    names = None if asked is None else tuple(dict.fromkeys(map(moment_name, asked)))
    when, where = (None if label is None else str(label).strip() for label in (year, country))
    request = Request(
        column,
        weight,
        when,
        where,
        names,
        tail,
        replicates,
        seed,
        drop_missing,
        implicate=implicate,
        year_column=year_column,
        country_column=country_column,
        id_column=id_column,
        missing_codes=codes.as_text(missing_codes),
        keep_codes=codes.as_text(keep_codes),
        replicate_weights=replicate_weights,
        replicate_scale=replicate_scale,
        by=by,
        cuts=_whole_numbers(() if cuts is None else cuts),
        later=later,
        own=own,
    )

    def needed(present: list[str]) -> list[str]:
        is_microdata = _layout(present, request) is microdata.measure
        # A table's first column may hold labels, such as Total. A mapping has no first column.
        first = [] if isinstance(source, Mapping) else present[:1]
        return [*first, *microdata.columns_needed(present, request)] if is_microdata else present

    expected = [*_HEADINGS, *request.columns]
    table = read_table(
        source, expect=expected, keep=needed, sheet=sheet, decimal=decimal, implied=wid.implied_header
    )
    found = _layout(table.columns, request)(table, request)
    if not found.moments:
        listed = ", ".join([*request.names, *request.row_moments])
        raise DataError(f"{found.source}: none of {listed} can be measured from it")
    # A model's exponent is a limit, far above any threshold that data reach: a target only if asked for.
    doubtful = () if names else tuple(name for name in found.moments if name in (*found.doubtful, EXPONENT))
    found = dataclasses.replace(found, doubtful=doubtful, warnings=(*table.notes, *found.warnings))
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


def _whole_numbers(cuts: Sequence[Any]) -> tuple[int, ...]:
    try:
        if all(float(cut).is_integer() for cut in cuts):
            return tuple(int(float(cut)) for cut in cuts)
    except (TypeError, ValueError):
        pass
    raise DataError(f"--cuts must be a list of whole numbers, as 35,45,55, not {cuts!r}")


def _layout(names: list[str], request: Request) -> Callable[[DataTable, Request], DataMoments]:
    """Return the function that measures a table whose columns have these `names`."""
    if wid.is_long(names) or wid.is_wide(names):
        return wid.measure
    if any(name in names for name in _WEIGHT):
        return microdata.measure
    if published.is_dfa(names):
        return published.dfa
    if published.is_brackets(names):
        return published.brackets
    has_wealth = request.column is not None or any(name in names for name in _WEALTH)
    return (
        published.share_series if published.is_share_series(names) and not has_wealth else microdata.measure
    )
