"""The welfare of a path of `aiyagari`."""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.engine.gains import RANKS, Welfare, by_wealth, checked_ranks, utility_power
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.course import PeriodRecord, TransitionProblem, cleared, expected, left_by, split
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.foresight import YEARS_WEIGHED
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.policy import Policy
from hetjax.numerics.fixed_point import largest, linear_solvers
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.lottery import without_negative_mass

__all__ = ["RANKS", "Welfare", "checked_ranks", "welfare"]

# A lasting change of one unit in the unknowns of `markets` is worth about this share of consumption.
_WORTH_OF_A_UNIT = 0.05


@compiled
def welfare(course: TransitionProblem, record: PeriodRecord, ranks: tuple[float, ...]) -> Welfare:
    """Against staying in the starting steady state, and by its preferences."""
    steady = course.steady
    power = utility_power(steady.economy.preferences.crra)
    tastes = (power, steady.risks.patience.values)

    def flow_in(period: Array, unknowns: Array, policy: Policy) -> ForwardOperator:
        return ForwardOperator.under(expected(course.setting(period), unknowns), policy)

    @jax.checkpoint
    def earlier(worth: Array, at: tuple[Array, Array, Policy]) -> tuple[Array, None]:
        return _worth(flow_in(*at), tastes, worth), None

    years = (course.periods, record.unknowns, record.policy)
    last = flow_in(*jax.tree.map(lambda rows: rows[-1], years))
    after, _ = jax.lax.scan(earlier, _worth_for_ever(last, tastes), years, reverse=True)
    flow = ForwardOperator.under(steady, best_policy(steady, course.log_value))
    gain = jnp.expm1(jnp.log(after / _worth_for_ever(flow, tastes)) / power)

    horizon = _horizon_effect(*stop_gradient((course, record)))
    return by_wealth(gain, without_negative_mass(course.mass), flow.wealth, ranks, horizon)


def _horizon_effect(course: TransitionProblem, record: PeriodRecord) -> Array:
    """The move in prices that the year after the horizon would bring, kept up for years, and discounted."""

    def advance(stocks: Array, at: tuple[Array, Policy]) -> tuple[Array, None]:
        flow = ForwardOperator.under(cleared(course.setting(at[0]), stocks), at[1])
        return left_by(flow, split(flow.year, stocks)[0]), None

    stocks, _ = jax.lax.scan(advance, course.stocks, (course.periods, record.policy))
    after = cleared(course.setting(course.periods[-1] + 1), stocks)
    markets, patience = Markets.during(after), course.steady.risks.patience
    drift = largest((markets.unknowns(after.prices) - record.unknowns[-1])[: len(markets.names)])
    discount = patience.weights @ jnp.minimum(patience.values, 1.0) ** len(course.periods)
    return discount * _WORTH_OF_A_UNIT * YEARS_WEIGHED * drift


def _worth(flow: ForwardOperator, tastes: tuple[Array, Array], next_worth: Array) -> Array:
    """E Σ βᵗ c^(1−γ), by [earnings, β, beginning-of-year wealth]."""
    power, betas = tastes
    enjoyed = jnp.exp(power * jnp.log(jnp.maximum(flow.consumption, 1e-8 * flow.year.prices.wage)))
    return flow.cash.expect(enjoyed) + betas[:, None] * flow.expect(next_worth)


def _worth_for_ever(flow: ForwardOperator, tastes: tuple[Array, Array]) -> Array:
    """NaN if the sum does not converge."""

    def residual(relative: Array, given: tuple[ForwardOperator, tuple[Array, Array], Array]) -> Array:
        flow, tastes, scale = given
        return relative - _worth(flow, tastes, relative * scale) / scale

    year: Period = flow.year
    nothing = jnp.zeros((*year.risks.weights.shape, len(flow.wealth)))
    # The rich are worth many powers of ten more or less than the poor, so solve for a multiple of one year.
    scale = stop_gradient(jnp.abs(_worth(flow, tastes, nothing)))
    given = (flow, tastes, scale)
    gap, jacobian = jax.linearize(lambda relative: residual(relative, stop_gradient(given)), nothing)
    root = linear_solvers(nothing, given)[0](jacobian, -gap)
    return scale * implicit_root(residual, root, given, linear_solvers)
