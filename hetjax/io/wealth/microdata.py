"""The moments of a survey, and their covariance over resamples or replicate weights."""

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.progress import progress
from hetjax.io.tables import DataTable
from hetjax.io.wealth import columns, replicates, sample, survey
from hetjax.io.wealth.columns import WEALTH, WEIGHT
from hetjax.io.wealth.implicates import MAX_IMPLICATES
from hetjax.io.wealth.names import EXPONENT, group_of
from hetjax.io.wealth.record import DataMoments, Request

__all__ = ["MAX_IMPLICATES", "MIN_ROWS", "WEALTH", "WEIGHT", "columns_needed", "measure"]

MIN_ROWS = 10


def columns_needed(names: list[str], request: Request) -> list[str]:
    return [*columns.needed(names, request), *replicates.in_survey(names, request.replicate_weights)]


def measure(table: DataTable, request: Request) -> DataMoments:
    notes: list[str] = []
    data = survey.read(table, request, notes)
    samples = [sample.Cells.of_rows(data.wealth[rows], data.weight[rows]) for rows in data.implicates]
    if min(cells.wealth.sum() for cells in samples) <= 0:
        column = data.reading.columns["wealth"]
        raise DataError(f"{table.name}: the total of {column!r} is not positive, so it has no shares")
    names = request.names
    estimates = np.array([sample.statistics(cells, names, request.tail) for cells in samples])
    defined, covariance = np.isfinite(estimates).all(axis=0), None
    if data.replicate_weights or request.replicates:
        within = _replicated(data, request, notes) if data.replicate_weights else _resampled(samples, request)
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
    return DataMoments(
        moments, covariance, f"{table.name}: {data.reading.summary}", thin, notes, data.reading
    )


def _resampled(samples: list[sample.Cells], request: Request) -> list[np.ndarray]:
    random, within = np.random.default_rng(request.seed), []
    with progress("Bootstrap") as update:
        for number, cells in enumerate(samples, 1):
            update(f"sample {number} of {len(samples)}")
            within.append(sample.bootstrap(cells, request.names, request.tail, request.replicates, random))
    return within


def _replicated(data: survey.Survey, request: Request, notes: list[str]) -> list[np.ndarray]:
    """The covariance within each implicate, over the survey's own replicates."""
    given = data.replicate_weights
    assert given is not None
    # The SCF draws up its replicate weights for the first implicate alone.
    copies = [np.flatnonzero(rows) for rows in data.implicates[: 1 if given.is_scf else None]]
    copies = [rows[np.argsort(-data.wealth[rows], kind="stable")] for rows in copies]
    draws, factors = [], []
    watched = copies[0][:: len(copies[0]) // 500 + 1]
    with progress("Replicate weights") as update:
        for name, weights in zip(given.names, given(), strict=True):
            update(given.table.spelled(name))
            if not all(weights[rows].any() for rows in copies):
                raise DataError(
                    f"{given.table.name}, column {given.table.spelled(name)!r}, has no weight above zero "
                    "for the rows in use, or for one of their implicates"
                )
            drawn = [rows[weights[rows] > 0] for rows in copies]
            cells = [sample.Cells.of_sorted(data.wealth[rows], weights[rows]) for rows in drawn]
            draws.append([sample.statistics(each, request.names, request.tail) for each in cells])
            factors.append(weights[watched] / weights[copies[0]].sum())
    count = len(draws)
    scale = request.replicate_scale or 1 / (count - 1)
    # In any scheme, the scaled squares of a household's relative changes in weight add up to about 1.
    spread = count * np.median(np.var(factors, 0) / np.maximum(np.mean(factors, 0), 1e-300) ** 2)
    if request.replicate_scale is None and not 0.4 < scale * spread < 2.5:
        notes.append(
            f"the replicate weights are taken as a bootstrap's, but vary {scale * spread:.2g} times as "
            "much, so the standard errors may be wrong. Give the survey's factor with --replicate-scale: "
            f"{(count - 1) / count:.6g} for a jackknife, or {4 / count:.6g} for Fay's method at 0.5."
        )
    deviations = np.swapaxes(draws - np.mean(draws, axis=0), 0, 1)
    return [scale * each.T @ each for each in deviations]


def _thin(samples: list[sample.Cells], names: list[str], tail: float) -> list[str]:
    groups = {name: ("top", tail) if name == EXPONENT else group_of(name) for name in names}
    tops = {name: group[1] for name, group in groups.items() if group and group[0] == "top"}
    rows = np.min([sample.rows_in_top(cells, list(tops.values())) for cells in samples], axis=0)
    return [name for name, count in zip(tops, rows, strict=True) if count < MIN_ROWS]
