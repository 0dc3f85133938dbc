"""The rows of the paper's Tables 2 to 4, for one year. Groups are ranked by financial wealth unless named."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.compiling import compiled_lean
from hetjax.core.distribution import WealthDistribution
from hetjax.models.portfolio.equilibrium import EquilibriumYear

GROUPS = ("bottom_50", "middle_40", "top_10", "top_1", "top_0_1")
_TOPS = np.array([1.0, 0.5, 0.1, 0.01, 0.001])
# From totals over the top fractions to totals over the groups, and over everyone in the last column.
_TO_GROUPS = np.hstack([np.eye(5) - np.diag([1.0, 1.0, 0.0, 0.0], -1), np.eye(5, 1)])


@compiled_lean
def year_moments(
    before: EquilibriumYear, year: EquilibriumYear, growth: Array, next_price: Array
) -> tuple[dict[str, Array], WealthDistribution]:
    """Return the moments and distribution of `year`, which followed `before` as output grew by `growth`.

    Expected returns are those of a year without shocks, at the end of which p is `next_price`.
    """
    wealth = WealthDistribution(year.model.wealth_grid, year.reported_mass.sum(0))
    both = jax.vmap(_group_totals)(jax.tree.map(lambda *pair: jnp.stack(pair), before, year))
    earlier, totals = ({name: values[k] for name, values in both.items()} for k in range(2))
    realised = growth * (1 + year.prices.equity) / before.prices.equity
    terms = _share_terms(earlier, totals, realised, 1 / before.prices.bond, growth)
    return _moments(year, wealth, totals, next_price) | terms | {"realised_return": realised - 1}, wealth


def _group_totals(year: EquilibriumYear) -> dict[str, Array]:
    """Return total wealth, consumption, savings and equity in each of `GROUPS`, and last among everyone."""
    mass, choice = year.reported_mass, year.choice
    wealth = WealthDistribution(year.model.wealth_grid, mass.sum(0))
    amounts = {
        "wealth": jnp.broadcast_to(wealth.wealth, mass.shape),
        "consumption": choice.consumption,
        "savings": choice.savings,
        "equity": choice.savings * choice.equity_share,
    }
    stacked = jnp.stack(list(amounts.values()))
    tops = jax.vmap(_top_totals, (None, None, None, 0), 1)(wealth, mass, stacked, _TOPS[1:])
    # Not split at the lowest node: if that is empty, dividing by its mass ruins reverse-mode derivatives.
    tops = jnp.hstack([jnp.einsum("vik,ik->v", stacked, mass)[:, None], tops])
    return dict(zip(amounts, tops @ _TO_GROUPS, strict=True))


def _top_totals(wealth: WealthDistribution, mass: Array, amounts: Array, fraction: ArrayLike) -> Array:
    """Return the sums of `amounts`, given by type and node, over the richest `fraction`.

    The node at the cut-off is split with its own mix of types. Households that hold only bonds bunch at one
    level of wealth, so the mix jumps from node to node, and interpolating it could make equity negative.
    """
    inside = jnp.cumsum(wealth.mass[::-1])[::-1] < fraction
    mix = mass[:, jnp.maximum(jnp.sum(~inside) - 1, 0)] + 1e-40
    mixed = jnp.einsum("vik,i->vk", amounts, mix / mix.sum())
    rest = (jnp.einsum("vik,ik->vk", amounts, mass) - mixed * wealth.mass[None]) @ inside
    return jax.vmap(wealth.top_total, (0, None))(mixed, fraction) + rest


def _moments(
    year: EquilibriumYear, wealth: WealthDistribution, totals: dict[str, Array], next_price: Array
) -> dict[str, Array]:
    """Return the moments that need only this `year`, given the `totals` of its wealth groups."""
    model, prices, choice = year.model, year.prices, year.choice
    mass = year.reported_mass
    equity_return = jnp.exp(model.trend) * (1 + next_price) / prices.equity - 1
    bond_return = 1 / prices.bond - 1
    equity_share = _ratio(totals["equity"], totals["savings"])
    capital_income = totals["savings"] * bond_return + totals["equity"] * (equity_return - bond_return)
    by_group = {
        "": totals["wealth"] / totals["wealth"][-1],
        "consumption_": totals["consumption"] / totals["consumption"][-1],
        "capital_income_": _ratio(capital_income, capital_income[-1]),
        "equity_share_": equity_share,
        "excess_return_": equity_share * (equity_return - bond_return),
        "saving_rate_": _ratio(totals["savings"] - totals["wealth"], totals["wealth"]),
    }

    equity = choice.savings * choice.equity_share
    bonds = choice.savings - equity
    income = model.labor_income[:, None] + equity / prices.equity + bonds * bond_return
    incomes, spending = jax.vmap(_shares_by_own_rank, (0, None, 0))(
        jnp.stack([income, choice.consumption]), mass, np.array([_TOPS, [1.0, 0.4, 0.1, 0.01, 0.001]])
    )
    by_group["income_"] = incomes
    spenders = ("bottom_60", "middle_30", "top_10", "top_1")

    threshold, tail_mean = wealth.quantile(0.999), totals["wealth"][4] / 0.001
    top_consumption = totals["consumption"][4] / totals["wealth"][4]
    return {
        "equity_return": equity_return,
        "bond_return": bond_return,
        "dividend_yield": 1 / prices.equity,
        "price_dividend": prices.equity,
        "return_volatility": _return_volatility(year, mass),
        "safe_share": jnp.sum(mass * jnp.maximum(bonds, 0.0)) / (model.capital_share * prices.equity),
        "growth": model.trend,
        "discount_rate": mass.sum(1) @ (1 / model.beta - 1),
        "top_consumption_rate": top_consumption,
        "r_minus_g": equity_return - model.trend,
        "r_minus_g_minus_c": equity_return - model.trend - top_consumption,
        "pareto_exponent": tail_mean / jnp.maximum(tail_mean - threshold, 1e-6 * tail_mean),
        **wealth.inequality(),
        **_by_moment_name(by_group),
        **{f"ranked_consumption_{name}": spending[k] for k, name in enumerate(spenders)},
    }


def _share_terms(
    before: dict[str, Array], after: dict[str, Array], equity_return: Array, bond_return: Array, growth: Array
) -> dict[str, Array]:
    """Return the saving, portfolio and between terms in the growth of each group's share of wealth.

    The returns and `growth` are realised and gross. As in the paper's footnote 8, the terms compound:
    (1 + saving)(1 + portfolio)(1 + between) is the new share over the old.
    """
    saving = _ratio(before["savings"], before["wealth"], 1.0)
    returns = bond_return + _ratio(before["equity"], before["savings"]) * (equity_return - bond_return)
    between = _ratio(after["wealth"] * growth, before["wealth"] * saving * returns, 1.0)
    terms = {"saving_term_": saving, "portfolio_term_": returns, "between_term_": between}
    return _by_moment_name({name: term / term[-1] - 1 for name, term in terms.items()})


def _return_volatility(year: EquilibriumYear, mass: Array) -> Array:
    """Return the sd of the return on a unit of wealth, over households and over years without a disaster."""
    model, share = year.model, year.choice.equity_share
    normal = len(model.growth) // 2
    probability = jnp.outer(model.growth_probability[:normal], model.luck_probability)
    excess = year.prices.equity_returns(model)[:normal] - 1 / year.prices.bond
    weight = mass * year.choice.savings
    mean, square = (
        jnp.sum(weight * share**power)
        / weight.sum()
        * jnp.sum(probability * excess**power)
        / probability.sum()
        for power in (1, 2)
    )
    variance = square - mean**2
    return jnp.where(variance > 1e-16, jnp.sqrt(jnp.maximum(variance, 1e-16)), 0.0)


def _shares_by_own_rank(amount: Array, mass: Array, tops: ArrayLike) -> Array:
    """Return the groups' shares of `amount` when households are ranked by it."""
    order = jnp.argsort(amount.ravel())
    return WealthDistribution(amount.ravel()[order], mass.ravel()[order]).top_share(tops) @ _TO_GROUPS


def _by_moment_name(by_group: dict[str, Array]) -> dict[str, Array]:
    """Return arrays by group as single moments, each named by its prefix and its group."""
    return {kind + group: values[k] for kind, values in by_group.items() for k, group in enumerate(GROUPS)}


def _ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """Return `top` over `bottom`, or `otherwise` where `bottom` is zero, as for a group that owns nothing."""
    some = jnp.abs(bottom) > 1e-9
    return jnp.where(some, top / jnp.where(some, bottom, 1.0), otherwise)
