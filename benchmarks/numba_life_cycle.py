"""`life-cycle` without bequest motives, in Numba: endogenous grids, linear interpolation and lotteries.

It reads only the parameters from hetjax, so it is also a check on its answers.
"""

from typing import Any

import numpy as np
from scipy.optimize import root

from benchmarks.numba_kernels import serial


@serial
def households(
    nodes: np.ndarray,
    pay: np.ndarray,
    other: np.ndarray,
    rate: float,
    beta: float,
    crra: float,
    weight: float,
    survival: np.ndarray,
    chain: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return savings and hours by [age, e, node]. `pay` is by [age, e], and `other` income by age."""
    ages, states, count = len(survival), len(chain), len(nodes)
    savings, hours = np.zeros((ages, states, count)), np.zeros((ages, states, count))
    marginal, needed = np.ones((states, count)), np.empty(count)
    in_leisure = (1 - weight) * (1 - crra)
    for age in range(ages - 1, -1, -1):
        later = (beta * survival[age] / weight) * (chain @ marginal)
        for e in range(states):
            wage = pay[age, e]
            ratio = max(1 - weight, 1e-12) / (weight * wage) if wage > 0 else 1e100
            factor = ratio**in_leisure
            if survival[age] > 0:
                for j in range(count):
                    wanted = (later[e, j] / factor) ** (-1 / crra) if wage > 0 else 1.0
                    if ratio * wanted >= 1:
                        wanted = later[e, j] ** (-1 / (crra + in_leisure))
                    needed[j] = nodes[j] + wanted + wage * min(ratio * wanted, 1.0)
            j = 0
            for i in range(count):
                cash, saved = (1 + rate) * nodes[i] + wage + other[age], 0.0
                if survival[age] > 0 and cash > needed[0]:
                    while j < count - 2 and needed[j + 1] < cash:
                        j += 1
                    saved = nodes[j] + (cash - needed[j]) * (nodes[j + 1] - nodes[j]) / (
                        needed[j + 1] - needed[j]
                    )
                leisure = min(ratio * weight * (cash - saved), 1.0)
                consumption = cash - saved - wage * leisure
                slope = factor * consumption**-crra if leisure < 1 else consumption ** -(crra + in_leisure)
                savings[age, e, i], hours[age, e, i], marginal[e, i] = (
                    saved,
                    1 - leisure,
                    (1 + rate) * weight * slope,
                )
    return savings, hours


@serial
def cohort(nodes: np.ndarray, savings: np.ndarray, chain: np.ndarray, at_entry: np.ndarray) -> np.ndarray:
    """Return a cohort's distribution at each age, each of which sums to 1."""
    mass = np.zeros_like(savings)
    mass[0, :, 0] = at_entry
    for age in range(len(mass) - 1):
        moved = np.zeros_like(mass[0])
        for e in range(len(chain)):
            j = 0
            for i in range(len(nodes)):
                saved = min(savings[age, e, i], nodes[-1])
                while j < len(nodes) - 2 and nodes[j + 1] < saved:
                    j += 1
                upper = mass[age, e, i] * (saved - nodes[j]) / (nodes[j + 1] - nodes[j])
                moved[e, j] += mass[age, e, i] - upper
                moved[e, j + 1] += upper
        mass[age + 1] = chain.T @ moved
    return mass


def equilibrium(economy: Any, points: int) -> dict[str, float]:
    """Return the prices and the aggregates of `economy`, solved on so many `points`."""
    taste = [float(getattr(economy.preferences, name)) for name in ("beta", "crra", "consumption_weight")]
    share, depreciation = float(economy.technology.capital_share), float(economy.technology.depreciation)
    survival, births = np.array(economy.life.survival), 1 + float(economy.life.population_growth)
    chain, tax = np.array(economy.earnings.transition), float(economy.government.payroll_tax)
    at_entry = np.linalg.matrix_power(chain, 4096)[0]
    working = np.arange(len(survival)) < len(economy.earnings.by_age)
    skill = np.zeros((len(survival), len(chain)))
    skill[working] = np.outer(economy.earnings.by_age, economy.earnings.levels)
    sizes = np.cumprod(np.append(1, survival[:-1] / births))
    sizes /= sizes.sum()
    nodes, found = 150 * np.expm1(np.linspace(0, 5, points)) / np.expm1(5), {}

    def gaps(logs: np.ndarray) -> np.ndarray:
        capital, labour, estates = np.exp(logs)
        output = capital**share * labour ** (1 - share)
        rate, wage = share * output / capital - depreciation, (1 - share) * output / labour
        other = (1 + rate) * estates + ~working * tax * wage * labour / sizes[~working].sum()
        savings, hours = households(nodes, (1 - tax) * wage * skill, other, rate, *taste, survival, chain)
        mass = sizes[:, None, None] * cohort(nodes, savings, chain, at_entry)
        worked, saved = np.einsum("aei,aei->ae", mass, hours), np.einsum("aei,aei->a", mass, savings) / births
        found.update(
            interest_rate=rate, wage=wage, capital=capital, hours=worked.sum(), gini=gini(nodes, mass)
        )
        return np.log([saved.sum(), (worked * skill).sum(), saved @ (1 - survival)]) - logs

    labour = taste[2] * sizes @ skill @ at_entry
    capital = labour * (share / (0.036 + depreciation)) ** (1 / (1 - share))
    if not root(gaps, np.log([capital, labour, 0.007 * capital]), tol=1e-7).success:
        raise RuntimeError("The baseline found no equilibrium.")
    return found


def gini(nodes: np.ndarray, mass: np.ndarray) -> float:
    """Return the Gini coefficient of a `mass` whose last axis is at these wealth `nodes`."""
    people = mass.reshape(-1, len(nodes)).sum(0)
    held = np.cumsum(people * nodes)
    return 1 - people @ (2 * held - people * nodes) / held[-1]
