"""One row a household: finding the wealth, weights and implicates, and measuring them."""

import re

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.progress import progress
from hetjax.io.tables import DataTable, column_name
from hetjax.io.wealth import sample
from hetjax.io.wealth.names import EXPONENT, group_of
from hetjax.io.wealth.record import DataMoments, Request
from hetjax.io.wealth.years import rows_of_year

WEALTH = ("networth", "net_worth", "net_wealth", "netwealth", "wealth")
WEIGHT = ("weight", "wgt", "weights", "wt", "pweight", "sample_weight", "survey_weight")
# The SCF numbers a row as ten times its family's number, plus the implicate.
_SCF_IDS = (("y1", "yy1"), ("x1", "xx1"))
_BESIDE = ("implicate", "year", *(name for pair in _SCF_IDS for name in pair))
_LIKE_A_WEIGHT = re.compile(r"weight|wgt|wght|wts?$|^[pf]?w$|^hw0010$")
_NUMBERING = re.compile(r"(.*_)?id|index|column_\d+|unnamed:_\d+")
MIN_ROWS, MAX_IMPLICATES = 10, 100


def columns_needed(columns: list[str], request: Request) -> list[str]:
    return [*_BESIDE, *WEIGHT, request.weight or "", *_wealth_choices(columns, request)]


def measure(table: DataTable, request: Request) -> DataMoments:
    request.refuse(table.name, "microdata", "country")
    notes: list[str] = []
    described = []
    if "year" in table or request.year is not None:
        rows, year = rows_of_year(table, request.year, notes)
        table = table if rows.all() else table.where(rows)
        described.append(f"year {year}")
    column, weighting = _wealth_column(table, request), _weight_column(table, request)
    if request.column is None and column not in WEALTH:
        notes.append(
            f"{table.name} has no column called wealth or networth, so {column!r} is taken as wealth"
        )
    if weighting is None and request.weight is None and "date" in table:
        notes.append(f"{table.name} has dates and no weights, but each row is taken as one household")
    wealth, weight, usable = _values(table, column, weighting, request, notes)
    implicates = _implicates(table, usable, notes)
    described.append(f"weighted by {weighting}" if weighting else "unweighted")
    described += [f"{len(implicates)} implicates"] if len(implicates) > 1 else []
    source = f"{table.name}: {column}, {usable.sum():,} rows, {', '.join(described)}"
    samples = [sample.Cells.of_rows(wealth[rows], weight[rows]) for rows in implicates]
    if min(cells.wealth.sum() for cells in samples) <= 0:
        raise DataError(f"{table.name}: the total of {column!r} is not positive, so it has no shares")
    return _moments(samples, request, source, notes)


def _wealth_choices(columns: list[str], request: Request) -> list[str]:
    """The column asked for, or else those with a usual name, or else the only one that it can be."""
    if request.column is not None:
        return [column_name(request.column)]
    taken = (*_BESIDE, *WEIGHT, column_name(request.weight or ""))
    others = [name for name in columns if name not in taken and not _NUMBERING.fullmatch(name)]
    return [name for name in WEALTH if name in columns] or (others if len(others) == 1 else [])


def _wealth_column(table: DataTable, request: Request) -> str:
    choices = _wealth_choices(table.columns, request)
    if len(choices) != 1:
        likely = choices or [name for name in table.columns if re.search("wealth|worth", name)]
        listed = likely or table.columns
        raise DataError(
            f"{table.name}: say with --column which column holds wealth. It has "
            f"{', '.join(listed[:20])}{', ...' if len(listed) > 20 else ''}"
        )
    table.require(choices[0])
    return choices[0]


def _weight_column(table: DataTable, request: Request) -> str | None:
    if request.weight is not None:
        return None if request.weight.lower() == "none" else column_name(request.weight)
    usual = [name for name in WEIGHT if name in table]
    possible = usual or [name for name in table.columns if _LIKE_A_WEIGHT.search(name)]
    if possible and len(usual) != 1:
        raise DataError(
            f"{table.name} may have its weights in {' or '.join(possible[:5])}. "
            "Name the column with --weight, or say --weight none."
        )
    return usual[0] if usual else None


def _values(
    table: DataTable, column: str, weighting: str | None, request: Request, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Wealth, weights, and which rows count."""
    wealth = table.numbers(column, missing=True)
    weight = table.numbers(weighting, missing=True) if weighting else np.ones(len(table))
    table.check(~(weight < 0), weighting or column, "is a negative weight")
    table.check(~(np.abs(wealth) > 1e100), column, "is too large to be wealth")
    for name, what, values in ((column, "wealth", wealth), (weighting, "weight", weight)):
        missing = np.isnan(values)
        count = f"{missing.sum():,} of {len(table):,} rows"
        if missing.any() and not request.drop_missing:
            raise DataError(
                f"{table.place(int(missing.argmax()), name)}: the {what} is missing, in {count} in all. "
                "Fill them in, or leave them out with --drop-missing."
            )
        notes += [f"{count} were left out, as their {what} is missing"] if missing.any() else []
    usable = (weight > 0) & ~np.isnan(wealth)
    if not usable.any():
        raise DataError(f"{table.name} has no row with both a value of {column!r} and a weight above zero")
    return wealth, weight, usable


def _implicates(table: DataTable, usable: np.ndarray, notes: list[str]) -> list[np.ndarray]:
    """A mask of rows for each imputed copy of the survey."""
    pair = next((pair for pair in _SCF_IDS if all(name in table for name in pair)), None)
    if "implicate" in table:
        labels = table.integers("implicate")
    elif pair:
        labels = table.integers(pair[0]) - 10 * table.integers(pair[1])
        table.check((labels >= 1) & (labels <= 5), pair[0], f"is not 10 times {pair[1]} plus 1 to 5")
    else:
        return [usable]
    distinct, sizes = np.unique(labels, return_counts=True)
    if len(distinct) > MAX_IMPLICATES:
        raise DataError(f"{table.name} has {len(distinct):,} implicates, above the limit of {MAX_IMPLICATES}")
    if sizes.min() < sizes.max():
        notes.append(
            f"the implicates have from {sizes.min():,} to {sizes.max():,} rows: is the file complete?"
        )
    return [rows for label in distinct if (rows := usable & (labels == label)).any()]


def _moments(samples: list[sample.Cells], request: Request, source: str, notes: list[str]) -> DataMoments:
    names = request.names
    estimates = np.array([sample.statistics(cells, names, request.tail) for cells in samples])
    defined, covariance = np.isfinite(estimates).all(axis=0), None
    if request.replicates:
        random, within = np.random.default_rng(request.seed), []
        with progress("Bootstrap") as update:
            for number, cells in enumerate(samples, 1):
                update(f"sample {number} of {len(samples)}")
                within.append(sample.bootstrap(cells, names, request.tail, request.replicates, random))
        covariance = sample.rubin(estimates, np.array(within))
        stable = np.isfinite(np.diag(covariance))
        if any(not is_stable and name != EXPONENT for name, is_stable in zip(names, stable, strict=True)):
            notes.append("there are no standard errors, as total wealth is not positive in every resample")
            covariance = None
        else:
            defined &= stable
            covariance = covariance[np.ix_(defined, defined)]
    if not defined.all():
        notes.append(
            f"there is no {EXPONENT}: the top {request.tail:.2%} needs more distinct positive values"
        )
    values = zip(names, estimates.mean(axis=0).tolist(), defined, strict=True)
    moments = {name: value for name, value, is_defined in values if is_defined}
    thin = _thin(samples, list(moments), request.tail)
    notes += [f"fewer than {MIN_ROWS} rows lie behind {', '.join(thin)}: too few to trust"] if thin else []
    return DataMoments(moments, covariance, source, thin, notes)


def _thin(samples: list[sample.Cells], names: list[str], tail: float) -> list[str]:
    groups = {name: ("top", tail) if name == EXPONENT else group_of(name) for name in names}
    tops = {name: group[1] for name, group in groups.items() if group and group[0] == "top"}
    rows = np.min([sample.rows_in_top(cells, list(tops.values())) for cells in samples], axis=0)
    return [name for name, count in zip(tops, rows, strict=True) if count < MIN_ROWS]
