"""A sparse matrix for each group, kept as the small dense tiles that hold its entries.

Adjacent origins reach adjacent nodes, so few tiles are needed. Their products are several times as fast as a
scatter of each entry.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.indexing import added_in_fours, pick

_SIDE = 16
# Blocks of nodes overlap, so that a run of four always lies within one.
_STRIDE = _SIDE - 3
_TILES_AT_ONCE = 512


class _Axis(eqx.Module):
    """An axis of `size` points in each group, cut into blocks that start `stride` apart."""

    of_tiles: Array  # [batch, tile]: each tile's block, counted through all groups
    size: int = eqx.field(static=True)
    stride: int = eqx.field(static=True)

    def blocks(self, values: Array) -> Array:
        """Return `values` by [group, row, point] as an array by [block, row, point in the block]."""
        groups, rows, _ = values.shape
        padded = jnp.pad(values, [(0, 0), (0, 0), (0, -self.size % self.stride + self.stride)])
        cut = padded.reshape(groups, rows, -1, self.stride)
        blocks = jnp.concatenate([cut[:, :, :-1], cut[:, :, 1:, : _SIDE - self.stride]], -1)
        return fusion_barrier(blocks.swapaxes(1, 2).reshape(-1, rows, _SIDE))


class Tiles(eqx.Module):
    """A sparse matrix for each group, held as dense tiles.

    Its products are right only if it `fits` the room set aside. It has no derivative in reverse mode.
    """

    entries: Array  # [batch, tile, source, target]
    source: _Axis
    target: _Axis
    used: Array

    @classmethod
    def of(cls, first: Array, weights: Array, nodes: int) -> "Tiles":
        """Return the tiles of the map from origins to a number of `nodes`.

        Each [shock, group, origin] has four `weights`, for the nodes from `first` on.
        """
        shocks, groups, origins = first.shape
        down, across = -(-origins // _SIDE), -(-nodes // _STRIDE)
        # The 30 shocks of the published economy need 9 tiles for a block of origins, on 2,000 nodes.
        batches = -(-groups * down * (shocks // 2 + 6) // _TILES_AT_ONCE)
        room, origin = batches * _TILES_AT_ONCE, np.arange(origins, dtype=np.int32)

        block = np.arange(groups, dtype=np.int32)[:, None] * down + origin // _SIDE
        places = fusion_barrier(first // _STRIDE + block[None] * across)
        needed = jnp.zeros(groups * down * across, bool).at[places].set(True, mode="promise_in_bounds")
        counts = jnp.cumsum(needed, dtype=np.int32)
        slots, every = (
            fusion_barrier(jnp.where(needed, counts - 1, room)),
            jnp.arange(len(needed), dtype=np.int32),
        )
        kept = jnp.zeros(room, np.int32).at[slots].set(every, mode="drop").reshape(batches, -1)

        rows = jnp.minimum(pick(slots, places), room - 1) * _SIDE + origin[None, None] % _SIDE
        entries = added_in_fours(room * _SIDE**2, rows * _SIDE + first % _STRIDE, weights)
        source = _Axis(kept // across, origins, _SIDE)
        target = _Axis(kept // (down * across) * across + kept % across, nodes, _STRIDE)
        return cls(entries.reshape(batches, -1, _SIDE, _SIDE), source, target, counts[-1])

    @property
    def fits(self) -> Array:
        return self.used <= self.source.of_tiles.size

    def transposed(self) -> "Tiles":
        return Tiles(self.entries.mT, self.target, self.source, self.used)

    def apply(self, values: Array) -> Array:
        """Return the product with `values` by [group, row, source], as an array by [group, row, target]."""
        blocks = self.source.blocks(values)

        def add(batch: Array, total: Array) -> Array:
            rows = pick(blocks, self.source.of_tiles[batch])
            amounts = jnp.matmul(rows, self.entries[batch], precision="highest")
            return total.at[self.target.of_tiles[batch]].add(amounts, mode="promise_in_bounds")

        nothing = jnp.zeros((*values.shape[:2], self.target.size), values.dtype)
        total = jax.lax.fori_loop(0, -(-self.used // _TILES_AT_ONCE), add, self.target.blocks(nothing))
        return transpose_of(self.target.blocks, nothing)(total)
