"""The distribution's forward step, on masses by [earnings, β, beginning-of-year wealth]."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.aiyagari.budget import CashGrid, Outcomes, Year
from hetjax.aiyagari.policy import Policy
from hetjax.numerics.fixed_point import FixedPoint, affine_fixed_point, total
from hetjax.numerics.lottery import Lottery


class Flow(eqx.Module):
    """Wealth brings cash, cash is saved, and the persistent states move."""

    year: Year
    wealth: Array
    outcomes: Outcomes
    cash: CashGrid
    savings: Array  # at the cash nodes, before the cap
    saved: Lottery

    @classmethod
    def under(cls, year: Year, policy: Policy) -> "Flow":
        wealth, next_wealth = map(year.distribution_nodes, (year.inherited_limit, year.limit))
        outcomes = year.outcomes(wealth)
        chances = jnp.broadcast_to(outcomes.probabilities, outcomes.cash.shape)
        cash = CashGrid.covering(wealth, outcomes.cash, chances)
        savings = policy.savings_by_state(cash.nodes[:, None])
        return cls(year, wealth, outcomes, cash, savings, Lottery.onto(next_wealth, _kept(year, savings)))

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
        """`step`, less each state's total. Adding `entrants` gives a map with one fixed point, of mass 1."""
        return self.step(mass) - mass.sum(-1, keepdims=True) * self._entry

    @property
    def entrants(self) -> Array:
        return self.year.risks.weights[..., None] * self._entry

    @property
    def _entry(self) -> Array:
        return (jnp.arange(len(self.wealth)) == 0).astype(float)

    def solve(self, start: Array, tolerance: ArrayLike) -> FixedPoint:
        """The stationary masses; `tolerance` is on the sum of the yearly changes times their stakes."""
        stakes = stakes_in(self.year)
        found = affine_fixed_point(
            lambda held: stakes * self.step_to_weights(held / stakes),
            self.entrants,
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


def _kept(year: Year, savings: Array) -> Array:
    if year.tail_mean is not None:
        return savings
    return jnp.minimum(savings, year.distribution_nodes(year.limit)[-1])
