"""The phase portrait: both sides of the estimating equation, for every year and bin.

On the scale u = asinh(w), with f and F the density and distribution function of u,

    -(∂F/∂t)/f - known effects = intercept - D · f'/f,

where D is half the variance of consumption. The left side is y and f'/f is x.
"""

import dataclasses

import numpy as np

from hetjax.models.kolmogorov.logistic import logistic_trend
from hetjax.models.kolmogorov.observations import INCOME_SOURCES, Observations
from hetjax.models.kolmogorov.settings import Bandwidths
from hetjax.models.kolmogorov.smoothing import local_mean, local_slope, ratio


@dataclasses.dataclass(frozen=True)
class Portrait:
    """The points of the phase portrait, and the known effects that were taken out of them.

    `x`, `y` and each of `effects` have a row for each year and a column for each bin. An effect is the speed
    that a cause gives to the quantile at the bin, in asinh(w) a year.
    """

    years: np.ndarray
    period: np.ndarray
    asinh_wealth: np.ndarray
    x: np.ndarray
    y: np.ndarray
    effects: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def periods(self) -> list[np.ndarray]:
        """A mask of the years of each period."""
        return [self.period == index for index in np.unique(self.period)]

    @property
    def period_names(self) -> list[str]:
        return [f"{self.years[rows][0]}-{self.years[rows][-1]}" for rows in self.periods]

    def smoothed(self, values: np.ndarray, half_width: float) -> np.ndarray:
        """Return amoving average over years that does not cross a break."""
        parts = [local_mean(self.years[rows], values[rows], half_width, 0) for rows in self.periods]
        return np.concatenate(parts)


def survival_growth(data: Observations, period: np.ndarray, bins: slice) -> np.ndarray:
    """Return the slope over time of log(1 - F), from a logistic trend in each period.

    No bandwidth enters it, so estimates with different bandwidths can share it.
    """
    logs = _log(data.survival[:, bins])
    trends = [logistic_trend(data.years[period == p], logs[period == p]) for p in np.unique(period)]
    return np.concatenate([trend.slope for trend in trends])


def income_sd(data: Observations, bins: slice, widths: Bandwidths) -> np.ndarray:
    """Return ψ, the sd of income, smoothed across bins. A year without data takes its neighbours'."""
    smooth = local_mean(data.asinh_wealth[bins], data.income["sd_income"][:, bins], widths.income_sd)
    return local_mean(data.years, smooth, 0, 0)


def phase_portrait(
    data: Observations, period: np.ndarray, bins: slice, widths: Bandwidths, growth: np.ndarray
) -> Portrait:
    """Return the phase portrait of `data` in these `bins`, given the `growth` from `survival_growth`."""
    u = data.asinh_wealth[bins]
    x = _log_density_slope(data, widths)[:, bins]
    frame = Portrait(data.years, period, u, x, x)
    density, survival = data.density[:, bins], data.survival[:, bins]
    means = {name: f"mean_{name}" for name in INCOME_SOURCES} | {"growth": "growth_effect"}
    effects = {name: frame.smoothed(data.income[key][:, bins], widths.income) for name, key in means.items()}

    sd = income_sd(data, bins, widths)
    others = {
        "income_mobility": -(sd**2) * x / 2,
        "income_gradient": -sd * local_slope(u, sd, widths.income_sd) - sd**2 * np.tanh(u) / 2,
    }
    others |= {name: ratio(flow[:, bins], density) for name, flow in _event_flows(data).items()}
    effects |= {name: frame.smoothed(effect, widths.effects) for name, effect in others.items()}
    change = growth * local_mean(data.years, ratio(survival, density), widths.survival, 0)
    return dataclasses.replace(frame, y=change - sum(effects.values()), effects=effects)


def _log_density_slope(data: Observations, widths: Bandwidths) -> np.ndarray:
    """Return f'/f, the slope of the smoothed log density, by year and bin.

    Bins outside the estimated range serve too, so that windows at its ends are not one-sided.
    """
    first, last = np.flatnonzero(data.density.any(0))[[0, -1]]
    u, logs = data.asinh_wealth[first : last + 1], _log(data.density[:, first : last + 1])
    smooth = np.where(np.isfinite(logs), local_mean(u, logs, widths.density), np.nan)
    slope = local_slope(u, smooth, widths.density_slope)
    return np.pad(slope, [(0, 0), (first, len(data.wealth_bin) - 1 - last)], "edge")


def _event_flows(data: Observations) -> dict[str, np.ndarray]:
    """Return the yearly rise in the share of people above each bin's centre, by cause."""
    rate = {name: values[:, None] for name, values in data.rates.items()}
    flows = {}
    if "death_rate" in rate:
        births = rate["birth_rate"] * (1 - data.events["cdf_birth"] - data.survival)
        flows["demography"] = births - rate["death_rate"] * (1 - data.events["cdf_death"] - data.survival)
    for name in data.jumps:
        moved = data.events[f"cdf_{name}_before"] - data.events[f"cdf_{name}_after"]
        flows[name] = rate[f"{name}_rate"] * moved
    return flows


def _log(values: np.ndarray) -> np.ndarray:
    """Return the log of `values`, which is missing where they are not positive."""
    return np.log(np.where(values > 0, values, np.nan))
