"""The distribution's forward step, on masses by [earnings, β, beginning-of-year wealth]."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.aiyagari.budget import CashGrid, Outcomes, Year
from hetjax.aiyagari.policy import Policy
from hetjax.numerics.fixed_point import FixedPoint, affine_fixed_point, total
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.markov import Chain


class Flow(eqx.Module):
    """Wealth brings cash, cash is saved, and the persistent states move."""

    year: Year
    wealth: Array
    outcomes: Outcomes
    cash: CashGrid
    savings: Array  # at the cash nodes, before the cap
    saved: Lottery
    riskless: Array
    entry: Array

    @classmethod
    def under(cls, year: Year, policy: Policy) -> "Flow":
        wealth, next_wealth = map(year.distribution_nodes, (year.inherited_limit, year.limit))
        outcomes = year.outcomes(wealth)
        chances = jnp.broadcast_to(outcomes.probabilities, outcomes.cash.shape)
        cash = CashGrid.covering(wealth, outcomes.cash, chances)
        savings = policy.savings_by_state(cash.nodes[:, None])
        saved, riskless = Lottery.onto(next_wealth, _kept(year, savings)), _is_riskless(year, outcomes)
        at_mean = Lottery.onto(wealth, year.prices.capital[None]).spread(jnp.ones(1))
        entry = jnp.where(riskless, at_mean, jnp.arange(len(wealth)) == 0)
        return cls(year, wealth, outcomes, cash, savings, saved, riskless, entry)

    @property
    def consumption(self) -> Array:
        """At the cash nodes."""
        return self.cash.nodes[:, None] - self.savings

    @property
    def lost(self) -> Array:
        """The savings above the cap, at the cash nodes."""
        return self.savings - _kept(self.year, self.savings)

    def step(self, mass: Array) -> Array:
        return self.year.risks.moved(self.saved.spread(self.cash.spread(mass)))

    def step_to_weights(self, mass: Array) -> Array:
        """`step`, less each state's total. Adding `entrants` gives a map with one fixed point, of mass 1.

        With no risk every distribution is stationary at the equilibrium rate. Half the people then restart
        at mean wealth each year, which picks the equal one, and clears markets only at that rate.
        """
        return jnp.where(self.riskless, 0.5, 1.0) * (
            self.step(mass) - mass.sum(-1, keepdims=True) * self.entry
        )

    @property
    def entrants(self) -> Array:
        return self.year.risks.weights[..., None] * self.entry

    def solve(self, start: Array, tolerance: ArrayLike) -> FixedPoint:
        """The stationary masses; `tolerance` is on the sum of the yearly changes times their stakes."""
        stakes = stakes_in(self.year)
        found = affine_fixed_point(
            lambda held: stakes * self.step_to_weights(held / stakes),
            stakes * self.entrants,
            start * stakes,
            tolerance=tolerance,
            size=total,
        )
        return found._replace(value=found.value / stakes)


def stakes_in(year: Year) -> Array:
    """The weight of an error at each node: among the rich it grows with wealth."""
    return 1 + (year.distribution_nodes(year.limit) - year.limit) / year.prices.capital


def first_mass(year: Year) -> Array:
    """A start with wealth exponentially distributed in every state."""
    wealth = year.distribution_nodes(year.limit)
    shape = jnp.asarray(jnp.gradient(wealth)) * jnp.exp(-(wealth - year.limit) / year.prices.capital)
    return year.risks.weights[..., None] * shape / shape.sum()


def _is_riskless(year: Year, outcomes: Outcomes) -> Array:
    def is_certain(chain: Chain) -> Array:
        return (chain.transition * jnp.abs(chain.values - chain.values[:, None])).max() < 1e-6

    cash = outcomes.cash[:, len(outcomes.excess_return) // 2]
    spread = jnp.abs(cash - (cash @ outcomes.probabilities)[:, None]) @ outcomes.probabilities
    return is_certain(year.risks.earnings.chain) & is_certain(year.risks.patience) & (spread.max() < 1e-9)


def _kept(year: Year, savings: Array) -> Array:
    if year.tail_mean is not None:
        return savings
    return jnp.minimum(savings, year.distribution_nodes(year.limit)[-1])
