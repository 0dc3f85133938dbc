"""The forward step of a year: wealth and shocks bring cash, cash is saved, and the states move."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part
from hetjax.engine.language.iid_shocks import CashGrid, ShockLottery
from hetjax.engine.language.moves import InTurn
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.policy_slopes import MassSlope, PolicySlope
from hetjax.engine.language.tuning import Renewal
from hetjax.models.aiyagari.budget import Outcomes, Year
from hetjax.models.aiyagari.hours import at_best_hours, consumption_response
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.markov import is_certain


class Flow(eqx.Module):
    """The year's choices and moves of people who follow `policy`, by [earnings, β, inherited wealth]."""

    year: Year
    policy: Policy
    wealth: Array
    outcomes: Outcomes
    cash: CashGrid
    savings: Array  # at the cash nodes, before the cap
    landing: Lottery

    @property
    def cash_nodes(self) -> Array:
        """The cash nodes, to broadcast to [earnings, β, node]. They depend on β only if hours are chosen."""
        return _by_state(self.cash)

    @property
    def consumption(self) -> Array:
        """Consumption at the cash nodes."""
        return self.cash_nodes - self.savings

    @property
    def lost(self) -> Array:
        """The savings above the cap, at the cash nodes."""
        return self.savings - _capped(self.year, self.savings)

    @property
    def moves(self) -> InTurn:
        """The moves from this year's mass to next year's: saving, and then the two Markov chains."""
        shared = None if self.year.has_hours else (self.cash.nodes, self.outcomes.cash)
        saving = ShockLottery(self.cash.link, self.landing, self.savings, self.outcomes.probabilities, shared)
        return InTurn([saving, *self.year.risks.chains.moves])

    def by_shock(self, at_cash_nodes: Array) -> Array:
        """Return values at the cash nodes as the engine takes them: with hours, each shock has its own."""
        if not self.year.has_hours:
            return at_cash_nodes
        return at_cash_nodes.reshape(*self.savings.shape[:2], *self.outcomes.cash.shape[1:])

    def outputs(self) -> dict[str, Array]:
        """Return the outputs that depend on the year's shocks, such as income and consumption, by name."""
        outcomes = self.outcomes
        if outcomes.work is None:
            repeats = len(outcomes.probabilities) // outcomes.income.shape[1]
            income, tax = (jnp.repeat(it, repeats, 1)[:, None] for it in (outcomes.income, outcomes.tax))
            found = {"income": income, "tax": tax, "cash": outcomes.cash[:, None]}
        else:
            found = {"income": outcomes.income, "tax": outcomes.tax, "cash": outcomes.cash}
            found = {name: self.by_shock(values) for name, values in found.items()}
        at_cash_nodes = {
            "consumption": self.consumption,
            "savings": self.savings,
            "mpc": self.propensities()[0],
        }
        at_cash_nodes |= {} if outcomes.work is None else {"hours": outcomes.work.hours}
        return found | {name: self.by_shock(values) for name, values in at_cash_nodes.items()}

    def propensities(self) -> tuple[Array, Array]:
        """Return the marginal propensity to consume at each cash node, and its mean over the node's cell."""
        consumption, savings, cash = map(self.by_shock, (self.consumption, self.savings, self.cash_nodes))
        in_cell = jnp.asarray(jnp.gradient(consumption, axis=-1)) / jnp.asarray(jnp.gradient(cash, axis=-1))
        # Those at the limit are an atom, and spend all of a further dollar however close they are to saving.
        bound = (np.arange(in_cell.shape[-1]) == 0) & (consumption > 0) & (savings <= self.year.limit)
        at_node, in_cell = (
            it.reshape(self.savings.shape) for it in (jnp.where(bound, 1.0, in_cell), in_cell)
        )
        if (work := self.outcomes.work) is None:
            return at_node, in_cell
        # Part of a windfall is taken as leisure.
        forgone = work.forgone.reshape(self.savings.shape)
        return at_node / (1 + at_node * forgone), in_cell / (1 + in_cell * forgone)

    def in_next_values(self, mass: Array, policy_slope: PolicySlope) -> MassSlope:
        """Return the derivative of next year's `mass` in next year's value, given the `policy_slope`."""
        _, slopes = jax.jvp(
            lambda savings: self.year.landing(_capped(self.year, savings)).weights,
            (self.savings,),
            (jnp.ones_like(self.savings),),
        )
        cash, people = self.cash_nodes, self.cash.link.spread(mass)
        if self.outcomes.work is not None:
            # Those who save more also work more, and save some of that pay.
            forgone = self.outcomes.work.forgone.reshape(cash.shape)
            people *= -(1 + forgone) * consumption_response(self.policy, cash, forgone)
        return MassSlope(
            policy_slope, self.policy.stencil(cash, people), dataclasses.replace(self.landing, weights=slopes)
        )

    def is_riskless(self) -> Array:
        """Return whether households face no risk in the long run, to earnings, patience or returns."""
        risks, chances = self.year.risks, self.outcomes.probabilities
        cash = self.outcomes.cash[..., len(self.wealth) // 2]
        spread = jnp.abs(cash - (cash @ chances)[:, None]) @ chances
        return is_certain(risks.earnings.chain) & is_certain(risks.patience) & (spread.max() < 1e-9)

    def renewal(self) -> Renewal:
        """Return the renewal that holds each [earnings, β] state to its stationary share.

        With no risk every distribution is stationary at the equilibrium rate. Half the people then restart at
        mean wealth each year, which picks the equal one, and clears markets only at that rate.
        """
        riskless, wealth = self.is_riskless(), self.wealth
        above = jnp.clip((self.year.prices.assets - wealth[:-1]) / jnp.diff(wealth), 0.0, 1.0)
        entry = -jnp.diff(jnp.where(riskless, above, 0.0), prepend=1.0, append=0.0)
        return Renewal(self.year.risks.weights[..., None], entry, jnp.where(riskless, 0.5, 1.0).astype(float))


@part
def flow_under(year: Year, policy: Policy) -> Flow:
    """Return the flow of a `year` in which households follow `policy`."""
    wealth = year.distribution_nodes(year.inherited_limit)
    if year.has_hours:
        outcomes, cash = at_best_hours(year, policy, wealth)
    else:
        outcomes = year.outcomes(wealth)
        cash = CashGrid.covering(
            year.distribution_pattern, outcomes.cash, outcomes.probabilities[None, :, None]
        )
    savings = policy.savings_by_state(_by_state(cash))
    return Flow(year, policy, wealth, outcomes, cash, savings, year.landing(_capped(year, savings)))


def _by_state(cash: CashGrid) -> Array:
    """Return the nodes of `cash`, ready to broadcast to [earnings, β, node]."""
    return cash.nodes[:, None] if cash.nodes.ndim == 2 else cash.nodes


def _capped(year: Year, savings: Array) -> Array:
    """Return `savings` cut off at the cap on wealth, or as they are if a Pareto tail lies beyond it."""
    if year.tail_mean is not None:
        return savings
    return jnp.minimum(savings, year.distribution_nodes(year.limit)[-1])
