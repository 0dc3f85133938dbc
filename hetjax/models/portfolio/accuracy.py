"""The errors of a year's solution in the model's equations, away from the points at which it was fitted."""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.models.portfolio.equilibrium import EquilibriumYear, prices_and_policy
from hetjax.models.portfolio.household import best_response, expected_values, next_wealth
from hetjax.models.portfolio.primitives import LEAST_SAVINGS, TYPES
from hetjax.numerics.markov import log_spectral_radius


def market_errors(year: EquilibriumYear) -> dict[str, Array]:
    """Return the excess demand in each of a year's markets, and the share of wealth at the cap.

    That for goods is relative to output, and those for assets to the value of the stock market.
    """
    choice, value = year.choice, year.model.capital_share * year.prices.equity
    equity = jnp.sum(year.mass * choice.savings * choice.equity_share)
    return {
        "equity_market": equity / value - 1,
        "bond_market": (jnp.sum(year.mass * choice.savings) - equity) / value,
        "goods_market": jnp.sum(year.mass * choice.consumption) - 1,
        "wealth_at_cap": year.mass[:, -1].sum() * year.model.wealth_grid[-1] / value,
    }


def insolvent_share(year: EquilibriumYear) -> Array:
    """Return the share of households that would owe more than they own after next year's worst shocks."""
    model, choice = year.model, year.choice
    wealth = next_wealth(model, year.prices, choice.savings, choice.equity_share)
    possible = (model.growth_probability > 0)[:, None, None, None]
    return jnp.sum(year.reported_mass * (possible & (wealth < 0)).any((0, 2)))


def euler_errors(year: EquilibriumYear) -> dict[str, Array]:
    """Return the mean and the largest relative error in savers' consumption, at the distribution's nodes.

    Next year's choices come from the policy at each future state, not from the interpolated prospects.
    """
    model, prices, choice = year.model, year.prices, year.choice

    def at_node(state: Array, wealth: Array) -> Array:
        then = prices_and_policy(model, year.rule, state)[1].choose(model.cash(wealth.ravel()))
        every = expected_values(model, then).reshape(2, TYPES, *wealth.shape)
        return jnp.einsum("viien->vien", every)

    future = jax.vmap(at_node)(
        year.next_states, next_wealth(model, prices, choice.savings, choice.equity_share)
    )
    free = best_response(model, prices, future[:, 0], future[:, 1], jnp.zeros_like(choice.savings))
    best = best_response(model, prices, future[:, 0], future[:, 1], choice.equity_share * free.purchase)
    error = jnp.abs(best.consumption / choice.consumption - 1)
    weight = year.reported_mass * (choice.savings > LEAST_SAVINGS)
    return {
        "euler_error_mean": jnp.sum(weight * error) / weight.sum(),
        "euler_error_max": jnp.max(jnp.where(weight > 1e-10, error, 0.0)),
    }


def state_persistence(year: EquilibriumYear) -> Array:
    """Return the spectral radius of ∂X′/∂X. Below 1, the rule leads back to the year's state."""
    return jnp.exp(log_spectral_radius(year.state_dynamics))
