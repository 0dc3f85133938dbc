"""Statistics of a weighted sample, and their covariance by the bootstrap. NumPy only: nothing is traced."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hetjax.io.surveys.names import EXPONENT, group_of

# Up to this size the rows themselves are resampled. Above it, random groups of rows are.
EXACT_ROWS = 20_000
GROUPS, CELLS = 2_000, 1_000

Rows = np.ndarray | slice


class Cells(NamedTuple):
    """Totals for rows, or for runs of rows, from the richest down. No cell mixes debt with wealth."""

    people: np.ndarray
    wealth: np.ndarray
    log_wealth: np.ndarray  # counts 0 for wealth that is not positive

    @classmethod
    def of_sorted(cls, wealth: np.ndarray, weight: np.ndarray) -> "Cells":
        """Return a cell for each row, where the rows are already sorted from the richest down."""
        weight = weight / weight.max()
        return cls(weight, weight * wealth, weight * np.log(np.where(wealth > 0, wealth, 1.0)))

    def at(self, rows: Rows) -> "Cells":
        return Cells(*(column[rows] for column in self))


def ranked(wealth: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Return the order of the rows, from the richest down.

    Breaking ties by the columns in `ties` keeps a seeded bootstrap the same in any order of rows.
    """
    return np.lexsort((*ties, -wealth)) if len(wealth) <= EXACT_ROWS else np.argsort(-wealth)


def statistics(cells: Cells, names: Sequence[str], tail: float) -> np.ndarray:
    """Return each moment in `names`. A row that straddles a group's edge is split in proportion."""
    above, wealth_above = _from_top(cells.people), _from_top(cells.wealth)
    population, total = above[-1], wealth_above[-1]
    if not total > 0:
        return np.full(len(names), np.nan)

    def statistic(name: str) -> float:
        if group := group_of(name):
            side, fraction = group
            top = float(
                np.interp((fraction if side == "top" else 1 - fraction) * population, above, wealth_above)
            )
            return top / total if side == "top" else 1 - top / total
        if name == EXPONENT:
            return _hill(cells, above, tail * population)
        if name == "gini":
            return (2 * cells.people @ wealth_above[1:] - cells.people @ cells.wealth) / (
                population * total
            ) - 1
        return cells.people[cells.wealth < 0].sum() / population

    return np.array([statistic(name) for name in names])


def rows_in_top(cells: Cells, fractions: Sequence[float]) -> np.ndarray:
    """Return the number of whole rows that fall within each of the richest `fractions`."""
    above = np.cumsum(cells.people)
    return np.searchsorted(above, np.multiply(fractions, above[-1] * (1 + 1e-9)), side="right")


def covariance(
    cells: Cells,
    subsets: Sequence[Rows],
    measure: Callable[[list[Cells]], np.ndarray],
    replicates: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Return the bootstrap covariance of what `measure` gives for the `subsets` of `cells`.

    It is NaN for a statistic that some resample leaves undefined.
    """
    resample = _resampled_rows if len(cells.people) <= EXACT_ROWS else _resampled_groups
    draws = [measure(list(map(populated, parts))) for parts in resample(cells, subsets, replicates, random)]
    return np.atleast_2d(np.cov(draws, rowvar=False))


def rubin(estimates: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Return the covariance of the mean of m implicates' `estimates`, by Rubin's rule.

    That is the mean covariance `within` them, plus 1 + 1/m times the covariance between them.
    """
    implicates = len(estimates)
    between = np.cov(estimates, rowvar=False) if implicates > 1 else 0.0
    return within.mean(axis=0) + (1 + 1 / implicates) * between


def _hill(cells: Cells, above: np.ndarray, people: float) -> float:
    """Return Hill's estimate of the tail exponent, 1 / E[log(a / threshold)] among the richest `people`.

    Each cell's level stands at its middle rank.
    """
    end = int(np.searchsorted(above, people)) + 1
    above, top = above[: end + 1], Cells(*(column[:end] for column in cells))
    if top.wealth[-1] <= 0:
        return np.nan
    threshold = np.interp(people, (above[:-1] + above[1:]) / 2, top.log_wealth / top.people)
    excess = np.interp(people, above, _from_top(top.log_wealth)) / people - threshold
    return float(1 / excess) if excess > 1e-9 else np.nan


def _resampled_rows(
    cells: Cells, subsets: Sequence[Rows], replicates: int, random: np.random.Generator
) -> Iterator[Sequence[Cells]]:
    for _ in range(replicates):
        times = counts(len(cells.people), random)
        drawn = Cells(*(times * column for column in cells))
        yield [drawn.at(rows) for rows in subsets]


def _resampled_groups(
    cells: Cells, subsets: Sequence[Rows], replicates: int, random: np.random.Generator
) -> Iterator[Sequence[Cells]]:
    """Yield resamples of equal groups, into which the rows are dealt at random.

    The groups are independent, as the rows are.

    With totals by group and by narrow cell, a resample is one matrix product, whatever the number of rows.
    """
    group_of_row = random.permutation(np.resize(np.arange(GROUPS, dtype=np.int16), len(cells.people)))
    totals = [_by_cell_and_group(cells.at(rows), group_of_row[rows]) for rows in subsets]
    for start in range(0, replicates, 500):
        times = np.array([counts(GROUPS, random) for _ in range(min(500, replicates - start))], float)
        yield from zip(*(map(Cells, *(times @ total.T for total in part)) for part in totals), strict=True)


def _by_cell_and_group(cells: Cells, group_of_row: np.ndarray) -> list[np.ndarray]:
    rows = len(group_of_row)
    signs = [np.count_nonzero(cells.wealth > 0), np.count_nonzero(cells.wealth >= 0)]
    spaced = [np.geomspace(1, max(rows, 1), CELLS * 3 // 4).clip(0, rows), np.linspace(0, rows, CELLS // 4)]
    sizes = np.diff(np.unique(np.append(np.concatenate(spaced), signs).round().astype(int)))
    slot = np.repeat(np.arange(len(sizes)) * GROUPS, sizes)
    slot += group_of_row
    return [np.bincount(slot, column, len(sizes) * GROUPS).reshape(-1, GROUPS) for column in cells]


def counts(size: int, random: np.random.Generator) -> np.ndarray:
    """Return the number of times that each of `size` rows is drawn in one resample."""
    return np.bincount(random.integers(size, size=size), minlength=size)


def populated(cells: Cells) -> Cells:
    """Return `cells` without those that hold nobody."""
    return cells.at(np.flatnonzero(cells.people))


def _from_top(amounts: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(amounts) + 1)
    np.cumsum(amounts, out=totals[1:])
    return totals
