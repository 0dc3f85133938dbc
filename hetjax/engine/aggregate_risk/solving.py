"""Solving an economy under aggregate risk: on a grid, with rules and after a lead-in that are good enough."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import is_staged, part
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.rehearsal import compiling_ahead
from hetjax.core.schema import is_traced
from hetjax.core.status import Status
from hetjax.engine.aggregate_risk.economy import RiskyEconomy, chain_matrices, without_cycle
from hetjax.engine.aggregate_risk.history import History
from hetjax.engine.aggregate_risk.report import people_with
from hetjax.engine.aggregate_risk.rules import ForecastRules, Nodes
from hetjax.engine.aggregate_risk.search import (
    Found,
    all_states,
    not_searched,
    search,
    starting_point,
)
from hetjax.engine.aggregate_risk.simulation import simulate
from hetjax.engine.grids.fitting import Occupancy
from hetjax.engine.grids.settings import filled, with_grids_of, with_settings
from hetjax.engine.language.aggregate_states import cycle_of
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.solver import Solver
from hetjax.engine.results.global_solution import GlobalSolution, reported
from hetjax.engine.results.steady_state import SteadyState, equilibrium_of, steady_state
from hetjax.engine.steady_state.equations import Stationary
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.loops import runs_once

_HIGHEST_DEGREE, _LONGEST_LEAD_IN, _MOST_ATTEMPTS = 3, 40_000, 10
_SUM_TOLERANCE = 1e-6


def solve_globally(
    model: EngineModel, guess: Any, solver: Solver | None, check: bool, asked: dict[str, Any]
) -> GlobalSolution:
    """Return the solution of `model` over the history that is `asked` for, by the options of `History.of`."""
    plain, guess = stop_gradient((model, guess))
    earlier = guess if isinstance(guess, GlobalSolution) else None
    history = _history(plain, earlier, check, asked)
    _require_chances(plain)
    nearby = guess if earlier is None else earlier.steady

    def on_own_grids(model: EngineModel, history: History, earlier: Any, choosing: bool) -> GlobalSolution:
        steady = steady_state(Stationary.of(without_cycle(model), solver=solver), nearby, check=choosing)
        return _solved(with_grids_of(steady.economy, model), steady, history, earlier)

    if is_staged((plain, guess)) or runs_once():
        world = on_own_grids(plain, history, earlier, False)
    else:
        with compiling_ahead(lambda: on_own_grids(plain, history, earlier, False)):
            world = on_own_grids(plain, history, earlier, check)
        for _ in range(_MOST_ATTEMPTS):
            if (longer := _on_longer_grids(world) if check else None) is not None:
                world = on_own_grids(longer, world.history, world, False)
            elif world.status == Status.DISTRIBUTION_NOT_CONVERGED and world.steady.status == 0:
                if (history := world.history.with_longer_lead_in()).lead_in > _LONGEST_LEAD_IN:
                    break
                world = _solved(world.economy, world.steady, history, world)
            elif world.status == Status.POOR_FORECASTS and world.found.status == 0:
                if world.rules.degree == _HIGHEST_DEGREE:
                    break
                world = _solved(world.economy, world.steady, world.history, world, world.rules.degree + 1)
            else:
                break
    return world.with_derivatives(model, solver=solver) if is_traced(model) else world


def _history(
    model: EngineModel, earlier: GlobalSolution | None, check: bool, asked: dict[str, Any]
) -> History:
    """Return the history to solve over. An estimate keeps that of its guess, even as the chances change."""
    transition, size = getattr(model, str(cycle_of(model))).transition, math.prod(filled(model).shape)
    history = History.of(transition, size, **asked)
    if earlier is None or earlier.history.states.shape != history.states.shape:
        return history
    states = earlier.history.states if asked["given"] is None and not check else history.states
    return History(states, history.burn_in, earlier.history.lead_in)


def _require_chances(model: EngineModel) -> None:
    """Refuse a known `model` whose cycle gives one of its chains a matrix that is not of chances."""
    if is_staged(model) or runs_once():
        return
    for name, matrices in chain_matrices(model).items():
        rows = np.asarray(matrices)
        is_wrong = ~((rows >= -_SUM_TOLERANCE).all(-1) & (np.abs(rows.sum(-1) - 1) <= _SUM_TOLERANCE))
        for today, tomorrow, row in np.argwhere(is_wrong):
            raise ModelError(
                f"gives {name} the row {rows[today, tomorrow, row].round(4).tolist()} between the states "
                f"{today} and {tomorrow}. Its chances must lie in [0, 1], and sum to 1",
                f"{cycle_of(model)}.chains",
            )


def _solved(
    model: EngineModel, steady: SteadyState, history: History, earlier: GlobalSolution | None, degree: int = 1
) -> GlobalSolution:
    """Return the solution on the grids of the `steady` state, searched for from any `earlier` one."""
    economy, rules, nodes, values = starting_point(model, equilibrium_of(steady))
    if not (is_traced(steady.status) or runs_once() or steady.status == 0):
        return reported(
            model, steady, history, not_searched(economy, history, rules, nodes, values), np.zeros(())
        )

    def searched(start: tuple[ForecastRules, Nodes, Any], tethered: bool = False) -> Found:
        return search(economy, history, *start, np.array(tethered))

    start = rules, nodes, values
    if earlier is not None and earlier.rules.scales.names == rules.scales.names:
        found = searched(_warm_start(*start, earlier.found, degree))
    elif len(rules.scales.names) == rules.scales.count:
        found = searched(start)
    else:
        # The first rules hold other unknowns still, which can show households prices that no period has.
        found = searched(searched(start, tethered=True)[:3])
    if not (is_traced(found.status) or runs_once() or found.status == 0):
        found = searched(searched((rules.of_degree(degree), nodes, values), tethered=True)[:3])
    # A second run starts from where the first ended, and so has had the whole history to settle.
    last = _last_period(found)
    second = simulate(
        economy, found.rules, found.nodes, found.values, all_states(history), *last, np.zeros(())
    )
    return reported(model, steady, history, found, _unsettled(economy, history, found, second.masses))


@part
def _warm_start(rules: ForecastRules, nodes: Nodes, values: Any, earlier: Found, degree: int) -> Any:
    """Return the rules, nodes and values that were found `earlier`, where they fit and are a solution."""
    if earlier.rules.coefficients.shape[0] != len(rules.coefficients) or len(earlier.nodes) != len(nodes):
        return rules, nodes, values
    degree = max(degree, earlier.rules.degree)
    old_rules = dataclasses.replace(earlier.rules.of_degree(degree), scales=rules.scales)
    has_same_grids = jax.tree.map(jnp.shape, earlier.values) == jax.tree.map(jnp.shape, values)
    old = old_rules, earlier.nodes, earlier.values if has_same_grids else values
    new = rules.of_degree(degree), nodes, values
    return jax.tree.map(lambda first, second: jnp.where(earlier.status == 0, first, second), old, new)


@part
def _last_period(found: Found) -> tuple[Array, Array]:
    return found.simulation.masses[-1], found.simulation.table[-2]


@part
def _unsettled(economy: RiskyEconomy, history: History, found: Found, masses: Array) -> Array:
    """Return the most by which a share of wealth at the end of the burn-in differs in these `masses`."""
    pair = jnp.stack([it[history.first_counted] for it in (found.simulation.masses, masses)])
    if not people_with(economy, pair[0]).has_wealth:
        return jnp.abs(pair[1] - pair[0]).sum() / 2

    def shares(mass: Array) -> Array:
        held = people_with(economy, mass).distribution()
        held = WealthDistribution(held.wealth - held.wealth[0], held.mass)
        return held.top_share(jnp.array([0.5, 0.1, 0.01, 0.001]))

    return jnp.abs(jnp.diff(jax.vmap(shares)(pair), axis=0)).max()


def _on_longer_grids(world: GlobalSolution) -> EngineModel | None:
    """Return the model on grids that reach further, if the cycle takes people to the top of chosen ones."""
    model, mass = (
        world.economy,
        np.asarray(world.found.simulation.masses)[world.history.first_counted :].mean(0),
    )
    if not np.isfinite(mass).all():
        return None
    chosen = [name for name, grid in model.asset_grids.items() if "high" in grid.left_out]
    held = {name: Occupancy.of(model, name, mass, world.problem.steady.as_dict()) for name in chosen}
    settings = {name: it.fitted() for name, it in held.items() if it.is_too_short}
    return with_settings(model, settings) if settings else None
