"""The households' values under given forecast rules, in each aggregate state and at each node."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.compiling import hot_part
from hetjax.engine.aggregate_risk.economy import Outlook, RiskyEconomy
from hetjax.engine.aggregate_risk.rules import ForecastRules, Nodes
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.distribution import series_sum
from hetjax.numerics.fixed_point import FixedPoint
from hetjax.numerics.implicit import LinearSolver, implicit_root, stop_gradient
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.relative import relative_fixed_point, relative_unit

TOLERANCE = 1e-12


def foreseen(outlook: Outlook, nodes: Nodes, expected: Any) -> Any:
    """Return the `expected` values, which are by [state, node, ...], at the forecast of an `outlook`."""
    weights = nodes.weights(outlook.next_lagged)
    return jax.tree.map(lambda leaf: jnp.tensordot(weights, leaf[outlook.state], 1), expected)


def at_each_node(
    economy: RiskyEconomy, rules: ForecastRules, nodes: Nodes, values: Any, of: Callable[[Outlook, Step], Any]
) -> Any:
    """Return `of(outlook, step)` by [state, node, ...], where next period's `values` are laid out alike."""
    expected, count = economy.expected(values), len(economy.cycle)

    def at(state: Array, lagged: Array) -> Any:
        outlook = Outlook(economy, rules, state, lagged)
        known = outlook.known(outlook.expected_unknowns)
        return of(outlook, outlook.step(known, foreseen(outlook, nodes, expected)))

    found = jax.vmap(at)(jnp.repeat(jnp.arange(count), len(nodes)), jnp.tile(nodes.points, (count, 1)))
    return jax.tree.map(lambda leaf: leaf.reshape(count, len(nodes), *leaf.shape[1:]), found)


@hot_part
def solve_values(economy: RiskyEconomy, rules: ForecastRules, nodes: Nodes, start: Any) -> FixedPoint:
    """Return the values that repeat under the `rules`, searched for from `start`."""
    return relative_fixed_point(
        lambda values: _backward_step(economy, rules, nodes, values),
        start,
        tolerance=TOLERANCE,
        max_steps=economy.solver.max_steps,
        newton=economy.solver.method != "iteration",
    )


def with_derivatives(economy: RiskyEconomy, rules: ForecastRules, nodes: Nodes, values: Any) -> Any:
    """Return the solved `values` as a function of the `economy` and the `rules`."""
    values = stop_gradient(values)
    (flat, whole), unit = ravel_pytree(values), relative_unit(values)

    def residual(multiples: Array, given: tuple[RiskyEconomy, ForecastRules, Nodes, Array]) -> Array:
        economy, rules, nodes, unit = given
        return (
            multiples - ravel_pytree(_backward_step(economy, rules, nodes, whole(multiples * unit)))[0] / unit
        )

    def solvers(root: Array, given: Any) -> tuple[LinearSolver, LinearSolver]:
        def solve(gap: LinearMap, rhs: Array) -> Array:
            return series_sum(economy.solver, lambda change: change - gap(change), rhs)

        return solve, solve

    return whole(unit * implicit_root(residual, flat / unit, (economy, rules, nodes, unit), solvers))


def _backward_step(economy: RiskyEconomy, rules: ForecastRules, nodes: Nodes, values: Any) -> Any:
    """Return this period's values, given next period's `values`."""
    return at_each_node(economy, rules, nodes, values, lambda _, step: step.value)
