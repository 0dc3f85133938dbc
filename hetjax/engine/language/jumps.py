"""Tools for savings that jump, and for thresholds between the nodes. `AssetGrid` offers them as methods."""

import functools

import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.utility import PowerUtility
from hetjax.numerics.interpolation import extended_cubic
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.upper_envelope import Envelope

# In cells. A threshold's derivative then ripples by about 1% as it passes the nodes.
_BLUR = 0.4
# Values may change this many times as fast at a node as they do within so many cells of it.
_STEEPER, _NEARBY = 2.0, 4
# The least blur, as a share of the value. It is too small to move anyone, and keeps their ratio finite.
_LEAST_BLUR = 1e-2


def jumping_savings(nodes: Array, cash: Array, needed: Array, crra: Array) -> Array:
    """Return the mean savings around each `cash`, where saving each of `nodes` takes the cash `needed`."""
    utility = PowerUtility(crra)
    problem = Envelope.from_marginal_value(nodes, needed, utility.marginal(needed - nodes), utility.level)
    return problem.in_cells(cash, keeps_marginal_utility=True).mean


def integral(nodes: Array, slopes: Array, points: Array) -> Array:
    """Return the integral from the first of the `nodes` up to `points` of the `slopes` at those nodes."""
    areas = jnp.diff(nodes) * (slopes[..., 1:] + slopes[..., :-1]) / 2
    return extended_cubic(
        points, nodes, jnp.cumsum(jnp.concatenate([jnp.zeros_like(areas[..., :1]), areas], -1), -1)
    )


def blur(values: Array) -> Array:
    """Return the spread of `values` within each node's cell.

    Values may fall without bound towards a node, as utility does where nothing is consumed. Their spread is
    then no guide to how near a threshold is, so that of calmer cells nearby takes its place.
    """
    known = jnp.isfinite(values)
    values = jnp.clip(jnp.where(known, values, 0.0), -1e70, 1e70)
    squares = jnp.where(known[..., 1:] & known[..., :-1], jnp.diff(values) ** 2, 1e150)
    before, after = _neighbours(squares, 1, 2)
    in_cell = jnp.minimum((before + after) / 2, _STEEPER**2 * jnp.minimum(before, after))
    calmest = functools.reduce(jnp.minimum, _neighbours(squares, _NEARBY, 2 * _NEARBY))
    # Where values cross zero close by, the threshold is known to be there, however calm they are beyond it.
    around = _neighbours(values, _NEARBY, 2 * _NEARBY + 1)
    above, below = (functools.reduce(most, around, jnp.zeros(())) for most in (jnp.maximum, jnp.minimum))
    spread = jnp.minimum(in_cell, _STEEPER**2 * calmest + jnp.minimum(above, -below) ** 2)
    return fusion_barrier(jnp.sqrt(_BLUR**2 * spread + (_LEAST_BLUR * values) ** 2 + 1e-200))


def _neighbours(values: Array, reach: int, count: int) -> list[Array]:
    """Return `count` copies of `values`, each shifted one place further, from `reach` places back."""
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "edge")
    return [padded[..., shift : padded.shape[-1] - count + 1 + shift] for shift in range(count)]
