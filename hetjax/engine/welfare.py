"""The welfare of a path of a model on the engine, from the `utility` of its step."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.engine.course import Course, Record
from hetjax.engine.equations import generations_in, people_of
from hetjax.engine.gains import Welfare, by_wealth, utility_power
from hetjax.engine.linear import summed
from hetjax.engine.moves import by_state
from hetjax.engine.stationary import State, Stationary
from hetjax.engine.step import Step
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.control import each
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.lottery import without_negative_mass


@compiled
def welfare(
    course: Course,
    record: Record,
    ends: list[tuple[Stationary, State]],
    unsettled: Array,
    ranks: tuple[float, ...],
) -> Welfare:
    """Against staying in the first of the `ends`, and by its risk aversion and patience."""
    problem, shape = ends[0][0], course.mass.shape
    first, last = (problem.period(state.unknowns).step(state.value) for problem, state in ends)
    if first.utility is None:
        raise ModelError("Welfare needs utility=hj.Utility(consumption, crra, discount) in household's Step.")
    power = utility_power(jnp.asarray(first.utility.crra, float))
    discount = by_state(first.utility.discount, shape, "The discount factor")

    def flows(step: Any) -> Array:
        """(1 − γ) times the utility of consumption, and of all else."""
        parts = (jnp.asarray(step.utility.consumption) ** power, power * step.utility.other)
        return jnp.stack([by_state(part, shape, "Utility") for part in parts])

    def later(step: Step, worth: Array) -> Array:
        return discount * step.moves.expect(worth, newborn=False)

    def for_ever(step: Step) -> Array:
        # The rich are worth many powers of ten more or less than the poor, so solve for multiples of a year.
        scale = stop_gradient(flows(step)[0])

        def solve(gap: LinearMap, rhs: Array) -> Array:
            return summed(problem, lambda worth: worth - gap(worth), rhs)

        def gap(worth: Array) -> Array:
            return worth - later(step, scale * worth) / scale

        return scale * each(
            lambda flow: jax.lax.custom_linear_solve(gap, flow / scale, solve, solve), flows(step)
        )

    @jax.checkpoint
    def earlier(worth: Array, at: tuple[Array, Any]) -> tuple[Array, Array]:
        step = course.step(record.series, *at)
        worth = flows(step) + jax.vmap(lambda part: later(step, part))(worth)
        return worth, worth[:, 0].sum(0)

    def equivalent(after: Array, before: Array, exponent: Array) -> Array:
        return jnp.expm1(jnp.log((after - before[1]) / before[0]) / exponent)

    before, final = for_ever(first), for_ever(last)
    after, at_birth = jax.lax.scan(earlier, final, (jnp.arange(course.periods), record.values), reverse=True)
    exponent = power * first.utility.weight
    gain = equivalent(after.sum(0), before, exponent)

    people = people_of(course.model, first, course.mass)
    horizon = unsettled * jnp.minimum(discount.max(), 1.0) ** course.periods
    if people.nodes is None or "wealth" in people.outputs:
        wealth = people["wealth"].ravel() if people.has_wealth else jnp.zeros(gain.size)
        order, mass = jnp.argsort(wealth), jnp.maximum(people.mass, 0.0).ravel()
        found = by_wealth(gain.ravel()[order], mass[order], wealth[order], ranks, horizon)
    else:
        gains, mass = (jnp.moveaxis(array, people.axis, -1) for array in (gain, people.mass))
        found = by_wealth(gains, without_negative_mass(mass), people.nodes, ranks, horizon)
    found = Welfare(ranks, found.gain, found.winners, found.mean_gain, gain, found.horizon_effect)
    if people.ages is None:
        return found

    # Each cohort, from the oldest to the last born, is valued as a whole within each type.
    moves, oldest_first = (
        generations_in(first),
        np.append(np.arange(shape[0])[::-1], [0] * (course.periods - 1)),
    )
    old, new = course.mass[oldest_first], jnp.concatenate([course.mass[::-1], record.masses[1:, 0]])

    def mean(values: Array, mass: Array) -> Array:
        return moves.by_type(values * moves.within_type(mass))

    worth = mean(jnp.concatenate([after.sum(0)[::-1], at_birth[1:]]), new)
    size = moves.by_type(new)
    reference = jnp.where(
        size > 0, mean(before[:, oldest_first], old), np.reshape([1, -1], (2,) + (1,) * len(shape))
    )
    by_type = equivalent(worth, reference, jnp.where(size > 0, mean(exponent[oldest_first], new), 1.0))
    by_cohort = (size * by_type).reshape(len(size), -1).sum(1) / size.reshape(len(size), -1).sum(1)
    step = people.ages[1] - people.ages[0]
    cohorts = people.ages[0] + step * jnp.arange(shape[0] - 1, -course.periods, -1)
    return dataclasses.replace(found, cohorts=cohorts, by_cohort=by_cohort)
