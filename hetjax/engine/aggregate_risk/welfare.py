"""Lifetime utility under aggregate risk, as people expect it under their forecast rules."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.errors import ModelError
from hetjax.engine.aggregate_risk.economy import Outlook, RiskyEconomy
from hetjax.engine.aggregate_risk.history import History
from hetjax.engine.aggregate_risk.search import Found, regression_data
from hetjax.engine.aggregate_risk.values import at_each_node
from hetjax.engine.language.moves import by_state
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.engine.welfare.lifetime_utility import FlowUtility, SteadyPreferences
from hetjax.engine.welfare.social import LifetimeUtility


@part
def worths(
    economy: RiskyEconomy, history: History, found: Found, at: Equilibrium
) -> tuple[LifetimeUtility, LifetimeUtility]:
    """Return the lifetime utility of the simulated people, with the cycle and in the steady state `at`.

    With ages, they are the newborn. The first is by aggregate state and node, on a first axis, where each
    period's people have the weights with which its aggregates interpolate among the nodes.
    """
    tastes, nodes, count = SteadyPreferences(at), found.nodes, len(economy.cycle)
    if tastes.function is not None:
        raise ModelError("Welfare under aggregate risk needs CRRA utility.")

    def at_node(outlook: Outlook, step: Step) -> Any:
        assert step.utility is not None
        flows, size, _ = tastes.flow(step)
        discount = by_state(step.utility.discount, tastes.shape, "The discount factor")
        return flows, size, discount, step.moves, nodes.weights(outlook.next_lagged)

    flows, size, discount, moves, weights = at_each_node(economy, found.rules, nodes, found.values, at_node)

    def later(worth: Array) -> Array:
        foreseen = jnp.einsum("snk,sk...->sn...", weights, economy.expected(worth))
        return discount * jax.vmap(jax.vmap(lambda move, it: move.expect(it, newborn=False)))(moves, foreseen)

    own, rest = tastes.for_ever(FlowUtility(jnp.moveaxis(flows, 2, 0), size, later))
    years = tastes.for_ever(FlowUtility(jnp.ones_like(size)[None], jnp.ones_like(size), later))[0]

    masses = found.simulation.masses[history.first_counted :]
    masses = masses if tastes.people.ages is None else masses.at[:, 1:].set(0.0)
    lagged = regression_data(economy, history, found.rules.scales, found.simulation)[0]
    by_period = history.weights_without_luck(economy.cycle.transition)
    shares = history.visits(count)[:, None] * jax.vmap(nodes.weights)(lagged).T * by_period
    mass, own, rest, years = (
        it.reshape(-1, *tastes.shape) for it in (jnp.tensordot(shares, masses, 1), own, rest, years)
    )
    grid = tastes.people.grid and dataclasses.replace(tastes.people.grid, axis=tastes.people.axis + 1)
    with_cycle = LifetimeUtility(own, rest, years, tastes.power, tastes.exponent, People(mass, {}, grid))
    return with_cycle, tastes.lifetime_utility(jnp.tensordot(by_period, masses, 1))
