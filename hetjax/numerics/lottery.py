"""Moving between points and the nodes of a grid: interpolation one way, a lottery the other.

The weights use the four nearest nodes. A lottery with them keeps the mean and the variance, where a two-node
lottery spreads the distribution out; the price is small negative weights.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.interpolation import locate
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.indexing import folded, pick, repeated


def cubic_weights(points: Array, nodes: Array | np.ndarray) -> tuple[Array, Array]:
    """Return the first of the four `nodes` around each of `points`, and their weights on a new last axis.

    They interpolate x f(x) by a cubic, with x measured from a point below the grid, and so are exact for
    1/x, 1, x and x². A cubic in f itself acts as negative diffusion on a Pareto tail with an exponent near 1,
    which turns wealth negative on a coarse geometric grid. The two end intervals, and points outside, use a
    straight line: a one-sided cubic is unstable. Nodes given as a NumPy array are much the quickest.
    """
    points = fusion_barrier(points)
    interval = fusion_barrier(locate(points, nodes))
    step = repeated(points - pick(nodes, interval), 4)
    if isinstance(nodes, np.ndarray):
        weights = _on_known_nodes(_polynomials(nodes, np), interval, step)
    else:
        weights = pointwise(_rational)(
            step, *(pick(rows, interval) for rows in fusion_barrier(_polynomials(nodes, jnp)))
        )
    return jnp.clip(interval - 1, 0, len(nodes) - 4), weights


def _rational(step: Array, constant: Array, linear: Array, square: Array, cube: Array, bend: Array) -> Array:
    return (constant + step * (linear + step * (square + step * cube))) / (1 + step * bend)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_known_nodes(table: np.ndarray, interval: Array, step: Array) -> Array:
    return _rational(step, *(pick(rows, interval) for rows in table))


@_on_known_nodes.defjvp
def _on_known_nodes_jvp(
    table: np.ndarray, primals: tuple[Array, Array], tangents: Any
) -> tuple[Array, Array]:
    """Return the weights and their tangents.

    The slopes read a table of their own, as XLA stores every gather that has two readers.
    """
    (interval, step), (constant, linear, square, cube, bend) = primals, table
    slopes = (linear - bend * constant, 2 * square, 3 * cube + bend * square, 2 * bend * cube, 2 * bend)
    constant, linear, square, cube, twice = (pick(rows, interval) for rows in slopes)
    slope = _rational(step, constant, linear, square, cube, twice * (1 + twice * step / 4))
    return _on_known_nodes(table, *primals), slope * tangents[1]


def _polynomials(nodes: Array | np.ndarray, xp: Any) -> Array:
    """Return the coefficients of the weights, by [coefficient, interval, weight].

    A weight is a cubic in the step s into the interval, over 1 + b s. The cubic's four coefficients come
    first, and then b.
    """
    window = np.arange(len(nodes) - 3)[:, None] + np.arange(4)
    start, pole = nodes[1:-2, None], 2 * nodes[0] - nodes[len(nodes) // 3]
    own, first, second, third = (nodes[np.roll(window, k, 1)] - start for k in range(4))
    bend = 1 / (start - pole)
    scale = (1 + own * bend) / ((own - first) * (own - second) * (own - third))
    sums = (-first * second * third, first * second + (first + second) * third, -(first + second + third), 1)
    inner = xp.stack([*(scale * total for total in sums), xp.broadcast_to(bend, own.shape)])

    def line(low: int, width: ArrayLike) -> Array:
        level, slope = np.zeros((2, 5, 1, 4))
        level[0, 0, low], slope[1, 0, low : low + 2] = 1, (-1, 1)
        return xp.add(level, slope / width)

    return xp.concatenate([line(0, nodes[1] - nodes[0]), inner, line(2, nodes[-1] - nodes[-2])], 1)


class Lottery(eqx.Module):
    """A linear map that sends the mass at each point to the four nodes around it, along an array's last axis.

    Attributes:
        first: The first of each point's four nodes, as an index into the flattened array.
        weights: The share of its mass that each of the four gets. Some can be negative.
        size: The number of nodes in a row.
    """

    first: Array
    weights: Array
    size: int = eqx.field(static=True)

    @classmethod
    def onto(cls, nodes: Array | np.ndarray, points: Array) -> "Lottery":
        """Return the lottery from `points` onto rising `nodes`."""
        return cls.by_row(*cubic_weights(points, nodes), len(nodes))

    @classmethod
    def by_row(cls, first: Array, weights: Array, size: int) -> "Lottery":
        """Return the lottery with these `weights`, where `first` counts within each row of `size` nodes."""
        rows = np.arange(first.size // first.shape[-1], dtype=first.dtype).reshape(*first.shape[:-1], 1)
        return cls(first + rows * size, weights, size)

    def spread(self, mass: Array) -> Array:
        """Return the mass at the nodes, from `mass` at the points."""
        shape, width = (*mass.shape[:-1], self.size), self.weights.shape[-1]
        amounts = (self.weights * repeated(mass, width)).reshape(-1, width)
        empty = jnp.zeros((mass.size // mass.shape[-1] * self.size, width), mass.dtype)
        landed = empty.at[self.first.ravel()].add(amounts, mode="promise_in_bounds")
        return folded(landed, range(width)).reshape(shape)

    def expect(self, values: Array) -> Array:
        """Return the expectation at each point of `values` at the nodes. It is the transpose of `spread`."""
        flat = values.ravel()
        return functools.reduce(
            jnp.add,
            [self.weights[..., k] * pick(flat, self.first + k) for k in range(self.weights.shape[-1])],
        )


def without_negative_mass(mass: Array) -> Array:
    """Cancel negative entries of `mass` against their neighbours along the last axis, keeping the total.

    The survival function becomes the mean of its closest falling bounds from above and from below.
    """
    survival = jnp.cumsum(mass[..., ::-1], -1)[..., ::-1]
    bounds = (running_maximum(survival[..., ::-1])[..., ::-1] - running_maximum(-survival)) / 2
    total = jnp.maximum(survival[..., :1], 0.0)
    inner = jnp.where(bounds > total, total, jnp.where(bounds < 0, 0.0, bounds))[..., 1:]
    return -jnp.diff(jnp.concatenate([total, inner, jnp.zeros_like(total)], -1))


def without_ripple(nodes: Array, mass: Array, count: int) -> Array:
    """Take out what alternates from node to node among the first `count`, keeping the total and the mean.

    Points that are twice as far apart as the nodes land on every other one. This is Shapiro's filter, which
    changes a smooth density only in its fourth difference. The first node is an atom, and is not smoothed.
    """
    before, after = jnp.diff(nodes[1:count]), jnp.diff(nodes[2 : count + 1])
    bend, lower = jnp.diff(mass[..., 1 : count + 1], 2) / 8, after / (before + after)

    def at(amounts: Array, first: int) -> Array:
        return jnp.pad(amounts, [(0, 0)] * (mass.ndim - 1) + [(first, len(nodes) - first - len(lower))])

    return mass + at(bend, 2) - at(lower * bend, 1) - at((1 - lower) * bend, 3)


def running_maximum(values: Array) -> Array:
    """Return the running maximum of `values` along the last axis.

    Gathering the record holders gives a far cheaper derivative than that of `cummax`.
    """
    axis, plain = values.ndim - 1, jax.lax.stop_gradient(values)
    records = jnp.where(plain >= jax.lax.cummax(plain, axis), jnp.arange(values.shape[-1]), 0)
    return jnp.take_along_axis(values, jax.lax.cummax(records, axis), axis)
