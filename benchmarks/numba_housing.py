"""`housing` in Numba, by nested endogenous grids with an upper envelope, and linear lotteries.

It reads only the parameters from hetjax, so it is also a check on its answers. Each house's savings are
solved on a grid of cash, at which those who come from any house are then read off.
"""

from typing import Any

import numpy as np
from scipy.optimize import newton

from benchmarks.numba_kernels import serial

TOLERANCE = 1e-6  # of the log of the house price


@serial
def envelope(
    nodes: np.ndarray, later: np.ndarray, marginal: np.ndarray, cash: np.ndarray, factor: float, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best spending and its value at each rising `cash`, for the utility `factor` · x^`power`."""
    spending = (marginal / (factor * power)) ** (1 / (power - 1))
    needed, best = nodes + spending, cash - nodes[0]
    value = factor * best**power + later[0]
    for j in range(len(nodes) - 1):
        low, high = needed[j], needed[j + 1]
        i = np.searchsorted(cash, low)
        while i < len(cash) and high > low and (cash[i] <= high or j == len(nodes) - 2):
            share = (cash[i] - low) / (high - low)
            spent = spending[j] + share * (spending[j + 1] - spending[j])
            found = factor * spent**power + later[j] + share * (later[j + 1] - later[j])
            if found > value[i] or low >= needed[0] and best[i] == cash[i] - nodes[0]:
                best[i], value[i] = spent, found
            i += 1
    return best, value


@serial
def households(
    value: np.ndarray, marginal: np.ndarray, grid: np.ndarray, price: float, given: tuple
) -> tuple:
    """Iterate `value` and `marginal` in place. Return chances, spending and savings, by option last."""
    earnings, chain, sizes, beta, crra, weight, premium, scale, upkeep, selling, rate, spread, loan = given
    states, houses, count = value.shape
    rent, above = price * (1 + upkeep - 1 / (1 + rate)), 0.02 + 1.3 * grid
    powers = (1 - crra) * np.where(sizes > 0, 1 - weight, 1.0)
    factors = (premium * sizes) ** (weight * (1 - crra)) / (1 - crra)
    factors[0] = ((1 - weight) ** (1 - weight) * (weight / rent) ** weight) ** (1 - crra) / (1 - crra)
    shape = (states, houses, count, houses)
    chances, spending, saved, values, change = (
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        1.0,
    )
    # Where savings jump the iteration can go round in a tiny cycle, so it also ends after many steps.
    for _ in range(400):
        if change < 1e-7:
            break
        later = (beta * chain @ value.reshape(states, -1)).reshape(value.shape)
        slopes = (beta * chain @ marginal.reshape(states, -1)).reshape(value.shape)
        for e in range(states):
            for new in range(houses):
                spent, worth = envelope(grid, later[e, new], slopes[e, new], above, factors[new], powers[new])
                inverse = -1 / worth
                for house in range(houses):
                    outlay = (1 + upkeep - loan) * sizes[new] + selling * sizes[house] * (new != house)
                    j = 0
                    for i in range(count):
                        assets = grid[i] - loan * price * sizes[house]
                        cash = (
                            earnings[e]
                            + (1 + rate + spread * (assets < 0)) * assets
                            + price * (sizes[house] - outlay)
                        )
                        while j < count - 2 and above[j + 1] < cash:
                            j += 1
                        share, is_open = (cash - above[j]) / (above[j + 1] - above[j]), cash > above[0]
                        spending[e, house, i, new] = (
                            spent[j] + share * (spent[j + 1] - spent[j]) if is_open else 1.0
                        )
                        saved[e, house, i, new] = min(max(cash - spending[e, house, i, new], 0.0), grid[-1])
                        level = inverse[j] + share * (inverse[j + 1] - inverse[j])
                        values[e, house, i, new] = -1 / level if is_open else -1e10
        change = 0.0
        for e in range(states):
            for house in range(houses):
                for i in range(count):
                    top, total, slope = values[e, house, i].max(), 0.0, 0.0
                    for new in range(houses):
                        gap = (values[e, house, i, new] - top) / scale
                        odds = np.exp(gap) if gap > -30 else 0.0
                        chances[e, house, i, new], total = odds, total + odds
                        if odds:
                            slope += (
                                odds
                                * factors[new]
                                * powers[new]
                                * spending[e, house, i, new] ** (powers[new] - 1)
                            )
                    chances[e, house, i] /= total
                    # Less a constant, the value stays negative, as the interpolation of its inverse needs.
                    best = top + scale * np.log(total / houses)
                    change = max(change, abs(best - value[e, house, i]))
                    in_debt = grid[i] < loan * price * sizes[house]
                    value[e, house, i], marginal[e, house, i] = (
                        best,
                        (1 + rate + spread * in_debt) * slope / total,
                    )
    return chances, spending, saved


@serial
def stationary(
    mass: np.ndarray, chances: np.ndarray, saved: np.ndarray, grid: np.ndarray, chain: np.ndarray
) -> np.ndarray:
    """Return the mass that the choices leave as it is, by iteration from `mass`."""
    states, houses, count = mass.shape
    cells = np.minimum(np.searchsorted(grid, saved.ravel(), side="right") - 1, count - 2)
    shares = ((saved.ravel() - grid[cells]) / (grid[cells + 1] - grid[cells])).reshape(saved.shape)
    cells, change = cells.reshape(saved.shape), 1.0
    while change > 1e-9:
        landed = np.zeros_like(mass)
        for e, house, i, new in np.ndindex(saved.shape):
            people = mass[e, house, i] * chances[e, house, i, new]
            landed[e, new, cells[e, house, i, new]] += people * (1 - shares[e, house, i, new])
            landed[e, new, cells[e, house, i, new] + 1] += people * shares[e, house, i, new]
        landed = (chain.T.copy() @ landed.reshape(states, -1)).reshape(mass.shape)
        mass, change = landed, np.abs(landed - mass).sum()
    return mass


def equilibrium(economy: Any, points: int) -> dict[str, float]:
    """Return the house price, owners, mortgages and wealth of `economy`, whose crra is above 1."""
    tastes, housing, credit = economy.preferences, economy.housing, economy.credit
    earnings, chain, sizes = (
        np.asarray(it) for it in (economy.earnings.values, economy.earnings.matrix, housing.labels)
    )
    numbers = tastes.beta, tastes.crra, tastes.housing_weight, tastes.owner_premium, tastes.taste_scale
    numbers += housing.upkeep, housing.selling_cost, credit.interest_rate, credit.spread, credit.loan_to_value
    given = earnings, chain, sizes, *map(float, numbers)
    beta, crra, weight, _, _, upkeep, _, rate, _, loan = given[3:]
    grid = 60 * np.expm1(np.linspace(0, 4, points)) / np.expm1(4)
    income = np.tile(earnings[:, None, None] + (1 - beta) * grid, (1, len(sizes), 1))
    value, marginal = income ** (1 - crra) / (1 - crra) / (1 - beta), income**-crra
    found = {"mass": np.full(value.shape, 1 / value.size)}

    def excess_demand(log_price: float) -> float:
        price = np.exp(log_price)
        chances, spending, saved = households(value, marginal, grid, price, given)
        mass = found["mass"] = stationary(found["mass"], chances, saved, grid, chain)
        rented = weight * spending[..., 0] / (price * (1 + upkeep - 1 / (1 + rate)))
        return np.log((mass * (chances @ sizes + chances[..., 0] * rented)).sum() / float(housing.stock))

    guess = weight / float(housing.stock) / (upkeep + rate / (1 + rate))
    price = np.exp(newton(excess_demand, np.log(guess), x1=np.log(0.98 * guess), tol=TOLERANCE))
    mass, assets = found["mass"], grid - loan * price * sizes[:, None]
    return {
        "house_price": price,
        "owners": mass[:, 1:].sum(),
        "mortgages": (mass * np.maximum(-assets, 0)).sum(),
        "wealth": (mass * (assets + price * sizes[:, None])).sum(),
    }
