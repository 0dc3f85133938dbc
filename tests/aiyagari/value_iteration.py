"""The textbook economy with a premium on large fortunes, by a route that shares no code with the solver.

Savings are chosen among the nodes of a fine grid, by policy iteration. That needs no Euler equation,
interpolation or lottery.
"""

import numba
import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu
from scipy.stats import binom

BETA, ALPHA, DELTA, STAY = 0.96, 0.36, 0.08, 0.95
CHAIN = np.array(
    [
        np.convolve(*(binom.pmf(range(n + 1), n, p) for n, p in [(i, STAY), (6 - i, 1 - STAY)]))
        for i in range(7)
    ]
)
LEVELS = np.exp(0.4 * np.sqrt(6) * np.linspace(-1, 1, 7))
LEVELS /= binom.pmf(range(7), 6, 0.5) @ LEVELS


@numba.njit
def best_choices(cash, wealth, ahead):
    """Savings rise with cash, so each node's choice lies between those of two that are known."""
    chosen = np.zeros(cash.shape, np.int64)
    for state in range(len(cash)):
        pending = [(0, len(wealth) - 1, 0, len(wealth) - 1)]
        while pending:
            first, last, least, most = pending.pop()
            node, best = (first + last) // 2, -np.inf
            for choice in range(least, most + 1):
                spent = cash[state, node] - wealth[choice]
                worth = ahead[state, choice] - 0.5 / max(spent, 1e-9) ** 2
                if worth > best:
                    best, chosen[state, node] = worth, choice
            if first < node:
                pending.append((first, node - 1, least, chosen[state, node]))
            if node < last:
                pending.append((node + 1, last, chosen[state, node], most))
    return chosen


class Economy:
    """The premium rises from 0 to `premium` between 1 and `end` times capital."""

    def __init__(self, premium, end, points):
        self.multiples = 0.7 * np.expm1(np.linspace(0, np.log1p(60 / 0.7), points))
        t = np.clip(
            (np.arcsinh(10 * self.multiples) - np.arcsinh(10)) / (np.arcsinh(10 * end) - np.arcsinh(10)), 0, 1
        )
        self.excess, self.value = premium * t**2 * (3 - 2 * t), np.zeros((7, points))

    def mass(self, capital, base_return):
        wealth, size = capital * self.multiples, self.value.size
        cash = (1 + base_return + self.excess) * wealth + (1 - ALPHA) * capital**ALPHA * LEVELS[:, None]
        for _ in range(2000):
            chosen = best_choices(cash, wealth, BETA * CHAIN @ self.value)
            enjoyed, before = -0.5 / (cash - wealth[chosen]) ** 2, self.value
            for _ in range(40):
                self.value = enjoyed + BETA * np.take_along_axis(CHAIN @ self.value, chosen, 1)
            if np.abs(self.value - before).max() < 1e-9:
                break
        targets = (chosen.T[..., None] * 7 + np.arange(7)).ravel()
        chances = np.broadcast_to(CHAIN, (len(wealth), 7, 7)).ravel()
        moves = sparse.csc_matrix((chances, (targets, np.arange(size).repeat(7))), (size, size))
        solve, mass = splu((1 + 1e-12) * sparse.identity(size, format="csc") - moves).solve, np.ones(size)
        for _ in range(3):
            mass = solve(mass) * 1e-12
        return mass.reshape(-1, 7).sum(1) / mass.sum()

    def gaps(self, capital, base_return):
        """What households hold less capital, as a share of it, and what they earn less what firms pay."""
        held = self.mass(capital, base_return) * self.multiples
        earned = base_return + held @ self.excess / held.sum()
        return held.sum() - 1, earned - (ALPHA * capital ** (ALPHA - 1) - DELTA)

    def equilibrium(self):
        """Capital, and the base return."""

        def clearing(capital):
            highest = 1 / BETA - 1 - self.excess[-1]
            return brentq(lambda rate: self.gaps(capital, rate)[0], highest - 0.04, highest, xtol=1e-6)

        capital = brentq(lambda capital: self.gaps(capital, clearing(capital))[1], 7.0, 9.5, xtol=5e-3)
        return capital, clearing(capital)
