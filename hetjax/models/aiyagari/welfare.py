"""The utility of a year of `aiyagari`, for the engine's driver of welfare."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.engine.drivers.welfare import Enjoyed, along, equivalent, for_ever
from hetjax.engine.language.people import People
from hetjax.engine.welfare.gains import Welfare, by_wealth, utility_power
from hetjax.engine.welfare.social import Worth
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.course import (
    PeriodRecord,
    TransitionProblem,
    believed,
    cleared,
    expected,
    left_by,
    split,
)
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.foresight import YEARS_WEIGHED
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.preferences import Toil
from hetjax.models.aiyagari.utility import OwnUtility
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.fixed_point import largest, linear_solvers
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.lottery import without_negative_mass

__all__ = ["RANKS", "Welfare", "checked_ranks", "welfare"]

# A lasting change of one unit in the unknowns of `markets` is worth about this share of consumption.
_WORTH_OF_A_UNIT = 0.05
# Under a user's own utility, worth is a polynomial in the log factor on consumption, through these points...
_CHEBYSHEV = np.cos(np.pi * (np.arange(17) + 0.5) / 17)
# ...times this log factor, or the one at which utility has changed by this many e-folds.
_WIDEST_GAIN, _WIDEST_CHANGE = 1.5, 4.0


class _Tastes(NamedTuple):
    """The starting preferences. Under CRRA `utility` is 1 − γ, and worth is that times utility."""

    utility: Array | OwnUtility
    betas: Array
    toil: Toil | None
    factor: Array | None = None  # on consumption, under a user's own utility

    def enjoyed(self, flow: ForwardOperator) -> Enjoyed:
        """By [part, earnings, β, beginning-of-year wealth]."""
        if isinstance(self.utility, OwnUtility):
            parts = [self.utility.level(self.surplus(flow) * (1.0 if self.factor is None else self.factor))]
        else:
            parts = [jnp.exp(self.utility * jnp.log(self.surplus(flow)))]
        if self.toil is not None and flow.outcomes.work is not None:
            toil = self.toil.of(flow.outcomes.work.hours).reshape(parts[0].shape)
            parts.append(-toil if isinstance(self.utility, OwnUtility) else -self.utility * toil)
        flows = jnp.stack([flow.cash.expect(part) for part in parts])
        return Enjoyed(flows, lambda worth: self.betas[:, None] * flow.expect(worth))

    def surplus(self, flow: ForwardOperator) -> Array:
        consumption = flow.consumption
        if isinstance(self.utility, OwnUtility):
            consumption -= getattr(self.utility.preferences, "subsistence", 0.0)
        return jnp.maximum(consumption, 1e-8 * flow.year.prices.earnings)

    def for_ever(self, flow: ForwardOperator) -> Array:
        """NaN if the sum does not converge."""
        year = self.enjoyed(flow)
        size = jnp.abs(year.flows[0])
        if isinstance(self.utility, OwnUtility):
            surplus = self.surplus(flow)
            size = jnp.abs(year.flows).sum(0) + jnp.abs(
                flow.cash.expect(surplus * self.utility.marginal(surplus))
            )
        return for_ever(year, size, linear_solvers(size, None)[0])


def _tastes_of(year: Period) -> _Tastes:
    utility = year.utility if isinstance(year.utility, OwnUtility) else utility_power(year.utility.crra)
    return _Tastes(utility, year.risks.patience.values, year.toil if year.has_hours else None)


def _along(course: TransitionProblem, record: PeriodRecord, tastes: _Tastes) -> Array:
    def flow_in(period: Array, unknowns: Array, policy: Policy) -> ForwardOperator:
        return ForwardOperator.under(expected(course.setting(period), unknowns), policy)

    years = (course.periods, record.unknowns, record.policy)
    last = flow_in(*jax.tree.map(lambda rows: rows[-1], years))
    return along(lambda *year: tastes.enjoyed(flow_in(*year)), years, tastes.for_ever(last))[0]


@compiled
def steady_worth(year: Period, policy: Policy, mass: Array) -> Worth:
    tastes, flow = _tastes_of(year), ForwardOperator.under(year, policy)
    if isinstance(tastes.utility, OwnUtility):
        raise ModelError(
            "Social welfare needs CRRA utility. With your own, use a function of a path's welfare() instead."
        )
    parts, (betas, moves, _) = tastes.for_ever(flow), year.risks.patience
    years = jnp.linalg.solve(jnp.eye(len(betas)) - betas[:, None] * moves, jnp.ones_like(betas))[:, None]
    people = People(mass, {}, flow.wealth, 2)
    return Worth(parts[0], parts[1:].sum(0), years, tastes.utility, tastes.utility, people)


@compiled
def worths(course: TransitionProblem, record: PeriodRecord) -> tuple[Worth, Worth]:
    """Without the news, and with it."""
    before = steady_worth(course.steady, best_policy(course.steady, course.log_value), course.mass)
    parts = _along(course, record, _tastes_of(course.steady))
    return before, dataclasses.replace(before, of_consumption=parts[0], of_the_rest=parts[1:].sum(0))


@compiled
def welfare(course: TransitionProblem, record: PeriodRecord, ranks: tuple[float, ...]) -> Welfare:
    """Against staying in the starting steady state, and by its preferences."""
    steady, tastes = course.steady, _tastes_of(course.steady)
    utility, after = tastes.utility, _along(course, record, tastes).sum(0)
    flow = ForwardOperator.under(steady, best_policy(steady, course.log_value))
    if isinstance(utility, OwnUtility):
        gain = _gain_by_search(flow, tastes, utility, after)
    else:
        gain = equivalent(after, tastes.for_ever(flow), utility)
    horizon = _horizon_effect(*stop_gradient((course, record)))
    return by_wealth(gain, without_negative_mass(course.mass), flow.wealth, ranks, horizon)


def _gain_by_search(flow: ForwardOperator, tastes: _Tastes, utility: OwnUtility, after: Array) -> Array:
    """The rise in each state's consumption at which `flow` is worth `after`; NaN beyond the range tried."""
    bend = largest(utility.aversion(tastes.surplus(flow)) - 1)
    widest = stop_gradient(_WIDEST_CHANGE / jnp.maximum(bend, _WIDEST_CHANGE / _WIDEST_GAIN))
    worth = jax.lax.map(
        lambda factor: tastes._replace(factor=factor).for_ever(flow).sum(0), jnp.exp(widest * _CHEBYSHEV)
    )
    polynomial = jnp.tensordot(np.linalg.inv(np.vander(_CHEBYSHEV)), worth - after, 1)
    share = bracketed_root(
        lambda at: jnp.polyval(polynomial, at), -1.0, 1.0, jnp.zeros_like(after), tolerance=1e-8
    )
    return jnp.expm1(widest * share)


def _horizon_effect(course: TransitionProblem, record: PeriodRecord) -> Array:
    """The move in prices that the year after the horizon would bring, kept up for years, and discounted."""

    def advance(stocks: Array, at: tuple[Array, Policy, Array]) -> tuple[Array, None]:
        flow = ForwardOperator.under(cleared(believed(course.setting(at[0]), at[2]), stocks), at[1])
        return left_by(flow, split(flow.year, stocks)[0]), None

    stocks, _ = jax.lax.scan(advance, course.stocks, (course.periods, record.policy, record.unknowns))
    after = cleared(believed(course.setting(course.periods[-1] + 1), record.unknowns[-1]), stocks)
    markets, patience = Markets.during(after), course.steady.risks.patience
    drift = largest((markets.unknowns(after.prices) - record.unknowns[-1])[: len(markets.names)])
    discount = patience.weights @ jnp.minimum(patience.values, 1.0) ** len(course.periods)
    return discount * _WORTH_OF_A_UNIT * YEARS_WEIGHED * drift
