"""Savings that jump, and thresholds that pass between the nodes. `AssetGrid` offers these as methods."""

import functools

import jax.numpy as jnp
from jax import Array

from hetjax.numerics.envelope import EulerPoints, iron
from hetjax.numerics.interpolation import extended_cubic
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.tent_means import running_sums, tent_centres, tent_means

# At the borrowing limit a jump is spread over this many cells of cash either way, and at least this share of
# cash. Everyone there jumps at once, so any less would make markets too steep for the search for prices.
_CELLS_AT_LIMIT, _CASH_AT_LIMIT = 0.3, 0.015
# In cells. A threshold's derivative then ripples by about 1% as it passes the nodes.
_BLUR = 0.4
# Values may change this many times as fast at a node as they do within so many cells of it.
_STEEPER, _NEARBY = 2.0, 4
# The least blur, as a share of the value. It is too small to move anyone, and keeps their ratio finite.
_LEAST_BLUR = 1e-2


def jumping_savings(nodes: Array, cash: Array, needed: Array, crra: Array) -> Array:
    """Return the best savings at each `cash`, where saving each of the `nodes` takes the cash `needed`.

    A jump is spread over two cells of cash, as a node's people are over a cell of wealth. Those of the first
    node all have the same cash, so for them it is spread only enough to keep markets continuous.
    """
    low, span = nodes[0], nodes[-1] - nodes[0]
    ironed, _ = iron(EulerPoints(needed, needed - nodes, jnp.asarray(jnp.gradient(nodes)), crra))
    unit, knots = (nodes - low) / span, (ironed - low) / span
    points = (cash - low) / span
    means = extended_cubic(points, tent_centres(unit), tent_means(knots, unit, unit))
    cell = jnp.interp(points[..., :1], unit, jnp.asarray(jnp.gradient(unit)))
    width = jnp.maximum(_CELLS_AT_LIMIT * cell, _CASH_AT_LIMIT * points[..., :1])
    width = jnp.clip(points[..., :1] / 2, 1e-6 * cell, width)
    at_limit = tent_means(knots, unit, points[..., :1] + width * jnp.array([-1.0, 0.0, 1.0]))
    return low + span * jnp.maximum(jnp.concatenate([at_limit, means[..., 1:]], -1), 0.0)


def integral(nodes: Array, slopes: Array, points: Array) -> Array:
    """Return the integral from the first of the `nodes` up to `points` of the `slopes` at those nodes."""
    areas = jnp.diff(nodes) * (slopes[..., 1:] + slopes[..., :-1]) / 2
    return extended_cubic(points, nodes, running_sums(areas))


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
