"""The household's problem, by the endogenous grid method.

The unknown is log E[u′(c) dx/da] over the i.i.d. shocks, by [earnings, β, beginning-of-year wealth]: the
log of the marginal value of wealth.
"""

import dataclasses
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.models.aiyagari.budget import LEAST_SURPLUS, CashGrid, Period
from hetjax.models.aiyagari.envelope import Ironing
from hetjax.models.aiyagari.hours import Budget, ByShock, consumption_response, flat, savings_at
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.slopes import PolicySlope, ValueSlope
from hetjax.models.aiyagari.taxes import Taxes
from hetjax.models.aiyagari.utility import LEAST_MULTIPLE, PowerUtility
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.fixed_point import (
    Elimination,
    FixedPoint,
    LinearOperator,
    differentiable,
    largest,
    newton_steps,
)
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import computed_once

# False solutions are looked for up to this multiple of capital. Beyond it, rounding can look like one.
_ORDINARY = 30
# Nobody saves where a further dollar brings back less than this; the envelope drops such points.
_LEAST_RETURN = 0.01
# A preconditioner is made once log consumption changes by less than this in a step.
_NEAR = 0.01
# Where a further dollar brings back this much, the discrete Euler equation has false solutions, in which
# households starve to hold on to a fortune. Plain iteration from a short horizon stays clear of them.
_STEEP, _PLAIN_UNTIL = 1.2, 1e-3
# Consumption is cash less savings, so it is known only to this share of cash.
_ROUNDING = 1e-15


def euler_consumption(year: Period, next_log_value: Array) -> Array:
    """The consumption at which u′(c) = β E[V′(a′)], for each choice of savings a′."""
    return year.with_subsistence(_euler_surplus(year, next_log_value))


@computed_once
def _euler_surplus(year: Period, next_log_value: Array) -> Array:
    discounted = year.risks.patience.values[:, None] * year.risks.expected(jnp.exp(next_log_value))
    return year.utility.surplus_at(discounted)


def best_policy(year: Period, next_log_value: Array) -> Policy:
    return _ironed(year, _euler_surplus(year, next_log_value))[0]


def _ironed(year: Period, surplus: Array) -> tuple[Policy, Ironing]:
    utility, wealth = year.utility, year.policy_nodes(year.limit)
    policy, ironing = Policy.ironed(wealth, surplus, utility.aversion(surplus), utility.curvature(surplus))
    return Policy(wealth, year.with_subsistence(policy.cash)), ironing


def _policy_and_slope(year: Period, next_log_value: Array) -> tuple[Policy, PolicySlope]:
    surplus = _euler_surplus(year, next_log_value)
    policy, ironing = _ironed(year, surplus)
    return policy, PolicySlope.at(
        year.risks, next_log_value, surplus, year.utility.aversion(surplus), ironing
    )


class Household(eqx.Module):
    """What a year's backward step needs, built once for each set of prices."""

    year: Period
    cash: CashGrid
    log_scale: Array  # taken out of `cash`, as marginal utilities can pass the range of 32 bits
    slack: Array  # the least that any household can consume; negative if some cannot repay
    steepest: Array  # the highest expected return on a further dollar, gross

    @classmethod
    def facing(cls, year: Period, wealth: Array | None = None) -> "Household":
        wealth = year.policy_nodes(year.inherited_limit) if wealth is None else wealth
        edges = jnp.concatenate([wealth[:1], (wealth[1:] + wealth[:-1]) / 2, wealth[-1:]])
        if year.has_hours:
            return _Worker.between(year, wealth, edges)
        both = year.outcomes(jnp.concatenate([wealth, edges]))
        cash, at_edges = both.cash[..., : len(wealth)], both.cash[..., len(wealth) :]
        # The mean of dx/da over each cell: its value at the node would alias the wiggles between knots.
        marginal_return = jnp.maximum(jnp.diff(at_edges) / jnp.diff(edges), _LEAST_RETURN)
        # Marginal utility is interpolated as a multiple of a rule of thumb's, which is far flatter.
        typical = year.utility.marginal(_rule_of_thumb(year, cash))
        factors = _weighed(both.probabilities, marginal_return, typical)
        scale = _total(factors)
        grid = CashGrid.covering(year.policy_pattern, cash, factors / scale)
        steepest = stop_gradient(both.probabilities @ marginal_return).max()
        return cls(year, grid, jnp.log(scale), year.surplus(grid.nodes.min() - year.limit), steepest)

    def log_value(self, policy: Policy) -> Array:
        """This year's log marginal value, given this year's policy."""
        multiple = self._multiple_at(policy.savings_by_state(self.cash.nodes[:, None]))
        return jnp.log(jnp.abs(self.cash.expect(multiple))) + self.log_scale

    def _multiple_at(self, savings: Array) -> Array:
        """Marginal utility at the cash nodes, as a multiple of the rule of thumb's."""
        year, cash = self.year, self.cash.nodes[:, None]
        spent = _spendable(year, cash) - (savings - year.limit)
        return year.utility.multiple(spent, _rule_of_thumb(year, cash))

    def linearized(self, next_log_value: Array) -> tuple[Array, Policy, ValueSlope]:
        """`step`, the policy on the way, and the step's derivative."""
        cash = self.cash.nodes[:, None]
        policy, moving = _policy_and_slope(self.year, next_log_value)
        savings = policy.savings_by_state(cash)
        multiple, in_savings = jax.jvp(self._multiple_at, (savings,), (jnp.ones_like(savings),))
        relative = self.cash.expect(multiple)
        slope = ValueSlope(moving, policy.stencil(cash, in_savings), self.cash.link, 1 / relative)
        return jnp.log(jnp.abs(relative)) + self.log_scale, policy, slope

    def step(self, next_log_value: Array) -> Array:
        return self.log_value(best_policy(self.year, next_log_value))

    def solve(
        self,
        start: Array,
        tolerance: ArrayLike,
        slow: CoarsePreconditioner | None = None,
        careful: Array | None = None,
    ) -> tuple[FixedPoint, Policy, Any]:
        """The log marginal value and the policy when this year repeats for ever.

        `tolerance` is on log consumption. `slow` comes back too, made anew if it was not made. A
        `careful` solve turns to elimination where Krylov steps stall.
        """
        wealth = jnp.abs(self.year.policy_nodes(self.year.inherited_limit))
        crra, link = self.year.utility.crra, self.cash.link.low_precision(expecting=True)

        def per_consumption(value: Array, policy: Policy) -> Array:
            if isinstance(self.year.utility, PowerUtility):
                return jnp.exp(value / crra)
            return 1 / jnp.maximum(jnp.abs(self.year.surplus(policy.cash - policy.wealth)), 1e-300)

        def linearized(
            value: Array, last: tuple[Policy, CoarsePreconditioner | None]
        ) -> tuple[Array, LinearOperator, Any]:
            (image, policy, exact), slow = self.linearized(value), last[1]
            # Where the rich consume almost nothing, rounding alone would exceed any tolerance.
            rounding = _ROUNDING * crra * jnp.minimum(wealth * per_consumption(value, policy), 1e8)
            image, slope = (
                jnp.where(jnp.abs(image - value) < rounding, value, image),
                exact.low_precision(link),
            )
            if careful is not None:
                slope = slope._replace(elimination=Elimination(exact.apply, careful))
            if slow is not None:
                near = largest(image - value) < _NEAR * crra
                slow = slow.or_else(
                    lambda: CoarsePreconditioner.of(slope, self.year.risks.chains, jnp.ones_like(value)), near
                )
            return image, slope._replace(correction=slow and slow.in_values), (policy, slow)

        nothing = Policy(jnp.zeros(start.shape[-1]), jnp.zeros_like(start))
        steep = (self.steepest > _STEEP) & jnp.isfinite(tolerance)
        found, (policy, slow) = newton_steps(
            linearized,
            jnp.where(steep, first_log_value(self.year), start),
            (nothing, slow),
            tolerance=tolerance * crra,
            reach=crra,
            plain_until=jnp.where(steep, _PLAIN_UNTIL, jnp.inf),
        )
        return found, policy, slow

    @classmethod
    def for_ever(cls, year: Period, start: Array, tolerance: float) -> Array:
        """`solve`, with derivatives; NaN if it fails."""
        household = cls.facing(dataclasses.replace(year, inherited_limit=year.limit))
        found = stop_gradient(household).solve(*stop_gradient((start, tolerance)))[0]
        in_logs = tolerance * year.utility.crra
        return differentiable(lambda value, held: held.step(value), found, household, in_logs)


class _Worker(Household):
    """A household that chooses its hours. Its `cash` is that at the usual ones, and only the link is used."""

    wealth: Array
    edges: Array  # of the cells around `wealth`

    @classmethod
    def between(cls, year: Period, wealth: Array, edges: Array) -> "_Worker":
        budget, usual = Budget.at(year, wealth), year.prices.hired
        cash = CashGrid(flat(budget.cash(usual)), ByShock(budget.probabilities))
        steepest = stop_gradient(budget.probabilities @ _marginal_return(year, edges, usual)).max()
        return cls(year, cash, jnp.zeros(()), budget.slack(), steepest, wealth, edges)

    def log_value(self, policy: Policy) -> Array:
        budget, log_hours, _, surplus = self._choice(policy)
        return jnp.log(self.cash.expect(self._marginal_value(budget, log_hours, surplus)))

    def linearized(self, next_log_value: Array) -> tuple[Array, Policy, ValueSlope]:
        policy, moving = _policy_and_slope(self.year, next_log_value)
        budget, log_hours, cash, surplus = self._choice(policy)
        fall, forgone = budget.income_effect(log_hours, surplus)
        change = consumption_response(policy, cash, forgone)
        marginal, in_savings = jax.jvp(
            partial(self._marginal_value, budget), (log_hours, surplus), (-fall * change, change)
        )
        value = self.cash.expect(marginal)
        slope = ValueSlope(moving, policy.stencil(flat(cash), in_savings), self.cash.link, 1 / value)
        return jnp.log(value), policy, slope

    def _choice(self, policy: Policy) -> tuple[Budget, Array, Array, Array]:
        """The budget; and log hours, cash and consumption above subsistence."""
        budget = Budget.at(self.year, self.wealth)
        log_hours = budget.best_log_hours(policy)
        cash = budget.cash(budget.hours(log_hours))
        return budget, log_hours, cash, budget.surplus(cash, savings_at(policy, cash))

    @computed_once
    def _marginal_value(self, budget: Budget, log_hours: Array, surplus: Array) -> Array:
        gross = _marginal_return(self.year, self.edges, budget.hours(log_hours))
        return flat(gross * self.year.utility.marginal(surplus))


@computed_once
def _marginal_return(year: Period, edges: Array, hours: Any) -> Array:
    """The mean of dx/da over each cell. Hours stay as they are, by the envelope theorem."""
    low, high = (Budget.at(year, ends).cash(hours) for ends in (edges[:-1], edges[1:]))
    return jnp.maximum((high - low) / jnp.diff(edges), _LEAST_RETURN)


def first_log_value(year: Period) -> Array:
    """A start that consumes the interest on wealth and part of earnings."""
    wealth, risks = year.policy_nodes(year.limit), year.risks
    earnings = year.prices.earnings * (0.2 + 0.6 * risks.earnings.chain.values[:, None, None])
    consumption = earnings + (1.01 - year.economy.preferences.beta_mean) * (wealth - year.limit)
    log_value = year.utility.log_marginal(consumption)
    return jnp.broadcast_to(log_value, (*risks.weights.shape, len(wealth)))


def starves(year: Period, cash: Array, consumption: Array) -> Array:
    """Whether anyone but the very rich consumes next to nothing: an Euler equation holds then too."""
    ordinary = cash < year.limit + _ORDINARY * year.prices.capital
    fed = year.surplus(consumption) > 3 * LEAST_MULTIPLE * _rule_of_thumb(year, cash)
    return (ordinary & (year.surplus(cash - year.limit) > 1e-3 * year.prices.earnings) & ~fed).any()


def is_dented(year: Period, log_value: Array) -> Array:
    """Whether consumption has a flat stretch, though a linear budget makes it concave (Carroll and Kimball).

    With little risk the Euler equation holds on such a stretch too, and Newton's steps can end there.
    """
    if not _has_linear_budget(year):
        return jnp.array(False)
    wealth, slopes = year.policy_nodes(year.limit), _consumption_slopes(year, log_value)
    steeper = slopes[..., 1:] > 1.5 * slopes[..., :-1] + 1e-7
    return (steeper & (wealth[2:] < year.limit + _ORDINARY * year.prices.capital)).any()


def hoards(year: Period, log_value: Array) -> Array:
    """Whether consumption somewhere rises far more slowly than a linear budget allows.

    The Euler equation also holds if the richest save towards the cap for ever.
    """
    if year.has_hours or not (_has_linear_budget(year) and isinstance(year.utility, PowerUtility)):
        return jnp.array(False)
    gross, beta = 1 + year.prices.base_return, year.risks.patience.values.max()
    least = 1 - (beta * gross) ** (1 / year.utility.crra) / gross
    return (_consumption_slopes(year, log_value) < least / 2).any()


def _has_linear_budget(year: Period) -> bool:
    returns, taxes = year.economy.returns, year.economy.taxes
    untaxed = isinstance(taxes, Taxes) and taxes.marginal is None and taxes.wealth_marginal is None
    return untaxed and isinstance(returns, Returns) and returns.ranks is None and returns.wealth is None


def _consumption_slopes(year: Period, log_value: Array) -> Array:
    return jnp.diff(year.utility.surplus_at_log(log_value)) / jnp.diff(year.policy_nodes(year.limit))


@computed_once
def _weighed(probabilities: Array, marginal_return: Array, marginal_utility: Array) -> Array:
    """Each shock's part in the marginal value of wealth."""
    return probabilities[:, None] * marginal_return * marginal_utility


@computed_once
def _total(factors: Array) -> Array:
    return stop_gradient(factors).sum(1, keepdims=True)


def _spendable(year: Period, cash: Array) -> Array:
    return jnp.maximum(year.surplus(cash - year.limit), LEAST_SURPLUS * year.prices.earnings)


def _rule_of_thumb(year: Period, cash: Array) -> Array:
    """Consumption of all cash when there is little, and of a fixed share when there is much."""
    spendable = _spendable(year, cash)
    return spendable * (0.01 + 1 / (1 + spendable / (2 * year.prices.earnings)))
