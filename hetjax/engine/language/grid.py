"""A grid for an asset, with the usual steps on it: the endogenous grid, and the lottery."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, parameter, setting
from hetjax.engine.language.axes import Axis
from hetjax.engine.language.moves import Lottery
from hetjax.numerics.interpolation import extended_cubic, unit_clip
from hetjax.numerics.ironing import ironed, running_sums, tent_centres, tent_means
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.smooth_lottery import catmull_rom_weights, rounded_weights

_WEIGHTS = {"positive": rounded_weights, "cubic": catmull_rom_weights}
# In cells. A threshold's derivative then ripples by about 1% as it passes the nodes.
_BLUR = 0.4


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

    @property
    def at_birth(self) -> Array:
        """The share of the newborn at each node, in a model with `hj.Ages`: they own nothing."""
        return self.lottery(jnp.zeros(self.points)).spread(jnp.zeros(self.points).at[0].set(1.0))

    def savings(self, cash: Array, needed: Array) -> Array:
        """Return the savings of those who have `cash`, by Carroll's method of endogenous grid points.

        Entry j on the last axis of `needed` is the cash with which saving node j meets the Euler equation.
        It must rise with j, or the result is NaN: where it does not, use `hj.upper_envelope`.
        """
        return self.limited(interp(cash, needed, self.nodes))

    def jumping_savings(self, cash: Array, needed: Array, crra: ArrayLike) -> Array:
        """Return the best savings of those who have `cash`, where `needed`, as in `savings`, may fall.

        Of the Euler equation's solutions the one of the highest value is kept, for CRRA utility with this
        `crra` and consumption of `cash` less savings. A jump is spread over about two cells of cash, so the
        result is smooth, and takes time in proportion to the nodes.
        """
        span = self.high - self.low
        unit = unit_nodes(self.points, self.crowding)
        knots = (ironed(needed, self.nodes, jnp.asarray(crra, float)) - self.low) / span
        means = tent_means(knots, unit)
        return self.low + span * jnp.maximum(interp((cash - self.low) / span, tent_centres(unit), means), 0.0)

    def integral(self, slopes: Array, points: Array) -> Array:
        """Return the integral up to `points` of `slopes`, which are given at the nodes along the last axis.

        It turns a marginal value into the value itself, less that at the borrowing limit.
        """
        areas = jnp.diff(self.nodes) * (slopes[..., 1:] + slopes[..., :-1]) / 2
        return interp(points, self.nodes, running_sums(areas))

    def blur(self, values: Array) -> Array:
        """Return a scale of logistic noise that is like the spread of `values` within each node's cell.

        `values` are given at the nodes, along the last axis. With this scale, `hj.logit` or a sigmoid shares
        out a node's people as a threshold passes it, so that moments stay smooth. It vanishes on fine grids.
        """
        squares = jnp.pad(jnp.diff(values) ** 2, [(0, 0)] * (values.ndim - 1) + [(1, 1)], "edge")
        # The last term is for values that do not change with assets, whose people must be able to split too.
        in_cell = _BLUR**2 * (squares[..., 1:] + squares[..., :-1]) / 2
        return fusion_barrier(jnp.sqrt(in_cell + (values / self.points) ** 2 + 1e-200))

    def limited(self, savings: Array, width: ArrayLike | None = None) -> Array:
        """Return `savings`, raised to the borrowing limit.

        The corner is rounded within `width`, by default the first interval, so that Jacobians do not jump
        when a node leaves the limit. It is rounded from below, which never takes consumption from the
        poorest.
        """
        width = self.nodes[1] - self.low if width is None else jnp.asarray(width)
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
        if not nodes.ndim or nodes.shape[-1:] != values.shape[-1:]:
            raise ValueError
        jnp.broadcast_shapes(*(array.shape[:-1] for array in (points, nodes, values)))
    except ValueError:
        raise ModelError(
            f"Points of the shape {points.shape} cannot be interpolated among nodes of the shape "
            f"{nodes.shape} with values of the shape {values.shape}. Nodes and values need the same last "
            "axis, and the other axes must broadcast."
        ) from None
    return (
        extended_cubic(points, nodes, values) if points.ndim else interp(points[None], nodes, values)[..., 0]
    )
