"""The portfolio model's steady state against simulating to it, and its gradient and estimate against that."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

import hetjax as hj
from benchmarks.measure import Ratio, timed
from hetjax.io.files.model_file import read_document
from hetjax.models.portfolio.continuation import solve_by_continuation
from hetjax.models.portfolio.equilibrium import EquilibriumYear, Setting, recentred, year_of
from hetjax.models.portfolio.primitives import primitives
from hetjax.numerics.projection import LinearRule, Projection

SHARES = jnp.array([0.1, 0.01, 0.001])
CLOSE_ENOUGH, RESIDUAL, MOST_YEARS = 1e-3, 1e-4, 4000


@jax.jit
def top_shares(year: EquilibriumYear) -> Any:
    """Return the shares of wealth of the top 10%, 1% and 0.1% in a `year`."""
    return hj.WealthDistribution(year.model.wealth_grid, year.reported_mass.sum(0)).top_share(SHARES)


@jax.jit
def next_year(year: EquilibriumYear) -> tuple[Setting, LinearRule]:
    """Return the setting of the calm year that follows `year`, and the rule to start it from."""
    model = year.model
    return Setting.of(model, year.holdings, jnp.exp(model.trend)), recentred(year, model.calm_node)


def simulated(economy: Any, start: EquilibriumYear, wanted: Any, most_years: int = MOST_YEARS) -> float:
    """Simulate to the steady state as the appendix does, and return the error in the top shares.

    From `start`, a year is solved again only if its residuals are too large. The simulation is given our
    grids and compiled steps, and the answer: it stops once the top shares are within 0.1 points of `wanted`.
    """
    before, rule = next_year(start)
    setting, found = before._replace(model=primitives(economy)), Projection.starting_at(rule)
    for count in range(most_years):
        found = solve_by_continuation(
            before, setting, found._replace(rule=rule), rule, *map(jnp.float64, (1, RESIDUAL))
        )
        if not found.converged:
            raise RuntimeError(f"the simulation found no equilibrium in year {count}")
        year = year_of(found, setting)
        if (error := float(jnp.abs(top_shares(year) - wanted).max())) < CLOSE_ENOUGH:
            break
        setting, rule = next_year(year)
        before = setting
    return error


def run() -> list[Ratio]:
    """Return the time of the steady state against simulating to it, and of the work that builds on it."""
    economy = hj.load("us-1960s-gamma")
    cold = timed(lambda: hj.solve(economy), repeats=2)
    steady, wanted = cold.value, top_shares(cold.value.year)
    # The arbitrary start is a far more equal economy, whose own solve is not timed.
    start = hj.solve(hj.replace(economy, {"preferences.stay": [0.95, 0.99]})).year
    simulated(economy, start, wanted, most_years=2)
    theirs = timed(lambda: simulated(economy, start, wanted), repeats=0)
    compiling = cold.first - cold.warm
    ratios = [
        Ratio("Steady state", "simulating to it", cold.warm, theirs.warm, 10, compiling, None, theirs.value)
    ]

    top_1 = eqx.filter_grad(lambda at, found: found.with_derivatives(at).moments["top_1"])
    gradient = eqx.filter_jit(top_1, compiler_options=steady.compiler_options)
    printed, table = hj.load("fvl-gamma"), read_document("fvl-gamma")["estimate"]
    against_solves = {
        "One moment's gradient in all parameters": (lambda: gradient(economy, steady), 1),
        "The six-moment estimate": (
            lambda: hj.estimate(printed, table["free"], table["targets"]).loss,
            1 / 30,
        ),
    }
    for work, (call, target) in against_solves.items():
        ours = timed(call, repeats=1)
        ratios.append(
            Ratio(work, "a solve from no guess", ours.warm, cold.warm, target, ours.first - ours.warm)
        )
    return ratios
