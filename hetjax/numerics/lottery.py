"""Moving between points and the nodes of a grid: interpolation one way, a lottery the other.

The weights use the four nearest nodes. A lottery with them keeps the mean and the variance, where a two-node
lottery spreads the distribution out; the price is small negative weights.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import locate

# Above this many nodes a dense matrix costs more than gathering its entries.
_DENSE_NODES = 640


def cubic_weights(points: Array, nodes: Array) -> tuple[Array, Array]:
    """The first of each point's four nodes, and their weights along a new first axis.

    They interpolate x f(x) by a cubic, with x measured from a point below the grid, and so are exact for
    1/x, 1, x and x². A cubic in f itself acts as negative diffusion on a Pareto tail with an exponent near 1,
    which turns wealth negative on a coarse geometric grid. The two end intervals, and points outside, use a
    straight line: a one-sided cubic is unstable.
    """
    pole = 2 * nodes[0] - nodes[len(nodes) // 3]
    reciprocal = 1 / (jnp.maximum(points, nodes[0]) - pole)
    interval = locate(points, nodes)
    first = jnp.clip(interval - 1, 0, len(nodes) - 4)
    window = [nodes[k : len(nodes) - 3 + k] for k in range(4)]
    gaps = [points - node[first] for node in window]
    at_start, at_end = interval == 0, interval == len(nodes) - 2
    up_start, up_end = gaps[0] / (nodes[1] - nodes[0]), gaps[2] / (nodes[-1] - nodes[-2])
    start_line, end_line = (1 - up_start, up_start, 0.0, 0.0), (0.0, 0.0, 1 - up_end, up_end)
    weights = []
    for k in range(4):
        i, j, m = (other for other in range(4) if other != k)
        scale = (window[k] - pole) / (
            (window[k] - window[i]) * (window[k] - window[j]) * (window[k] - window[m])
        )
        cubic = gaps[i] * gaps[j] * gaps[m] * scale[first] * reciprocal
        weights.append(jnp.where(at_start, start_line[k], jnp.where(at_end, end_line[k], cubic)))
    return first, jnp.stack(weights)


class Lottery(eqx.Module):
    """Sends the mass at each point to the nodes around it, along the last axis of an array."""

    first: Array
    weights: Array
    size: int = eqx.field(static=True)

    @classmethod
    def onto(cls, nodes: Array, points: Array) -> "Lottery":
        first, weights = cubic_weights(points, nodes)
        rows = jnp.arange(points.size // points.shape[-1], dtype=first.dtype).reshape(*points.shape[:-1], 1)
        return cls(first + rows * len(nodes), jnp.moveaxis(weights, 0, -1), len(nodes))

    def spread(self, mass: Array) -> Array:
        shape = (*mass.shape[:-1], self.size)
        amounts = (self.weights * mass[..., None]).reshape(-1, 4)
        empty = jnp.zeros((mass.size // mass.shape[-1] * self.size, 4))
        landed = empty.at[self.first.ravel()].add(amounts, mode="promise_in_bounds")
        return sum(jnp.pad(landed[: len(landed) - k, k], (k, 0)) for k in range(4)).reshape(shape)  # type: ignore[union-attr]

    def expect(self, values: Array) -> Array:
        flat = values.ravel()
        terms = [flat.at[self.first + k].get(mode="promise_in_bounds") for k in range(4)]
        return (self.weights * jnp.stack(terms, -1)).sum(-1)


class Mixture(eqx.Module):
    """A sum over shocks of interpolations, for each group, shared by every row of that group.

    `expect` takes [group, row, node] to [group, row, origin]; `spread` is its transpose. With no `index`,
    `weights` is the dense [group, origin, node] matrix.
    """

    index: Array | None
    weights: Array
    size: int = eqx.field(static=True)

    @classmethod
    def onto(cls, nodes: Array, points: Array, factors: Array) -> "Mixture":
        """`points` and `factors` are [group, origin, shock]."""
        groups, origins, _ = points.shape
        first, weights = cubic_weights(points, nodes)
        weights = jnp.moveaxis(weights * factors, 0, -1)
        if len(nodes) > _DENSE_NODES:
            index = first[..., None] + jnp.arange(4, dtype=first.dtype)
            return cls(index.reshape(groups, origins, -1), weights.reshape(groups, origins, -1), len(nodes))
        rows = jnp.arange(groups * origins, dtype=first.dtype).reshape(groups, origins, 1)
        place = (first + rows * len(nodes))[..., None] + jnp.arange(4, dtype=first.dtype)
        matrix = jnp.zeros(groups * origins * len(nodes))
        matrix = matrix.at[place.ravel()].add(weights.ravel(), mode="promise_in_bounds")
        return cls(None, matrix.reshape(groups, origins, len(nodes)), len(nodes))

    def expect(self, values: Array) -> Array:
        if self.index is None:
            return jnp.einsum("gon,grn->gro", self.weights, values)

        def in_group(group: tuple[Array, Array, Array]) -> Array:
            index, weights, rows = group
            return (rows.T.at[index].get(mode="promise_in_bounds") * weights[..., None]).sum(1).T

        return jax.lax.map(in_group, (self.index, self.weights, values))

    def spread(self, mass: Array) -> Array:
        if self.index is None:
            return jnp.einsum("gon,gro->grn", self.weights, mass)

        def in_group(group: tuple[Array, Array, Array]) -> Array:
            index, weights, rows = group
            amounts = rows.T[:, None] * weights[..., None]
            return jnp.zeros((self.size, len(rows))).at[index].add(amounts, mode="promise_in_bounds").T

        return jax.lax.map(in_group, (self.index, self.weights, mass))


def without_negative_mass(mass: Array) -> Array:
    """Cancel negative masses against their neighbours along the last axis, keeping the total.

    The survival function becomes the mean of its closest falling bounds from above and from below.
    """
    survival = jnp.cumsum(mass[..., ::-1], -1)[..., ::-1]
    bounds = (running_maximum(survival[..., ::-1])[..., ::-1] - running_maximum(-survival)) / 2
    total = jnp.maximum(survival[..., :1], 0.0)
    inner = jnp.where(bounds > total, total, jnp.where(bounds < 0, 0.0, bounds))[..., 1:]
    return -jnp.diff(jnp.concatenate([total, inner, jnp.zeros_like(total)], -1))


def running_maximum(values: Array) -> Array:
    """Along the last axis. Gathering the record holders gives a far cheaper derivative than `cummax`'s."""
    axis, plain = values.ndim - 1, jax.lax.stop_gradient(values)
    records = jnp.where(plain >= jax.lax.cummax(plain, axis), jnp.arange(values.shape[-1]), 0)
    return jnp.take_along_axis(values, jax.lax.cummax(records, axis), axis)
