"""Shocks to income or returns that fall after saving. They are a quadrature, and no axis of the states."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, parameter, setting
from hetjax.engine.language.axes import draw_requirements
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.moves import Move, share_outside
from hetjax.numerics.arrays import cast
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.mixture import ByShock, Diagonal, Mixture
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.quadrature import gauss_hermite


class IidShocks(Section):
    """A shock that is drawn afresh at the start of each period, before people save.

    Give either `sd`, for a lognormal shock with a mean of 1, or `levels` and `probabilities`. An array by
    shock has the shape of the states, with one more axis before the last, which is the asset's.
    """

    sd: Any = parameter("sd of the log", None, within="[0, 5]")
    points: int = setting("Gauss-Hermite nodes of that lognormal", 5, within="[1, 31]")
    levels: Any = parameter("or your own shock's levels", None, ndim=(1,))
    probabilities: Any = parameter("the chance of each", None, within="[0, 1]", ndim=(1,))

    @classmethod
    def normal(cls, mean: ArrayLike, sd: ArrayLike, points: int = 7) -> "IidShocks":
        """Return a normal shock with this `mean` and `sd`, on so many Gauss-Hermite `points`."""
        nodes, weights = gauss_hermite(points)
        return cls(levels=mean + sd * jnp.asarray(nodes), probabilities=weights)

    @property
    def chances(self) -> Array:
        """The chance of each shock."""
        if self.levels is None:
            return jnp.asarray(gauss_hermite(self.points)[1])
        return self.probabilities / self.probabilities.sum()

    @property
    def values(self) -> Array:
        """The level of each shock."""
        if self.levels is not None:
            return self.levels
        levels = jnp.exp(self.sd * gauss_hermite(self.points)[0])
        return levels / (self.chances @ levels)

    def expect(self, values: ArrayLike) -> Array:
        """Return the mean over the shocks of `values`, which are by shock."""
        return (self.chances[:, None] * self._by_shock(values)).sum(-2)

    def lottery(self, grid: AssetGrid, savings: ArrayLike) -> "ShockLottery":
        """Return the move that draws a shock, and lands on the nodes of `grid` around its `savings`."""
        savings = self._by_shock(savings)
        savings = savings.reshape(*savings.shape[:-2], -1)
        first, weights, outside = grid.weights_around(savings)
        landing = Lottery.by_row(first, weights, len(grid))
        return ShockLottery(ByShock(self.chances), landing, savings, self.chances, outside=outside)

    def requirements(self) -> Iterator[Requirement]:
        if (self.sd is None) == (self.levels is None) or (self.levels is None) != (
            self.probabilities is None
        ):
            raise ModelError("is required, or else levels and probabilities, but not both", "sd")
        if self.levels is not None:
            yield from draw_requirements(self.levels, self.probabilities)

    def _by_shock(self, values: ArrayLike) -> Array:
        values, count = jnp.asarray(values, float), len(self.chances)
        if values.ndim < 2 or values.shape[-2] != count:
            raise ModelError(
                f"An array by shock needs its {count} shocks on the axis before the last, but has the shape "
                f"{values.shape}."
            )
        return values


class CashGrid(eqx.Module):
    """Cash nodes that many shocks and states share, and the map that links wealth nodes to them.

    The states are by [group, row, wealth], and cash is the same in every row of a group. With a single shock
    each wealth node leads to a cash node of its own.
    """

    nodes: Array  # by [group, node]
    link: Mixture

    @classmethod
    def covering(cls, pattern: Array | np.ndarray, cash: Array, factors: Array) -> "CashGrid":
        """Return the nodes that stretch `pattern` over `cash`, which is by [group, shock, wealth].

        The link weighs each shock by its entry of `factors`, such as its chance.
        """
        if cash.shape[1] == 1:
            return cls(cash[:, 0], Diagonal(factors))
        worst = stop_gradient(cash).min(2, keepdims=True).argmin(1, keepdims=True)
        lowest = _least(jnp.take_along_axis(cash, worst, 1)[:, 0])
        stretch = (-_least(-cash[..., -1]) - lowest) / pattern[-1]
        points = (cash - lowest[..., None]) / stretch[..., None]
        return cls(fusion_barrier(lowest + stretch * pattern), Mixture.onto(pattern, points, factors))


class ShockLottery(Move):
    """The move that draws a shock, and lands on the wealth nodes around what is then saved.

    Attributes:
        link: From wealth nodes to cash nodes. With `ByShock`, each shock and wealth has its own.
        landing: From cash nodes to next period's wealth nodes.
        savings: The savings at each cash node.
        chances: The chance of each shock.
        shared: If cash nodes are shared, those by [group, node], and the cash by [group, shock, wealth].
        outside: Whether the savings lie beyond the grid, if that is a fault.
    """

    link: Mixture
    landing: Lottery
    savings: Array
    chances: Array
    shared: tuple[Array, Array] | None = None
    outside: Array | None = None

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        return self.landing.spread(self.link.spread(self._checked(mass)))

    def expect(self, values: Array, newborn: bool = True) -> Array:
        return self.link.expect(self.landing.expect(self._checked(values)))

    def off_grid(self, mass: Array) -> Array:
        if self.outside is None:
            return jnp.zeros(())
        return share_outside(self.link.spread(mass), self.savings, self.outside)

    @property
    def quick_type(self) -> DTypeLike:
        return self.link.quick_type

    def low_precision(self, *, expecting: bool) -> "ShockLottery":
        link, landing = self.link.low_precision(expecting=expecting), cast(self.landing, self.quick_type)
        return ShockLottery(link, landing, self.savings, self.chances)

    def _checked(self, by_state: Array) -> Array:
        if by_state.shape != (shape := (*self.savings.shape[:-1], self.landing.size)):
            raise ModelError(
                f"Savings by shock are for states of the shape {shape}, but the states have the shape "
                f"{by_state.shape}. Broadcast them to every state, with the asset grid last."
            )
        return by_state


class AfterShocks(eqx.Module):
    """Outputs that depend on the period's shock. Each is by shock, or by cash node if those are shared."""

    outputs: dict[str, Array]
    chances: Array
    link: Mixture | None
    ndim: int = eqx.field(static=True)  # of the states

    def is_by_shock(self, values: ArrayLike) -> bool:
        """Return whether `values` have an axis for the shock, and are not by shared cash node."""
        return self.link is None or jnp.ndim(values) > self.ndim

    def expect(self, values: Array) -> Array:
        """Return the mean of `values` over the shocks, in each state."""
        if self.link is None or self.is_by_shock(values):
            return (self.chances[..., None] * values).sum(-2)
        return self.link.expect(values)

    def spread(self, mass: Array, like: Array) -> Array:
        """Return how much of a `mass` by state comes to each entry of an output with the shape of `like`."""
        if self.link is None or self.is_by_shock(like):
            return self.chances[..., None] * mass[..., None, :]
        return self.link.spread(mass)

    def mean(self, name: str, mass: Array) -> Array:
        """Return the total of the output `name` over a `mass` by state."""
        values = self.outputs[name]
        if self.is_by_shock(values):
            return (mass * self.expect(values)).sum()
        return (self.spread(mass, values) * values).sum()


def _least(rows: Array) -> Array:
    """Return the least entry of each of `rows`, taken by its index.

    The derivative of `min` compares values, and is 0/0 if the compiler rounds two copies differently.
    """
    return jnp.take_along_axis(rows, rows.argmin(1, keepdims=True), 1)
