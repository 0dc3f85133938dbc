"""The distribution's forward step, on masses by [earnings, β, beginning-of-year wealth]."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from hetjax.models.aiyagari.budget import CashGrid, Outcomes, Period
from hetjax.models.aiyagari.hours import consumption_response, worked
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.slopes import MassSlope, PolicySlope, RenewalSlope
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.arrays import cast
from hetjax.numerics.fixed_point import (
    MOST_STEPS,
    Elimination,
    FixedPoint,
    LinearOperator,
    affine_fixed_point,
)
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.markov import Chain

# Krylov steps do not see this many years ahead.
_LONG = 2e4


class Stage(NamedTuple):
    """A run of about `years` at fixed prices, from `mass`: one implicit step of the law of motion.

    Its outcome is far less sensitive to prices than the stationary distribution, to which infinite years
    lead. A `careful` one solves more tightly, and by elimination where Krylov steps stall. With None, that is
    not even compiled.
    """

    mass: Array
    years: Array
    careful: Array | None

    @classmethod
    def none(cls, mass: Array) -> "Stage":
        return cls(mass, jnp.array(jnp.inf), None)


class ForwardOperator(eqx.Module):
    """Wealth brings cash, cash is saved, and the persistent states move."""

    year: Period
    wealth: Array
    outcomes: Outcomes
    cash: CashGrid
    savings: Array  # at the cash nodes, before the cap
    saved: Lottery

    @classmethod
    def under(cls, year: Period, policy: Policy) -> "ForwardOperator":
        wealth = year.distribution_nodes(year.inherited_limit)
        if year.has_hours:
            outcomes, cash = worked(year, policy, wealth)
        else:
            outcomes = year.outcomes(wealth)
            cash = CashGrid.covering(
                year.distribution_pattern, outcomes.cash, outcomes.probabilities[None, :, None]
            )
        savings = policy.savings_by_state(cash.by_state)
        return cls(year, wealth, outcomes, cash, savings, year.landing(_kept(year, savings)))

    @property
    def consumption(self) -> Array:
        """At the cash nodes."""
        return self.cash.by_state - self.savings

    @property
    def lost(self) -> Array:
        """The savings above the cap, at the cash nodes."""
        return self.savings - _kept(self.year, self.savings)

    def step(self, mass: Array) -> Array:
        return self.year.risks.moved(self.saved.spread(self.cash.spread(mass)))

    def expect(self, values: Array) -> Array:
        """Next year's `values`, as expected at each of this year's wealth nodes: the transpose of `step`."""
        return self.cash.expect(self.saved.expect(self.year.risks.expected(values)))

    def in_next_values(self, mass: Array, policy: Policy, moving: PolicySlope) -> MassSlope:
        """The derivative of `step(mass)`, where the `policy` under which this flows is `moving`."""
        _, slopes = jax.jvp(
            lambda savings: self.year.landing(_kept(self.year, savings)).weights,
            (self.savings,),
            (jnp.ones_like(self.savings),),
        )
        cash, people = self.cash.by_state, self.cash.spread(mass)
        if self.outcomes.work is not None:
            # Those who save more also work more, and save some of that pay.
            forgone = self.outcomes.work.forgone.reshape(cash.shape)
            people *= -(1 + forgone) * consumption_response(policy, cash, forgone)
        stencil = policy.stencil(cash, people)
        return MassSlope(moving, stencil, dataclasses.replace(self.saved, weights=slopes))

    def is_riskless(self) -> Array:
        def is_certain(chain: Chain) -> Array:
            # Nobody is left in the states that lead to an absorbing one.
            moves = jnp.where(chain.weights[:, None] > 1e-12, chain.transition, 0.0)
            return (moves * jnp.abs(chain.values - chain.values[:, None])).max() < 1e-6

        risks, chances = self.year.risks, self.outcomes.probabilities
        cash = self.outcomes.cash[..., len(self.wealth) // 2]
        spread = jnp.abs(cash - (cash @ chances)[:, None]) @ chances
        return is_certain(risks.earnings.chain) & is_certain(risks.patience) & (spread.max() < 1e-9)


class StationarySystem(eqx.Module):
    """A flow's step as an affine map with one fixed point, of mass 1.

    Each state's total is taken out at the `entry` nodes, and its stationary weight put back. With no risk
    every distribution is stationary at the equilibrium rate. Half the people then restart at mean wealth each
    year, which picks the equal one, and clears markets only at that rate.
    """

    flow: ForwardOperator
    staying: Array
    entry: Array

    @classmethod
    def of(cls, flow: ForwardOperator) -> "StationarySystem":
        riskless, wealth = flow.is_riskless(), flow.wealth
        above = jnp.clip((flow.year.prices.assets - wealth[:-1]) / jnp.diff(wealth), 0.0, 1.0)
        entry = -jnp.diff(jnp.where(riskless, above, 0.0), prepend=1.0, append=0.0)
        return cls(flow, jnp.where(riskless, 0.5, 1.0), entry)

    def step(self, mass: Array) -> Array:
        entering = self.flow.year.risks.weights - self.staying * mass.sum(-1)
        return self.staying * self.flow.step(mass) + entering[..., None] * self.entry

    def forward(self, scale: Array) -> LinearOperator:
        """The derivative of `step`, on masses times `scale`."""
        slope = self._quick(scale, expecting=False)
        return LinearOperator(slope.apply, slope.link.quick_type)

    def backward(self, scale: Array) -> LinearOperator:
        """The transpose of `forward`."""
        slope = self._quick(scale, expecting=True)
        return LinearOperator(slope.pull, slope.link.quick_type)

    def slope(self, scale: Array) -> RenewalSlope:
        """`forward` and `backward`, in 64 bits."""
        link, saved, risks = self.flow.cash.link, self.flow.saved, self.flow.year.risks
        return RenewalSlope(link, saved, risks, self.staying, self.entry, scale, 1 / scale)

    def _quick(self, scale: Array, *, expecting: bool) -> RenewalSlope:
        link = self.flow.cash.link.low_precision(expecting=expecting)
        return cast(self.slope(scale)._replace(link=link), link.quick_type)

    def aggregation(self, mass: Array) -> CoarsePreconditioner:
        """For changes in masses times their error weights, near `mass`."""
        weights = error_weights_in(self.flow.year)
        return CoarsePreconditioner.of(self.backward(weights), self.flow.year.risks.chains, mass * weights)

    def solve(
        self,
        start: Array,
        tolerance: ArrayLike,
        slow: CoarsePreconditioner | None = None,
        max_steps: Array | int = MOST_STEPS,
        stage: Stage | None = None,
    ) -> FixedPoint:
        """The stationary masses, or those after a `stage`.

        `tolerance` is on the sum of the yearly changes times their error weights.
        """
        stage, weights = stage or Stage.none(start), error_weights_in(self.flow.year)
        slope = self.forward(weights)._replace(correction=slow and slow.in_masses)
        if stage.careful is not None:
            always = stage.careful & (stage.years > _LONG)
            slope = slope._replace(elimination=Elimination(self.slope(weights).apply, stage.careful, always))
        theta = 1 - 1 / stage.years
        found = affine_fixed_point(
            lambda held: weights * (theta * self.step(held / weights) + stage.mass / stage.years),
            slope,
            start * weights,
            tolerance=tolerance,
            max_steps=max_steps,
            theta=theta,
        )
        return found._replace(value=found.value / weights)


def error_weights_in(year: Period) -> Array:
    """The weight of an error at each node: among the rich it grows with wealth."""
    return 1 + (year.distribution_nodes(year.limit) - year.limit) / year.prices.capital


def first_mass(year: Period) -> Array:
    """A start with wealth exponentially distributed in every state."""
    wealth = year.distribution_nodes(year.limit)
    shape = jnp.asarray(jnp.gradient(wealth)) * jnp.exp(-(wealth - year.limit) / year.prices.capital)
    return year.risks.weights[..., None] * shape / shape.sum()


def unequal_mass(year: Period) -> Array:
    """A start with wealth about lognormal in every state, as `Markets.first_guess` supposes."""
    above = year.distribution_nodes(year.limit) - year.limit
    mean = jnp.maximum(year.prices.capital - year.limit, 1e-3 * year.prices.capital)
    below = ndtr(jnp.log((above[1:] + above[:-1]) / (2 * mean)) / 1.3 + 0.65)
    return year.risks.weights[..., None] * jnp.diff(below, prepend=0.0, append=1.0)


def _kept(year: Period, savings: Array) -> Array:
    if year.tail_mean is not None:
        return savings
    return jnp.minimum(savings, year.distribution_nodes(year.limit)[-1])
