"""A synthetic economy with known consumption, simulated by the forward equation. It is no country's data."""

import functools
from typing import Any

import numpy as np

from hetjax.models.kolmogorov.forward_equation import forward
from hetjax.models.kolmogorov.observations import EstateTax, Observations
from hetjax.models.kolmogorov.process import Process
from hetjax.models.kolmogorov.settings import PAPER_BREAK
from hetjax.models.kolmogorov.smoothing import interpolate

YEARS, BINS, WIDTH, REFINE = np.arange(1962, 2020), np.arange(-8, 131), 0.1, 3
GROWTH, RETURN, GAINS, INCOME_SD = 0.018, 0.045, 0.005, 0.1
BIRTH_RATE, DEATH_RATE, INHERITANCE_RATE = 0.015, 0.01, 0.015
ESTATE_TAX = EstateTax(np.array([10.0]), np.array([0.3]))


def true_consumption(asinh_wealth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the sd of what `example` consumes at `asinh_wealth`, in average incomes.

    The mean has one row for the years before 1978, and one for the rest.
    """
    u = asinh_wealth
    diffusion = 0.09 + 0.02 * np.tanh((u - 4) / 3)
    # Consumption is whatever pulls asinh(w) towards a centre, more weakly in the second period.
    pull = np.array([[0.05], [0.033]]) * (u - np.array([[1.2], [1.1]]))
    earned = _labor(u) + (RETURN + GAINS - GROWTH - diffusion - INCOME_SD**2 / 2) * np.tanh(u)
    return (earned + pull) * np.cosh(u), np.sqrt(2 * diffusion) * np.cosh(u)


def example(noise: float = 0.002, seed: int = 0) -> Observations:
    """Return asynthetic economy's histograms for 1962 to 2019.

    Args:
        noise: The sd of the random fraction by which each bin is off.
        seed: The seed of those errors.
    """
    fine, mass = _simulated()
    u, shape = BINS * WIDTH, (len(YEARS), len(BINS))
    density = mass.reshape(*shape, REFINE).sum(2) / WIDTH
    density = density * np.exp(noise * np.random.default_rng(seed).standard_normal(shape))

    def cdf(weights: np.ndarray, position: np.ndarray) -> np.ndarray:
        above = np.cumsum(weights[:, ::-1], 1)[:, ::-1] - weights / 2
        logs = interpolate(u, position, np.log(np.maximum(above / weights.sum(1, keepdims=True), 1e-300)))
        return np.where(u < position[0], 0.0, -np.expm1(logs))

    gross, net = _inherited(fine)
    events = {"cdf_birth": cdf(np.tile(_newborn(fine), (len(YEARS), 1)), fine), "cdf_death": cdf(mass, fine)}
    events |= {"cdf_inheritance_before": events["cdf_death"], "cdf_inheritance_after": cdf(mass, net)}
    events["cdf_inheritance_after_pretax"] = cdf(mass, gross)
    rates = {"birth_rate": BIRTH_RATE, "death_rate": DEATH_RATE, "inheritance_rate": INHERITANCE_RATE}
    income = {"mean_labor": _labor(u), "mean_capital": RETURN * np.tanh(u), "mean_gains": GAINS * np.tanh(u)}
    income |= {"growth_effect": -GROWTH * np.tanh(u), "sd_income": np.full_like(u, INCOME_SD)}
    return Observations(
        YEARS,
        BINS,
        density,
        {name: np.broadcast_to(values, shape) for name, values in income.items()},
        events,
        {name: np.full(len(YEARS), rate) for name, rate in rates.items()},
        average_income=70_000 * (1 + GROWTH) ** (YEARS - YEARS[-1]),
        estate_tax=dict.fromkeys(YEARS.tolist(), ESTATE_TAX),
        source="the synthetic example",
        synthetic=True,
    )


@functools.cache
def _simulated() -> tuple[np.ndarray, np.ndarray]:
    """Return the centres of the example's fine cells, and their mass in each year."""
    u = (BINS[0] - 0.5 + (np.arange(len(BINS) * REFINE) + 0.5) / REFINE) * WIDTH
    mean, sd = (values / np.cosh(u) for values in true_consumption(u))
    period = (YEARS[:-1] >= PAPER_BREAK).astype(int)
    rows = np.ones((len(period), len(u)))
    diffusion = rows * (sd**2 + INCOME_SD**2) / 2
    drift = _labor(u) + (RETURN + GAINS - GROWTH - diffusion) * np.tanh(u) - mean[period]
    start = np.exp(-(((u - 1.0) / 1.85) ** 2) / 2)
    events: dict[str, Any] = {"births": BIRTH_RATE * _newborn(u) * rows, "death_hazard": DEATH_RATE * rows}
    events["jump_hazard"] = INHERITANCE_RATE * rows[:, None]
    events["destination"] = _inherited(u)[1] * rows[:, None]
    process = Process(u, start / start.sum(), drift, diffusion, **events, first_year=int(YEARS[0]))
    return u, np.asarray(forward(process).mass)


def _labor(u: np.ndarray) -> np.ndarray:
    """Return the example's labour income at asinh wealth `u`, divided by √(1 + w²)."""
    return 0.02 + 0.5 / np.cosh(u) ** 0.7


def _newborn(u: np.ndarray) -> np.ndarray:
    """Return the share of the example's newborn in each cell `u`."""
    weights = np.exp(-(((u - 0.2) / 0.9) ** 2) / 2)
    return weights / weights.sum()


def _inherited(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an heir's asinh(w) before and after the estate tax."""
    bequest = np.sinh(u + 0.5) - np.sinh(u)
    return u + 0.5, np.arcsinh(np.sinh(u + 0.5) - ESTATE_TAX.due(bequest))
