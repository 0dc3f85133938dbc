"""The textbook economy under any marginal utility, by a route that shares no code with the solver.

It iterates on straight-line endogenous grids, with two-node lotteries and a table for the inverse.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from tests.aiyagari.value_iteration import ALPHA, BETA, CHAIN, DELTA, LEVELS

WEALTH = 0.5 * np.expm1(np.linspace(0, np.log1p(300 / 0.5), 600))


def savings(marginal_utility, least, rate, wage):
    table = least + np.geomspace(1e4, 1e-4, 100_000)
    marginals = marginal_utility(table)
    cash = (1 + rate) * WEALTH + wage * LEVELS[:, None]
    saved = np.zeros_like(cash)
    for _ in range(5000):
        wanted = np.interp(BETA * (1 + rate) * CHAIN @ marginal_utility(cash - saved), marginals, table)
        before, saved = (
            saved,
            np.array([np.interp(x, c + WEALTH, WEALTH) for x, c in zip(cash, wanted, strict=True)]),
        )
        if np.abs(saved - before).max() < 1e-8:
            break
    return saved


def stationary(saved):
    """The mass at each of `WEALTH`."""
    place = np.interp(saved.T, WEALTH, np.arange(len(WEALTH)))
    low, size = np.minimum(place.astype(int), len(WEALTH) - 2), saved.size
    moves = sum(
        sparse.csc_matrix(
            (
                (share[..., None] * CHAIN).ravel(),
                ((7 * node[..., None] + np.arange(7)).ravel(), np.arange(size).repeat(7)),
            ),
            (size, size),
        )
        for node, share in [(low, 1 - (place - low)), (low + 1, place - low)]
    )
    solve, mass = splu((1 + 1e-12) * sparse.identity(size, format="csc") - moves).solve, np.ones(size)
    for _ in range(3):
        mass = solve(mass) * 1e-12
    return mass.reshape(-1, 7).sum(1) / mass.sum()


def equilibrium(marginal_utility, least):
    """The interest rate and the Gini coefficient, where consumption must be above `least`."""

    def at(rate):
        capital = (ALPHA / (rate + DELTA)) ** (1 / (1 - ALPHA))
        return capital, stationary(savings(marginal_utility, least, rate, (1 - ALPHA) * capital**ALPHA))

    def excess(rate):
        capital, mass = at(rate)
        return np.log(mass @ WEALTH / capital)

    rate = brentq(excess, 0.0, 0.037, xtol=1e-7)
    mass = at(rate)[1]
    owned = mass * WEALTH / (mass @ WEALTH)
    return rate, 1 - mass @ (2 * np.cumsum(owned) - owned)
