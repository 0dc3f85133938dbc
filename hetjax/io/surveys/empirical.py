"""A survey's own distribution of wealth, with the statistics that a model's has. NumPy only."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hetjax.io.surveys.sample import Cells

# The ranks from the top at which a distribution is cut into cells, for keeping and drawing.
_KEPT = np.unique(np.append(np.geomspace(1e-7, 1, 700), np.linspace(0, 1, 500)))


@dataclasses.dataclass(frozen=True, eq=False)
class EmpiricalDistribution:
    """The distribution of wealth in a survey. Its methods are those of `hj.WealthDistribution`.

    Attributes:
        wealth: The wealth of each row or group of rows, rising.
        mass: Its share of people.
    """

    wealth: np.ndarray
    mass: np.ndarray

    @classmethod
    def pooled(cls, samples: Sequence[Cells]) -> "EmpiricalDistribution":
        """Return the pooled distribution of the `samples`, each cut into about a thousand groups."""
        people, held = [], []
        for cells in samples:
            above = np.cumsum(cells.people)
            starts = np.unique(np.searchsorted(above, _KEPT[:-1] * above[-1]))
            people.append(np.add.reduceat(cells.people, starts) / above[-1])
            held.append(np.add.reduceat(cells.wealth, starts) / above[-1])
        mass = np.concatenate(people)
        order = np.argsort(wealth := np.concatenate(held) / mass)
        return cls(wealth[order], mass[order] / len(samples))

    @property
    def mean(self) -> float:
        """Mean wealth."""
        return float(self.mass @ self.wealth)

    def quantile(self, rank: Any) -> Any:
        """Return the wealth at `rank`. Each row stands at its middle rank, and lines join the rows."""
        return np.interp(rank, np.cumsum(self.mass) - self.mass / 2, self.wealth)

    def cdf(self, wealth: Any) -> Any:
        """Return the share of people with at most `wealth`."""
        return _running(self.mass)[np.searchsorted(self.wealth, wealth, "right")]

    def survival(self, wealth: Any) -> Any:
        """Return the share of people with more than `wealth`."""
        return 1 - self.cdf(wealth)

    def lorenz(self, rank: Any) -> Any:
        """Return the share of wealth held by the poorest fraction `rank`."""
        return np.interp(rank, _running(self.mass), _running(self.mass * self.wealth)) / self.mean

    def top_share(self, fraction: Any) -> Any:
        """Return the share of wealth held by the richest `fraction` of people."""
        return 1 - self.lorenz(1 - np.asarray(fraction))

    def gini(self) -> float:
        """Return the Gini coefficient."""
        held = _running(self.mass * self.wealth)
        return float(1 - self.mass @ (held[1:] + held[:-1]) / self.mean)

    def negative_share(self) -> float:
        """Return the share of people whose wealth is below zero."""
        return float(self.mass[self.wealth < 0].sum())


def _running(amounts: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.cumsum(amounts))
