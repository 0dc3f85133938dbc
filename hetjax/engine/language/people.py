"""The cross-section of one period: the mean and the distribution of any output."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.ranks import RANKS, checked_ranks, group_means, memberships
from hetjax.engine.language.iid_shocks import AfterShocks
from hetjax.engine.language.moves import by_state, on_axis
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.numerics.geometric import GeometricNodes
from hetjax.numerics.interpolation import monotone_slopes, unit_clip
from hetjax.numerics.lottery import without_negative_mass
from hetjax.numerics.no_derivative import nan_derivatives

# The levels are about even up to this share of the way from the least value to the mean, and then widen.
_LEVELS, _EVEN_SHARE = 400, 0.25
# Where the people of one node are placed within its cell.
_WITHIN = (np.arange(8) - 3.5) / 8


class People(eqx.Module):
    """The cross-section of one period. `people[name]` is an output by state.

    In the methods, `of` is an output's name, "wealth", or an array by state. `among` picks a group in the
    same way: its value in a state is the share of that state's people who belong.

    Attributes:
        mass: The share of people in each state at the start of the period.
        outputs: The outputs of `household`, by state.
        grid: The last asset grid's nodes, which stand for wealth unless an output has that name.
        ages: The age in years of each entry of the first axis, if the model has `hj.Ages`.
        shocks: The outputs that depend on an i.i.d. shock. `people[name]` is their mean over the shocks.
        details: The step's `details`, in the model's own methods.
    """

    mass: Array
    outputs: dict[str, Array]
    grid: WealthGrid | None
    ages: tuple[float, ...] | None = eqx.field(default=None, static=True)
    shocks: AfterShocks | None = None
    details: Any = None

    @property
    def nodes(self) -> Array | None:
        """The wealth at each node of the last asset grid, if there is one."""
        return None if self.grid is None else self.grid.nodes

    @property
    def axis(self) -> int:
        """The axis of the last asset grid, or the last axis if there is no grid."""
        return self.mass.ndim - 1 if self.grid is None else self.grid.axis

    @property
    def names(self) -> list[str]:
        """The names of all the outputs."""
        return [*self.outputs, *(self.shocks.outputs if self.shocks else ())]

    def averaged(self) -> "People":
        """Return the same people, with each output's mean over the shocks in its place."""
        return People(self.mass, OrderedDict((name, self[name]) for name in self.names), self.grid, self.ages)

    def smoothed(self) -> "People":
        """Return the same people, without the marks that lotteries leave on a grid that reaches far."""
        if self.grid is None or self.grid.scale is None:
            return self
        return dataclasses.replace(self, mass=self.grid.smoothed_by_state(self.mass))

    def aged(self, low: float = 0, high: float = np.inf) -> np.ndarray:
        """Return the group, for `among`, of those whose age in whole years is from `low` to `high`."""
        if self.ages is None:
            raise ModelError("Groups by age need a model with hj.Ages.")
        years = np.floor(np.array(self.ages) + 1e-9).reshape(-1, *[1] * (self.mass.ndim - 1))
        return (years >= low) & (years <= high)

    def mean(self, of: str | ArrayLike, among: str | ArrayLike | None = None) -> Array:
        """Return the mean of `of`, over everyone or `among` a group."""
        mass = self._group(among)
        shocks = self._shocks_of(of)
        total = (mass * self[of]).sum() if shocks is None else shocks.mean(str(of), mass)
        return total / (1 if among is None else mass.sum())

    def distribution(
        self, of: str | ArrayLike = "wealth", among: str | ArrayLike | None = None
    ) -> WealthDistribution:
        """Return the distribution of `of`, over everyone or `among` a group, with its quantiles and shares.

        A node's people are spread over its cell, and then over 400 levels, so that the statistics are smooth.
        """
        levels, binned = self.ranking(of)
        if self.grid is not None and self._is_grid(of):
            return self.grid.distribution(binned(self._group(among)))
        return WealthDistribution(levels, without_negative_mass(binned(self._group(among))))

    def by_wealth(self, of: str | ArrayLike, ranks: Sequence[float] = RANKS) -> Array:
        """Return the mean of `of` in each group between `ranks` of wealth.

        Without an output of that name, "mpc" is the slope of consumption in the last asset.
        """
        binned = self.ranking("wealth")[1]
        is_derived = isinstance(of, str) and of == "mpc" and of not in self.names
        values = self._slope_of_consumption() if is_derived else self[of]
        return group_means(binned(self.mass), binned(self.mass * values), checked_ranks(ranks))

    def groups(self, ranks: Sequence[float] = RANKS) -> Array:
        """Return the groups between `ranks` of wealth, for `among`, stacked along a first axis."""
        binned = self.ranking("wealth")[1]
        shares = memberships(binned(self.mass), checked_ranks(ranks))
        return jax.vmap(jax.linear_transpose(binned, self.mass))(shares)[0]

    def ranking(self, of: str | ArrayLike) -> tuple[Array, Callable[[Array], Array]]:
        """Return rising levels of `of`, and the function that sums any array by state onto them."""
        if self.grid is not None and self._is_grid(of):
            return self.grid.nodes, self.grid.marginal
        shocks = self._shocks_of(of)
        values = jnp.moveaxis(self[of], self.axis, -1) if shocks is None else shocks.outputs[str(of)]
        rise = jnp.zeros_like(values) if self.nodes is None else _rise_in_cell(values)
        points = values[..., None] + rise[..., None] * _WITHIN
        lowest, highest = (points.ravel()[end(points)] for end in (jnp.argmin, jnp.argmax))
        span = highest - lowest + 1e-9 * jnp.abs(highest) + 1e-100
        # The greatest value may be that of a state far beyond anyone, so the mean sets the spacing.
        even = _EVEN_SHARE * jnp.abs(self.mean(of) / self.mass.sum() - lowest) + 1e-12 * span
        levels = GeometricNodes(_LEVELS, jnp.log1p(span / even))
        first, weights = levels.rounded_weights(unit_clip((points - lowest) / span))

        def binned(amounts: Array) -> Array:
            amounts = (
                jnp.moveaxis(amounts, self.axis, -1) if shocks is None else shocks.spread(amounts, values)
            )
            parts = weights * amounts[..., None, None] / len(_WITHIN)
            places = jnp.broadcast_to(first[..., None] + np.arange(3), parts.shape)
            return jnp.zeros(_LEVELS).at[places].add(parts)

        return lowest + span * levels.nodes(), binned

    def __getitem__(self, of: str | ArrayLike) -> Array:
        if not isinstance(of, str):
            return by_state(jnp.asarray(of, float), self.mass.shape, "An array by state")
        if of in self.outputs:
            return self.outputs[of]
        if shocks := self._shocks_of(of):
            return self[shocks.expect(shocks.outputs[of])]
        if of == "wealth" and self.nodes is not None:
            return self[on_axis(self.nodes, self.axis, self.mass.ndim)]
        raise ModelError(f"is not an output of household. {suggestion(of, self.names)}", of)

    @property
    def has_wealth(self) -> bool:
        """Whether the model has an asset grid, or an output named wealth."""
        return self.nodes is not None or "wealth" in self.names

    def _is_grid(self, of: str | ArrayLike) -> bool:
        return isinstance(of, str) and of == "wealth" and of not in self.names

    def _shocks_of(self, of: str | ArrayLike) -> AfterShocks | None:
        return self.shocks if isinstance(of, str) and self.shocks and of in self.shocks.outputs else None

    def _slope_of_consumption(self) -> Array:
        consumption = jnp.moveaxis(self["consumption"], self.axis, -1)
        if self.nodes is None:
            raise ModelError("needs an asset grid, or an output of that name", "mpc")
        return jnp.moveaxis(monotone_slopes(self.nodes, consumption), -1, self.axis)

    def _group(self, among: str | ArrayLike | None) -> Array:
        return self.mass if among is None else self.mass * self[among]


def inequality(people: People, taken: Collection[str], least: ArrayLike = 0.0) -> dict[str, Array]:
    """Return the usual statistics of wealth, apart from those whose names the model has `taken`.

    Shares of a total that is not positive, as with bonds in zero net supply, are NaN. So are those of a
    mean under `least`.
    """
    if not people.has_wealth:
        return {}
    held = people.distribution()
    exist = held.mean > jnp.maximum(1e-6 * jnp.abs(held.wealth) @ held.mass, least)
    # The shares that are dropped must still be finite, or they would spoil every gradient.
    lifted = WealthDistribution(held.wealth + jnp.where(exist, 0.0, 1 - held.wealth[0]), held.mass)
    shares = {name: jnp.where(exist, share, jnp.nan) for name, share in lifted.inequality().items()}
    found = nan_derivatives(OrderedDict(shares), held, ~exist) | {"negative_share": held.negative_share()}
    return OrderedDict((name, value) for name, value in found.items() if name not in taken)


def _rise_in_cell(values: Array) -> Array:
    """Return how much `values` rise across each node's cell, by van Leer's limited difference.

    The limiter leaves a jump as a jump. The end nodes are atoms, with no rise.
    """
    before, after = jnp.diff(values[..., :-1]), jnp.diff(values[..., 1:])
    smooth = before * after > 1e-100
    rise = jnp.where(smooth, 2 * before * after / jnp.where(smooth, before + after, 1.0), 0.0)
    return jnp.pad(rise, [(0, 0)] * (values.ndim - 1) + [(1, 1)])
