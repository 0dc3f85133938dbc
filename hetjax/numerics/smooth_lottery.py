"""Lotteries whose weights have a continuous slope in the point, so that Jacobians do not jump at a node.

Both keep the mass and the mean of points between the end nodes. Each gives the first of a point's nodes, and
their weights along a new last axis.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.indexing import pick
from hetjax.numerics.kernels.searching import locate

# Of the shorter interval beside a node. It adds an eighth to the variance that a two-node lottery adds.
_ROUNDED = 0.25


def rounded_weights(points: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """The two-node lottery with its corners rounded by parabolas. Its three weights are never negative."""
    widths = np.diff(nodes)
    cells = np.concatenate([nodes[:1], (nodes[1:-2] + nodes[2:-1]) / 2, nodes[-1:]])
    first = fusion_barrier(locate(points, cells))
    reach = pick(_ROUNDED * np.minimum(widths[:-1], widths[1:]), first)
    offset = points - pick(nodes[1:-1], first)
    inside = jnp.abs(offset) < reach

    def ramp(distance: Array) -> Array:
        return jnp.where(inside, (distance + reach) ** 2 / (4 * reach), jnp.where(distance > 0, distance, 0))

    down, up = ramp(-offset) / pick(widths[:-1], first), ramp(offset) / pick(widths[1:], first)
    return first, jnp.stack([down, 1 - down - up, up], -1)


def catmull_rom_weights(points: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """Four weights that keep the variance too, at the price of the outer two being a little negative."""
    interval = fusion_barrier(locate(points, nodes))
    step = points - pick(nodes, interval)
    # Weight by weight, as in reverse mode a broadcast of `step` becomes a short sum, which a CPU runs slowly.
    terms = jnp.unstack(pick(_catmull_rom(nodes).transpose(1, 2, 0), interval), axis=-2)
    weights = [_cubic(step, *jnp.unstack(term, axis=-1)) for term in terms]
    return jnp.clip(interval - 1, 0, len(nodes) - 4), jnp.stack(weights, -1)


@pointwise
def _cubic(step: Array, constant: Array, linear: Array, square: Array, cube: Array) -> Array:
    return constant + step * (linear + step * (square + step * cube))


def _catmull_rom(nodes: np.ndarray) -> np.ndarray:
    """[power, interval, weight]: the Hermite cubic with each node's slope from the parabola through three."""
    intervals = np.arange(len(nodes) - 1)
    first, widths = np.clip(intervals - 1, 0, len(nodes) - 4), np.diff(nodes)

    def at(node: np.ndarray) -> np.ndarray:
        return (node[:, None] == first[:, None] + np.arange(4)).astype(float)

    def secant(interval: np.ndarray) -> np.ndarray:
        return (at(interval + 1) - at(interval)) / widths[interval, None]

    def slope(node: np.ndarray) -> np.ndarray:
        before, after = np.maximum(node - 1, 0), np.minimum(node, intervals[-1])
        share = (widths[after] / (widths[before] + widths[after]))[:, None]
        return share * secant(before) + (1 - share) * secant(after)

    start, end, mean, width = slope(intervals), slope(intervals + 1), secant(intervals), widths[:, None]
    return np.stack(
        [at(intervals), start, (3 * mean - 2 * start - end) / width, (start + end - 2 * mean) / width**2]
    )
