"""One year's statistics, in a steady state or along a path."""

import jax.numpy as jnp
from jax import Array

from hetjax.aiyagari.budget import Year
from hetjax.aiyagari.distribution import Flow
from hetjax.aiyagari.markets import revenue
from hetjax.aiyagari.tail import with_pareto_tail
from hetjax.core.distribution import WealthDistribution
from hetjax.numerics.interpolation import locate
from hetjax.numerics.lottery import without_negative_mass

_FLOW_NODES = 400


def wealth_distribution(year: Year, wealth: Array, marginal: Array) -> WealthDistribution:
    mass = without_negative_mass(marginal)
    if year.tail_mean is None:
        return WealthDistribution(wealth, mass)
    return with_pareto_tail(wealth, mass, year.tail_mean)


def wealth_moments(year: Year, wealth: Array, marginal: Array) -> dict[str, Array]:
    """Prices, and the inequality of beginning-of-year wealth."""
    prices, capital = year.prices, marginal @ wealth
    return {
        "capital": capital,
        "wage": prices.wage,
        "interest_rate": prices.interest_rate,
        "base_return": prices.base_return,
        "transfer": prices.transfer,
        "capital_to_net_output": capital / prices.net_output,
        **wealth_distribution(year, wealth, marginal).inequality(),
    }


def flow_moments(flow: Flow, mass: Array) -> dict[str, Array]:
    """Aggregates, the inequality of pre-tax ordinary income and of consumption, and the mean MPC."""
    year, cash_mass = flow.year, flow.cash.spread(mass)
    earners = mass.sum(1)[..., None] * year.risks.earnings.shock_weights
    propensity = jnp.gradient(flow.consumption, axis=-1) / jnp.gradient(flow.cash.nodes, axis=-1)[:, None]
    return {
        "output": year.prices.net_output + year.economy.technology.depreciation * year.prices.capital,
        "consumption": jnp.vdot(cash_mass, flow.consumption),
        "tax_revenue": revenue(year, flow.outcomes, mass.sum(1)),
        "mpc": jnp.vdot(cash_mass, propensity),
        **_inequality("income", flow.outcomes.income, earners, year.prices.wage),
        **_inequality("consumption", flow.consumption, cash_mass, year.prices.wage),
    }


def resource_residual(flow: Flow, mass: Array, next_capital: Array) -> Array:
    """(C + K′ − (1 − δ) K + taxes kept + wealth lost at the cap) / Y − 1."""
    year, cash_mass = flow.year, flow.cash.spread(mass)
    prices, kept = year.prices, 1 - getattr(year.economy.taxes, "transfer_share", 0.0)
    spent = jnp.vdot(cash_mass, flow.consumption + flow.lost) + kept * revenue(
        year, flow.outcomes, mass.sum(1)
    )
    output = prices.net_output + year.economy.technology.depreciation * prices.capital
    return (spent + next_capital - prices.capital - prices.net_output) / output


def _inequality(name: str, values: Array, mass: Array, wage: Array) -> dict[str, Array]:
    """Rank people by `values`, binned on a grid that is fine around the wage and keeps the mean."""
    even = jnp.linspace(-1.0, 1.0, _FLOW_NODES)
    nodes = wage * jnp.sinh(1 + 3 * even + 16 * even**7)
    values, mass = values.ravel(), mass.ravel()
    low = locate(values, nodes)
    upper = mass * (values - nodes[low]) / (nodes[low + 1] - nodes[low])
    binned = jnp.zeros(_FLOW_NODES).at[low].add(mass - upper).at[low + 1].add(upper)
    ranked = WealthDistribution(nodes, without_negative_mass(binned))
    top_10, top_1 = ranked.top_share(jnp.array([0.1, 0.01]))
    return {f"{name}_top_10": top_10, f"{name}_top_1": top_1, f"{name}_gini": ranked.gini()}
