"""A grid for an asset, with the usual steps on it: the endogenous grid, and the lottery."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, is_traced, parameter, setting, tuning
from hetjax.engine.language import jumps
from hetjax.engine.language.axes import Axis, known
from hetjax.engine.language.grid_keys import GridKeys
from hetjax.engine.language.moves import Lottery
from hetjax.engine.language.now import Now
from hetjax.engine.language.tail import tail_mean
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.numerics.geometric import GeometricNodes
from hetjax.numerics.interpolation import extended_cubic, monotone_slopes, unit_clip
from hetjax.numerics.lottery import cubic_weights
from hetjax.numerics.records import altered

MOST_CROWDING = 30.0
# Of consumption at the limit: the widest that the corner there is rounded.
_WIDEST_CORNER = 0.02
# It stands for a slope of 0, which a value can have while it is searched for.
_LEAST_SLOPE = 1e-30


class AssetGrid(GridKeys, Axis):
    """`points` nodes from the borrowing limit `low` up to `high`, closer together near the limit.

    The last interval is about exp(`crowding`) times the first. A solve chooses each of `high`, `points` and
    `crowding` that is left out, and `steady.economy` holds the grid that it used.

    With `weights="positive"` no mass is ever negative. `"cubic"` keeps each lottery's variance, and so needs
    several times fewer nodes where policies are smooth, but the masses of single states can be a little
    negative.

    With a `unit`, `high` is a multiple of that aggregate in the steady state. With `tail="pareto"` the last
    node is the mean wealth beyond `high`, by the price `pareto_exponent`, and the weights are cubic.
    """

    choosable: ClassVar[tuple[str, ...]] = ("high", "points", "crowding")
    low: Any = parameter("the borrowing limit, which is the lowest node", 0.0)
    high: Any = tuning("the highest node; chosen if left out")
    points: Any = setting("number of nodes; chosen if left out", None, within="[8, 100000]")
    crowding: Any = tuning("log of the last interval over the first; chosen if left out", within="[0, 30]")
    weights: str = setting("of the lottery: positive or cubic", "positive", choices=("positive", "cubic"))
    unit: str | None = setting("the unknown or price of which high is a multiple", None)
    tail: str | None = setting("pareto continues the distribution beyond high", None, choices=("pareto",))
    node_at_zero: bool = setting("whether high moves a little, to put a node at 0", False)
    spare: Any = tuning("nodes beyond high, while the grid's error is measured", 0.0, hidden=True)

    def __len__(self) -> int:
        self._require_filled()
        return self.points

    def __bool__(self) -> bool:
        return True

    @property
    def nodes(self) -> Array:
        """The assets at each node."""
        return self.low + self._span * self._pattern

    labels = nodes

    @property
    def follows_prices(self) -> bool:
        """Whether the nodes depend on aggregates."""
        return self.unit is not None or self.tail is not None

    @property
    def intervals(self) -> Any:
        """The number of intervals up to `high`. Read it outside `jit`."""
        return self._geometric.points - 1 - float(self.spare)

    def coarsened(self) -> Self:
        """Return the grid with intervals twice as long. It keeps its number of nodes, and so its programs."""
        return altered(self, spare=np.asarray(np.ceil(self.intervals / 2)))

    def heights(self, aggregates: Mapping[str, Any]) -> np.ndarray:
        """Return each node's distance from the limit in NumPy, given the steady state's `aggregates`."""
        pattern = GeometricNodes(self._geometric.points, float(self.crowding), float(self.spare)).nodes(np)
        if self.tail is not None:
            pattern = np.append(pattern, pattern[-1] * tail_mean(float(aggregates["pareto_exponent"]), np))
        unit = 1.0 if self.unit is None else float(aggregates[self.unit])
        return self._through_zero(float(self.high) * unit - float(self.low), pattern, np) * pattern

    def _require_filled(self) -> None:
        if not self.is_filled:
            raise ModelError(
                "This grid leaves keys for a solve to choose, so it has no nodes yet. Read it from "
                "steady.economy, or give it high, points and crowding."
            )

    @property
    def _span(self) -> Array:
        self._require_filled()
        if self.follows_prices:
            raise ModelError("A grid with a unit or a tail has nodes only in household and statistics.")
        return self._through_zero(self.high - self.low, self._pattern, jnp)

    def _through_zero(self, span: Any, pattern: Any, xp: Any) -> Any:
        """Return `span`, stretched so that the node of `pattern` nearest to zero assets lies there."""
        if not self.node_at_zero:
            return span
        low = xp.asarray(self.low)
        share = pattern[1 + xp.argmin(xp.abs(low + span * pattern[1:]))]
        return xp.where(low < 0, -low / share, span)

    @property
    def _geometric(self) -> GeometricNodes:
        spare = stop_gradient(self.spare) if is_traced(self.spare) else self.spare
        return GeometricNodes(len(self) - (self.tail is not None), self.crowding, spare)

    @property
    def _pattern(self) -> Array:
        """The nodes as shares of the way from `low` to `high`."""
        return self._geometric.nodes()

    @property
    def at_birth(self) -> Array:
        """The share of the newborn at each node, in a model with `hj.Ages`: they own nothing."""
        return self.lottery(jnp.zeros(self.points), 0).spread(jnp.zeros(self.points).at[0].set(1.0))

    def savings(
        self,
        cash: Array,
        needed: Array,
        *,
        limit: ArrayLike | None = None,
        needed_in_debt: Array | None = None,
    ) -> Array:
        """Return the savings of those who have `cash`, by Carroll's method of endogenous grid points.

        Entry j on the last axis of `needed` is the cash with which saving node j meets the Euler equation.
        It must rise with j, or the result is NaN: where it does not, use `hj.upper_envelope`.

        A `limit` above the grid's `low` may differ by state, and follow age or prices. If debt costs more
        than savings earn, `needed` is for the saving rate and `needed_in_debt` for the borrowing rate, both
        at every node. Those who would borrow at the first, and save at the second, then hold exactly nothing.
        """
        savings, first_interval = interp(cash, needed, self.nodes), self.nodes[1] - self.low
        # A corner as wide as a long first interval would round all savings away, and trap people there.
        widest = _WIDEST_CORNER * jnp.abs(
            jnp.asarray(needed)[..., slice(1) if jnp.ndim(cash) else 0] - self.low
        )
        width = jnp.clip(widest, 1e-6 * first_interval, first_interval)
        if needed_in_debt is not None:
            debt = -interp(cash, needed_in_debt, self.nodes)
            savings = _rounded_ramp(savings, width) - _rounded_ramp(debt, width)
        return self.limited(savings, width, limit)

    def jumping_savings(self, cash: Array, needed: Array, crra: ArrayLike) -> Array:
        """Return the best savings of those who have `cash`, where `needed`, as in `savings`, may fall.

        Of the Euler equation's solutions the one of the highest value is kept, for CRRA utility with this
        `crra` and consumption of `cash` less savings. The savings are the mean in the cell around each cash,
        so that they move smoothly as a jump passes it.
        """
        if self.tail is not None:
            raise ModelError("jumping_savings cannot take a grid with a tail: use hj.upper_envelope.")
        return jumps.jumping_savings(self.nodes, cash, needed, jnp.asarray(crra, float))

    def integral(self, slopes: Array, points: Array) -> Array:
        """Return the integral up to `points` of `slopes`, which are given at the nodes along the last axis.

        It turns a marginal value into the value itself, less that at the borrowing limit.
        """
        return jumps.integral(self.nodes, slopes, points)

    def blur(self, values: Array) -> Array:
        """Return a scale of logistic noise that is like the spread of `values` within each node's cell.

        `values` are given at the nodes, along the last axis. With this scale, `hj.logit` or a sigmoid shares
        out a node's people as a threshold passes it, so that moments stay smooth. It vanishes on fine grids.
        """
        return jumps.blur(values)

    def limited(
        self, savings: Array, width: ArrayLike | None = None, limit: ArrayLike | None = None
    ) -> Array:
        """Return `savings`, raised to the borrowing `limit`, which by default is `low`.

        The corner is rounded within `width`, by default the first interval, so that Jacobians do not jump
        when a node leaves the limit. It is rounded from below, which never takes consumption from the
        poorest.
        """
        width = self.nodes[1] - self.low if width is None else jnp.asarray(width)
        limit = self.low if limit is None else jnp.asarray(limit)
        return jnp.where(savings - limit >= width, savings, limit + _rounded_ramp(savings - limit, width))

    def above(self, limit: ArrayLike) -> "GridAbove":
        """Return these nodes, moved so that they start at a `limit` that differs by state or by option."""
        return GridAbove(self, jnp.asarray(limit, float) - self.low)

    def slope(self, values: Array) -> Array:
        """Return the slope at each node of `values` that rise along the last axis. It is never 0 or less."""
        return jnp.maximum(monotone_slopes(self.nodes, values), _LEAST_SLOPE)

    def read(self, values: Array, points: Array) -> Array:
        """Return `values`, which are given at the nodes, at `points`, both along this grid's axis.

        The other axes broadcast. The curve is that of `hj.interp`, but needs no search.
        """
        axis = self.from_end(None)
        values, points = (jnp.moveaxis(array, axis, -1) for array in (values, points))
        place = jnp.maximum((points - self.low) / self._span, 0.0)
        interval = self._geometric.interval_of(place) if self.tail is None else None
        return jnp.moveaxis(extended_cubic(points, self.nodes, values, interval), -1, axis)

    def lottery(self, savings: ArrayLike, axis: int | None = None) -> Lottery:
        """Return the move that sends each state's people to the nodes around its `savings`.

        It is along the grid's own `axis`, unless another is given.
        """
        points = jnp.asarray(savings, float)
        first, weights, outside = self.weights_around(points)
        return Lottery((first,), (weights,), (points,), (outside,), (self.from_end(axis),), (self.points,))

    def weights_around(self, savings: Array) -> tuple[Array, Array, Array]:
        """Return the first node around each of `savings`, their weights, and whether it is off the grid."""
        place = (savings - self.low) / self._span
        if self.tail is not None:
            return *cubic_weights(jnp.where(place < 0, 0.0, place), self._pattern), place < -1e-12
        weights = (
            self._geometric.cubic_weights if self.weights == "cubic" else self._geometric.rounded_weights
        )
        return *weights(unit_clip(place)), jnp.abs(place - 0.5) > 0.5 + 1e-12

    def with_nodes(self, now: Now) -> "AssetGrid":
        """Return the grid with its nodes in place, given the aggregates in `now`."""
        if not self.follows_prices:
            return self
        own = {field.name: getattr(self, field.name) for field in dataclasses.fields(AssetGrid)}
        scale = None if self.unit is None else now.steady(self.unit)
        mean = None if self.tail is None else tail_mean(now.steady("pareto_exponent"))
        return _LaidGrid(**own, scale=scale, tail_mean=mean)

    def as_wealth(self, axis: int) -> WealthGrid:
        """Return the nodes as those of wealth, which is on `axis` of the states."""
        return WealthGrid(self.nodes, axis)

    def requirements(self) -> Iterator[Requirement]:
        problem = "cannot be true for a grid with a unit or a tail"
        yield Requirement(not (self.node_at_zero and self.follows_prices), "node_at_zero", problem)
        if self.unit is None and self.high is not None:
            top = "" if is_traced(self.high) else f", which is {float(self.high):g}"
            yield Requirement(known(self.low) < known(self.high), "low", f"must be below high{top}")


class _LaidGrid(AssetGrid):
    scale: Array | None = None
    tail_mean: Array | None = None

    @property
    def _span(self) -> Array:
        return self.high * (1.0 if self.scale is None else self.scale) - self.low

    @property
    def _pattern(self) -> Array:
        nodes = self._geometric.nodes()
        return nodes if self.tail_mean is None else jnp.append(nodes, nodes[-1] * self.tail_mean)

    def as_wealth(self, axis: int) -> WealthGrid:
        plain = WealthGrid(self.nodes, axis, self.scale)
        return WealthGrid(plain.nodes, axis, plain.ordinary_wealth, self.tail_mean)


class GridAbove(NamedTuple):
    """An asset grid whose nodes start at a limit that differs by state, as `AssetGrid.above` gives it.

    The states hold the distance from the limit. So wealth in a state is at the `nodes` above the limit under
    which it was saved, which is last period's.

    Attributes:
        grid: The model's grid.
        shift: The limit less that grid's `low`.
    """

    grid: AssetGrid
    shift: Array

    @property
    def nodes(self) -> Array:
        """The assets at each node, along the last axis."""
        return self.grid.nodes + self.shift

    def slope(self, values: Array) -> Array:
        """Return the slope at each node of `values` that rise along the last axis."""
        return self.grid.slope(values)

    def savings(self, cash: Array, needed: Array) -> Array:
        """Return the savings of those who have `cash`, where `needed` is as in `AssetGrid.savings`."""
        return self.grid.savings(cash - self.shift, needed - self.shift) + self.shift

    def lottery(self, savings: Array) -> Lottery:
        """Return the move that sends each state's people to the nodes around its `savings`."""
        return self.grid.lottery(savings - self.shift)

    def lotteries(self, savings: Array) -> list[Lottery]:
        """Return the lottery of each option, for `savings` by option."""
        return [self.grid.lottery(above) for above in savings - self.shift]


def _rounded_ramp(values: Array, width: ArrayLike) -> Array:
    """Return the positive part of `values`, with its corner rounded from below within `width`."""
    t = unit_clip(values / width)
    return jnp.where(t >= 1, values, width * t * t * (2 - t))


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
