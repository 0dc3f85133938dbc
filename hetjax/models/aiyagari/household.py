"""The household's problem, by the endogenous grid method.

The value is E[u′(c) dx/da] over the i.i.d. shocks, by [earnings, β, beginning-of-year wealth]: the marginal
value of wealth.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.iid_shocks import CashGrid
from hetjax.engine.language.step import Step
from hetjax.engine.language.tuning import BackwardStep, Linearization, Slope
from hetjax.models.aiyagari.budget import LEAST_SURPLUS, Year
from hetjax.models.aiyagari.hours import Budget, consumption_response, flat, savings_at
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.slopes import PolicySlope, ValueSlope
from hetjax.models.aiyagari.tail import growth_factors
from hetjax.models.aiyagari.taxes import is_taxed
from hetjax.models.aiyagari.utility import LEAST_MULTIPLE, PowerUtility
from hetjax.numerics.envelope import Ironing
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import computed_once
from hetjax.numerics.kernels.mixture import ByShock

# False solutions are looked for up to this multiple of capital. Beyond it, rounding can look like one.
_ORDINARY = 30
# Nobody saves where a further dollar brings back less than this; the envelope drops such points.
_LEAST_RETURN = 0.01
# A looser solve leaves dents of its own in consumption.
_SMOOTH = 1e-8
# Beyond this `return_cliff` savings jump so far that the Euler equation no longer finds them well.
CLIFF = 0.1
# Where a further dollar brings back this much, the discrete Euler equation has false solutions, in which
# households starve to hold on to a fortune. Plain iteration from a short horizon stays clear of them.
_STEEP, _PLAIN_UNTIL = 1.2, 1e-3
# Consumption is cash less savings, so it is known only to this share of cash.
_ROUNDING = 1e-15


def euler_consumption(year: Year, next_value: Array) -> Array:
    """Return the consumption at which u′(c) = β E[V′(a′)], for each choice of savings a′."""
    return year.with_subsistence(_euler_surplus(year, next_value))


@computed_once
def _euler_surplus(year: Year, next_value: Array) -> Array:
    return year.utility.surplus_at(year.risks.patience.values[:, None] * year.risks.expected(next_value))


@part
def best_policy(year: Year, next_value: Array) -> Policy:
    return _ironed(year, _euler_surplus(year, next_value))[0]


def _ironed(year: Year, surplus: Array) -> tuple[Policy, Ironing]:
    utility, wealth = year.utility, year.policy_nodes(year.limit)
    policy, ironing = Policy.ironed(wealth, surplus, utility.aversion(surplus), utility.curvature(surplus))
    return Policy(wealth, year.with_subsistence(policy.cash)), ironing


def _policy_and_slope(year: Year, next_log_value: Array) -> tuple[Policy, PolicySlope]:
    surplus = _euler_surplus(year, jnp.exp(next_log_value))
    policy, ironing = _ironed(year, surplus)
    return policy, PolicySlope.at(
        year.risks, next_log_value, surplus, year.utility.aversion(surplus), ironing
    )


class Household(BackwardStep):
    """What a year's backward step needs, built once for each set of prices."""

    year: Year
    cash: CashGrid
    scale: Array  # taken out of `cash`, as marginal utilities can pass the range of 32 bits
    slack: Array  # the least that any household can consume; negative if some cannot repay
    steepest: Array  # the highest expected return on a further dollar, gross

    def value(self, policy: Policy) -> Array:
        """Return this year's marginal value, given this year's policy."""
        multiple = self._multiple_at(policy.savings_by_state(self.cash.nodes[:, None]))
        return jnp.abs(self.cash.link.expect(multiple)) * self.scale

    def linearized(self, next_log_value: Array) -> Linearization:
        cash = self.cash.nodes[:, None]
        policy, moving = _policy_and_slope(self.year, next_log_value)
        savings = policy.savings_by_state(cash)
        multiple, in_savings = jax.jvp(self._multiple_at, (savings,), (jnp.ones_like(savings),))
        relative = self.cash.link.expect(multiple)
        slope = ValueSlope(moving, policy.stencil(cash, in_savings), self.cash.link, 1 / relative)
        return Linearization(
            jnp.log(jnp.abs(relative) * self.scale), slope, self._rounding(next_log_value, policy)
        )

    def mass_slope(self, next_log_value: Array, slope: Any, step: Step, mass: Array) -> Slope:
        return step.details.in_next_values(mass, slope.policy)

    @property
    def reach(self) -> Array:
        """The relative risk aversion, so that steps and tolerances are in log consumption."""
        return self.year.utility.crra

    @property
    def status(self) -> Array:
        return first_failure((self.slack >= -1e-12, Status.INFEASIBLE))

    @property
    def is_stationary(self) -> Array:
        """Whether the wealth of the richest shrinks on average, in logs: at its simplest, β (1 + r) < 1."""
        growth, chances = growth_factors(self.year)
        return self.year.risks.patience.weights @ jnp.log(growth) @ chances < 0

    @property
    def suits_stages(self) -> Array:
        """Whether savings do not jump far. If they do, stages are slow, and do not help."""
        return ~(return_cliff(self.year) > 3 * CLIFF)

    def start(self, log_value: Array) -> tuple[Array, Array]:
        steep = self.steepest > _STEEP
        return jnp.where(steep, first_log_value(self.year), log_value), jnp.where(
            steep, _PLAIN_UNTIL, jnp.inf
        )

    def is_plausible(self, log_value: Array, step: Step, accuracy: Array) -> Array:
        starving = starves(self.year, step.details.cash_nodes, step.details.consumption)
        return ~starving & ~((accuracy < _SMOOTH) & is_dented(self.year, log_value))

    def for_next_stage(self, log_value: Array) -> Array:
        """Return `log_value` as the start of the next stage, or the first guess if the rich hoard under it.

        Hoarding is too slow to show in a short stage, but ruins a long one.
        """
        return jnp.where(hoards(self.year, log_value), first_log_value(self.year), log_value)

    def _multiple_at(self, savings: Array) -> Array:
        """Return marginal utility at the cash nodes, as a multiple of the rule of thumb's."""
        year, cash = self.year, self.cash.nodes[:, None]
        spent = _spendable(year, cash) - (savings - year.limit)
        return year.utility.multiple(spent, _rule_of_thumb(year, cash))

    def _rounding(self, log_value: Array, policy: Policy) -> Array:
        """Where the rich consume almost nothing, rounding alone would exceed any tolerance."""
        year, crra = self.year, self.year.utility.crra
        if isinstance(year.utility, PowerUtility):
            per_consumption = jnp.exp(log_value / crra)
        else:
            per_consumption = 1 / jnp.maximum(jnp.abs(year.surplus(policy.cash - policy.wealth)), 1e-300)
        return (
            _ROUNDING
            * crra
            * jnp.minimum(jnp.abs(year.policy_nodes(year.inherited_limit)) * per_consumption, 1e8)
        )


class _Worker(Household):
    """A household that chooses its hours. Its `cash` is that at the usual ones, and only the link is used."""

    wealth: Array
    edges: Array  # of the cells around `wealth`

    def value(self, policy: Policy) -> Array:
        budget, log_hours, _, surplus = self._choice(policy)
        return self.cash.link.expect(self._marginal_value(budget, log_hours, surplus))

    def linearized(self, next_log_value: Array) -> Linearization:
        policy, moving = _policy_and_slope(self.year, next_log_value)
        budget, log_hours, cash, surplus = self._choice(policy)
        fall, forgone = budget.income_effect(log_hours, surplus)
        change = consumption_response(policy, cash, forgone)
        marginal, in_savings = jax.jvp(
            partial(self._marginal_value, budget), (log_hours, surplus), (-fall * change, change)
        )
        value = self.cash.link.expect(marginal)
        slope = ValueSlope(moving, policy.stencil(flat(cash), in_savings), self.cash.link, 1 / value)
        return Linearization(jnp.log(value), slope, self._rounding(next_log_value, policy))

    def _choice(self, policy: Policy) -> tuple[Budget, Array, Array, Array]:
        """Return the budget; and log hours, cash and consumption above subsistence."""
        budget = Budget.at(self.year, self.wealth)
        log_hours = budget.best_log_hours(policy)
        cash = budget.cash(budget.hours(log_hours))
        return budget, log_hours, cash, budget.surplus(cash, savings_at(policy, cash))

    @computed_once
    def _marginal_value(self, budget: Budget, log_hours: Array, surplus: Array) -> Array:
        gross = _marginal_return(self.year, self.edges, budget.hours(log_hours))
        return flat(gross * self.year.utility.marginal(surplus))


@part
def facing(year: Year, wealth: Array | None = None) -> Household:
    """Return the households who face this `year` with each `wealth`: by default, at the policy's nodes."""
    wealth = year.policy_nodes(year.inherited_limit) if wealth is None else wealth
    edges = jnp.concatenate([wealth[:1], (wealth[1:] + wealth[:-1]) / 2, wealth[-1:]])
    if year.has_hours:
        budget, usual = Budget.at(year, wealth), year.prices.hired
        grid = CashGrid(flat(budget.cash(usual)), ByShock(budget.probabilities))
        steepest = stop_gradient(budget.probabilities @ _marginal_return(year, edges, usual)).max()
        return _Worker(year, grid, jnp.ones(()), budget.slack(), steepest, wealth, edges)
    both = year.outcomes(jnp.concatenate([wealth, edges]))
    cash, at_edges = both.cash[..., : len(wealth)], both.cash[..., len(wealth) :]
    # The mean of dx/da over each cell: its value at the node would alias the wiggles between knots.
    marginal_return = jnp.maximum(jnp.diff(at_edges) / jnp.diff(edges), _LEAST_RETURN)
    # Marginal utility is interpolated as a multiple of a rule of thumb's, which is far flatter.
    factors = _weighed(both.probabilities, marginal_return, year.utility.marginal(_rule_of_thumb(year, cash)))
    scale = _total(factors)
    grid = CashGrid.covering(year.policy_pattern, cash, factors / scale)
    steepest = stop_gradient(both.probabilities @ marginal_return).max()
    return Household(year, grid, scale, year.surplus(grid.nodes.min() - year.limit), steepest)


def return_cliff(year: Year) -> Array:
    """Return the most by which the return on a further dollar differs from the average return."""
    wealth = year.prices.capital * np.geomspace(0.1, 1e4, 2000)
    return largest(
        jnp.diff(year.economy.returns.schedule(wealth, year.prices)[0]) / jnp.diff(jnp.log(wealth))
    )


@computed_once
def _marginal_return(year: Year, edges: Array, hours: Any) -> Array:
    """The mean of dx/da over each cell. Hours stay as they are, by the envelope theorem."""
    low, high = (Budget.at(year, ends).cash(hours) for ends in (edges[:-1], edges[1:]))
    return jnp.maximum((high - low) / jnp.diff(edges), _LEAST_RETURN)


def first_log_value(year: Year) -> Array:
    """A start that consumes the interest on wealth and part of earnings."""
    wealth, risks = year.policy_nodes(year.limit), year.risks
    earnings = year.prices.earnings * (0.2 + 0.6 * risks.earnings.chain.values[:, None, None])
    consumption = earnings + (1.01 - year.economy.preferences.beta_mean) * (wealth - year.limit)
    log_value = year.utility.log_marginal(consumption)
    return jnp.broadcast_to(log_value, (*risks.weights.shape, len(wealth)))


def starves(year: Year, cash: Array, consumption: Array) -> Array:
    """Whether anyone but the very rich consumes next to nothing: an Euler equation holds then too."""
    ordinary = cash < year.limit + _ORDINARY * year.prices.capital
    fed = year.surplus(consumption) > 3 * LEAST_MULTIPLE * _rule_of_thumb(year, cash)
    return (ordinary & (year.surplus(cash - year.limit) > 1e-3 * year.prices.earnings) & ~fed).any()


def is_dented(year: Year, log_value: Array) -> Array:
    """Whether consumption has a flat stretch, though a linear budget makes it concave (Carroll and Kimball).

    With little risk the Euler equation holds on such a stretch too, and Newton's steps can end there.
    """
    if not _has_linear_budget(year):
        return jnp.array(False)
    wealth, slopes = year.policy_nodes(year.limit), _consumption_slopes(year, log_value)
    steeper = slopes[..., 1:] > 1.5 * slopes[..., :-1] + 1e-7
    return (steeper & (wealth[2:] < year.limit + _ORDINARY * year.prices.capital)).any()


def hoards(year: Year, log_value: Array) -> Array:
    """Whether consumption somewhere rises far more slowly than a linear budget allows.

    The Euler equation also holds if the richest save towards the cap for ever.
    """
    if year.has_hours or not (_has_linear_budget(year) and isinstance(year.utility, PowerUtility)):
        return jnp.array(False)
    gross, beta = 1 + year.prices.base_return, year.risks.patience.values.max()
    least = 1 - (beta * gross) ** (1 / year.utility.crra) / gross
    return (_consumption_slopes(year, log_value) < least / 2).any()


def _has_linear_budget(year: Year) -> bool:
    returns, untaxed = year.economy.returns, not is_taxed(year.economy.taxes)
    return untaxed and isinstance(returns, Returns) and returns.ranks is None and returns.wealth is None


def _consumption_slopes(year: Year, log_value: Array) -> Array:
    return jnp.diff(year.utility.surplus_at_log(log_value)) / jnp.diff(year.policy_nodes(year.limit))


@computed_once
def _weighed(probabilities: Array, marginal_return: Array, marginal_utility: Array) -> Array:
    """Each shock's part in the marginal value of wealth."""
    return probabilities[:, None] * marginal_return * marginal_utility


@computed_once
def _total(factors: Array) -> Array:
    return stop_gradient(factors).sum(1, keepdims=True)


def _spendable(year: Year, cash: Array) -> Array:
    return jnp.maximum(year.surplus(cash - year.limit), LEAST_SURPLUS * year.prices.earnings)


def _rule_of_thumb(year: Year, cash: Array) -> Array:
    """Consumption of all cash when there is little, and of a fixed share when there is much."""
    spendable = _spendable(year, cash)
    return spendable * (0.01 + 1 / (1 + spendable / (2 * year.prices.earnings)))
