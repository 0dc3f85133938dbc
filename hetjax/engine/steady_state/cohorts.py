"""The steady state of finite lives: one scan back through the ages, and one forward."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.calls import after_life, generations_in, of_all_ages, stepped_at, type_shares
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.distribution import linear_fixed_point, series_sum
from hetjax.engine.steady_state.equations import State, Stationary, StationaryPeriod
from hetjax.numerics.fixed_point import FixedPoint
from hetjax.numerics.implicit import implicit_results
from hetjax.numerics.krylov import LinearMap


def lifetime(period: StationaryPeriod) -> Step:
    """Return the step of every age, when prices never change."""
    model, now = period.model, period.now

    def younger(value: Any, age: Array) -> tuple[Any, Step]:
        step = stepped_at(model, value, now, age)
        return step.value, step

    ages = jnp.arange(model.shape[0])
    return of_all_ages(model, jax.lax.scan(younger, after_life(model, now), ages, reverse=True)[1])


def population(problem: Stationary, step: Step, guess: Array, tolerance: Array) -> FixedPoint:
    """Return the stationary mass of people under the `step` of all ages.

    Heirs depend on their parents, so with heirs it takes a scan for each generation.
    """
    moves = generations_in(step)
    found = FixedPoint(moves.at_birth, jnp.zeros(()), jnp.int32(0))
    if moves.heirs is not None:
        start = moves.within_type(guess[0])

        def heirs(born: Array) -> Array:
            return moves.newborn(moves.stationary(born))

        found = linear_fixed_point(problem.solver, heirs, 0 * start, start, tolerance, by_newton=False)
    return found._replace(value=type_shares(problem.model) * moves.stationary(found.value))


def with_derivatives(problem: Stationary, value: Any, mass: Array, sought: Array) -> State:
    """Return the solution of `problem` as a function of its parameters. The scans are differentiated."""

    def equations(sought: Array, given: tuple[Stationary, Array]) -> tuple[Array, tuple[Any, Array]]:
        problem, youngest = given
        period = problem.period(problem.completed(sought))
        step = lifetime(period)
        mass = type_shares(period.model) * _stationary(problem, step, youngest)
        return problem.open_gaps(period.after(step, mass)[0])[0], (step.value, mass)

    sought, (value, mass) = implicit_results(equations, sought, (value, mass), (problem, mass[0]))
    return State(value, mass, problem.completed(sought))


def _stationary(problem: Stationary, step: Step, youngest: Array) -> Array:
    moves = generations_in(step)
    if moves.heirs is None:
        return moves.stationary(moves.at_birth)

    def solve(gap: LinearMap, rhs: Array) -> Array:
        return series_sum(problem.solver, lambda change: change - gap(change), rhs, by_newton=False)

    newborn = jax.lax.custom_root(
        lambda born: born - moves.newborn(moves.stationary(born)),
        moves.within_type(youngest),
        lambda _, known: known,
        lambda gap, rhs: jax.lax.custom_linear_solve(gap, rhs, solve, solve),
    )
    return moves.stationary(newborn)
