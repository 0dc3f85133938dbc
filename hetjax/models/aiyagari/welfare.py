"""Who gains from a path: the rise in consumption, in every year and state, that would be worth as much."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.course import PeriodRecord, TransitionProblem, cleared, expected
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.foresight import YEARS_WEIGHED
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.policy import Policy
from hetjax.numerics.fixed_point import largest, linear_solvers
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.lottery import without_negative_mass
from hetjax.numerics.no_derivative import nan_derivatives

RANKS = (0.0, 0.5, 0.9, 0.99, 0.999, 1.0)
# Log utility is valued as this power of consumption, which differs from it by about as much.
_LEAST_POWER = 1e-4
# A lasting change of one unit in the unknowns of `markets` is worth about this share of consumption.
_WORTH_OF_A_UNIT = 0.05
# The effect of the horizon that passes without a warning: a share of the largest gain, and rounding.
_HORIZON_SHARE, _ROUNDING = 0.02, 1e-7


class Welfare(Displayed, eqx.Module):
    """Consumption-equivalent gains when the news comes, as fractions.

    Attributes:
        ranks: The ranks in wealth between which the groups lie.
        gain: The mean gain in each group.
        winners: The share of each group that gains.
        mean_gain: The mean gain of everyone.
        by_state: The gain by [earnings, β, wealth node].
        horizon_effect: About how far a longer horizon would move a group's gain.
    """

    ranks: tuple[float, ...] = eqx.field(static=True)
    gain: Array
    winners: Array
    mean_gain: Array
    by_state: Array
    horizon_effect: Array | float = 0.0

    @property
    def warnings(self) -> list[str]:
        """A message if the horizon is too short for these gains. Read it outside `jit`."""
        effect, most = float(self.horizon_effect), float(np.abs(self.gain).max())
        if not effect > _HORIZON_SHARE * most + _ROUNDING:
            return []
        return [
            "The horizon is too short for welfare: the economy is still moving in the last year solved, "
            f"which counts as lasting for ever. Gains of up to {most:.2%} may be off by about {effect:.2%} "
            "of consumption. Raise horizon."
        ]

    def tables(self) -> list[Table]:
        ends = zip(self.ranks, self.ranks[1:], strict=False)
        groups = [f"{100 * low:g} to {100 * high:g}" for low, high in ends]
        columns = {"wealth percentile": groups, "gain": self.gain, "winners": self.winners}
        return [Table.of_columns("Welfare", columns)]


def checked_ranks(ranks: Sequence[float]) -> tuple[float, ...]:
    if len(ranks) < 2 or not (np.diff(ranks) > 0).all() or ranks[0] < 0 or ranks[-1] > 1:
        raise ModelError("must be at least two rising fractions between 0 and 1", "ranks")
    return tuple(map(float, ranks))


@compiled
def welfare(course: TransitionProblem, record: PeriodRecord, ranks: tuple[float, ...]) -> Welfare:
    """Against staying in the starting steady state, and by its preferences."""
    steady = course.steady
    power = 1 - steady.economy.preferences.crra
    power = power + stop_gradient(jnp.where(jnp.abs(power) < _LEAST_POWER, _LEAST_POWER - power, 0.0))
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

    mass = without_negative_mass(course.mass)
    people = mass.sum((0, 1))
    ranked = WealthDistribution(flow.wealth, people)

    def by_group(values: Array) -> Array:
        means = (mass * values).sum((0, 1)) / jnp.maximum(people, 1e-100)
        return -jnp.diff(ranked.top_total(means, 1 - np.array(ranks))) / np.diff(ranks)

    # Winners are counted by node, so a derivative would miss those who change sides.
    rough = jnp.clip(by_group(gain > 0), 0, 1), _horizon_effect(*stop_gradient((course, record)))
    winners, effect = nan_derivatives(stop_gradient(rough), (gain, mass))
    return Welfare(ranks, by_group(gain), winners, jnp.vdot(mass, gain), gain, effect)


def _horizon_effect(course: TransitionProblem, record: PeriodRecord) -> Array:
    """The move in prices that the year after the horizon would bring, kept up for years, and discounted."""

    def advance(mass: Array, at: tuple[Array, Policy]) -> tuple[Array, None]:
        return ForwardOperator.under(cleared(course.setting(at[0]), mass), at[1]).step(mass), None

    mass, _ = jax.lax.scan(advance, course.mass, (course.periods, record.policy))
    after = cleared(course.setting(course.periods[-1] + 1), mass)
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
