"""A grid for an asset, with the usual steps on it: the endogenous grid, and the lottery."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, parameter, setting
from hetjax.engine.axes import Axis
from hetjax.engine.moves import Lottery
from hetjax.numerics.interpolation import extended_cubic, unit_clip
from hetjax.numerics.smooth_lottery import catmull_rom_weights, rounded_weights

_WEIGHTS = {"positive": rounded_weights, "cubic": catmull_rom_weights}


class AssetGrid(Axis):
    """`points` nodes from the borrowing limit `low` up to `high`, closer together near the limit.

    The last interval is about exp(`crowding`) times the first. With `weights="positive"` no mass is ever
    negative. `"cubic"` keeps each lottery's variance, and so needs several times fewer nodes where policies
    are smooth, but the masses of single states can be a little negative.
    """

    low: Array = parameter("the borrowing limit, which is the lowest node", 0.0)
    high: float = setting("the highest node", 200.0)
    points: int = setting("number of nodes", 300, within="[8, 100000]")
    crowding: float = setting("log of the last interval over the first", 6.0, within="[0, 20]")
    weights: str = setting("of the lottery: positive or cubic", "positive", choices=tuple(_WEIGHTS))

    def __len__(self) -> int:
        return self.points

    @property
    def nodes(self) -> Array:
        """The assets at each node."""
        return self.low + (self.high - self.low) * unit_nodes(self.points, self.crowding)

    labels = nodes

    def savings(self, cash: Array, needed: Array) -> Array:
        """Return the savings of those who have `cash`, by Carroll's method of endogenous grid points.

        Entry j on the last axis of `needed` is the cash with which saving node j meets the Euler equation.
        It must rise with j, or the result is NaN: where it does not, use `hj.upper_envelope`.
        """
        return self.limited(interp(cash, needed, self.nodes))

    def limited(self, savings: Array) -> Array:
        """Return `savings`, raised to the borrowing limit.

        The corner is rounded within the first interval, so that Jacobians do not jump when a node leaves the
        limit. It is rounded from below, which never takes consumption from the poorest.
        """
        width = self.nodes[1] - self.low
        t = unit_clip((savings - self.low) / width)
        return jnp.where(t >= 1, savings, self.low + width * t * t * (2 - t))

    def lottery(self, savings: ArrayLike, axis: int = -1) -> Lottery:
        """Return the move that sends each state's people to the nodes around its `savings`, along `axis`."""
        points = jnp.asarray(savings, float)
        place = (points - self.low) / (self.high - self.low)
        first, weights = _WEIGHTS[self.weights](unit_clip(place), unit_nodes(self.points, self.crowding))
        outside = jnp.abs(place - 0.5) > 0.5 + 1e-12
        return Lottery((first,), (weights,), (points,), (outside,), (axis,), (self.points,))

    def requirements(self) -> Iterator[Requirement]:
        yield Requirement(self.low < self.high, "low", f"must be below high, which is {self.high:g}")


def unit_nodes(count: int, crowding: float) -> np.ndarray:
    even = np.linspace(0, 1, count)
    return np.expm1(crowding * even) / np.expm1(crowding) if crowding else even


def interp(points: ArrayLike, nodes: ArrayLike, values: ArrayLike) -> Array:
    """Interpolate `values`, which are given at `nodes`, at `points`, all along their last axes.

    The other axes broadcast. The curve is a shape-preserving cubic with a continuous slope, and a straight
    line beyond the ends. A row whose nodes do not rise gives NaN.
    """
    points, nodes, values = (jnp.asarray(array, float) for array in (points, nodes, values))
    try:
        rows = jnp.vectorize(extended_cubic, signature="(m),(n),(n)->(m)")
        return rows(points, nodes, values) if points.ndim else rows(points[None], nodes, values)[..., 0]
    except ValueError:
        raise ModelError(
            f"Points of the shape {points.shape} cannot be interpolated among nodes of the shape "
            f"{nodes.shape} with values of the shape {values.shape}. Nodes and values need the same last "
            "axis, and the other axes must broadcast."
        ) from None
