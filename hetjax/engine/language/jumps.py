"""Savings that jump, and thresholds that pass between the nodes. `AssetGrid` offers these as methods."""

import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import extended_cubic
from hetjax.numerics.ironing import ironed, running_sums, tent_centres, tent_means
from hetjax.numerics.kernels.barrier import fusion_barrier

# In cells. A threshold's derivative then ripples by about 1% as it passes the nodes.
_BLUR = 0.4


def jumping_savings(nodes: Array, cash: Array, needed: Array, crra: Array) -> Array:
    """Return the best savings at each `cash`, where saving each of the `nodes` takes the cash `needed`."""
    low, span = nodes[0], nodes[-1] - nodes[0]
    unit, knots = (nodes - low) / span, (ironed(needed, nodes, crra) - low) / span
    means = extended_cubic((cash - low) / span, tent_centres(unit), tent_means(knots, unit))
    return low + span * jnp.maximum(means, 0.0)


def integral(nodes: Array, slopes: Array, points: Array) -> Array:
    """Return the integral from the first of the `nodes` up to `points` of the `slopes` at those nodes."""
    areas = jnp.diff(nodes) * (slopes[..., 1:] + slopes[..., :-1]) / 2
    return extended_cubic(points, nodes, running_sums(areas))


def blur(values: Array, points: Array | int) -> Array:
    """Return the spread of `values` within each node's cell, on a grid of so many `points`."""
    squares = jnp.pad(jnp.diff(values) ** 2, [(0, 0)] * (values.ndim - 1) + [(1, 1)], "edge")
    # The last term is for values that do not change with assets, whose people must be able to split too.
    in_cell = _BLUR**2 * (squares[..., 1:] + squares[..., :-1]) / 2
    return fusion_barrier(jnp.sqrt(in_cell + (values / points) ** 2 + 1e-200))
