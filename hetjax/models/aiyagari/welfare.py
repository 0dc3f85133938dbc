"""The welfare of a path of `aiyagari`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.engine.gains import RANKS, Welfare, by_wealth, checked_ranks, utility_power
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
from hetjax.numerics.implicit import implicit_root, stop_gradient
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

    def enjoyed(self, flow: ForwardOperator) -> Array:
        """At the cash nodes."""
        if isinstance(self.utility, OwnUtility):
            found = self.utility.level(self.surplus(flow) * (1.0 if self.factor is None else self.factor))
        else:
            found = jnp.exp(self.utility * jnp.log(self.surplus(flow)))
        if self.toil is None or flow.outcomes.work is None:
            return found
        toil = self.toil.of(flow.outcomes.work.hours).reshape(found.shape)
        return found - (toil if isinstance(self.utility, OwnUtility) else self.utility * toil)

    def surplus(self, flow: ForwardOperator) -> Array:
        consumption = flow.consumption
        if isinstance(self.utility, OwnUtility):
            consumption -= getattr(self.utility.preferences, "subsistence", 0.0)
        return jnp.maximum(consumption, 1e-8 * flow.year.prices.earnings)

    def scale(self, flow: ForwardOperator, nothing: Array) -> Array:
        """The size of one year's worth."""
        if not isinstance(self.utility, OwnUtility):
            return jnp.abs(_worth(flow, self._replace(toil=None), nothing))
        surplus = self.surplus(flow)
        return jnp.abs(
            flow.cash.expect(jnp.abs(self.enjoyed(flow)) + surplus * self.utility.marginal(surplus))
        )


@compiled
def welfare(course: TransitionProblem, record: PeriodRecord, ranks: tuple[float, ...]) -> Welfare:
    """Against staying in the starting steady state, and by its preferences."""
    steady = course.steady
    utility = steady.utility if isinstance(steady.utility, OwnUtility) else utility_power(steady.utility.crra)
    tastes = _Tastes(utility, steady.risks.patience.values, steady.toil if steady.has_hours else None)

    def flow_in(period: Array, unknowns: Array, policy: Policy) -> ForwardOperator:
        return ForwardOperator.under(expected(course.setting(period), unknowns), policy)

    @jax.checkpoint
    def earlier(worth: Array, at: tuple[Array, Array, Policy]) -> tuple[Array, None]:
        return _worth(flow_in(*at), tastes, worth), None

    years = (course.periods, record.unknowns, record.policy)
    last = flow_in(*jax.tree.map(lambda rows: rows[-1], years))
    after, _ = jax.lax.scan(earlier, _worth_for_ever(last, tastes), years, reverse=True)
    flow = ForwardOperator.under(steady, best_policy(steady, course.log_value))
    if isinstance(utility, OwnUtility):
        gain = _gain_by_search(flow, tastes, utility, after)
    elif steady.has_hours:
        # A rise in consumption scales its own part of worth, and leaves that of work.
        before, consumed = (_worth_for_ever(flow, part) for part in (tastes, tastes._replace(toil=None)))
        gain = jnp.expm1(jnp.log1p((after - before) / consumed) / utility)
    else:
        gain = jnp.expm1(jnp.log(after / _worth_for_ever(flow, tastes)) / utility)

    horizon = _horizon_effect(*stop_gradient((course, record)))
    return by_wealth(gain, without_negative_mass(course.mass), flow.wealth, ranks, horizon)


def _gain_by_search(flow: ForwardOperator, tastes: _Tastes, utility: OwnUtility, after: Array) -> Array:
    """The rise in each state's consumption at which `flow` is worth `after`; NaN beyond the range tried."""
    bend = largest(utility.aversion(tastes.surplus(flow)) - 1)
    widest = stop_gradient(_WIDEST_CHANGE / jnp.maximum(bend, _WIDEST_CHANGE / _WIDEST_GAIN))
    worth = jax.lax.map(
        lambda factor: _worth_for_ever(flow, tastes._replace(factor=factor)), jnp.exp(widest * _CHEBYSHEV)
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


def _worth(flow: ForwardOperator, tastes: _Tastes, next_worth: Array) -> Array:
    """The discounted sum of what is enjoyed, by [earnings, β, beginning-of-year wealth]."""
    return flow.cash.expect(tastes.enjoyed(flow)) + tastes.betas[:, None] * flow.expect(next_worth)


def _worth_for_ever(flow: ForwardOperator, tastes: _Tastes) -> Array:
    """NaN if the sum does not converge."""

    def residual(relative: Array, given: tuple[ForwardOperator, _Tastes, Array]) -> Array:
        flow, tastes, scale = given
        return relative - _worth(flow, tastes, relative * scale) / scale

    year: Period = flow.year
    nothing = jnp.zeros((*year.risks.weights.shape, len(flow.wealth)))
    # The rich are worth many powers of ten more or less than the poor, so solve for a multiple of one year.
    scale = stop_gradient(tastes.scale(flow, nothing))
    given = (flow, tastes, scale)
    gap, jacobian = jax.linearize(lambda relative: residual(relative, stop_gradient(given)), nothing)
    root = linear_solvers(nothing, given)[0](jacobian, -gap)
    return scale * implicit_root(residual, root, given, linear_solvers)
