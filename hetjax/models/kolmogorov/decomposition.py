"""The causes of growth in a top group's wealth (Blanchet's Table 2), and consumption by group (Table 1)."""

from collections.abc import Mapping, Sequence

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.table import Table
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.observations import INCOME_SOURCES, Observations
from hetjax.models.kolmogorov.smoothing import filled, known_mean, ratio

GROUPS = {"50-90%": (0.5, 0.9), "90-99%": (0.9, 0.99), "top 1%": (0.99, 1.0)}
ByPeriod = dict[str, np.ndarray]


def decompose(dynamics: Dynamics, top: float = 0.01) -> ByPeriod:
    """Return the yearly real growth in the mean wealth of the richest fraction `top`, by cause and period.

    Each cause is its effect on the quantiles' speed, averaged with wealth as weight. `drift` and `mobility`
    are sums of the lines that start with their names. `mobility` is -σ² f'/(2f) on the asinh scale, as in
    the paper; `mobility_gradient` is the rest of diffusion's effect, which the paper leaves out.
    `residual` is what the observed `growth` leaves unexplained.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        top: The size of the group, as a fraction of all people.
    """
    if not 0 < top <= 0.5:
        raise ModelError(f"must be a fraction above 0 and at most 0.5, such as 0.01, not {top:g}", "top")
    data, portrait, lines = dynamics.data, dynamics.portrait, dynamics.lines
    u, people = data.asinh_wealth, _mass_between_ranks(data, 1 - top, 1.0)
    held = people @ np.sinh(u)
    if np.any(held <= 0):
        raise ModelError(
            f"holds no wealth in {data.years[held.argmin()]}: choose a smaller one", "the top group"
        )

    def by_period(speed: np.ndarray) -> np.ndarray:
        whole = dynamics.everywhere(filled(portrait.asinh_wealth, speed + np.zeros_like(portrait.x)))
        yearly = (people * whole) @ np.cosh(u) / held
        return np.array([yearly[rows].mean() for rows in portrait.periods])

    known, own = portrait.effects, portrait.asinh_wealth
    found = {name: by_period(known.get(name, np.zeros(1))) for name in ("demography", "inheritance")}
    found["marriage_divorce"] = by_period(known.get("marriage", np.zeros(1)) + known.get("divorce", 0.0))
    drift = {f"drift_{name}": by_period(known[name]) for name in INCOME_SOURCES}
    drift["drift_consumption"] = by_period(-lines.consumption_mean[portrait.period] / np.cosh(own))
    mobility = {"mobility_income": by_period(known["income_mobility"])}
    mobility["mobility_consumption"] = by_period(-lines.diffusion * portrait.x)
    gradient = by_period(known["income_gradient"] - lines.diffusion_slope - lines.diffusion * np.tanh(own))
    explained = np.sum([*found.values(), *drift.values(), *mobility.values(), gradient], 0)

    # A period's growth runs to the first year of the next one.
    ends = np.append([rows.argmax() for rows in portrait.periods], -1)
    raw_growth = dynamics.everywhere(filled(own, data.income["growth_effect"][:, dynamics.bins]))
    economy = filled(data.years, -(people * raw_growth) @ np.cosh(u) / held)
    every_year = np.interp(np.arange(data.years[0], data.years[-1] + 1), data.years, economy)
    level = np.log(held) + np.cumsum(every_year)[data.years - data.years[0]]
    growth = np.diff(level[ends]) / np.diff(data.years[ends])
    found |= {"drift": np.sum(list(drift.values()), 0), **drift}
    found |= {"mobility": np.sum(list(mobility.values()), 0), **mobility}
    return found | {"mobility_gradient": gradient, "residual": growth - explained, "growth": growth}


def consumption_by_group(
    dynamics: Dynamics, groups: Mapping[str, tuple[float, float]] = GROUPS
) -> dict[str, ByPeriod]:
    """Return the mean over people of c/w and of γ/w in each group, averaged over each period's years.

    Here c is the mean of consumption, and γ its sd. People without positive wealth are left out.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        groups: The two ranks between which each group lies, by name.
    """
    data, portrait = dynamics.data, dynamics.portrait
    scale = np.cosh(data.asinh_wealth) / np.where(data.asinh_wealth > 0, np.sinh(data.asinh_wealth), np.inf)
    levels = {"mean": dynamics.consumption_mean[portrait.period], "sd": dynamics.consumption_sd}
    found: dict[str, ByPeriod] = {"mean": {}, "sd": {}}
    for name, (low, high) in groups.items():
        if not 0 <= low < high <= 1:
            raise ModelError(f"must be two rising ranks from 0 to 1, not {low:g} and {high:g}", name)
        people = _mass_between_ranks(data, low, high) * (scale > 0)
        for statistic, level in levels.items():
            rate = dynamics.everywhere(level / np.cosh(portrait.asinh_wealth)) * scale
            yearly = ratio((people * rate).sum(1), people.sum(1))
            found[statistic][name] = np.array([known_mean(yearly[rows], 0) for rows in portrait.periods])
    return found


def period_table(title: str, heading: str, periods: Sequence[str], rows: ByPeriod) -> Table:
    """Return a table in per cent of `rows`, each of which holds a fraction for each of the `periods`."""
    return Table(title, [heading, *periods], [[name, *np.round(100 * row, 2)] for name, row in rows.items()])


def _mass_between_ranks(data: Observations, low: float, high: float) -> np.ndarray:
    """Return the mass in each year and bin of the people whose rank is between `low` and `high`."""
    survival, half = data.survival, data.mass / 2
    return np.clip(survival + half, 1 - high, 1 - low) - np.clip(survival - half, 1 - high, 1 - low)
