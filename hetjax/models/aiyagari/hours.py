"""Hours of work, chosen once the year's shocks are known.

Disutility is separable, so savings are the same function of cash as with fixed hours. But cash now depends on
that function, and so is found for each [earnings, β, shock, wealth].
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.language.iid_shocks import CashGrid
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.saving_problem import LEAST_SURPLUS
from hetjax.models.aiyagari.budget import Outcomes, Work, Year
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import computed_once, fusion_barrier
from hetjax.numerics.kernels.mixture import ByShock
from hetjax.numerics.quadrature import gauss_hermite

# The marginal tax rate is a mean over this share of income either way, so hours do not jump at a kink.
_BAND = 1e-3
_LEAST_NET_RATE = 1e-3
# Net pay and marginal utility may move this many e-folds the wrong way, and the root is still bracketed.
_LEEWAY = 5.0
_MOST_LOG_HOURS = 25.0


def by_cash_node(by_shock: Array) -> Array:
    """Return an array by [earnings, β, shock, wealth], reshaped to [earnings, β, cash node]."""
    return by_shock.reshape(*by_shock.shape[:2], -1)


class Budget(NamedTuple):
    """Cash as a function of hours. Its arrays broadcast to [earnings, β, shock, wealth]."""

    year: Year
    wealth: Array
    excess_return: Array
    gains: Array
    skill: Array
    probabilities: Array

    @classmethod
    def at(cls, year: Year, wealth: Array) -> "Budget":
        """Return the budget of households who bring each level of `wealth` into the `year`."""
        earnings = year.risks.earnings
        excess, sd = year.economy.returns.schedule(wealth, year.prices)
        shocks, chances, gains = earnings.shocks, earnings.shock_weights, jnp.zeros(())
        if sd is not None:
            nodes, weights = gauss_hermite(year.economy.grid.return_nodes)
            gains = year.wealth_at_risk(wealth, sd) * np.tile(nodes, len(shocks))[:, None]
            shocks, chances = jnp.repeat(shocks, len(nodes)), (chances[:, None] * weights).ravel()
        skill = earnings.chain.values[:, None, None, None] * shocks[:, None]
        return cls(year, wealth, fusion_barrier(excess), fusion_barrier(gains), skill, chances)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.year.risks.weights.shape, len(self.probabilities), len(self.wealth))

    @property
    def can_work(self) -> Array:
        return self.skill > 0

    @computed_once
    def hours(self, log_hours: Array) -> Array:
        """Return the hours whose logs are `log_hours`, or 0 for those who cannot work."""
        return jnp.where(self.can_work, jnp.exp(log_hours), 0.0)

    @computed_once
    def income(self, hours: ArrayLike) -> Array:
        """Return ordinary income before tax, from wealth and from working these `hours`."""
        prices = self.year.prices
        return (prices.base_return + self.excess_return) * self.wealth + prices.wage * self.skill * hours

    @computed_once
    def cash(self, hours: ArrayLike) -> Array:
        """Return cash on hand after tax, gains and the transfer, for those who work these `hours`."""
        income = self.income(hours)
        return (
            self.wealth
            + income
            - _tax_owed(self.year, income, self.wealth)
            + self.gains
            + self.year.prices.transfer
        )

    def slack(self) -> Array:
        """Return the least consumption above subsistence that any household can afford.

        Those who can work can always repay their debts, so only the others can make it negative.
        """
        idle = self.year.utility.surplus(self.cash(0.0) - self.year.limit)
        return jnp.where(self.can_work, self.year.prices.earnings, idle).min()

    @computed_once
    def surplus(self, cash: Array, savings: Array) -> Array:
        """Return the consumption above subsistence that `cash` less `savings` leaves, kept positive."""
        return jnp.maximum(
            self.year.utility.surplus(cash - savings), LEAST_SURPLUS * self.year.prices.earnings
        )

    @computed_once
    def best_log_hours(self, policy: Policy) -> Array:
        """Return the log hours n at which φ n^(1/ν) equals u′(c) times the pay for an hour after tax."""
        year, labour_disutility = self.year, self.year.labour_disutility

        @jax.jit
        def gap(log_hours: Array) -> Array:
            cash = self.cash(self.hours(log_hours))
            log_marginal_utility = year.utility.log_marginal(self.surplus(cash, savings_at(policy, cash)))
            return jnp.where(
                self.can_work,
                self._log_marginal_cost(log_hours) - labour_disutility.frisch * log_marginal_utility,
                log_hours,
            )

        usual = year.prices.hired
        shortfall = jnp.maximum(-year.utility.surplus(self.cash(usual) - year.limit), 0.0)
        start = jnp.broadcast_to(stop_gradient(jnp.log(usual + 3 * shortfall / self._hourly_pay)), self.shape)
        # The gap rises at least as fast as log hours do, if taxes are progressive.
        first_gap = stop_gradient(gap(start))
        reach = jnp.abs(first_gap) + _LEEWAY * labour_disutility.frisch + 0.1
        guess = start - first_gap / (1 + labour_disutility.frisch * year.utility.crra / 2)
        return bracketed_root(
            gap, start - reach, start + jnp.minimum(reach, _MOST_LOG_HOURS), guess, tolerance=1e-7
        )

    @computed_once
    def income_effect(self, log_hours: Array, surplus: Array) -> tuple[Array, Array]:
        """Return how far log hours fall, and cash with them, for each unit more of consumption."""
        ones = jnp.ones_like(log_hours)
        cost_slope = jax.jvp(self._log_marginal_cost, (log_hours,), (ones,))[1]
        fall = (
            self.year.labour_disutility.frisch * self.year.utility.aversion(surplus) / (surplus * cost_slope)
        )
        fall = jnp.where(self.can_work, fall, 0.0)
        return fall, jax.jvp(lambda logs: self.cash(self.hours(logs)), (log_hours,), (fall,))[1]

    @property
    def _hourly_pay(self) -> Array:
        return self.year.prices.wage * jnp.where(self.can_work, self.skill, 1.0)

    @computed_once
    def _log_marginal_cost(self, log_hours: Array) -> Array:
        """Return ν times the log of the marginal disutility of a further unit of net pay."""
        net_rate, labour_disutility = (
            _net_of_tax_rate(self.year, self.income(self.hours(log_hours)), self.wealth),
            self.year.labour_disutility,
        )
        return log_hours + labour_disutility.frisch * jnp.log(
            labour_disutility.disutility / (self._hourly_pay * net_rate)
        )


@computed_once
def savings_at(policy: Policy, cash: Array) -> Array:
    """Return the savings under `policy` at `cash`, which is by [earnings, β, shock, wealth]."""
    return policy.savings_by_state(by_cash_node(cash)).reshape(cash.shape)


@computed_once
def consumption_response(policy: Policy, cash: Array, forgone: Array) -> Array:
    """Return the change in consumption if a unit more were saved at any cash, net of the rise in hours."""
    saved = jax.jvp(lambda cash: savings_at(policy, cash), (cash,), (jnp.ones_like(cash),))[1]
    return -1 / (1 + (1 - saved) * forgone)


def at_best_hours(year: Year, policy: Policy, wealth: Array) -> tuple[Outcomes, CashGrid]:
    """Return the outcomes of each `wealth` at the best hours, and a grid with a node at each cash."""
    budget = Budget.at(year, wealth)
    log_hours = budget.best_log_hours(policy)
    hours = budget.hours(log_hours)
    income, cash = budget.income(hours), budget.cash(hours)
    _, forgone = budget.income_effect(log_hours, budget.surplus(cash, savings_at(policy, cash)))

    def by_state(values: Array) -> Array:
        return jnp.broadcast_to(values, budget.shape).reshape(-1, *budget.shape[2:])

    income, tax, cash = map(by_state, (income, _tax_owed(year, income, wealth), cash))
    work = Work(*map(by_state, (hours, budget.skill * hours, forgone)))
    outcomes = Outcomes(budget.excess_return, income, tax, cash, budget.probabilities, work)
    return outcomes, CashGrid(by_cash_node(cash.reshape(budget.shape)), ByShock(budget.probabilities))


def regressivity(year: Year) -> Array:
    """Return ν times the highest elasticity of the net-of-tax rate in income.

    Above 1, hours can have several local optima.
    """
    income = year.prices.earnings * np.geomspace(1e-2, 1e3, 400)
    net_rate = _net_of_tax_rate(year, income, jnp.full_like(income, year.prices.capital))
    return (
        year.labour_disutility.frisch
        * jnp.maximum(jnp.diff(jnp.log(net_rate)) / jnp.diff(jnp.log(income)), 0.0).max()
    )


def _tax_owed(year: Year, income: Array, wealth: Array) -> Array:
    return fusion_barrier(
        jnp.broadcast_to(year.economy.taxes.owed(income, wealth, year.prices), income.shape)
    )


@computed_once
def _net_of_tax_rate(year: Year, income: Array, wealth: Array) -> Array:
    """Return one less the marginal tax rate at this `income` and `wealth`."""
    band = _BAND * (0.1 * year.prices.earnings + jnp.abs(income))
    more, less = (_tax_owed(year, income + step, wealth) for step in (band, -band))
    return jnp.maximum(1 - (more - less) / (2 * band), _LEAST_NET_RATE)
