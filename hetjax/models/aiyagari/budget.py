"""One year as households see it: the prices, the risks, and the cash that each level of wealth brings."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part
from hetjax.engine.language.moves import InTurn, Markov
from hetjax.engine.language.saving_problem import SavingProblem
from hetjax.engine.language.utility import OwnUtility, PowerUtility
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.models.aiyagari.earnings import EarningsProcess
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.preferences import (
    LabourDisutility,
    as_table,
    has_hours,
    labour_disutility_of,
    utility_of,
)
from hetjax.models.aiyagari.technology import Prices
from hetjax.numerics.kernels.barrier import computed_once
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.markov import Chain
from hetjax.numerics.quadrature import gauss_hermite


class Risks(NamedTuple):
    """The exogenous processes of a household: its earnings, and its discount factor."""

    earnings: EarningsProcess
    patience: Chain

    @property
    def weights(self) -> Array:
        """The share of people in each [earnings, β] state."""
        return self.earnings.chain.weights[:, None] * self.patience.weights

    @property
    def chains(self) -> InTurn:
        """The move of the earnings state, followed by that of the β state."""
        return InTurn(
            [Markov(self.earnings.chain.transition, axis=0), Markov(self.patience.transition, axis=1)]
        )


@part
def risks_of(economy: Parameters) -> Risks:
    """Return the processes of earnings and of discount factors in `economy`, on its grids."""
    return Risks(economy.earnings.process(economy.grid), as_table(economy.preferences).process(economy.grid))


class Work(NamedTuple):
    """The labour supply of households who choose their hours, by state, shock and wealth."""

    hours: Array
    labour: Array  # hours times skill
    forgone: Array  # the cash given up, by working less, for each unit more of consumption


class Outcomes(NamedTuple):
    """The income, tax and cash that each level of wealth brings, under each of the year's i.i.d. shocks.

    `income` and `tax` are by [earnings, transitory shock, wealth], and `cash` is by [earnings, shock,
    wealth]. If hours are chosen, all three and the arrays of `work` are by [pair of earnings and β, shock,
    wealth].
    """

    excess_return: Array
    income: Array
    tax: Array
    cash: Array
    probabilities: Array
    work: Work | None = None

    def earners(self, mass: Array) -> Array:
        """Return a `mass` by [earnings, β, wealth], laid out by the first and last axes of `cash`."""
        return mass.sum(1) if self.work is None else mass.reshape(-1, mass.shape[-1])

    def total(self, values: Array, earners: Array) -> Array:
        """Return the mean of `values`, shaped as `cash`, over the shocks and the mass of `earners`."""
        return jnp.vdot(earners, self.probabilities @ values)


class Year(eqx.Module):
    """The parameters, risks and prices of one year, and the wealth grids that follow from them.

    The nodes scale with `anchor`, the steady state's capital. The wealth that people bring into the year
    starts at `inherited_limit`, which is last year's borrowing limit.
    """

    economy: Parameters
    risks: Risks
    prices: Prices
    anchor: Array
    inherited_limit: Array
    # Under a Pareto tail the distribution's last node is the mean beyond the cap: this multiple of it.
    tail_mean: Array | None = None

    @property
    def limit(self) -> Array:
        """The borrowing limit on this year's savings."""
        return self.economy.assets.borrowing_limit

    @property
    def utility(self) -> PowerUtility | OwnUtility:
        return utility_of(self.economy.preferences, self.prices.earnings)

    @property
    def has_hours(self) -> bool:
        return has_hours(self.economy.preferences)

    @property
    def labour_disutility(self) -> LabourDisutility:
        return labour_disutility_of(self.economy.preferences)

    @property
    def saving(self) -> SavingProblem:
        """The consumption-saving problem that households solve this year."""
        discount, nodes = self.risks.patience.values[:, None], self.policy_nodes(self.limit)
        return SavingProblem(
            self.utility, discount, self.risks.chains, nodes, self.limit, self.prices.earnings
        )

    def with_prices(self, prices: Prices) -> "Year":
        """Return the same year at other `prices`."""
        return dataclasses.replace(self, prices=prices)

    @property
    def policy_pattern(self) -> np.ndarray:
        """The policy's wealth nodes, before they are stretched from the limit to the cap."""
        return self.economy.pattern(self.economy.node_count(self.economy.grid.policy_points))

    @property
    def distribution_pattern(self) -> Array | np.ndarray:
        """The distribution's wealth nodes before they are stretched, with a last one for any Pareto tail."""
        economy = self.economy
        count = economy.node_count(economy.grid.distribution_points)
        if self.tail_mean is None:
            return economy.pattern(count)
        return jnp.append(economy.pattern(count - 1), economy.grid.top * self.tail_mean)

    def policy_nodes(self, limit: Array) -> Array:
        """Return the policy's wealth nodes, from the borrowing `limit` to the cap."""
        return _stretched(self.policy_pattern, limit, self.economy.grid.stretch(limit, self.anchor))

    def distribution_nodes(self, limit: Array) -> Array:
        """Return the distribution's wealth nodes, from the borrowing `limit` to the cap."""
        return _stretched(self.distribution_pattern, limit, self.economy.grid.stretch(limit, self.anchor))

    @property
    def grid(self) -> WealthGrid:
        """The nodes of the wealth that the year inherits."""
        # With i.i.d. shocks, cash nodes lie further apart than wealth nodes among the poor.
        ripples = len(self.risks.earnings.shocks) > 1
        return WealthGrid(
            self.distribution_nodes(self.inherited_limit), 2, self.anchor, self.tail_mean, ripples
        )

    def landing(self, wealth: Array) -> Lottery:
        """Return the lottery that takes any end-of-year `wealth` to the distribution's nodes."""
        stretch = self.economy.grid.stretch(self.limit, self.anchor)
        return Lottery.onto(self.distribution_pattern, (wealth - self.limit) / stretch)

    def outcomes(self, wealth: Array) -> Outcomes:
        """Return the income y, the tax τ and the cash x that each level a of `wealth` brings.

        x = a + y − τ + (1 − gains) σˣ(a) η a + T, where y = (r + rˣ(a)) a + w ψ n. If hours are chosen,
        everyone works the mean hours here; `hours.at_best_hours` gives the outcomes at the best ones.
        """
        prices, earnings = self.prices, self.risks.earnings
        excess, sd = self.economy.returns.schedule(wealth, prices)
        labour = prices.earnings * earnings.chain.values[:, None, None] * earnings.shocks[:, None]
        income = self._return(excess) * wealth + labour
        tax = jnp.broadcast_to(self.economy.taxes.owed(income, wealth, prices), income.shape)
        cash, probabilities = self._cash(wealth, income, tax), earnings.shock_weights
        if sd is not None:
            shocks, weights = gauss_hermite(self.economy.grid.return_nodes)
            cash = _with_gains(cash, self.wealth_at_risk(wealth, sd) * shocks[:, None])
            probabilities = (probabilities[:, None] * weights).ravel()
        return Outcomes(excess, income, tax, cash, probabilities)

    @computed_once
    def _return(self, excess: Array) -> Array:
        return self.prices.base_return + excess

    @computed_once
    def _cash(self, wealth: Array, income: Array, tax: Array) -> Array:
        return wealth + income - tax + self.prices.transfer

    @computed_once
    def wealth_at_risk(self, wealth: Array, sd: Array) -> Array:
        """Return the sd of capital gains after their tax, on `wealth` whose return has this `sd`."""
        return (1 - getattr(self.economy.taxes, "gains", 0.0)) * sd * wealth


@computed_once
def _with_gains(cash: Array, gains: Array) -> Array:
    """Return `cash` plus `gains`, by [earnings, pair of a transitory shock and a gain, wealth]."""
    return (cash[:, :, None] + gains).reshape(len(cash), -1, cash.shape[-1])


@computed_once
def _stretched(pattern: Array | np.ndarray, lowest: Array, stretch: Array) -> Array:
    return lowest + stretch * pattern
