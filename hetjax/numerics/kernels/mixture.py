"""A sum over shocks of interpolations, for each group, shared by every row of that group.

`expect` takes [group, row, node] to [group, row, origin], and `spread` is its transpose.
"""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_all
from jax import Array
from jax.typing import DTypeLike

from hetjax.numerics.arrays import cast
from hetjax.numerics.kernels.barrier import fusion_barrier, transposed
from hetjax.numerics.kernels.control import short_scan
from hetjax.numerics.kernels.indexing import added_in_fours, folded, pick, repeated
from hetjax.numerics.kernels.tiles import Tiles
from hetjax.numerics.lottery import cubic_weights

# Above this many nodes, on a CPU, a dense matrix costs more than gathering its entries.
_DENSE_NODES = 400
# Entries lie further apart on finer grids: here the published economy's tiles fill 75% of their room.
_TILED_NODES = 6000


class Mixture(eqx.Module):
    """A linear map between origins and nodes, which sums over the shocks that each origin may draw."""

    quick_type: ClassVar[DTypeLike] = jnp.float32

    @staticmethod
    def onto(nodes: Array | np.ndarray, points: Array, factors: Array) -> "Mixture":
        """Return the mixture that interpolates on `nodes` at `points`, and weighs each by its `factors`.

        `points` and `factors` broadcast to [group, shock, origin].
        """
        (groups, shocks, origins), size = points.shape, len(nodes)
        first, weights = cubic_weights(points, nodes)
        weights = weights * repeated(factors, 4)
        if size > _DENSE_NODES:
            first = first + size * jnp.arange(groups, dtype=first.dtype)[:, None, None]
            by_shock = first.swapaxes(0, 1).reshape(shocks, -1), weights.swapaxes(0, 1).reshape(shocks, -1, 4)
            return _Gathered(*by_shock, groups, size)
        first = first + size * jnp.arange(groups * origins, dtype=first.dtype).reshape(groups, 1, origins)
        matrix = added_in_fours(groups * origins * size, first, weights)
        return _Dense(matrix.reshape(groups, origins, size))

    def expect(self, values: Array) -> Array:
        """Return the expectation at each origin of `values` at the nodes."""
        raise NotImplementedError

    def spread(self, mass: Array) -> Array:
        """Return the mass at the nodes, from `mass` at the origins."""
        raise NotImplementedError

    def low_precision(self, *, expecting: bool) -> "Mixture":
        """Return this mixture in `quick_type`, for inner steps whose residual is checked in full.

        The result serves only `expect` if `expecting`, and otherwise only `spread`.
        """
        return cast(self, self.quick_type)


class Diagonal(Mixture):
    """A mixture with a single shock, in which each origin has a node of its own."""

    factors: Array
    # With no large matrix, 32 bits would save less than they cost in steps.
    quick_type: ClassVar[DTypeLike] = float

    def expect(self, values: Array) -> Array:
        return self.factors * values

    def spread(self, mass: Array) -> Array:
        return self.factors * mass


class ByShock(Mixture):
    """A mixture in which each shock and origin has a node of its own.

    Any axes may come before that of the origins.
    """

    probabilities: Array
    quick_type: ClassVar[DTypeLike] = float

    def expect(self, values: Array) -> Array:
        by_shock = values.reshape(*values.shape[:-1], len(self.probabilities), -1)
        return (self.probabilities[:, None] * by_shock).sum(-2)

    def spread(self, mass: Array) -> Array:
        return (self.probabilities[:, None] * mass[..., None, :]).reshape(*mass.shape[:-1], -1)


class _Dense(Mixture):
    """A mixture held as a dense matrix for each group."""

    matrix: Array  # [group, origin, node]

    def expect(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return jnp.einsum("gon,grn->gro", self.matrix, values)
        return fusion_barrier(self.matrix @ transposed(values)).mT

    def spread(self, mass: Array) -> Array:
        return jnp.einsum("gon,gro->grn", self.matrix, mass, precision="highest")

    def low_precision(self, *, expecting: bool) -> Mixture:
        return cast(_DenseTransposed(self.matrix.mT) if expecting else self, self.quick_type)


class _DenseTransposed(Mixture):
    """A dense mixture held transposed, which makes `expect` quicker."""

    matrix: Array  # [group, node, origin]

    def expect(self, values: Array) -> Array:
        return jnp.matmul(values, self.matrix, precision="highest")


class _Gathered(Mixture):
    """A mixture held as four weights for each shock and origin."""

    first: Array  # [shock, group and origin]: the first of four nodes, counted through all groups
    weights: Array
    groups: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def expect(self, values: Array) -> Array:
        groups, rows, _ = values.shape
        columns = fusion_barrier(values.mT.reshape(-1, rows))

        def add_shock(total: Array, shock: tuple[Array, Array]) -> Array:
            first, weights = shock
            return total + sum(weights[:, k, None] * pick(columns, first + k) for k in range(4))

        nothing = jnp.zeros((self.first.shape[1], rows), values.dtype)
        return short_scan(add_shock, nothing, (self.first, self.weights)).reshape(groups, -1, rows).mT

    def spread(self, mass: Array) -> Array:
        groups, rows, _ = mass.shape
        columns = fusion_barrier(mass.mT.reshape(-1, rows))

        def add(total: Array, shocks: tuple[Array, Array]) -> tuple[Array, None]:
            first, weights = shocks
            return total.at[first].add(weights[..., None] * columns[:, None], mode="promise_in_bounds"), None

        # A CPU would hold every shock's amounts in memory at once, where a GPU computes them as it scatters.
        landed = jax.lax.platform_dependent(
            jnp.zeros((groups * self.size, 4, rows), mass.dtype),
            (self.first, self.weights),
            cpu=lambda *given: jax.lax.scan(add, *given)[0],
            default=lambda *given: add(*given)[0],
        )
        return folded(landed).reshape(groups, -1, rows).mT

    def low_precision(self, *, expecting: bool) -> Mixture:
        plain = cast(self, self.quick_type)
        if self.size > _TILED_NODES:
            return plain
        first = self.first.reshape(len(self.first), self.groups, -1)
        first = first - self.size * np.arange(self.groups, dtype=first.dtype)[None, :, None]
        tiles = Tiles.of(first, plain.weights, self.size)
        return _TiledBack(tiles.transposed(), plain) if expecting else _TiledForward(tiles, plain)


class _Tiled(Mixture):
    """A mixture held as dense tiles, with its gathered form to fall back on."""

    tiles: Tiles
    plain: _Gathered  # for shocks that scatter too widely to fit them

    def _applied(self, values: Array, otherwise: Callable[[Array], Array]) -> Array:
        # One row does not repay the tiles, and unread ones are never made.
        if values.shape[1] == 1:
            return otherwise(values)

        def plain() -> Array:
            return otherwise(values)

        def tiled() -> Array:
            return jax.lax.cond(unvmap_all(self.tiles.fits), lambda: self.tiles.apply(values), plain)

        # They stand in for a scatter that is slow only on a CPU, at the price of a branch and a loop.
        return jax.lax.platform_dependent(cpu=tiled, default=plain)


class _TiledBack(_Tiled):
    def expect(self, values: Array) -> Array:
        return self._applied(values, self.plain.expect)


class _TiledForward(_Tiled):
    def spread(self, mass: Array) -> Array:
        return self._applied(mass, self.plain.spread)
