"""A small copy of an economy, which finds first prices and Jacobians cheaply, and the way back from it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.aiyagari.budget import Year
from hetjax.aiyagari.economy import Economy
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.quadrature import gauss_hermite

_COARSE = {
    "policy_points": 56,
    "distribution_points": 56,
    "beta_nodes": 3,
    "transitory_nodes": 2,
    "return_nodes": 3,
}
# A second program takes seconds to compile, which only a much larger grid repays.
_WORTHWHILE_RATIO = 6


def coarsened(economy: Economy) -> Economy | None:
    """`economy` on a coarse grid, or None if its own is nearly as small."""
    grid = economy.grid
    small = dataclasses.replace(grid, **{name: min(getattr(grid, name), n) for name, n in _COARSE.items()})
    ratio = grid.distribution_points / small.distribution_points
    if economy.preferences.beta_innovation_sd is not None:
        ratio *= grid.beta_nodes / small.beta_nodes
    return dataclasses.replace(economy, grid=small) if ratio >= _WORTHWHILE_RATIO else None


def finer_log_value(coarse: Year, fine: Year, log_value: Array) -> Array:
    # In logs on both axes the marginal value is close to a straight line.
    def position(year: Year) -> Array:
        return jnp.log(year.policy_nodes(year.limit) - year.limit + year.prices.wage)

    weights = jax.vmap(Lottery.onto(position(coarse), position(fine)).expect)(jnp.eye(log_value.shape[-1]))
    return _across_beta(coarse, fine) @ log_value @ weights


def finer_mass(coarse: Year, fine: Year, mass: Array) -> Array:
    def position(year: Year) -> Array:
        return jnp.log(year.distribution_nodes(year.limit) - year.limit + 0.02 * year.prices.capital)

    # Each coarse node's mass is shared among the fine nodes under its hat function.
    hats = jax.vmap(jnp.interp, (None, None, 0))(position(fine), position(coarse), jnp.eye(mass.shape[-1]))
    hats = hats.at[0].set(jnp.arange(hats.shape[1]) == 0)
    conditional = _across_beta(coarse, fine) @ (mass / coarse.risks.patience.weights[:, None])
    return fine.risks.patience.weights[:, None] * conditional @ (hats / hats.sum(1, keepdims=True))


def _across_beta(coarse: Year, fine: Year) -> Array:
    """Linear interpolation from the coarse discount factors to the fine ones, constant beyond them."""
    nodes, points = (gauss_hermite(len(year.risks.patience.values))[0] for year in (coarse, fine))
    return jax.vmap(jnp.interp, (None, None, 0), 1)(points, nodes, jnp.eye(len(nodes)))
