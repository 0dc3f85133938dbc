"""The moments of a survey, and their covariance over resamples or replicate weights."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.groups import POPULATION, RELATIVE_WEALTH
from hetjax.core.progress import progress
from hetjax.io.surveys import columns, replicates, sample, survey
from hetjax.io.surveys.empirical import EmpiricalDistribution
from hetjax.io.surveys.names import EXPONENT, group_of
from hetjax.io.surveys.record import DataMoments, Request
from hetjax.io.surveys.row_moments import WeightedRows
from hetjax.io.tables.reader import DataTable

MIN_ROWS = 10


def columns_needed(names: list[str], request: Request) -> list[str]:
    """Return the columns to load for `request`, from a survey whose columns have these `names`."""
    return [*columns.needed(names, request), *replicates.in_survey(names, request.replicate_weights)]


class _Sample(NamedTuple):
    """One implicate from the richest down, with the rows of everyone and then of each group."""

    rows: np.ndarray
    subsets: list[sample.Rows]

    @classmethod
    def of(cls, data: survey.Survey, mask: np.ndarray) -> "_Sample":
        rows = np.flatnonzero(mask)
        rows = rows[sample.ranked(data.wealth[rows], data.groups.of_row[rows], data.weight[rows])]
        members = (np.flatnonzero(data.groups.of_row[rows] == i) for i in range(len(data.groups.labels)))
        return cls(rows, [slice(None), *members])

    def cells(self, data: survey.Survey, weights: np.ndarray) -> sample.Cells:
        return sample.Cells.of_sorted(data.wealth[self.rows], weights[self.rows])

    def parts(self, cells: sample.Cells) -> list[sample.Cells]:
        return [cells.at(rows) for rows in self.subsets]

    def from_rows(self, data: survey.Survey, weights: np.ndarray, request: Request) -> np.ndarray:
        return (
            WeightedRows(data, self.rows, weights, request.tail).measured(request)
            if request.row_moments
            else np.zeros(0)
        )

    def reweighted(self, data: survey.Survey, weights: np.ndarray, request: Request) -> np.ndarray:
        """Return every requested moment of this implicate under other `weights`."""
        parts = list(map(sample.populated, self.parts(self.cells(data, weights))))
        return np.append(_statistics(parts, request), self.from_rows(data, weights, request))


def measure(table: DataTable, request: Request) -> DataMoments:
    """Return the requested moments of the survey in `table`, with their covariance."""
    notes: list[str] = []
    data = survey.read(table, request, notes)
    samples = [_Sample.of(data, mask) for mask in data.implicates]
    cells = [each.cells(data, data.weight) for each in samples]
    if min(each.wealth.sum() for each in cells) <= 0:
        column = data.reading.columns["wealth"]
        raise DataError(f"{table.name}: the total of {column!r} is not positive, so it has no shares")
    asked = [("", request.names), *((f"_{label}", request.group_moments) for label in data.groups.labels)]
    names = [name + label for label, statistics in asked for name in statistics] + list(request.row_moments)
    parts = [each.parts(found) for each, found in zip(samples, cells, strict=True)]
    from_rows = [each.from_rows(data, data.weight, request) for each in samples]
    estimates = np.hstack([[_statistics(each, request) for each in parts], from_rows])
    defined, covariance = np.isfinite(estimates).all(axis=0), None
    if data.replicate_weights or request.replicates:
        given = data.replicate_weights
        within = (
            _replicate_covariances(data, samples, request, notes)
            if given
            else _bootstrap_covariances(data, samples, cells, request)
        )
        covariance = sample.rubin(estimates, np.array(within))
        stable = np.isfinite(np.diag(covariance))
        if any(not stable[i] and name != EXPONENT for i, name in enumerate(request.names)):
            notes.append("there are no standard errors, as total wealth is not positive in every resample")
            covariance = None
        else:
            defined &= stable
            covariance = covariance[np.ix_(defined, defined)]
    lost = [name for name, is_defined in zip(names, defined, strict=True) if not is_defined]
    if EXPONENT in lost:
        notes.append(
            f"there is no {EXPONENT}: the top {request.tail:.2%} needs more distinct positive values"
        )
    if in_groups := [name for name in lost if name != EXPONENT]:
        notes.append(f"there is no {', '.join(in_groups)}: the group has too few rows or too little wealth")
    values = zip(names, estimates.mean(axis=0).tolist(), strict=True)
    moments = {name: value for name, value in values if name not in lost}
    thin = [
        name + label
        for (label, statistics), *copies in zip(asked, *parts, strict=True)
        for name in _with_too_few_rows(copies, statistics, request.tail, is_group=bool(label))
        if name + label in moments
    ]
    notes += [f"fewer than {MIN_ROWS} rows lie behind {', '.join(thin)}: too few to trust"] if thin else []
    source, pooled = f"{table.name}: {data.reading.summary}", EmpiricalDistribution.pooled(cells)
    return DataMoments(moments, covariance, source, thin, notes, data.reading, pooled)


def _statistics(parts: list[sample.Cells], request: Request) -> np.ndarray:
    """Return the requested statistics of everyone, who are the first of `parts`, and then of each group."""
    everyone, found = parts[0], [sample.statistics(parts[0], request.names, request.tail)]
    for group in parts[1:]:
        people = group.people.sum() / everyone.people.sum()
        relative = group.wealth.sum() / everyone.wealth.sum() / people if people else np.nan
        within = dict(zip(request.names, sample.statistics(group, request.names, request.tail), strict=True))
        within |= {POPULATION: people, RELATIVE_WEALTH: relative}
        found.append(np.array([within[name] for name in request.group_moments]))
    return np.concatenate(found)


def _bootstrap_covariances(
    data: survey.Survey, samples: list[_Sample], cells: list[sample.Cells], request: Request
) -> list[np.ndarray]:
    """Return the covariance of the moments within each implicate, by the bootstrap."""
    random, within = np.random.default_rng(request.seed), []
    measured = functools.partial(_statistics, request=request)
    with progress("Bootstrap") as update:
        for number, (each, found) in enumerate(zip(samples, cells, strict=True), 1):
            update(f"sample {number} of {len(samples)}")
            if request.row_moments:
                weights, draws = data.weight.copy(), []
                for _ in range(request.replicates):
                    weights[each.rows] = data.weight[each.rows] * sample.counts(len(each.rows), random)
                    draws.append(each.reweighted(data, weights, request))
                within.append(np.atleast_2d(np.cov(draws, rowvar=False)))
                continue
            within.append(sample.covariance(found, each.subsets, measured, request.replicates, random))
    return within


def _replicate_covariances(
    data: survey.Survey, samples: list[_Sample], request: Request, notes: list[str]
) -> list[np.ndarray]:
    """Return the covariance within each implicate, over the survey's own replicates."""
    given = data.replicate_weights
    assert given is not None
    # The SCF draws up its replicate weights for the first implicate alone.
    samples = samples[: 1 if given.is_scf else None]
    copies = [each.rows for each in samples]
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
            draws.append([each.reweighted(data, weights, request) for each in samples])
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


def _with_too_few_rows(
    samples: list[sample.Cells], names: Sequence[str], tail: float, *, is_group: bool
) -> list[str]:
    """Return those of `names` that rest on too few rows to be trusted."""
    if is_group and min(len(cells.people) for cells in samples) < MIN_ROWS:
        return list(names)
    groups = {name: ("top", tail) if name == EXPONENT else group_of(name) for name in names}
    tops = {name: group[1] for name, group in groups.items() if group and group[0] == "top"}
    rows = np.min([sample.rows_in_top(cells, list(tops.values())) for cells in samples], axis=0)
    return [name for name, count in zip(tops, rows, strict=True) if count < MIN_ROWS]
