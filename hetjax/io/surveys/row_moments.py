"""The moments of a survey that need its rows: quantiles, means by wealth, mobility, and the user's own."""

from functools import cached_property

import numpy as np

from hetjax.core.groups import mobility_groups, of_quantiles, wealth_group
from hetjax.io.surveys import sample
from hetjax.io.surveys.empirical import EmpiricalDistribution
from hetjax.io.surveys.names import STANDARD
from hetjax.io.surveys.record import LATER, Request
from hetjax.io.surveys.survey import Survey


class WeightedRows:
    """The rows of one implicate under one set of weights, from the poorest up.

    The user's own moments read its `distribution` and `moments`, as they would those of a steady state.
    """

    def __init__(self, data: Survey, rows: np.ndarray, weights: np.ndarray, tail: float) -> None:
        rows = rows[weights[rows] > 0][::-1]
        self.distribution = EmpiricalDistribution(data.wealth[rows], weights[rows] / weights[rows].sum())
        self.columns, self._tail = {name: values[rows] for name, values in data.others.items()}, tail

    @cached_property
    def moments(self) -> dict[str, float]:
        cells = sample.Cells.of_sorted(self.distribution.wealth[::-1], self.distribution.mass[::-1])
        return dict(zip(STANDARD, sample.statistics(cells, STANDARD, self._tail), strict=True))

    def measured(self, request: Request) -> np.ndarray:
        """Return the value of each moment in `request` that needs the survey's rows."""
        own = request.own or {}
        return np.array(
            [own[name](self) if name in own else self._named(name) for name in request.row_moments], float
        )

    def _named(self, name: str) -> float:
        held = self.distribution
        if ranks := of_quantiles(name):
            first, *rest = (held.mean if rank is None else held.quantile(rank) for rank in ranks)
            return (first / rest[0] if rest[0] else np.nan) if rest else first
        if groups := mobility_groups(name):
            later = self.columns[LATER]
            mass = held.mass * np.isfinite(later)
            starting = mass * _membership(held.wealth, mass, groups[0])
            return starting @ _membership(np.nan_to_num(later), mass, groups[1]) / starting.sum()
        statistic, between = wealth_group(name) or ("", (0.0, 1.0))
        if statistic == "share":
            return held.lorenz(between[1]) - held.lorenz(between[0])
        values = held.wealth if statistic == "wealth" else self.columns[statistic]
        mass = held.mass * _membership(held.wealth, held.mass, between) * np.isfinite(values)
        return mass @ np.nan_to_num(values) / mass.sum() if mass.any() else np.nan


def _membership(wealth: np.ndarray, mass: np.ndarray, ranks: tuple[float, float]) -> np.ndarray:
    """Return the share of each row that lies between `ranks`.

    Rows that tie are split alike, as a model's atom is.
    """
    level = np.unique(wealth, return_inverse=True)[1]
    people = np.bincount(level, mass) / mass.sum()
    above = np.cumsum(people)
    inside = np.clip(above, *ranks) - np.clip(above - people, *ranks)
    return (inside / np.where(people > 0, people, 1.0))[level]
