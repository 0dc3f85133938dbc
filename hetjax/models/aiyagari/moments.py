"""The moments and the distributions that are reported of one year, in a steady state or along a path."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.distribution import WealthDistribution
from hetjax.engine.language.flow_inequality import flow_inequality
from hetjax.models.aiyagari.flow import Flow
from hetjax.models.aiyagari.markets import revenue
from hetjax.models.aiyagari.tail import pareto_exponent
from hetjax.numerics.interpolation import locate


class ByState(eqx.Module):
    """The joint distribution of earnings, patience and wealth.

    Attributes:
        wealth: The wealth at each node.
        mass: The share of all people, by [earnings, β, node].
        earnings: The level of each earnings state.
        beta: The discount factor of each β state.
        hours: The mean hours over the year's shocks, shaped as `mass`, if they are chosen.
    """

    wealth: Array
    mass: Array
    earnings: Array
    beta: Array
    hours: Array | None = None

    def among(self, earnings: Any = slice(None), beta: Any = slice(None)) -> WealthDistribution:
        """Return the wealth distribution in the states that `earnings` and `beta` index or slice."""
        mass = self.mass[earnings][..., beta, :].reshape(-1, len(self.wealth)).sum(0)
        return WealthDistribution(self.wealth, mass / mass.sum())


def wealth_distribution(flow: Flow, mass: Array) -> WealthDistribution:
    """Return the distribution of wealth. Without risk, people who are within a cell of the mean are equal."""
    found = flow.year.grid.distribution(mass.sum((0, 1)))
    mean, wealth = found.mean, found.wealth
    cell = jnp.diff(wealth)[locate(mean, wealth)]
    equal = flow.is_riskless() & (found.mass @ jnp.abs(wealth - mean) < cell)
    return WealthDistribution(jnp.where(equal, mean + 1e-9 * (wealth - mean), wealth), found.mass)


def all_moments(flow: Flow, mass: Array) -> dict[str, Array]:
    """Return the moments of a year. At fixed prices, capital is what households hold, less public debt."""
    year, marginal = flow.year, mass.sum((0, 1))
    prices, output = year.prices, year.economy.technology.output(year.prices)
    capital = marginal @ flow.wealth - (0.0 if prices.public_debt is None else prices.public_debt)
    names = ("wage", "interest_rate", "base_return", "transfer", "public_debt")
    taxes = revenue(year, flow.outcomes, flow.outcomes.earners(mass))
    # A user's own taxes count as being on income, unless they say which part is on wealth.
    on_wealth = getattr(year.economy.taxes, "owed_on_wealth", lambda wealth, _: 0 * wealth)
    wealth_tax = marginal @ on_wealth(flow.wealth, prices)
    return {
        "capital": capital,
        **{name: getattr(prices, name) for name in names if getattr(prices, name) is not None},
        "output": output,
        "capital_to_output": capital / output,
        "capital_to_net_output": capital / prices.net_output,
        "tax_revenue": taxes,
        "income_tax_revenue": taxes - wealth_tax,
        "wealth_tax_revenue": wealth_tax,
        **wealth_distribution(flow, mass).inequality(),
        "pareto_exponent": _pareto_exponent(year),
        **_flow_moments(flow, mass),
    }


_pareto_exponent = part(pareto_exponent)


@part
def _flow_moments(flow: Flow, mass: Array) -> dict[str, Array]:
    """Return consumption, the mean MPC, any hours, and the inequality of pre-tax income and consumption."""
    year, cash_mass = flow.year, flow.cash.link.spread(mass)
    if (work := flow.outcomes.work) is None:
        earners, labour_supply = mass.sum(1, keepdims=True) * year.risks.earnings.shock_weights[:, None], {}
    else:
        earners = cash_mass
        labour_supply = {"labour": jnp.vdot(cash_mass, work.labour), "hours": jnp.vdot(cash_mass, work.hours)}
    flows = {"income": (flow.outcomes.income, earners), "consumption": (flow.consumption, cash_mass)}
    by_flow = flow_inequality(flows, year.prices.earnings)
    means = {"consumption": flow.consumption, "mpc": flow.propensities()[0]}
    return by_flow | {name: jnp.vdot(cash_mass, values) for name, values in means.items()} | labour_supply
