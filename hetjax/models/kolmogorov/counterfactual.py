"""The counterfactuals of Blanchet's section 5.2, in which one driver stays as in the first period."""

import dataclasses

import jax
import numpy as np

from hetjax.core.errors import DataError, ModelError
from hetjax.models.kolmogorov.drivers import History, Layout, history
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.forward_equation import WealthPath, forward
from hetjax.models.kolmogorov.observations import EstateTax
from hetjax.models.kolmogorov.smoothing import filled, ratio

PROJECTION_YEARS = 51


def counterfactuals(dynamics: Dynamics, *, until: int | None = None) -> dict[str, WealthPath]:
    """Return the path of each of the `scenarios`, by name.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        until: The year in which the paths end. By default, 51 years after the data do.
    """
    until = int(dynamics.data.years[-1]) + PROJECTION_YEARS if until is None else until
    return {name: forward(drivers.process()) for name, drivers in scenarios(dynamics, until=until).items()}


def scenarios(dynamics: Dynamics, *, until: int | None = None, refine: int = 2) -> dict[str, History]:
    """Return the drivers of the benchmark, and of each counterfactual that the data allow, by name.

    Args:
        dynamics: An estimate, from `estimate_dynamics`. With one period it has no counterfactuals.
        until: The year in which the paths end. By default, the data's last.
        refine: The number of cells in a bin.
    """
    base = history(dynamics, until=until, refine=refine)
    data, portrait = dynamics.data, dynamics.portrait
    found = {"benchmark": base}
    if len(portrait.periods) == 1:
        return found
    on_grid = Layout(dynamics, base.years, np.asarray(base.asinh_wealth))
    pivot = int(data.years[portrait.periods[1]][0])
    later = (base.years >= pivot)[:, None]
    if not later.any():
        raise ModelError(f"must be after {pivot}, when the counterfactuals begin", "until")

    def changed(**tables: np.ndarray) -> History:
        new = {name: np.where(later, table, getattr(base, name)) for name, table in tables.items()}
        return dataclasses.replace(base, **jax.device_put(new))

    def early(table: jax.Array) -> np.ndarray:
        return np.asarray(table)[~later[:, 0]].mean(0)

    scale = np.cosh(portrait.asinh_wealth)
    income = {name: values[:, dynamics.bins] * scale for name, values in data.income.items()}
    found["labor"] = changed(labor=on_grid(_at_same_rank(dynamics, income["mean_labor"]) / scale))
    found["returns"] = changed(capital=early(base.capital), gains=early(base.gains))
    if "mean_pre_labor" in income and "mean_pre_capital" in income:
        gross = income["mean_pre_labor"] + income["mean_pre_capital"]
        net = income["mean_labor"] + income["mean_capital"]
        kept = ratio(_at_same_rank(dynamics, net), _at_same_rank(dynamics, gross))
        found["taxes"] = changed(labor=on_grid(kept * gross / scale) - np.asarray(base.capital))
    found["saving"] = changed(consumption=np.asarray(base.consumption)[0])
    growth = np.asarray(base.growth)
    observed = later[:, 0] & (base.years <= data.years[-1])
    found["growth"] = changed(growth=growth + early(base.growth) - growth[observed].mean(0))
    if pivot in data.estate_tax and "cdf_inheritance_after_pretax" in data.events:
        found["estate_tax"] = reform_estate_tax(dynamics, base, data.estate_tax[pivot], since=pivot)
    return found


def reform_estate_tax(dynamics: Dynamics, drivers: History, schedule: EstateTax, *, since: int) -> History:
    """Return ahistory with another estate tax.

    An heir's tax is rescaled by the ratio of what the two schedules take from the estates larger than the
    heir's new wealth. So a reform cannot reach heirs who paid nothing.

    Args:
        dynamics: The estimate, whose data hold the actual tax.
        drivers: The history to change.
        schedule: The new tax.
        since: Its first year.
    """
    data, bins = dynamics.data, dynamics.bins
    actual = data.estate_tax
    if not actual or "cdf_inheritance_after_pretax" not in data.events:
        raise DataError(
            f"{data.source} needs estate_tax_brackets.csv and cdf_inheritance_after_pretax for this"
        )
    schedule = EstateTax(*schedule).checked()
    wealth, scale = np.sinh(data.asinh_wealth), np.full(data.density.shape, np.nan)
    for row, year in enumerate(data.years.tolist()):
        if year in actual:
            new, old = (
                np.cumsum((tax.due(wealth) * data.mass[row])[::-1])[::-1] for tax in (schedule, actual[year])
            )
            scale[row] = ratio(new, old)
    if np.isnan(scale[:, bins]).all():
        raise DataError(f"{data.source}: its estate tax takes nothing in any year, so it cannot be rescaled")
    cells = np.asarray(drivers.asinh_wealth)
    by_estate = Layout(dynamics, drivers.years, cells)(filled(data.years, scale[:, bins], 0))
    reached = cells + np.asarray(drivers.jumps["inheritance"].shift)
    by_heir = np.array([np.interp(new, cells, row) for new, row in zip(reached, by_estate, strict=True)])
    return drivers.with_estate_tax(np.where((drivers.years >= since)[:, None], by_heir, 1.0))


def _at_same_rank(dynamics: Dynamics, values: np.ndarray) -> np.ndarray:
    """Return the first period's mean of `values` among people of the same rank, by year and bin."""
    portrait = dynamics.portrait
    values = filled(portrait.years, filled(portrait.asinh_wealth, values), 0)
    log_rank = -np.log(np.maximum(dynamics.data.survival[:, dynamics.bins], 1e-300))
    # One common scale of ranks keeps the cost linear in the years.
    ranks = np.geomspace(max(log_rank.min(), 1e-6), min(log_rank.max(), 30.0), 8 * log_rank.shape[1])
    first = np.flatnonzero(portrait.periods[0])
    return np.interp(
        log_rank, ranks, np.mean([np.interp(ranks, log_rank[row], values[row]) for row in first], 0)
    )
