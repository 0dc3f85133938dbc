"""Nodes whose intervals grow by one ratio, and lotteries onto them.

Such a grid looks the same around every inner node, so a lottery needs neither a search nor a table, and the
ratio may be traced. The weights have a continuous slope in the point, so that Jacobians do not jump at a
node. They keep the mass and the mean of points from 0 to 1.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.indexing import pick

# Of the shorter interval beside a node. It adds an eighth to the variance that a two-node lottery adds.
_ROUNDED = 0.25
# Even intervals are the limit of the formulas here, which divide by the crowding.
_LEAST_CROWDING = 1e-12


class GeometricNodes(NamedTuple):
    """A grid of `points` nodes from 0, whose intervals grow by one ratio up to 1.

    The last interval under 1 is about exp(`crowding`) times the first. The last `spare` nodes lie evenly
    beyond 1, where no lottery sends anyone.
    """

    points: int
    crowding: Any
    spare: Any = 0.0

    def nodes(self, xp: Any = jnp) -> Any:
        """Return the nodes, as an array of the library `xp`."""
        crowding, intervals, index = self._crowding, self._intervals, np.arange(self.points, dtype=float)
        inside = xp.expm1(crowding * (xp.minimum(index, intervals) / intervals)) / xp.expm1(crowding)
        last_width = xp.expm1(-crowding / intervals) / xp.expm1(-crowding)
        nodes = inside + last_width * xp.maximum(index - intervals, 0.0)
        return fusion_barrier(nodes) if xp is jnp else nodes

    def rounded_weights(self, points: Array) -> tuple[Array, Array]:
        """Return the first of three nodes around each of `points`, and their weights along a new last axis.

        This is the two-node lottery with its corners rounded by parabolas, so no weight is negative.
        """
        nodes, nearest = self.nodes(), self._node_at(points, offset=0.5, least=1)
        after = pick(jnp.diff(nodes), nearest)
        before, distance = after / self._ratio, points - pick(nodes, nearest)
        reach = _ROUNDED * before
        inside = jnp.abs(distance) < reach

        def ramp(beyond: Array) -> Array:
            return jnp.where(inside, (beyond + reach) ** 2 / (4 * reach), jnp.where(beyond > 0, beyond, 0))

        down, up = ramp(-distance) / before, ramp(distance) / after
        return nearest - 1, jnp.stack([down, 1 - down - up, up], -1)

    def cubic_weights(self, points: Array) -> tuple[Array, Array]:
        """Return the first of four nodes around each of `points`, and their weights along a new last axis.

        They are those of the Catmull-Rom spline. They keep the variance too, at the price of the outer two
        being a little negative.
        """
        nodes, interval = self.nodes(), self._node_at(points, offset=0.0, least=0)
        share = fusion_barrier((points - pick(nodes, interval)) / pick(jnp.diff(nodes), interval))
        first = jnp.clip(interval - 1, 0, self.points - 4)
        # An end node has no neighbour to take a slope from.
        bends = jnp.where(interval > 0, 1.0, 0.0), jnp.where(interval < self._intervals - 1, 1.0, 0.0)
        given = share, self._ratio, *bends, (first - interval).astype(float)
        # Weight by weight, as in reverse mode a broadcast becomes a short sum, which a CPU runs slowly.
        weights = [pointwise(functools.partial(_catmull_rom, place))(*given) for place in range(4)]
        return first, jnp.stack(weights, -1)

    def interval_of(self, points: Array) -> Array:
        """Return the interval that holds each of `points`, which are from 0 up, or the last under 1."""
        return self._node_at(points, offset=0.0, least=0)

    @property
    def _crowding(self) -> Any:
        return self.crowding + _LEAST_CROWDING

    @property
    def _intervals(self) -> Any:
        return self.points - 1 - self.spare

    @property
    def _ratio(self) -> Array:
        return jnp.exp(self._crowding / self._intervals)

    def _node_at(self, points: Array, offset: float, least: int) -> Array:
        """Return the last node under each point moved up by `offset` intervals, short of the node at 1."""
        logs = jnp.log1p(jax.lax.stop_gradient(points) * jnp.expm1(self._crowding))
        index = jnp.minimum(logs * (self._intervals / self._crowding) + offset, self._intervals - 1)
        return fusion_barrier(jnp.maximum(index.astype(jnp.int32), least))


def _catmull_rom(
    place: int, share: Array, ratio: Array, bends_before: Array, bends_after: Array, first: Array
) -> Array:
    """Return the weight of the node at `place` in a window, for a point that is a `share` into its interval.

    The window's `first` node is counted from the start of that interval. A node's slope is that of the
    parabola through it and its neighbours.
    """
    bulge = share * (1 - share) / (1 + ratio)
    before, after = bends_before * ratio * bulge * (1 - share), bends_after * bulge * share
    by_node = {
        -1: -ratio * before,
        0: 1 - share + (1 + ratio) * before - after,
        1: share - before + (1 + 1 / ratio) * after,
        2: -after / ratio,
    }
    usual, at_bottom, at_top = (by_node.get(place + start, 0.0) for start in (-1, 0, -2))
    return jnp.where(first == -1, usual, jnp.where(first == 0, at_bottom, at_top))
