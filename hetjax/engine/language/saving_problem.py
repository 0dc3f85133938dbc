"""The choice between consuming and saving one asset, by the endogenous grid method, in its tuned form.

A value here is the marginal value of wealth, by two exogenous states and the level of savings.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.moves import Move
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.policy_slopes import PolicySlope
from hetjax.engine.language.utility import LEAST_MULTIPLE, OwnUtility, PowerUtility
from hetjax.numerics.ironing import Ironing
from hetjax.numerics.kernels.barrier import computed_once
from hetjax.numerics.upper_envelope import Envelope

# Consumption above subsistence counts as at least this share of earnings, so marginal utility stays finite.
LEAST_SURPLUS = 1e-8
# Consumption is cash less savings, so it is known only to this share of cash.
_ROUNDING = 1e-15


class SavingProblem(NamedTuple):
    """The choice between consuming and saving cash, with all that it needs but next period's value.

    Attributes:
        utility: The utility of consumption.
        discount: The discount factor, which broadcasts to a value.
        chains: The move of the exogenous states.
        nodes: The levels of savings.
        limit: The borrowing limit, which is the first of them.
        earnings: The mean earnings, as a scale of consumption.
    """

    utility: PowerUtility | OwnUtility
    discount: Array
    chains: Move
    nodes: Array
    limit: Array
    earnings: Array

    def euler_consumption(self, next_value: Array) -> Array:
        """Return the consumption at which u′(c) = β E[V′(a′)], for each choice of savings a′."""
        return self.utility.consumption(self._euler_surplus(next_value))

    def best_policy(self, next_value: Array) -> Policy:
        """Return this period's policy, given `next_value`."""
        return self._policy(self._euler_surplus(next_value))[0]

    def policy_and_slope(self, next_log_value: Array) -> tuple[Policy, PolicySlope]:
        """Return this period's policy, and its derivative in `next_log_value`."""
        surplus = self._euler_surplus(jnp.exp(next_log_value))
        policy, ironing = self._policy(surplus)
        aversion = self.utility.aversion(surplus)
        return policy, PolicySlope.at(self.chains, next_log_value, surplus, aversion, ironing)

    def spendable(self, cash: Array) -> Array:
        """Return the most surplus that `cash` allows, or a little if it allows none."""
        return jnp.maximum(self.utility.surplus(cash - self.limit), LEAST_SURPLUS * self.earnings)

    def mean_marginal_utility(self, next_value: Array, edges: Array) -> Array:
        """Return the mean of marginal utility between each two `edges` of cash, even where savings jump."""
        later, nodes = self.discount * self.chains.expect(next_value), self.nodes - self.limit
        needed = nodes + self.utility.surplus_at(later)
        envelope = Envelope.from_marginal_value(nodes, needed, later, self.utility.level)
        values = envelope._replace(is_capped=True).best(self.spendable(edges))[1]
        return jnp.diff(values) / jnp.diff(edges)

    def rule_of_thumb(self, cash: Array) -> Array:
        """Return a rough surplus: all of `cash` if there is little, and a fixed share if there is much."""
        spendable = self.spendable(cash)
        return spendable * (0.01 + 1 / (1 + spendable / (2 * self.earnings)))

    def relative_marginal_utility(self, cash: Array, savings: Array) -> Array:
        """Return marginal utility as a multiple of the rule of thumb's, which is far flatter in `cash`."""
        return self.utility.multiple(self.spendable(cash) - (savings - self.limit), self.rule_of_thumb(cash))

    def rounding(self, log_value: Array, policy: Policy, wealth: Array) -> Array:
        """Return how far rounding alone may move `log_value`: far, where the rich consume almost nothing."""
        crra = self.utility.crra
        if isinstance(self.utility, PowerUtility):
            per_consumption = jnp.exp(log_value / crra)
        else:
            surplus = self.utility.surplus(policy.cash - policy.wealth)
            per_consumption = 1 / jnp.maximum(jnp.abs(surplus), 1e-300)
        return _ROUNDING * crra * jnp.minimum(jnp.abs(wealth) * per_consumption, 1e8)

    def starves(self, cash: Array, consumption: Array, rich: Array) -> Array:
        """Return whether anyone with less `cash` than the `rich` consumes next to nothing.

        The Euler equation holds then too, but the solution is a false one.
        """
        fed = self.utility.surplus(consumption) > 3 * LEAST_MULTIPLE * self.rule_of_thumb(cash)
        could_eat = self.utility.surplus(cash - self.limit) > 1e-3 * self.earnings
        return ((cash < rich) & could_eat & ~fed).any()

    def is_dented(self, log_value: Array, rich: Array) -> Array:
        """Return whether consumption has a flat stretch, short of the wealth of the `rich`.

        A linear budget makes it concave (Carroll and Kimball). But with little risk the Euler equation holds
        on such a stretch too, and Newton's steps can end there.
        """
        slopes = self._consumption_slopes(log_value)
        return ((slopes[..., 1:] > 1.5 * slopes[..., :-1] + 1e-7) & (self.nodes[2:] < rich)).any()

    def hoards(self, log_value: Array, gross_return: Array) -> Array:
        """Return whether consumption somewhere rises far more slowly than one `gross_return` allows.

        The Euler equation also holds if the richest save towards the last node for ever.
        """
        least = 1 - (self.discount.max() * gross_return) ** (1 / self.utility.crra) / gross_return
        return (self._consumption_slopes(log_value) < least / 2).any()

    @computed_once
    def _euler_surplus(self, next_value: Array) -> Array:
        return self.utility.surplus_at(self.discount * self.chains.expect(next_value))

    def _policy(self, surplus: Array) -> tuple[Policy, Ironing]:
        utility, nodes = self.utility, self.nodes
        policy, ironing = Policy.from_euler(
            nodes, surplus, utility.aversion(surplus), utility.curvature(surplus)
        )
        return Policy(nodes, utility.consumption(policy.cash)), ironing

    def _consumption_slopes(self, log_value: Array) -> Array:
        return jnp.diff(self.utility.surplus_at_log(log_value)) / jnp.diff(self.nodes)
