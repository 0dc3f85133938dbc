"""The discounted sum of utility in each state, and the rise in consumption that is worth as much as a path.

Lifetime utility comes in two parts, on the first axis: that of consumption, and the rest. Under CRRA each is
1 − γ times utility, and only the first grows when consumption does.

The level of utility is arbitrary, and death would count as a level of 0. So lives of different lengths are
compared by their mean utility a year, which depends neither on that level nor on the unit of consumption.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.errors import ModelError
from hetjax.engine.language.calls import generations_in
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.moves import Rebirth, by_state
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.distribution import series_sum
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.engine.transition.equations import PathEquations, PathRecord
from hetjax.engine.transition.search import YEARS_WEIGHED
from hetjax.engine.welfare.gains import ROUNDING, Welfare, by_wealth, utility_power
from hetjax.engine.welfare.social import LifetimeUtility
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.fixed_point import largest, linear_solvers
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.control import each
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.records import altered

# Near log utility, an error in lifetime utility is ten thousand times as large in a gain.
_TOLERANCE = 1e-12
# A lasting change of one unit in an unknown is worth about this share of consumption.
_GAIN_PER_UNIT = 0.05
# Under any other utility than CRRA, lifetime utility is a polynomial in the log factor on consumption. It is
# fitted at these points.
_CHEBYSHEV = np.cos(np.pi * (np.arange(17) + 0.5) / 17)
# The points are scaled by this log factor, or by the one at which utility has changed by this many e-folds.
_WIDEST_GAIN, _WIDEST_CHANGE = 1.5, 4.0


class FlowUtility(NamedTuple):
    """One period's utility: the `flows` of its two parts, and their `size`.

    `later` gives the discounted mean of next period's lifetime utility.
    """

    flows: Array
    size: Array
    later: LinearMap


class Lifetime(NamedTuple):
    """The `parts` of lifetime utility by state; and if people die, the discounted `years` left to live."""

    parts: Array
    years: Array | None

    def over(self, years: Array | None) -> Array:
        """Return the lifetime utility at the same mean utility a year, over so many discounted `years`."""
        return self.parts.sum(0) * (1.0 if years is None or self.years is None else years / self.years)


class SteadyPreferences:
    """The preferences of a steady state, by which it and any path from it are judged."""

    def __init__(self, at: Equilibrium) -> None:
        _, self.step, people = at.settled()
        if (utility := self.step.utility) is None:
            raise ModelError(
                "Welfare needs utility=hj.Utility(consumption, crra, discount) in household's Step."
            )
        self.solver, self.shape, self.function = at.problem.solver, at.mass.shape, utility.function
        self.people = People(at.mass, people.outputs, people.grid, people.ages)
        self.power = utility_power(jnp.asarray(utility.crra, float))
        self.discount = by_state(utility.discount, self.shape, "The discount factor")
        self.exponent = self.power * utility.weight
        self.are_mortal = any(map(_has_deaths, jax.tree.leaves(self.step.moves, is_leaf=_has_deaths)))

    def flow(self, step: Step, factor: Any = 1.0) -> FlowUtility:
        """Return the utility of a period's `step`. A utility function's consumption is scaled by `factor`."""
        assert step.utility is not None
        consumption, other, shocks = (
            jnp.asarray(step.utility.consumption),
            step.utility.other,
            step.after_shocks,
        )

        def by_states(values: Any) -> Array:
            is_shocked = self.people.ages is None and jnp.ndim(values) > 0
            return by_state(shocks.expect(values) if shocks and is_shocked else values, self.shape, "Utility")

        if self.function is None:
            flows = jnp.stack([by_states(consumption**self.power), self.power * by_states(other)])
            size = flows[0]
        else:
            flows = jnp.stack([by_states(self.function.level(factor * consumption)), by_states(other)])
            size = jnp.abs(flows).sum(0) + by_states(consumption * self.function.marginal(consumption))
        return FlowUtility(
            flows, size, lambda utility: self.discount * step.moves.expect(utility, newborn=False)
        )

    def for_ever(self, period: FlowUtility) -> Array:
        """Return the lifetime utility of repeating `period`, or NaN if the sum does not converge.

        The utility of rich and poor differs by many powers of ten, so it is solved for as a multiple of the
        period's `size`.
        """
        size = stop_gradient(period.size)

        def gap(multiple: Array) -> Array:
            return multiple - period.later(size * multiple) / size

        def solve(gap: LinearMap, rhs: Array) -> Array:
            if self.solver.is_tuned:
                return linear_solvers(rhs, None)[0](gap, rhs)
            exact = altered(self.solver, tolerance=_TOLERANCE)
            return series_sum(exact, lambda it: it - gap(it), rhs, by_newton=self.people.ages is None)

        return size * each(
            lambda flow: jax.lax.custom_linear_solve(gap, flow / size, solve, solve), period.flows
        )

    def years(self, period: FlowUtility) -> Array:
        """Return the discounted years that are left to live, if `period` repeats."""
        return self.for_ever(period._replace(flows=jnp.ones((1, *self.shape)), size=jnp.ones(self.shape)))[0]

    def lifetime(self, step: Step) -> Lifetime:
        """Return the lifetime utility of repeating `step`."""
        period = self.flow(step)
        return Lifetime(self.for_ever(period), self.years(period) if self.are_mortal else None)

    def along(
        self, equations: PathEquations, record: PathRecord, last: Equilibrium | None
    ) -> tuple[Lifetime, Lifetime]:
        """Return lifetime utility when the news comes, and that of the first row of states by period.

        With ages, the first row holds the newborn.
        """
        final = (
            equations.people(record, equations.periods - 1)[0]
            if last is None
            else last.period.step(last.value)
        )

        @jax.checkpoint
        def earlier(utility: Lifetime, at: tuple[Array, Any]) -> tuple[Lifetime, Lifetime]:
            flows, _, later = self.flow(equations.step(record.table, *at))
            parts = flows + jnp.stack([later(part) for part in utility.parts])
            years = None if utility.years is None else 1 + later(utility.years)
            return Lifetime(parts, years), Lifetime(parts[:, 0], None if years is None else years[0])

        periods = jnp.arange(equations.periods), record.values
        return jax.lax.scan(earlier, self.lifetime(final), periods, reverse=True)

    def lifetime_utility(self, mass: Array) -> LifetimeUtility:
        """Return the steady state's lifetime utility, among this `mass` of people."""
        if self.function is not None:
            raise ModelError("Social welfare needs CRRA utility. With your own, use a path's welfare().")
        period = self.flow(self.step)
        (own, rest), years = self.for_ever(period), self.years(period)
        return LifetimeUtility(
            own, rest, years, self.power, self.exponent, dataclasses.replace(self.people, mass=mass)
        )

    def gain_by_search(self, after: Array) -> Array:
        """Return the rise in each state's consumption that gives the utility `after`, or NaN if none does.

        Only rises within a fixed range are searched.
        """
        assert self.step.utility is not None
        bend = largest(self.function.aversion(self.step.utility.consumption) - 1)
        widest = stop_gradient(_WIDEST_CHANGE / jnp.maximum(bend, _WIDEST_CHANGE / _WIDEST_GAIN))
        factors = jnp.exp(widest * _CHEBYSHEV)
        utility = jax.lax.map(lambda factor: self.for_ever(self.flow(self.step, factor)).sum(0), factors)
        polynomial = jnp.tensordot(np.linalg.inv(np.vander(_CHEBYSHEV)), utility - after, 1)
        share = bracketed_root(
            lambda at: jnp.polyval(polynomial, at), -1.0, 1.0, jnp.zeros_like(after), tolerance=1e-8
        )
        return jnp.expm1(widest * share)


@part
def steady_lifetime_utility(at: Equilibrium) -> LifetimeUtility:
    """Return the lifetime utility in a steady state: with ages, that of the newborn."""
    return SteadyPreferences(at).lifetime_utility(
        at.mass if at.problem.model.life_span is None else at.mass.at[1:].set(0.0)
    )


@part
def path_lifetime_utilities(
    equations: PathEquations, record: PathRecord, first: Equilibrium, last: Equilibrium | None
) -> tuple[LifetimeUtility, LifetimeUtility]:
    """Return the lifetime utility of the living, without and with the news."""
    preferences = SteadyPreferences(first)
    before, ((own, rest), years) = (
        preferences.lifetime_utility(equations.mass),
        preferences.along(equations, record, last)[0],
    )
    years = before.years if years is None else years
    return before, dataclasses.replace(before, of_consumption=own, of_the_rest=rest, years=years)


@part
def welfare(
    equations: PathEquations,
    record: PathRecord,
    first: Equilibrium,
    last: Equilibrium | None,
    unsettled: Array | None,
    ranks: tuple[float, ...],
) -> Welfare:
    """Return the gains from a path against staying in the steady state `first`, by its preferences.

    `unsettled` is how far the path is from its `last` steady state near the horizon, if it has one.
    """
    preferences = SteadyPreferences(first)
    people = dataclasses.replace(preferences.people, mass=equations.mass)
    before, (after, at_birth) = (
        preferences.lifetime(preferences.step),
        preferences.along(equations, record, last),
    )
    if preferences.function is None:
        gain = _equivalent(after, before, preferences.exponent)
    else:
        gain = preferences.gain_by_search(after.over(before.years))

    discount = jnp.minimum(preferences.discount, 1.0) ** equations.periods
    if unsettled is None:
        horizon = jnp.vdot(first.mass, discount) * _drift_past_horizon(
            *stop_gradient((equations, record, first))
        )
    else:
        horizon = unsettled * discount.max()
    has_utility = jnp.isfinite(before.parts + after.parts).all(0)
    found = by_wealth(gain, has_utility, people, ranks, max(ROUNDING, preferences.solver.tolerance), horizon)
    if after.years is not None and before.years is not None:
        found = dataclasses.replace(found, longer_life=people.mean(after.years / before.years - 1))
    if people.ages is None or preferences.function is not None:
        return found
    assert after.years is not None and at_birth.years is not None
    of_cohorts = Lifetime(
        jnp.concatenate([after.parts[:, ::-1], at_birth.parts[1:].swapaxes(0, 1)], 1),
        jnp.concatenate([after.years[::-1], at_birth.years[1:]]),
    )
    by_cohort = _by_cohort(
        generations_in(preferences.step), record.masses, of_cohorts, before, preferences.exponent
    )
    ages = np.arange(len(people.ages) - 1, -equations.periods, -1)
    cohorts = people.ages[0] + (people.ages[1] - people.ages[0]) * ages
    return dataclasses.replace(found, cohorts=jnp.asarray(cohorts), by_cohort=by_cohort)


def _has_deaths(move: Any) -> bool:
    return isinstance(move, Rebirth | Generations)


def _equivalent(after: Lifetime, before: Lifetime, exponent: Array) -> Array:
    """Return the rise in consumption that makes the life `before` as good as that `after`, or else NaN."""
    factor = (after.over(before.years) - before.parts[1]) / before.parts[0]
    # A NaN in the formula would reach the other states' gradients.
    return jnp.where(factor > 0, jnp.expm1(jnp.log(jnp.where(factor > 0, factor, 1.0)) / exponent), jnp.nan)


def _drift_past_horizon(equations: PathEquations, record: PathRecord, first: Equilibrium) -> Array:
    """Return about how much consumption the drift in prices past the horizon would be worth."""
    end, count = equations.periods, len(equations.unknowns)
    last = record.table[end, :count]
    change = last - record.table[end - 1, :count]
    if equations.cleared:
        longer = dataclasses.replace(equations, periods=end + 1)
        mass = equations.people(record, end - 1)[0].moves.spread(record.masses[-1])
        table = longer.with_clearing(record.table.at[end + 1].set(record.table[end]), jnp.array(end), mass)
        change = jnp.where(equations.is_cleared, table[end + 1, :count] - last, change)
    guesses = first.problem.guesses()
    is_price = np.array([not guesses[name].at_fixed_prices for name in equations.unknowns], bool)
    return _GAIN_PER_UNIT * YEARS_WEIGHED * largest(is_price * change / equations.scales)


def _by_cohort(
    moves: Generations, masses: Array, utility: Lifetime, before: Lifetime, exponent: Array
) -> Array:
    """Return the gain of each cohort, from the oldest to the last born, whose `utility` is given.

    Each type within a cohort is valued as a whole.
    """
    ages = np.append(np.arange(len(masses[0]))[::-1], np.zeros(len(masses) - 1, int))
    old, new = masses[0][ages], jnp.concatenate([masses[0][::-1], masses[1:, 0]])
    size = moves.by_type(new)

    def mean(values: Array, mass: Array) -> Array:
        """Return each type's mean of `values`, or a harmless 1 for a type with nobody in it."""
        return jnp.where(size > 0, moves.by_type(values * moves.within_type(mass)), 1.0)

    assert before.years is not None
    reference = Lifetime(mean(before.parts[:, ages], old), mean(before.years[ages], old))
    gains = _equivalent(jax.tree.map(lambda it: mean(it, new), utility), reference, mean(exponent[ages], new))
    return (size * gains).reshape(len(size), -1).sum(1) / size.reshape(len(size), -1).sum(1)
