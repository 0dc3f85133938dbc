"""The welfare of a path of a `HetModel`, from the `utility` of its step."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.engine.drivers.welfare import Enjoyed, along, equivalent, for_ever
from hetjax.engine.language.equations import generations_in, people_of
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.moves import by_state
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.engine.steady_state.linear import summed
from hetjax.engine.transition.equations import Course, Record
from hetjax.engine.welfare.gains import Welfare, by_wealth, utility_power
from hetjax.engine.welfare.social import Worth
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.lottery import without_negative_mass


class _Tastes:
    """The risk aversion and patience of a steady state, by which it and any other is judged."""

    def __init__(self, problem: Stationary, state: State) -> None:
        period = problem.period(state.unknowns)
        self.problem, self.step, self.shape = problem, period.step(state.value), state.mass.shape
        if (utility := self.step.utility) is None:
            raise ModelError(
                "Welfare needs utility=hj.Utility(consumption, crra, discount) in household's Step."
            )
        self.power = utility_power(jnp.asarray(utility.crra, float))
        self.discount = by_state(utility.discount, self.shape, "The discount factor")
        self.exponent, self.people = (
            self.power * utility.weight,
            people_of(period.model, self.step, state.mass),
        )

    def enjoyed(self, step: Any) -> Enjoyed:
        parts = (jnp.asarray(step.utility.consumption) ** self.power, self.power * step.utility.other)
        flows = jnp.stack([by_state(part, self.shape, "Utility") for part in parts])
        return Enjoyed(flows, lambda worth: self.discount * step.moves.expect(worth, newborn=False))

    def for_ever(self, period: Enjoyed) -> Array:
        def solve(gap: LinearMap, rhs: Array) -> Array:
            return summed(self.problem, lambda worth: worth - gap(worth), rhs)

        return for_ever(period, period.flows[0], solve)

    def along(self, course: Course, record: Record, end: tuple[Stationary, State]) -> tuple[Array, Array]:
        final = self.for_ever(self.enjoyed(end[0].period(end[1].unknowns).step(end[1].value)))
        periods = jnp.arange(course.periods), record.values
        return along(lambda *at: self.enjoyed(course.step(record.series, *at)), periods, final)

    def worth(self) -> Worth:
        period = self.enjoyed(self.step)
        years = self.for_ever(period._replace(flows=jnp.ones((1, *self.shape))))[0]
        own, rest = self.for_ever(period)
        return Worth(own, rest, years, self.power, self.exponent, self.people)


@compiled
def steady_worth(problem: Stationary, state: State) -> Worth:
    """With ages, it is that of the newborn."""
    worth = _Tastes(problem, state).worth()
    if worth.people.ages is None:
        return worth
    return eqx.tree_at(lambda it: it.people.mass, worth, state.mass.at[1:].set(0.0))


@compiled
def worths(course: Course, record: Record, ends: list[tuple[Stationary, State]]) -> tuple[Worth, Worth]:
    """Of those alive when the news comes: without it, and with it."""
    tastes = _Tastes(*ends[0])
    before, (own, rest) = tastes.worth(), tastes.along(course, record, ends[1])[0]
    return before, dataclasses.replace(before, of_consumption=own, of_the_rest=rest)


@compiled
def welfare(
    course: Course,
    record: Record,
    ends: list[tuple[Stationary, State]],
    unsettled: Array,
    ranks: tuple[float, ...],
) -> Welfare:
    """Against staying in the first of the `ends`, and by its risk aversion and patience."""
    tastes = _Tastes(*ends[0])
    first, shape, exponent, discount = tastes.step, tastes.shape, tastes.exponent, tastes.discount
    before, (after, at_birth) = tastes.for_ever(tastes.enjoyed(first)), tastes.along(course, record, ends[1])
    gain = equivalent(after.sum(0), before, exponent)

    people = tastes.people
    horizon = unsettled * jnp.minimum(discount.max(), 1.0) ** course.periods
    if people.nodes is None or "wealth" in people.outputs:
        wealth = people["wealth"].ravel() if people.has_wealth else jnp.zeros(gain.size)
        order, mass = jnp.argsort(wealth), jnp.maximum(people.mass, 0.0).ravel()
        found = by_wealth(gain.ravel()[order], mass[order], wealth[order], ranks, horizon)
    else:
        gains, mass = (jnp.moveaxis(array, people.axis, -1) for array in (gain, people.mass))
        found = by_wealth(gains, without_negative_mass(mass), people.nodes, ranks, horizon)
    found = dataclasses.replace(found, by_state=gain)
    if people.ages is None:
        return found
    worth = jnp.concatenate([after.sum(0)[::-1], at_birth[1:]])
    by_cohort = _by_cohort(generations_in(first), record.masses, worth, before, exponent)
    cohorts = people.ages[0] + (people.ages[1] - people.ages[0]) * np.arange(
        shape[0] - 1, -course.periods, -1
    )
    return dataclasses.replace(found, cohorts=jnp.asarray(cohorts), by_cohort=by_cohort)


def _by_cohort(moves: Generations, masses: Array, worth: Array, before: Array, exponent: Array) -> Array:
    """From the oldest to the last born, whose `worth` is given. Each type of each is valued as a whole."""
    ages = np.append(np.arange(len(masses[0]))[::-1], np.zeros(len(masses) - 1, int))
    old, new = masses[0][ages], jnp.concatenate([masses[0][::-1], masses[1:, 0]])
    size = moves.by_type(new)

    def mean(values: Array, mass: Array) -> Array:
        """A type with nobody in it gets a number that does no harm."""
        return jnp.where(size > 0, moves.by_type(values * moves.within_type(mass)), 1.0)

    reference = mean(before[:, ages], old).at[1].multiply(size > 0)
    gains = equivalent(mean(worth, new), reference, mean(exponent[ages], new))
    return (size * gains).reshape(len(size), -1).sum(1) / size.reshape(len(size), -1).sum(1)
