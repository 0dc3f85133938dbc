"""A small copy of an economy, which finds first prices and Jacobians cheaply, and the way back from it."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.aiyagari.budget import Period, Risks
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.quadrature import gauss_hermite

_COARSE = {
    "policy_points": 64,
    "distribution_points": 72,
    "beta_nodes": 3,
    "transitory_nodes": 2,
    "return_nodes": 3,
}
# A second program takes seconds to compile, which only a much larger grid repays.
_WORTHWHILE_RATIO = 6


def coarsened(economy: Parameters) -> Parameters | None:
    """`economy` on a coarse grid, or None if its own is nearly as small."""
    grid = economy.grid
    sizes: dict[str, Any] = {name: min(getattr(grid, name), most) for name, most in _COARSE.items()}
    small = dataclasses.replace(grid, **sizes)
    ratio = grid.distribution_points / small.distribution_points
    if getattr(economy.preferences, "beta_innovation_sd", None) is not None:
        ratio *= grid.beta_nodes / small.beta_nodes
    return dataclasses.replace(economy, grid=small) if ratio >= _WORTHWHILE_RATIO else None


def coarse_year(year: Period) -> Period | None:
    economy = coarsened(year.economy)
    return None if economy is None else dataclasses.replace(year, economy=economy, risks=Risks.of(economy))


def regridded_log_value(source: Period, target: Period, log_value: Array) -> Array:
    # In logs on both axes the marginal value is close to a straight line.
    def position(year: Period) -> Array:
        return jnp.log(year.policy_nodes(year.limit) - year.limit + year.prices.wage)

    weights = jax.vmap(Lottery.onto(position(source), position(target)).expect)(jnp.eye(log_value.shape[-1]))
    return _across_beta(source, target) @ log_value @ weights


def finer_mass(coarse: Period, fine: Period, mass: Array) -> Array:
    def position(year: Period) -> Array:
        return jnp.log(year.distribution_nodes(year.limit) - year.limit + 0.02 * year.prices.capital)

    # Each coarse node's mass is shared among the fine nodes under its hat function.
    hats = jax.vmap(jnp.interp, (None, None, 0))(position(fine), position(coarse), jnp.eye(mass.shape[-1]))
    hats = hats.at[0].set(jnp.arange(hats.shape[1]) == 0)
    conditional = _across_beta(coarse, fine) @ (mass / coarse.risks.patience.weights[:, None])
    return fine.risks.patience.weights[:, None] * conditional @ (hats / hats.sum(1, keepdims=True))


def coarser_mass(fine: Period, coarse: Period, mass: Array) -> Array:
    conditional = _across_beta(fine, coarse) @ (mass / fine.risks.patience.weights[:, None])
    points = jnp.broadcast_to(fine.distribution_nodes(fine.limit), conditional.shape)
    return coarse.risks.patience.weights[:, None] * coarse.landing(points).spread(conditional)


def _across_beta(source: Period, target: Period) -> Array:
    """Linear interpolation from one year's discount factors to another's, constant beyond them."""
    nodes, points = (gauss_hermite(len(year.risks.patience.values))[0] for year in (source, target))
    return jnp.array(np.stack([np.interp(points, nodes, hat) for hat in np.eye(len(nodes))], 1))
