"""Myopic foresight: in each period, households take its prices and parameters to last for ever."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import hot_part
from hetjax.engine.language.calls import aggregates, people_of, stepped
from hetjax.engine.steady_state.equations import as_vector
from hetjax.engine.steady_state.value import lasting_value
from hetjax.engine.transition.equations import PathEquations, PathRecord
from hetjax.numerics.broyden import broyden
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.quasi_newton import Evaluation

# What a period starts from: the equations, the table so far, the period, its mass, and a guess at its value.
_Given = tuple[PathEquations, Array, Array, Array, Any]


@hot_part
def myopic_path(equations: PathEquations) -> PathRecord:
    """Return the record of the path. It is NaN from the first period whose markets cannot be cleared."""
    searched = np.flatnonzero(~equations.is_cleared)

    @jax.checkpoint
    def advance(carry: tuple[Array, Array, Any], period: Array) -> tuple[Any, tuple[Any, Array]]:
        table, mass, value = carry
        table = table.at[period + 1].set(jnp.where(period > 0, table[period], table[1]))
        levels = table[period + 1, searched]
        if len(searched):
            levels, value = _cleared(levels, (equations, table, period, mass, value))
        _, (table, next_mass, value) = _period(levels, (equations, table, period, mass, value))
        return (table, next_mass, value), (value, mass)

    first = equations.blank_table(), equations.mass, equations.value
    (table, _, _), (values, masses) = jax.lax.scan(advance, first, jnp.arange(equations.periods))
    return PathRecord(table, values, masses)


def _period(levels: Array, given: _Given) -> tuple[Array, tuple[Array, Array, Any]]:
    """Return a period's gaps at these `levels` of the unknowns that are searched for, and its outcome.

    The outcome is the table, next period's mass, and the value.
    """
    equations, table, period, mass, guess = given
    searched = np.flatnonzero(~equations.is_cleared)
    unknowns = table[period + 1, : len(equations.unknowns)].at[searched].set(levels)
    table = equations.with_unknowns(table, period, unknowns, myopic=True)
    table = equations.with_clearing(table, period, mass, myopic=True) if equations.cleared else table
    value = lasting_value(
        equations.solver, equations.repeating(table, period), guess, equations.tolerance / 100
    )
    model, now = equations.model_in(period), equations.now(table, period, myopic=True)
    step = stepped(model, value, now)
    totals = aggregates(model, people_of(model, step, mass, now), now)
    table = table.at[period + 1, equations.prices :].set(as_vector(totals))
    gaps = as_vector(equations.conditions(model, equations.now(table, period, myopic=True)))
    return gaps[searched], (table, step.moves.spread(mass), value)


def _cleared(start: Array, given: _Given) -> tuple[Array, Any]:
    """Return the levels that close a period's gaps, with their derivatives, and a guess at its value."""
    equations, table, period, mass, guess = stop_gradient(given)
    scales = equations.scales[np.flatnonzero(~equations.is_cleared)]

    def evaluate(point: Array, value: Any, *_: Array) -> Evaluation:
        gaps, outcome = _period(point * scales, (equations, table, period, mass, value))
        return Evaluation(gaps, jnp.zeros(()), (~jnp.isfinite(gaps).all()).astype(jnp.int32), outcome[-1])

    root = broyden(
        evaluate,
        stop_gradient(start) / scales,
        guess,
        flatten=lambda _: jnp.zeros(0),
        tolerance=equations.tolerance,
        small_enough=lambda *_: jnp.array(True),
        max_evaluations=equations.solver.max_evaluations,
    )
    found, value = jnp.where(root.converged, root.point * scales, jnp.nan), root.found.inner
    return implicit_root(lambda levels, given: _period(levels, given)[0], found, (*given[:-1], value)), value
