"""`entrepreneurs` without taste shocks, in Numba: endogenous grids, with an upper envelope by value.

Occupations and savings are chosen plainly at each node. It reads only the parameters from hetjax, so it is
also a check on its answers.
"""

from typing import Any

import numpy as np

from benchmarks.numba_kernels import serial
from benchmarks.numba_life_cycle import gini

# Plain choices make the gaps jump by about a node's mass, so markets cannot clear much more closely.
TOLERANCE, MOST_EVALUATIONS = 1e-3, 40


@serial
def households(
    nodes: np.ndarray,
    cash: np.ndarray,
    returns: np.ndarray,
    shares: np.ndarray,
    persistence: float,
    beta: float,
    crra: float,
    value: np.ndarray,
    marginal: np.ndarray,
) -> np.ndarray:
    """Return the savings by [ability, node].

    `value` and `marginal` are a first guess, and are updated in place.
    """
    savings, count = np.zeros_like(cash), len(nodes)
    for _ in range(2000):
        later = beta * (persistence * value + (1 - persistence) * (shares @ value))
        needed = nodes + (beta * (persistence * marginal + (1 - persistence) * (shares @ marginal))) ** (
            -1 / crra
        )
        for z in range(len(cash)):
            value[z], first = -1e300, 0
            # Segment −1 is the borrowing limit.
            for j in range(-1, count - 1):
                start, end = needed[z, max(j, 0)], needed[z, j + 1]
                low, high = (
                    (0.0, end) if j < 0 else (min(start, end), max(start, end) if j < count - 2 else 1e300)
                )
                while first > 0 and cash[z, first - 1] >= low:
                    first -= 1
                while first < count and cash[z, first] < low:
                    first += 1
                for i in range(first, count):
                    if cash[z, i] > high:
                        break
                    k, t = (0, 0.0) if j < 0 else (j, (cash[z, i] - start) / (end - start))
                    saved = nodes[k] + t * (nodes[k + 1] - nodes[k])
                    slope = (cash[z, i] - saved) ** -crra
                    worth = (
                        slope * (cash[z, i] - saved) / (1 - crra)
                        + (1 - t) * later[z, k]
                        + t * later[z, k + 1]
                    )
                    if worth > value[z, i]:
                        value[z, i], savings[z, i], marginal[z, i] = worth, saved, returns[z, i] * slope
        now = beta * (persistence * value + (1 - persistence) * (shares @ value)) - later
        if now.max() - now.min() < 1e-5:
            break
    return savings


@serial
def stationary(
    nodes: np.ndarray, savings: np.ndarray, shares: np.ndarray, persistence: float, mass: np.ndarray
) -> np.ndarray:
    """Return the stationary mass by [ability, node] under these `savings`, by iteration from `mass`."""
    below = np.minimum(np.searchsorted(nodes, savings.ravel(), side="right") - 1, len(nodes) - 2)
    upper = np.minimum((savings.ravel() - nodes[below]) / (nodes[below + 1] - nodes[below]), 1.0)
    below, upper = below.reshape(mass.shape), upper.reshape(mass.shape)
    for _ in range(20_000):
        moved = np.zeros_like(mass)
        for z in range(len(mass)):
            for i in range(len(nodes)):
                moved[z, below[z, i]] += (1 - upper[z, i]) * mass[z, i]
                moved[z, below[z, i] + 1] += upper[z, i] * mass[z, i]
        moved = persistence * moved + (1 - persistence) * np.outer(shares, moved.sum(0))
        change, mass = np.abs((moved - mass).sum(0)) @ (1 + nodes), moved
        if change < 1e-7:
            break
    return mass


class Baseline:
    """The baseline's solver, in which each solve of the households starts from the last."""

    def __init__(self, economy: Any, points: int) -> None:
        self.economy, self.shares = economy, np.array(economy.ability.probabilities)
        self.shares /= self.shares.sum()
        self.nodes = 4000 * np.expm1(np.linspace(0, 12, points)) / np.expm1(12)
        self.mass = np.outer(self.shares, self.nodes == 0)
        self.value, self.marginal = 0 * self.mass, 0 * self.mass + (0.1 + self.nodes) ** -2.0

    def at_prices(self, rent: float, wage: float) -> dict[str, float]:
        """Return the aggregates at this `rent` of capital and this `wage`."""
        economy, nodes, ability = self.economy, self.nodes, np.array(self.economy.ability.levels)[:, None]
        span, share = float(economy.technology.span_of_control), float(economy.technology.capital_share)
        alpha, theta, leverage = share * span, (1 - share) * span, float(economy.credit.leverage)
        best = (ability * (alpha / rent) ** (1 - theta) * (theta / wage) ** theta) ** (1 / (1 - span))
        capital = np.minimum(best, leverage * nodes + 1e-100)
        hired = (theta * ability * capital**alpha / wage) ** (1 / (1 - theta))
        output = ability * capital**alpha * hired**theta
        profit, gross = (
            output - wage * hired - rent * capital,
            1 + rent - float(economy.technology.depreciation),
        )
        runs = profit > wage
        returns = gross + runs * leverage * (alpha * output / capital - rent)
        cash, persistence = gross * nodes + np.maximum(profit, wage), float(economy.ability.persistence)
        taste = float(economy.preferences.beta), float(economy.preferences.crra)
        savings = households(
            nodes, cash, returns, self.shares, persistence, *taste, self.value, self.marginal
        )
        self.mass = stationary(nodes, savings, self.shares, persistence, self.mass)
        means = {"capital": capital, "output": output, "hired": hired, "entrepreneurs": 1.0}
        found = {name: float((self.mass * runs * values).sum()) for name, values in means.items()}
        return found | {"assets": self.mass.sum(0) @ nodes, "gini": gini(nodes, self.mass), "wage": wage}

    def equilibrium(self, rent: float, wage: float) -> dict[str, float]:
        """Return the equilibrium's aggregates, by Broyden's method from this `rent` and `wage`."""

        def gaps(logs: np.ndarray) -> np.ndarray:
            found.update(self.at_prices(*np.exp(logs)))
            return np.log([found["capital"] / found["assets"], found["hired"] + found["entrepreneurs"]])

        found: dict[str, float] = {}
        logs = np.log([rent, wage])
        gap = gaps(logs)
        slopes = np.transpose([(gaps(logs + step) - gap) / step.sum() for step in np.diag([0.2, -0.05])])
        for _ in range(MOST_EVALUATIONS):
            step = -np.linalg.solve(slopes, gap)
            step *= min(1, 0.3 / np.abs(step).max())
            logs, before, gap = logs + step, gap, gaps(logs + step)
            if np.abs(gap).max() < TOLERANCE:
                return found
            slopes += np.outer(gap - before - slopes @ step, step) / (step @ step)
        raise RuntimeError("The baseline found no equilibrium.")
