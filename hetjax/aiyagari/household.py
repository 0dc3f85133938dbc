"""The household's problem, by the endogenous grid method.

The unknown is log E[u′(c) dx/da] over the i.i.d. shocks, by [earnings, β, beginning-of-year wealth]: the
log of the marginal value of wealth.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.aiyagari.budget import CashGrid, Year
from hetjax.aiyagari.policy import Policy
from hetjax.numerics.aggregation import Aggregation
from hetjax.numerics.arrays import pointwise, stored
from hetjax.numerics.fixed_point import FixedPoint, Linearized, fixed_point, largest, newton_steps

# Consumption never counts as less than this share of the wage, so marginal utility stays finite.
_SUBSISTENCE = 1e-8
# Nobody saves where a further dollar brings back less than this; the envelope drops such points.
_LEAST_RETURN = 0.01
# A preconditioner is made once log consumption changes by less than this in a step.
_NEAR = 0.01


def euler_consumption(year: Year, next_log_value: Array) -> Array:
    """The consumption at which u′(c) = β E[V′(a′)], for each choice of savings a′."""
    discounted = year.risks.patience.values[:, None] * year.risks.expected(jnp.exp(next_log_value))
    return stored(_marginal_utility(discounted, 1 / year.economy.preferences.crra))


def best_policy(year: Year, next_log_value: Array) -> Policy:
    consumption = euler_consumption(year, next_log_value)
    return Policy.from_euler(year.policy_nodes(year.limit), consumption, year.economy.preferences.crra)


class Household(eqx.Module):
    """What a year's backward step needs, built once for each set of prices."""

    year: Year
    cash: CashGrid
    slack: Array  # the least that any household can consume; negative if some cannot repay

    @classmethod
    def facing(cls, year: Year, wealth: Array | None = None) -> "Household":
        wealth = year.policy_nodes(year.inherited_limit) if wealth is None else wealth
        edges = jnp.concatenate([wealth[:1], (wealth[1:] + wealth[:-1]) / 2, wealth[-1:]])
        both = year.outcomes(jnp.concatenate([wealth, edges]))
        cash, at_edges = both.cash[..., : len(wealth)], both.cash[..., len(wealth) :]
        # The mean of dx/da over each cell: its value at the node would alias the wiggles between knots.
        marginal_return = jnp.maximum(jnp.diff(at_edges) / jnp.diff(edges), _LEAST_RETURN)
        # Marginal utility is interpolated as a multiple of a rule of thumb's, which is far flatter.
        typical = _marginal_utility(_rule_of_thumb(year, cash), year.economy.preferences.crra)
        grid = CashGrid.covering(
            year.policy_pattern, cash, stored(both.probabilities[:, None] * marginal_return * typical)
        )
        return cls(year, grid, grid.nodes.min() - year.limit)

    def roughly_linear(self) -> "Household":
        """See `Mixture.roughly_linear`."""
        return Household(self.year, self.cash.roughly_linear(expecting=True), self.slack)

    def log_value(self, policy: Policy) -> Array:
        """This year's log marginal value, given this year's policy."""
        cash = self.cash.nodes[:, None]
        spent = _spendable(self.year, cash) - (policy.savings_by_state(cash) - self.year.limit)
        crra = self.year.economy.preferences.crra
        return jnp.log(jnp.abs(self.cash.expect(_multiple(spent, _rule_of_thumb(self.year, cash), crra))))

    def step(self, next_log_value: Array) -> Array:
        return self.log_value(best_policy(self.year, next_log_value))

    def solve(
        self, start: Array, tolerance: ArrayLike, slow: Aggregation | None = None
    ) -> tuple[FixedPoint, Policy, Any]:
        """The log marginal value and the policy when this year repeats for ever.

        `tolerance` is on log consumption. `slow` comes back too, made anew if it was not made.
        """
        year, crra, quick = self.year, self.year.economy.preferences.crra, self.roughly_linear()

        def step(next_log_value: Array) -> tuple[Array, Policy]:
            policy = best_policy(year, next_log_value)
            return quick.log_value(policy), policy

        def linearized(value: Array, last: tuple[Policy, Aggregation | None]) -> Linearized:
            (image, jacobian, policy), slow = jax.linearize(step, value, has_aux=True), last[1]
            if slow is not None:
                near = largest(image - value) < _NEAR * crra
                slow = slow.or_else(
                    lambda: Aggregation.of(jacobian, year.risks.expected, jnp.ones_like(value)), near
                )
            return Linearized(image, jacobian, slow and slow.in_values, (policy, slow))

        nothing = Policy(jnp.zeros(start.shape[-1]), jnp.zeros_like(start))
        found, (policy, slow) = newton_steps(
            linearized, start, (nothing, slow), tolerance=tolerance * crra, reach=crra
        )
        return found, policy, slow

    @classmethod
    def for_ever(cls, year: Year, start: Array, tolerance: float) -> Array:
        """`solve`, with derivatives; NaN if it fails."""
        household = cls.facing(dataclasses.replace(year, inherited_limit=year.limit))
        crra = year.economy.preferences.crra
        return fixed_point(
            lambda value, held: held.step(value),
            start,
            household,
            tolerance=tolerance * crra,
            reach=crra,
            quicker=cls.roughly_linear,
        )


def first_log_value(year: Year) -> Array:
    """A start that consumes the interest on wealth and part of earnings."""
    wealth, risks = year.policy_nodes(year.limit), year.risks
    earnings = year.prices.wage * (0.2 + 0.6 * risks.earnings.chain.values[:, None, None])
    consumption = earnings + (1.01 - year.economy.preferences.beta_mean) * (wealth - year.limit)
    log_value = -year.economy.preferences.crra * jnp.log(consumption)
    return jnp.broadcast_to(log_value, (*risks.weights.shape, len(wealth)))


def _power(base: Array, exponent: Array) -> Array:
    # The logarithm is a scalar call on a CPU, and would keep the arithmetic around it from being vectorised.
    return jnp.exp(-exponent * stored(jnp.log(base)))


_marginal_utility = pointwise(_power)


@pointwise
def _multiple(spent: Array, typical: Array, crra: Array) -> Array:
    return _power(jnp.maximum(spent / typical, 1e-5), crra)


def _spendable(year: Year, cash: Array) -> Array:
    return jnp.maximum(cash - year.limit, _SUBSISTENCE * year.prices.wage)


def _rule_of_thumb(year: Year, cash: Array) -> Array:
    """Consumption of all cash when there is little, and of a fixed share when there is much."""
    spendable = _spendable(year, cash)
    return spendable * (0.01 + 1 / (1 + spendable / (2 * year.prices.wage)))
