"""The steady state of finite lives: one scan back through the ages, and one forward."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.equations import after_life, generations_in, of_all_ages, stepped_at, type_shares
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import Period, State, Stationary, as_vector
from hetjax.engine.steady_state.linear import settled, summed
from hetjax.numerics.fixed_point import FixedPoint
from hetjax.numerics.implicit import implicit_results, stop_gradient
from hetjax.numerics.krylov import LinearMap


def lifetime(period: Period) -> Step:
    """The step of every age, when prices never change."""
    model, now = period.model, period.now

    def younger(value: Any, age: Array) -> tuple[Any, Step]:
        step = stepped_at(model, value, now, age)
        return step.value, step

    ages = jnp.arange(model.shape[0])
    return of_all_ages(model, jax.lax.scan(younger, after_life(model, now), ages, reverse=True)[1])


def population(problem: Stationary, step: Step, guess: Array, tolerance: Array) -> FixedPoint:
    """The stationary mass. Heirs depend on their parents, so theirs takes a scan for each generation."""
    moves = generations_in(step)
    found = FixedPoint(moves.at_birth, jnp.zeros(()), jnp.int32(0))
    if moves.heirs is not None:
        start = moves.within_type(guess[0])
        found = settled(
            problem, lambda born: moves.newborn(moves.stationary(born)), 0 * start, start, tolerance
        )
    return found._replace(value=type_shares(problem.model) * moves.stationary(found.value))


def with_derivatives(problem: Stationary, state: State) -> State:
    """`state`, which solves `problem`, as a function of its parameters. The scans are differentiated."""
    names = list(problem.sought())

    def lived(unknowns: Array, given: tuple[Stationary, Array]) -> tuple[Array, tuple[Any, Array]]:
        problem, youngest = given
        period = problem.period(named(unknowns, problem))
        step = lifetime(period)
        mass = type_shares(period.model) * _stationary(problem, step, youngest)
        return problem.open_gaps(period.after(step, mass)[0])[0], (step.value, mass)

    def named(unknowns: Array, problem: Stationary) -> dict[str, Array]:
        return problem.completed(dict(zip(names, unknowns, strict=True)))

    given = problem, stop_gradient(state.mass[0])
    sought = as_vector({name: state.unknowns[name] for name in names})
    unknowns, (value, mass) = implicit_results(lived, sought, state[:2], given)
    return State(value, mass, named(unknowns, problem))


def _stationary(problem: Stationary, step: Step, youngest: Array) -> Array:
    moves = generations_in(step)
    if moves.heirs is None:
        return moves.stationary(moves.at_birth)

    def solve(gap: LinearMap, rhs: Array) -> Array:
        return summed(stop_gradient(problem), lambda change: change - gap(change), rhs)

    newborn = jax.lax.custom_root(
        lambda born: born - moves.newborn(moves.stationary(born)),
        moves.within_type(youngest),
        lambda _, known: known,
        lambda gap, rhs: jax.lax.custom_linear_solve(gap, rhs, solve, solve),
    )
    return moves.stationary(newborn)
