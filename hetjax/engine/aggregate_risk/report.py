"""The series, the moments and the diagnostics of an economy under aggregate risk."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.status import Status, first_failure
from hetjax.engine.aggregate_risk.economy import Outlook, RiskyEconomy
from hetjax.engine.aggregate_risk.history import History
from hetjax.engine.aggregate_risk.search import Found, regression_data
from hetjax.engine.aggregate_risk.values import at_each_node
from hetjax.engine.language.calls import joined
from hetjax.engine.language.infeasible import strands_people
from hetjax.engine.language.now import Now, for_ever, parameter_of
from hetjax.engine.language.people import People, inequality
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import numbers
from hetjax.engine.statistics.accuracy import FAR_OFF
from hetjax.engine.statistics.identities import identities_hold, identity_gaps
from hetjax.engine.steady_state.equations import Numbers
from hetjax.numerics.fixed_point import largest

# The largest gap that a period's conditions may keep, over the largest aggregate.
_MOST_UNMET = 1e-8


class Checks(NamedTuple):
    """A solution's `diagnostics` and `status`, and each rule's R² as its `fit`."""

    diagnostics: dict[str, Array]
    status: Array
    fit: Array


def people_with(economy: RiskyEconomy, mass: Array) -> People:
    """Return the people with this `mass` by state, of whom only wealth is known."""
    return People(mass, {}, economy.model.wealth_grid(for_ever(economy.model, economy.steady.as_dict())))


@part
def series_of(economy: RiskyEconomy, states: Array, table: Array) -> tuple[Numbers, dict[str, Array]]:
    """Return each period's aggregates with the model's own moments, and the gaps in its identities.

    These read leads and lags as they came out in the simulated `table`.
    """
    names, last = economy.steady.names, len(table) - 1

    def in_period(period: Array) -> tuple[Numbers, dict[str, Array]]:
        def read(name: str, shift: int | None) -> Array:
            at = None if shift is None else jnp.clip(period + shift, 0, last)
            if name not in names:
                return parameter_of(economy.model_in(None if at is None else states[at]), name, names)
            return (economy.steady.values if at is None else table[at])[names.index(name)]

        model, now = economy.model_in(states[period]), Now(read)
        found = joined(Numbers(names, table[period]).as_dict(), numbers(model, "moments", now))
        return Numbers.of(found), identity_gaps(model, now)

    return jax.vmap(in_period)(jnp.arange(len(table)))


def long_run_moments(series: dict[str, Array], pooled: People) -> dict[str, Array]:
    """Return the mean and the standard deviation of each of the `series`, and the `pooled` inequality."""
    stacked = jnp.stack(list(series.values()))
    means = stacked.mean(1)
    variances = ((stacked - means[:, None]) ** 2).mean(1)
    # The root of a variance of 0 has no finite slope.
    sds = jnp.where(variances > 0, jnp.sqrt(jnp.where(variances > 0, variances, 1.0)), 0.0)
    found = OrderedDict(zip(series, means, strict=True))
    found |= {f"sd_{name}": sd for name, sd in zip(series, sds, strict=True)}
    return found | inequality(pooled, found)


def checked(economy: RiskyEconomy, history: History, found: Found, identities: dict[str, Array]) -> Checks:
    """Return the checks on what was `found`, given the gaps in the `identities` in each simulated period."""
    simulation, first, count = found.simulation, history.first_counted, len(economy.cycle)
    pooled = simulation.masses[first:].mean(0)
    fit, den_haan = _forecast_errors(economy, history, found)

    def at_node(outlook: Outlook, step: Step) -> tuple[Array, Array]:
        return step.moves.off_grid(pooled), strands_people(step, pooled)

    off_grid, stranded = at_each_node(economy, found.rules, found.nodes, found.values, at_node)
    diagnostics = OrderedDict(
        den_haan_mean=den_haan.mean(0).max(),
        den_haan_max=den_haan.max(),
        r_squared=fit[:, : found.rules.scales.count].min(),
        market_residual=largest(simulation.gaps[history.lead_in :]),
        off_grid=off_grid.mean(),
        negative_mass=jnp.maximum(-pooled, 0.0).sum(),
        rounds=found.rounds,
    )
    # What the last period's leads read was never simulated.
    diagnostics |= {name: largest(gaps[history.lead_in : -1]) for name, gaps in identities.items()}
    size = jnp.maximum(largest(economy.steady.values), 1.0)
    status = first_failure(
        (~stranded.all(1).any(), Status.INFEASIBLE),
        (diagnostics["market_residual"] <= _MOST_UNMET * size, Status.MARKETS_NOT_CLEARED),
        (diagnostics["off_grid"] <= FAR_OFF, Status.NO_STATIONARY_DISTRIBUTION),
        (identities_hold(diagnostics, economy.solver.tolerance, off_grid.max()), Status.IDENTITY_BROKEN),
        (diagnostics["den_haan_mean"] <= economy.cycle.forecast_tolerance, Status.POOR_FORECASTS),
    )
    status = jnp.where(found.status != 0, found.status, status)
    is_valid = economy.model.is_valid() & history.is_enough(count)
    return Checks(diagnostics, jnp.where(is_valid, status, Status.INVALID_PARAMETERS.value), fit)


def _forecast_errors(economy: RiskyEconomy, history: History, found: Found) -> tuple[Array, Array]:
    """Return each rule's R² by state, and by period Den Haan's error, of the rules iterated alone."""
    rules, states, count = found.rules, history.states[history.burn_in :], found.rules.scales.count
    lagged, actual = regression_data(economy, history, rules.scales, found.simulation)
    errors, visits = actual - jax.vmap(rules.deviations)(states, lagged), history.visits(len(economy.cycle))
    means = visits @ actual / visits.sum(1, keepdims=True)
    variation = visits @ (actual - means[states]) ** 2
    fit = 1 - visits @ errors**2 / jnp.where(variation > 0, variation, 1.0)
    iterated = jax.lax.scan(
        lambda lagged, state: (rules.deviations(state, lagged)[:count],) * 2, lagged[0], states
    )[1]
    return fit, jnp.abs(iterated - actual[:, :count])
