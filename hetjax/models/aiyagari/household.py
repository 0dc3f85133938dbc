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
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.policy_slopes import ValueSlope
from hetjax.engine.language.saving_step import SavingStep, jumps_up_to, linked_cash
from hetjax.engine.language.step import Step
from hetjax.engine.language.tuning import Linearization, Slope
from hetjax.engine.language.utility import PowerUtility
from hetjax.models.aiyagari.budget import Year
from hetjax.models.aiyagari.hours import Budget, by_cash_node, consumption_response, savings_at
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.tail import growth_factors
from hetjax.models.aiyagari.taxes import is_taxed
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import computed_once
from hetjax.numerics.kernels.mixture import ByShock
from hetjax.numerics.upper_envelope import cell_edges

# False solutions are looked for up to this multiple of capital. Beyond it, rounding can look like one.
_ORDINARY_WEALTH = 30
# Nobody saves where a further dollar brings back less than this; the envelope drops such points.
_LEAST_RETURN = 0.01
# A looser solve leaves dents of its own in consumption.
_SMOOTH = 1e-8
# Beyond this `return_cliff` savings jump so far that the Euler equation alone no longer finds them well.
CLIFF = 0.1
# The multiples of capital at which returns are looked at for that.
_LEVELS = np.geomspace(0.1, 1e4, 2000)
# Savings may jump up to this multiple of the wealth at which returns stop changing.
_JUMPS_REACH = 4
# Where a further dollar brings back this much, the discrete Euler equation has false solutions, in which
# households starve to hold on to a fortune. Plain iteration from a short horizon stays clear of them.
_STEEP, _PLAIN_UNTIL = 1.2, 1e-3


@part
def best_policy(year: Year, next_value: Array) -> Policy:
    """Return the savings policy of a `year`, given the marginal value of wealth in the next."""
    return year.saving.best_policy(next_value)


class Household(SavingStep):
    """The backward step of one year, with all that it needs built once for each set of prices."""

    year: Year
    slack: Array  # the least that any household can consume; negative if some cannot repay
    steepest: Array  # the highest expected return on a further dollar, gross

    def mass_slope(self, next_log_value: Array, slope: Any, step: Step, mass: Array) -> Slope | None:
        """Return the derivative of next year's mass in next year's value, or None where savings jump."""
        return step.details.in_next_values(mass, slope.policy) if self.jumps is None else None

    @property
    def status(self) -> Array:
        """The status INFEASIBLE if some household cannot repay its debt, and OK otherwise."""
        return first_failure((self.slack >= -1e-12, Status.INFEASIBLE))

    @property
    def is_stationary(self) -> Array:
        """Whether the wealth of the richest shrinks on average, in logs: at its simplest, β (1 + r) < 1."""
        growth, chances = growth_factors(self.year)
        return self.year.risks.patience.weights @ jnp.log(growth) @ chances < 0

    @property
    def suits_stages(self) -> Array:
        """Whether a search in stages can help, as it cannot if savings jump far under the Euler equation."""
        return ~(return_cliff(self.year) > 3 * CLIFF) | (self.jumps is not None)

    def start(self, log_value: Array) -> tuple[Array, Array]:
        """Return the log value to iterate from, and the error down to which to take only plain steps."""
        steep = (self.steepest > _STEEP) & (self.jumps is None)
        return jnp.where(steep, first_log_value(self.year), log_value), jnp.where(
            steep, _PLAIN_UNTIL, jnp.inf
        )

    def is_plausible(self, log_value: Array, step: Step, accuracy: Array) -> Array:
        """Return whether a solution is true, and not one where people starve or consumption is dented."""
        year, flow = self.year, step.details
        rich = year.limit + _ORDINARY_WEALTH * year.prices.capital
        dented = (accuracy < _SMOOTH) & (_has_linear_budget(year) and self.saving.is_dented(log_value, rich))
        return ~self.saving.starves(flow.cash_nodes, flow.consumption, rich) & ~dented

    def for_next_stage(self, log_value: Array) -> Array:
        """Return `log_value` as the start of the next stage, or the first guess if the rich hoard under it.

        Hoarding is too slow to show in a short stage, but ruins a long one.
        """
        return jnp.where(hoards(self.year, log_value), first_log_value(self.year), log_value)


class _HouseholdWithHours(Household):
    """The backward step of households who choose their hours.

    Its `cash` is that at the mean hours. Only that grid's link is used, to take the mean over the shocks.
    """

    def value(self, policy: Policy, next_value: Array | None = None) -> Array:
        budget, log_hours, _, surplus = self._choice(policy)
        return self.cash.link.expect(self._marginal_value(budget, log_hours, surplus))

    def linearized(self, next_log_value: Array) -> Linearization:
        policy, moving = self.saving.policy_and_slope(next_log_value)
        budget, log_hours, cash, surplus = self._choice(policy)
        fall, forgone = budget.income_effect(log_hours, surplus)
        change = consumption_response(policy, cash, forgone)
        marginal, in_savings = jax.jvp(
            partial(self._marginal_value, budget), (log_hours, surplus), (-fall * change, change)
        )
        value = self.cash.link.expect(marginal)
        slope = ValueSlope(moving, policy.stencil(by_cash_node(cash), in_savings), self.cash.link, 1 / value)
        return Linearization(jnp.log(value), slope, self.saving.rounding(next_log_value, policy, self.wealth))

    def _choice(self, policy: Policy) -> tuple[Budget, Array, Array, Array]:
        """Return the budget, and the log hours, cash and consumption above subsistence under `policy`."""
        budget = Budget.at(self.year, self.wealth)
        log_hours = budget.best_log_hours(policy)
        cash = budget.cash(budget.hours(log_hours))
        return budget, log_hours, cash, budget.surplus(cash, savings_at(policy, cash))

    @computed_once
    def _marginal_value(self, budget: Budget, log_hours: Array, surplus: Array) -> Array:
        gross = _marginal_return(self.year, cell_edges(self.wealth), budget.hours(log_hours))
        return by_cash_node(gross * self.year.utility.marginal(surplus))


@part
def households_in(year: Year, wealth: Array | None = None) -> Household:
    """Return the backward step of this `year` at each `wealth`, by default at the policy's nodes."""
    wealth = year.policy_nodes(year.inherited_limit) if wealth is None else wealth
    edges, saving = cell_edges(wealth), year.saving
    if year.has_hours:
        budget, usual = Budget.at(year, wealth), year.prices.hired
        grid = CashGrid(by_cash_node(budget.cash(usual)), ByShock(budget.probabilities))
        steepest = stop_gradient(budget.probabilities @ _marginal_return(year, edges, usual)).max()
        return _HouseholdWithHours(saving, wealth, grid, jnp.ones(()), None, year, budget.slack(), steepest)
    both = year.outcomes(jnp.concatenate([wealth, edges]))
    cash, at_edges = both.cash[..., : len(wealth)], both.cash[..., len(wealth) :]
    # The mean of dx/da over each cell: its value at the node would alias the wiggles between knots.
    marginal_return = jnp.maximum(jnp.diff(at_edges) / jnp.diff(edges), _LEAST_RETURN)
    grid, scale = linked_cash(saving, year.policy_pattern, cash, marginal_return, both.probabilities)
    steepest, jumps = stop_gradient(both.probabilities @ marginal_return).max(), None
    if year.economy.expects_jumps:
        jumps = jumps_up_to(_JUMPS_REACH * _end_of_the_rise(year), grid, at_edges)
    slack = year.utility.surplus(grid.nodes.min() - year.limit)
    return Household(saving, wealth, grid, scale, jumps, year, slack, steepest)


def return_cliff(year: Year) -> Array:
    """Return the most by which the return on a further dollar differs from the average return."""
    return largest(_marginal_premium(year))


def _marginal_premium(year: Year) -> Array:
    """Return the return on a further dollar less the average return, between each pair of the `_LEVELS`."""
    excess = year.economy.returns.schedule(year.prices.capital * _LEVELS, year.prices)[0]
    return jnp.diff(excess) / np.diff(np.log(_LEVELS))


def _end_of_the_rise(year: Year) -> Array:
    """Return the wealth beyond which returns hardly change, or capital if that is more."""
    if isinstance(year.economy.returns, Returns):
        return year.economy.returns.last_knot(year.prices)
    is_steep = jnp.abs(_marginal_premium(year)) > CLIFF / 10
    return year.prices.capital * jnp.where(is_steep, _LEVELS[1:], 1.0).max()


@computed_once
def _marginal_return(year: Year, edges: Array, hours: Any) -> Array:
    """Return the mean of dx/da over each cell. Hours stay as they are, by the envelope theorem."""
    low, high = (Budget.at(year, ends).cash(hours) for ends in (edges[:-1], edges[1:]))
    return jnp.maximum((high - low) / jnp.diff(edges), _LEAST_RETURN)


def first_log_value(year: Year) -> Array:
    """Return a first guess of the log value, in which people consume interest and part of earnings."""
    wealth, risks = year.policy_nodes(year.limit), year.risks
    earnings = year.prices.earnings * (0.2 + 0.6 * risks.earnings.chain.values[:, None, None])
    consumption = earnings + (1.01 - year.economy.preferences.beta_mean) * (wealth - year.limit)
    log_value = year.utility.log_marginal(consumption)
    return jnp.broadcast_to(log_value, (*risks.weights.shape, len(wealth)))


def hoards(year: Year, log_value: Array) -> Array:
    """Return whether the richest save towards the cap for ever, where that can be told."""
    if year.has_hours or not (_has_linear_budget(year) and isinstance(year.utility, PowerUtility)):
        return jnp.array(False)
    return year.saving.hoards(log_value, 1 + year.prices.base_return)


def _has_linear_budget(year: Year) -> bool:
    """Return whether cash is linear in wealth, as it is with no taxes and one return for all."""
    returns, untaxed = year.economy.returns, not is_taxed(year.economy.taxes)
    return untaxed and isinstance(returns, Returns) and returns.ranks is None and returns.wealth is None
