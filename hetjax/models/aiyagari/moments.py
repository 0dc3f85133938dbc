"""One year's statistics, in a steady state or along a path."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.markets import revenue
from hetjax.models.aiyagari.tail import pareto_exponent, with_pareto_tail
from hetjax.models.aiyagari.technology import Prices
from hetjax.numerics.interpolation import locate
from hetjax.numerics.kernels.indexing import pick
from hetjax.numerics.lottery import without_negative_mass

# Levels of income or consumption as multiples of mean earnings, closest together around it.
_EVEN = np.linspace(-1.0, 1.0, 400)
_FLOW_LEVELS = np.sinh(1 + 3 * _EVEN + 16 * _EVEN**7)


def wealth_distribution(year: Period, wealth: Array, marginal: Array) -> WealthDistribution:
    mass = year.risks.reported(wealth, marginal)
    if year.tail_mean is None:
        return WealthDistribution(wealth, mass)
    return with_pareto_tail(wealth, mass, year.tail_mean)


def levelled(distribution: WealthDistribution, wanted: Array) -> WealthDistribution:
    """If `wanted`, with its nodes drawn in to its mean: equal wealth lies between two nodes of a grid."""
    mean, wealth = distribution.mean, distribution.wealth
    return WealthDistribution(jnp.where(wanted, mean + 1e-9 * (wealth - mean), wealth), distribution.mass)


def all_moments(flow: ForwardOperator, mass: Array) -> dict[str, Array]:
    """`pareto_exponent` is the one that this year's prices would lead to."""
    moments = _wealth_moments(flow.year, flow.wealth, mass.sum((0, 1)))
    moments |= {"pareto_exponent": pareto_exponent(flow.year), **_flow_moments(flow, mass)}
    # A user's own taxes count as being on income, unless they say which part is on wealth.
    on_wealth = getattr(flow.year.economy.taxes, "owed_on_wealth", lambda wealth, _: 0 * wealth)
    wealth_tax = mass.sum((0, 1)) @ on_wealth(flow.wealth, flow.year.prices)
    return moments | {
        "capital_to_output": moments["capital"] / moments["output"],
        "wealth_tax_revenue": wealth_tax,
        "income_tax_revenue": moments["tax_revenue"] - wealth_tax,
    }


def price_moments(prices: Prices) -> dict[str, Array]:
    names = ("capital", "wage", "interest_rate", "base_return", "transfer", "public_debt", "labour")
    return {name: getattr(prices, name) for name in names if getattr(prices, name) is not None} | {
        "capital_to_net_output": prices.capital / prices.net_output
    }


def _wealth_moments(year: Period, wealth: Array, marginal: Array) -> dict[str, Array]:
    """At prices that the user fixes, the capital that households hold is not the one that sets the wage."""
    held, owed = marginal @ wealth, year.prices.public_debt
    prices = year.prices._replace(capital=held if owed is None else held - owed)
    return price_moments(prices) | wealth_distribution(year, wealth, marginal).inequality()


def _flow_moments(flow: ForwardOperator, mass: Array) -> dict[str, Array]:
    """Aggregates, the inequality of pre-tax ordinary income and of consumption, and the mean MPC."""
    year, cash_mass = flow.year, flow.cash.spread(mass)
    if (work := flow.outcomes.work) is None:
        earners, worked = mass.sum(1, keepdims=True) * year.risks.earnings.shock_weights[:, None], {}
    else:
        earners = cash_mass
        worked = {"labour": jnp.vdot(cash_mass, work.labour), "hours": jnp.vdot(cash_mass, work.hours)}
    binned = [_binned(flow.outcomes.income, earners, year), _binned(flow.consumption, cash_mass, year)]
    top_10, top_1, gini = jax.vmap(_inequality)(jnp.stack(binned))
    by_flow = {
        f"{name}_{statistic}": values[row]
        for row, name in enumerate(["income", "consumption"])
        for statistic, values in {"top_10": top_10, "top_1": top_1, "gini": gini}.items()
    }
    return by_flow | {
        "output": year.economy.technology.output(year.prices),
        "consumption": jnp.vdot(cash_mass, flow.consumption),
        "tax_revenue": revenue(year, flow.outcomes, flow.outcomes.earners(mass)),
        "mpc": jnp.vdot(cash_mass, propensities(flow)[0]),
        **worked,
    }


def propensities(flow: ForwardOperator) -> tuple[Array, Array]:
    """The marginal propensity to consume at each cash node, and its mean over the node's cell."""
    if (work := flow.outcomes.work) is not None:
        consumption, savings = (
            values.reshape(work.hours.shape) for values in (flow.consumption, flow.savings)
        )
        both = _out_of_cash(consumption, savings, flow.outcomes.cash, flow.year)
        # Part of a windfall is taken as leisure.
        at_node, in_cell = (
            (share / (1 + share * work.forgone)).reshape(flow.savings.shape) for share in both
        )
        return at_node, in_cell
    rise, run = (jnp.asarray(jnp.gradient(values, axis=-1)) for values in (flow.consumption, flow.cash.nodes))
    # Those at the limit are an atom, and spend all of a further dollar however close they are to saving.
    bound = (np.arange(run.shape[-1]) == 0) & (flow.consumption > 0) & (flow.savings <= flow.year.limit)
    return jnp.where(bound, 1.0, rise / run[:, None]), rise / run[:, None]


def _out_of_cash(consumption: Array, savings: Array, cash: Array, year: Period) -> tuple[Array, Array]:
    """As `propensities`, along the last axis of arrays with one shape."""
    slope = jnp.asarray(jnp.gradient(consumption, axis=-1)) / jnp.asarray(jnp.gradient(cash, axis=-1))
    bound = (np.arange(slope.shape[-1]) == 0) & (consumption > 0) & (savings <= year.limit)
    return jnp.where(bound, 1.0, slope), slope


def mpc_fall(flow: ForwardOperator, mass: Array) -> Array:
    """How much lower the mean MPC is for a windfall the size of a cell than for a vanishing one."""
    return jnp.vdot(flow.cash.spread(mass), jnp.subtract(*propensities(flow)))


def resource_residual(flow: ForwardOperator, mass: Array, next_capital: Array) -> Array:
    """(C + K′ − (1 − δ) K + taxes kept + purchases + wealth lost at the cap) / Y − 1.

    `next_capital` is next year's mean wealth, which includes any public debt.
    """
    year, cash_mass = flow.year, flow.cash.spread(mass)
    prices, kept = year.prices, 1 - getattr(year.economy.taxes, "transfer_share", 0.0)
    spent = jnp.vdot(cash_mass, flow.consumption + flow.lost) + kept * revenue(
        year, flow.outcomes, flow.outcomes.earners(mass)
    )
    output, government = year.economy.technology.output(prices), year.economy.government
    if government.spending is not None:
        spent += government.spending * output
    if government.purchases is not None:
        spent += government.purchases
    if government.debt is not None:
        next_capital -= government.debt * output
    return (spent + next_capital - prices.capital - prices.net_output) / output


def _binned(values: Array, mass: Array, year: Period) -> Array:
    """`mass` split between the two levels around each value, which keeps the mean."""
    values, mass = values.ravel() / year.prices.earnings, mass.ravel()
    low = locate(values, _FLOW_LEVELS)
    upper = mass * (values - pick(_FLOW_LEVELS, low)) / pick(np.diff(_FLOW_LEVELS), low)
    return jnp.zeros(len(_FLOW_LEVELS)).at[jnp.append(low, low + 1)].add(jnp.append(mass - upper, upper))


def _inequality(mass: Array) -> tuple[Array, Array, Array]:
    ranked = WealthDistribution(jnp.asarray(_FLOW_LEVELS), without_negative_mass(mass))
    top_10, top_1 = ranked.top_share(jnp.array([0.1, 0.01]))
    return top_10, top_1, ranked.gini()
