"""`aggregate-risk` in Numba, by the engine's method: endogenous grids, Chebyshev nodes and a histogram.

It reads only the parameters from hetjax, so it is also a check on its answers. Interpolation and lotteries
are linear, and the rules are found by Anderson's mixing.
"""

from typing import Any

import numpy as np

from benchmarks.numba_kernels import serial

NODES, RADIUS, LEAD_IN = 5, 0.15, 1000
PATTERN = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)


@serial
def lagrange(place: float, pattern: np.ndarray) -> np.ndarray:
    """Return the weight of each node of `pattern` at a `place`."""
    weights = np.ones(len(pattern))
    for i in range(len(pattern)):
        for j in range(len(pattern)):
            if i != j:
                weights[i] *= (place - pattern[j]) / (pattern[i] - pattern[j])
    return weights


@serial
def budget(capital: float, state: int, given: tuple) -> tuple[float, np.ndarray]:
    """Return the gross return, and the income of the unemployed and the employed."""
    productivity, unemployment, share, depreciation, hours, benefit = given
    labour = hours * (1 - unemployment[state])
    output = productivity[state] * capital**share * labour ** (1 - share)
    wage, tax = (1 - share) * output / labour, benefit * unemployment[state] / labour
    return 1 + share * output / capital - depreciation, np.array([benefit * wage, (1 - tax) * wage * hours])


@serial
def backward(
    value: np.ndarray,
    law: np.ndarray,
    centre: float,
    grid: np.ndarray,
    joint: np.ndarray,
    tastes: tuple,
    given: tuple,
) -> np.ndarray:
    """Iterate the marginal `value` in place, and return the savings, both by [state, node, job, assets]."""
    (beta, crra), count = tastes, len(grid)
    savings, needed, change = np.empty_like(value), np.empty(count), 1.0
    while change > 1e-9:
        old, change = value.copy(), 0.0
        for state in range(2):
            for node in range(NODES):
                lagged = RADIUS * PATTERN[node]
                weights = lagrange((law[state, 0] + law[state, 1] * lagged) / RADIUS, PATTERN)
                gross, income = budget(np.exp(centre + lagged), state, given)
                later = np.zeros((2, 2, count))
                for following in range(2):
                    for other in range(NODES):
                        later[following] += weights[other] * old[following, other]
                for job in range(2):
                    chances = joint[state, job]
                    for j in range(count):
                        mean = chances[0, 0] * later[0, 0, j] + chances[0, 1] * later[0, 1, j]
                        mean += chances[1, 0] * later[1, 0, j] + chances[1, 1] * later[1, 1, j]
                        needed[j] = grid[j] + (
                            1 / (beta * mean) if crra == 1 else (beta * mean) ** (-1 / crra)
                        )
                    j = 0
                    for i in range(count):
                        cash = gross * grid[i] + income[job]
                        while j < count - 2 and needed[j + 1] < cash:
                            j += 1
                        slope = (grid[j + 1] - grid[j]) / (needed[j + 1] - needed[j])
                        saved = max(grid[j] + (cash - needed[j]) * slope, 0.0)
                        new = gross / (cash - saved) if crra == 1 else gross * (cash - saved) ** -crra
                        change = max(change, abs(new / old[state, node, job, i] - 1))
                        savings[state, node, job, i], value[state, node, job, i] = saved, new
    return savings


@serial
def forward(
    savings: np.ndarray,
    centre: float,
    grid: np.ndarray,
    chains: np.ndarray,
    states: np.ndarray,
    mass: np.ndarray,
    skip: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return log capital less `centre` in each period, and the mass pooled after the first `skip`."""
    count, capital, pooled = len(grid), np.empty(len(states)), np.zeros(len(grid))
    mass, landed = mass.copy(), np.empty_like(mass)
    for period in range(len(states)):
        state, following = states[period], states[min(period + 1, len(states) - 1)]
        capital[period] = np.log(mass[0] @ grid + mass[1] @ grid) - centre
        weights = lagrange(min(max(capital[period] / RADIUS, -1.5), 1.5), PATTERN)
        if period >= skip:
            pooled += mass[0] + mass[1]
        landed[:] = 0.0
        for job in range(2):
            j = 0
            for i in range(count):
                saved = 0.0
                for node in range(NODES):
                    saved += weights[node] * savings[state, node, job, i]
                saved = min(max(saved, 0.0), grid[-1])
                while j < count - 2 and grid[j + 1] < saved:
                    j += 1
                upper = mass[job, i] * (saved - grid[j]) / (grid[j + 1] - grid[j])
                landed[job, j] += mass[job, i] - upper
                landed[job, j + 1] += upper
        chain = chains[state, following]
        for i in range(count):
            mass[0, i] = chain[0, 0] * landed[0, i] + chain[1, 0] * landed[1, i]
            mass[1, i] = chain[0, 1] * landed[0, i] + chain[1, 1] * landed[1, i]
    return capital, pooled / pooled.sum()


def solve(economy: Any, history: np.ndarray, burn_in: int, points: int) -> dict[str, Any]:
    """Return the laws of motion, mean capital and the Gini of `economy` over `history`, on `points` nodes."""
    cycle, technology = economy.cycle, economy.technology
    unemployment, staying = np.asarray(cycle.unemployment), np.asarray(cycle.staying_unemployed)
    losing = (unemployment - unemployment[:, None] * staying) / (1 - unemployment[:, None])
    chains = np.stack([np.stack([it, 1 - it], -1) for it in (staying, losing)], -2)
    joint = np.ascontiguousarray((np.asarray(cycle.transition)[..., None, None] * chains).swapaxes(1, 2))
    share, depreciation, hours = (
        float(it) for it in (technology.capital_share, technology.depreciation, economy.earnings.hours)
    )
    given = (
        np.asarray(cycle.productivity),
        unemployment,
        share,
        depreciation,
        hours,
        float(economy.government.benefit),
    )
    tastes = float(economy.preferences.beta), float(economy.preferences.crra)

    riskless = (
        hours * (1 - unemployment.mean()) * (share / (1 / tastes[0] - 1 + depreciation)) ** (1 / (1 - share))
    )
    centre, grid = np.log(1.02 * riskless), 13 * riskless * np.expm1(np.linspace(0, 5, points)) / np.expm1(5)
    value = np.tile((0.06 * riskless + 0.012 * grid) ** -tastes[1], (2, NODES, 2, 1))
    states, skip = np.append(history[-LEAD_IN:], history), LEAD_IN + burn_in
    spread = np.gradient(grid) * grid**3 * np.exp(-4 * grid / np.exp(centre))
    mass = np.outer([unemployment[states[0]], 1 - unemployment[states[0]]], spread / spread.sum())

    law, laws, gaps = np.array([[0.0, 0.9]] * 2), [], []
    sizes = np.array([1 / 0.03, 1.0])
    while not gaps or np.abs(gaps[-1]).max() > 1e-7:
        savings = backward(value, law, centre, grid, joint, tastes, given)
        capital, pooled = forward(savings, centre, grid, chains, states, mass, skip)
        periods = [skip + np.flatnonzero(states[skip:-1] == state) for state in range(2)]
        fitted = np.array([np.polyfit(capital[it], capital[it + 1], 1)[::-1] for it in periods])
        laws, gaps = [*laws[-6:], (law * sizes).ravel()], [*gaps[-6:], ((fitted - law) * sizes).ravel()]
        moves, changes = np.diff(laws, axis=0), np.diff(gaps, axis=0)
        amounts = np.linalg.lstsq(changes.T, gaps[-1], rcond=None)[0]
        law = (laws[-1] + 0.3 * gaps[-1] - amounts @ (moves + 0.3 * changes)).reshape(2, 2) / sizes

    held = pooled * grid / (pooled @ grid)
    constants = fitted[:, 0] + centre * (1 - fitted[:, 1])
    return {
        "laws": np.column_stack([constants, fitted[:, 1]]),
        "capital": np.exp(centre + capital[skip:]).mean(),
        "gini": 1 - pooled @ (2 * np.cumsum(held) - held),
    }
