"""The search for forecast rules that come true, after Krusell and Smith, and their derivatives.

A round solves the households under some rules, simulates the economy, and regresses its aggregates on their
lags. Anderson's mixing finds the rules that such a round returns unchanged.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part, small_part, stepwise
from hetjax.core.status import Status, first_failure
from hetjax.engine.aggregate_risk import values as backward
from hetjax.engine.aggregate_risk.economy import RiskyEconomy
from hetjax.engine.aggregate_risk.history import History
from hetjax.engine.aggregate_risk.rules import ForecastRules, Nodes, Scales
from hetjax.engine.aggregate_risk.simulation import Simulation, simulate
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.numerics import loops
from hetjax.numerics.anderson import anderson
from hetjax.numerics.fixed_point import ROUNDING_CEILING
from hetjax.numerics.implicit import implicit_results, stop_gradient
from hetjax.numerics.loops import xp

# The first guess: how much of a deviation lasts a period, and how far the nodes reach.
_FIRST_PERSISTENCE, _FIRST_RADIUS = 0.9, 0.15
# Nodes that the simulation outgrows are laid anew, to reach this many times as far as it does.
_HEADROOM, _MOST_LAYOUTS = 1.5, 4
# A deviation of this size is a large one. It makes the coefficients of each degree comparable.
_LARGE = 0.03
# Beliefs overshoot, so the first step goes only part of the way to the regression.
_DAMPING = 0.3
# In multiples of the solver's tolerance.
_TOLERANCE = 100.0
# It keeps a regression solvable where an aggregate does not vary, and changes no rule that comes true.
_RIDGE = 1e-20
# In a tethered search: the share of people who are replaced each period, and the tolerance.
_PULL, _ROUGH_TOLERANCE = 0.05, 3e-3


class Found(NamedTuple):
    """Where a search for the rules ended, which is also where a warm one starts."""

    rules: ForecastRules
    nodes: Nodes
    values: Any
    simulation: Simulation
    rounds: Array
    status: Array


@small_part
def starting_point(model: EngineModel, at: Equilibrium) -> tuple[RiskyEconomy, ForecastRules, Nodes, Any]:
    """Return the economy, and the first rules, nodes and values, from its steady state `at`."""
    economy = RiskyEconomy.of(model, at)
    scales, states = economy.scales(at), len(economy.cycle)
    slopes = _FIRST_PERSISTENCE * jnp.eye(1 + scales.count, len(scales.names), -1)
    rules = ForecastRules(jnp.broadcast_to(slopes, (states, *slopes.shape)), scales, 1)
    nodes = Nodes(jnp.zeros(scales.count), jnp.full(scales.count, _FIRST_RADIUS))
    values = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (states, len(nodes), *leaf.shape)), at.value)
    return economy, rules, nodes, values


@stepwise
def search(
    economy: RiskyEconomy, history: History, rules: ForecastRules, nodes: Nodes, values: Any, tethered: Any
) -> Found:
    """Return the rules that come true over the `history`, from these, on nodes that hold the simulation.

    If it is `tethered`, the economy is pulled towards its steady state, and only rough rules are sought. Poor
    beliefs then cannot carry it so far that the regression says nothing of better ones.
    """
    sizes, pull = _term_sizes(rules), xp.where(tethered, _PULL, 0.0)
    tolerance = xp.where(tethered, _ROUGH_TOLERANCE, _TOLERANCE * economy.solver.tolerance)
    states = all_states(history)

    def with_coefficients(point: Array) -> ForecastRules:
        return dataclasses.replace(rules, coefficients=point.reshape(rules.coefficients.shape) / sizes)

    def on_nodes(state: tuple[Found, Nodes, Array]) -> tuple[Found, Nodes, Array]:
        last, nodes, layouts = state

        def evaluate(point: Array, inner: tuple[Any, Simulation, Array]) -> tuple[Array, Any]:
            tried = with_coefficients(point)
            solved = backward.solve_values(economy, tried, nodes, inner[0])
            simulation = simulate(
                economy, tried, nodes, solved.value, states, economy.mass, economy.steady.values, pull
            )
            change = xp.asarray(_revision(economy, history, tried, simulation))
            is_solved = xp.asarray(solved.residual) <= backward.TOLERANCE + ROUNDING_CEILING
            return xp.where(is_solved, -(change * sizes).ravel(), xp.nan), (
                solved.value,
                simulation,
                is_solved,
            )

        root = anderson(
            evaluate,
            (xp.asarray(last.rules.coefficients) * sizes).ravel(),
            (last.values, last.simulation, xp.array(False)),
            precondition=lambda residual: _DAMPING * residual,
            tolerance=tolerance,
            max_evaluations=economy.solver.max_evaluations,
        )
        values, simulation, is_solved = root.inner
        status = first_failure(
            (is_solved, Status.HOUSEHOLDS_NOT_CONVERGED), (root.residual <= tolerance, Status.POOR_FORECASTS)
        )
        found = Found(
            with_coefficients(root.point), nodes, values, simulation, last.rounds + root.evaluations, status
        )
        wider, holds = loops.fetched(_holding(economy, history, rules.scales, nodes, simulation))
        return found, wider, xp.where(holds, _MOST_LAYOUTS + 1, layouts + 1)

    first = not_searched(economy, history, rules, nodes, values), nodes, xp.int32(0)
    found, _, layouts = loops.while_loop(lambda state: state[2] < _MOST_LAYOUTS, on_nodes, first)
    outgrown = (layouts == _MOST_LAYOUTS) & (found.status == 0)
    return found._replace(status=xp.where(outgrown, xp.int32(Status.POOR_FORECASTS.value), found.status))


def not_searched(
    economy: RiskyEconomy, history: History, rules: ForecastRules, nodes: Nodes, values: Any
) -> Found:
    """Return a search that has not begun, from these `rules`, `nodes` and `values`."""
    periods = len(history.states) + history.lead_in
    shapes = (
        (periods, len(economy.steady.names)),
        (periods, rules.scales.count),
        (periods, *economy.mass.shape),
        (periods,),
    )
    nothing = Simulation(*(xp.broadcast_to(np.array(np.nan), shape) for shape in shapes))
    return Found(rules, nodes, values, nothing, xp.int32(0), xp.int32(Status.FAILED.value))


def with_derivatives(economy: RiskyEconomy, history: History, found: Found, scales: Scales) -> Found:
    """Return what was `found`, as a function of the `economy`, for a fixed `history`.

    Rules and nodes are in deviations from the steady state, so they move with its `scales`.
    """
    found = stop_gradient(found)
    found = found._replace(rules=dataclasses.replace(found.rules, scales=scales))

    def equations(point: Array, given: tuple[RiskyEconomy, History, Found]) -> tuple[Array, Any]:
        economy, history, found = given
        rules = dataclasses.replace(found.rules, coefficients=point.reshape(found.rules.coefficients.shape))
        values = backward.with_derivatives(economy, rules, found.nodes, found.values)
        start = economy.mass, economy.steady.values
        simulation = simulate(economy, rules, found.nodes, values, history.with_lead_in, *start)
        return _revision(economy, history, rules, simulation).ravel(), (values, simulation)

    known = found.values, found.simulation
    point, (values, simulation) = implicit_results(
        equations, found.rules.coefficients.ravel(), known, (economy, history, found)
    )
    rules = dataclasses.replace(found.rules, coefficients=point.reshape(found.rules.coefficients.shape))
    return found._replace(rules=rules, values=values, simulation=simulation)


def regression_data(
    economy: RiskyEconomy, history: History, scales: Scales, simulation: Simulation
) -> tuple[Array, Array]:
    """Return the lagged deviations and those of all that have rules, in each period after the burn-in."""
    first, columns = history.first_counted, economy.columns(scales.names)
    return scales.deviations(simulation.lagged[first:]), scales.deviations(simulation.table[first:, columns])


@part
def _revision(economy: RiskyEconomy, history: History, rules: ForecastRules, simulation: Simulation) -> Array:
    """Return the least-squares coefficients of the `simulation`, less those of the `rules`."""
    lagged, actual = regression_data(economy, history, rules.scales, simulation)
    terms = rules.terms(lagged)

    def in_state(visits: Array, coefficients: Array) -> Array:
        weighted = terms.T * visits / visits.sum()
        gram = weighted @ terms + _RIDGE * jnp.eye(len(coefficients))
        return jnp.linalg.solve(gram, weighted @ (actual - terms @ coefficients))

    return jax.vmap(in_state)(history.visits(len(economy.cycle)), rules.coefficients)


@small_part
def _holding(
    economy: RiskyEconomy, history: History, scales: Scales, nodes: Nodes, simulation: Simulation
) -> Any:
    """Return nodes that reach well beyond the `simulation`, and whether these `nodes` suit it."""
    lagged = regression_data(economy, history, scales, simulation)[0]
    low, high = lagged.min(0), lagged.max(0)
    centre, radius = (low + high) / 2, jnp.maximum(_HEADROOM * (high - low) / 2, _FIRST_RADIUS)
    # Nodes that a poor first attempt spread far apart would leave the values inexact.
    is_poor = (jnp.abs(lagged - nodes.centre) > nodes.radius).any() | (nodes.radius > 2 * radius).any()
    return Nodes(centre, radius), ~is_poor


@small_part
def all_states(history: History) -> Array:
    """Return the states of all the periods that are simulated over a `history`."""
    return history.with_lead_in


def _term_sizes(rules: ForecastRules) -> np.ndarray:
    """Return the size of each term at a large deviation, over that deviation, by [term, 1]."""
    return _LARGE ** (rules.term_degrees[:, None] - 1.0)
