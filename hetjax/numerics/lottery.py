"""Moving between points and the nodes of a grid: interpolation one way, a lottery the other.

The weights use the four nearest nodes. A lottery with them keeps the mean and the variance, where a two-node
lottery spreads the distribution out; the price is small negative weights.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.arrays import pick, stored
from hetjax.numerics.implicit import frozen
from hetjax.numerics.interpolation import locate

# Above this many nodes a dense matrix costs more than gathering its entries.
_DENSE_NODES = 640


def cubic_weights(points: Array, nodes: Array) -> tuple[Array, Array]:
    """The first of each point's four nodes, and their weights along a new last axis.

    They interpolate x f(x) by a cubic, with x measured from a point below the grid, and so are exact for
    1/x, 1, x and x². A cubic in f itself acts as negative diffusion on a Pareto tail with an exponent near 1,
    which turns wealth negative on a coarse geometric grid. The two end intervals, and points outside, use a
    straight line: a one-sided cubic is unstable.
    """
    points, nodes = stored(points), stored(nodes)
    interval = locate(points, nodes)
    table = _polynomials(nodes)
    step = (points - pick(nodes, interval))[..., None]
    constant, linear, square, cube, bend = (pick(rows, interval) for rows in table)
    weights = (constant + step * (linear + step * (square + step * cube))) / (1 + step * bend)
    return jnp.clip(interval - 1, 0, len(nodes) - 4), weights


def _polynomials(nodes: Array) -> Array:
    """[5, interval, weight]: a cubic's coefficients in the step s into the interval, and b in 1 + b s."""
    window = np.arange(len(nodes) - 3)[:, None] + np.arange(4)
    start, pole = nodes[1:-2, None], 2 * nodes[0] - nodes[len(nodes) // 3]
    own, first, second, third = (pick(nodes, np.roll(window, k, 1)) - start for k in range(4))
    bend = 1 / (start - pole)
    scale = (1 + own * bend) / ((own - first) * (own - second) * (own - third))
    sums = (-first * second * third, first * second + (first + second) * third, -(first + second + third), 1)
    inner = jnp.stack([*(scale * total for total in sums), jnp.broadcast_to(bend, own.shape)])

    def line(low: int, width: Array) -> Array:
        level, slope = np.zeros((2, 5, 1, 4))
        level[0, 0, low], slope[1, 0, low : low + 2] = 1, (-1, 1)
        return level + slope / width

    ends = line(0, nodes[1] - nodes[0]), line(2, nodes[-1] - nodes[-2])
    return stored(jnp.concatenate([ends[0], inner, ends[1]], 1))


def _added(size: int, first: Array, amounts: Array) -> Array:
    """`size` zeros, with each four `amounts` added from `first` on."""
    numbers = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
    return jax.lax.scatter_add(
        jnp.zeros(size, amounts.dtype),
        first.reshape(-1, 1),
        amounts.reshape(-1, 4),
        numbers,
        mode="promise_in_bounds",
    )


class Lottery(eqx.Module):
    """Sends the mass at each point to the nodes around it, along the last axis of an array."""

    first: Array
    weights: Array
    size: int = eqx.field(static=True)

    @classmethod
    def onto(cls, nodes: Array, points: Array) -> "Lottery":
        first, weights = cubic_weights(points, nodes)
        rows = jnp.arange(points.size // points.shape[-1], dtype=first.dtype).reshape(*points.shape[:-1], 1)
        return cls(first + rows * len(nodes), weights, len(nodes))

    def spread(self, mass: Array) -> Array:
        shape = (*mass.shape[:-1], self.size)
        amounts = (self.weights * mass[..., None]).reshape(-1, 4)
        empty = jnp.zeros((mass.size // mass.shape[-1] * self.size, 4))
        landed = empty.at[self.first.ravel()].add(amounts, mode="promise_in_bounds")
        return sum(jnp.pad(landed[: len(landed) - k, k], (k, 0)) for k in range(4)).reshape(shape)  # type: ignore[union-attr]

    def expect(self, values: Array) -> Array:
        flat = values.ravel()
        return sum(self.weights[..., k] * pick(flat, self.first + k) for k in range(4))  # type: ignore[return-value]


class Mixture(eqx.Module):
    """A sum over shocks of interpolations, for each group, shared by every row of that group.

    `expect` takes [group, row, node] to [group, row, origin]; `spread` is its transpose. With no `index`,
    `weights` is the dense [group, origin, node] matrix. `single` is a 32-bit copy of it, for derivatives.
    """

    index: Array | None
    weights: Array
    size: int = eqx.field(static=True)
    single: "_Single | None" = None

    @classmethod
    def onto(cls, nodes: Array, points: Array, factors: Array) -> "Mixture":
        """`points` and `factors` broadcast to [group, shock, origin]."""
        groups, _, origins = points.shape
        first, weights = cubic_weights(points, nodes)
        weights = weights * factors[..., None]
        if len(nodes) > _DENSE_NODES:
            index = first[..., None] + jnp.arange(4, dtype=first.dtype)
            index, weights = (by.swapaxes(1, 2).reshape(groups, origins, -1) for by in (index, weights))
            return cls(index, weights, len(nodes))
        rows = jnp.arange(groups * origins, dtype=first.dtype).reshape(groups, 1, origins)
        matrix = _added(groups * origins * len(nodes), first + rows * len(nodes), weights)
        return cls(None, matrix.reshape(groups, origins, len(nodes)), len(nodes))

    def roughly_linear(self, *, expecting: bool) -> "Mixture":
        """The same map, with derivatives in its argument that have seven digits and take a third of the time.

        They suit the inner steps of a solver that checks its residual in full. They are fastest in the
        direction of `expect` if `expecting`, and otherwise in that of `spread`.
        """
        if self.index is not None:
            return self
        # Rows are scaled to 1, as marginal utilities can pass the range of 32 bits.
        scale = jnp.maximum(jnp.abs(self.weights.sum(-1, keepdims=True)), 1e-300)
        matrix = (self.weights / scale).astype(jnp.float32)
        single = _Single(matrix.mT if expecting else matrix, scale.mT, expecting)
        return Mixture(None, self.weights, self.size, single)

    def expect(self, values: Array) -> Array:
        if self.index is None:
            exact = jnp.einsum(
                "gon,grn->gro", self.weights, values if self.single is None else frozen(values)
            )
            return exact if self.single is None else exact + _slope_of(self.single.expect, values)

        def in_group(group: tuple[Array, Array, Array]) -> Array:
            index, weights, rows = group
            return (pick(rows.T, index) * weights[..., None]).sum(1).T

        return jax.lax.map(in_group, (self.index, self.weights, values))

    def spread(self, mass: Array) -> Array:
        if self.index is None:
            exact = jnp.einsum("gon,gro->grn", self.weights, mass if self.single is None else frozen(mass))
            return exact if self.single is None else exact + _slope_of(self.single.spread, mass)

        def in_group(group: tuple[Array, Array, Array]) -> Array:
            index, weights, rows = group
            amounts = rows.T[:, None] * weights[..., None]
            return jnp.zeros((self.size, len(rows))).at[index].add(amounts, mode="promise_in_bounds").T

        return jax.lax.map(in_group, (self.index, self.weights, mass))


class _Single(eqx.Module):
    matrix: Array
    scale: Array
    by_node: bool = eqx.field(static=True)

    def expect(self, values: Array) -> Array:
        return self.scale * self._product("grn", "gro", values)

    def spread(self, mass: Array) -> Array:
        return self._product("gro", "grn", self.scale * mass)

    def _product(self, given: str, wanted: str, rows: Array) -> Array:
        axes = f"{given},{'gno' if self.by_node else 'gon'}->{wanted}"
        return jnp.einsum(axes, rows.astype(jnp.float32), self.matrix, precision="highest").astype(float)


def _slope_of(linear: Callable[[Array], Array], values: Array) -> Array:
    """Zero, with the derivative of `linear` in `values`."""
    zero = jax.custom_jvp(lambda values: jnp.zeros(jax.eval_shape(linear, values).shape))
    zero.defjvp(lambda primals, tangents: (zero(*primals), linear(*tangents)))
    return zero(values)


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
