"""Savings and consumption as functions of cash on hand, on an endogenous grid, with their slopes in it."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.interpolation import ends_of, hermite, locate, monotone_slopes, slopes_in_widths
from hetjax.numerics.ironing import EulerPoints, Ironing, iron
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.lottery import Lottery


class Policy(eqx.Module):
    """What households save and consume, given their state and their cash on hand.

    Attributes:
        wealth: The levels of savings at which the policy is known.
        cash: The cash at which each is chosen, by the two exogenous states and the level. In `aiyagari`
            those states are [earnings, β].
    """

    wealth: Array
    cash: Array

    @classmethod
    def from_euler(
        cls, wealth: Array, consumption: Array, crra: Array, curvature: Array | None = None
    ) -> tuple["Policy", Ironing]:
        """Return the best policy among the Euler equation's solutions, and the slope of its cash in those.

        Args:
            wealth: The levels of savings.
            consumption: What is consumed with each, if the Euler equation holds.
            crra: The relative risk aversion there.
            curvature: If that varies, the logs of |u″| there.
        """
        # A jump in savings is spread over about one cell of cash, which keeps moments continuous.
        least_slope = min(10 / len(wealth), 0.5)
        level, widths = consumption + (1 - least_slope) * wealth, jnp.asarray(jnp.gradient(wealth))
        level, ironing = iron(EulerPoints(level, consumption, widths, crra, curvature))
        return cls(wealth, level + least_slope * wealth), ironing

    def savings(self, cash: ArrayLike) -> Array:
        """Return next year's wealth at `cash` on hand, by the two states and then as `cash` is."""
        cash = jnp.asarray(cash, float)
        return self.savings_by_state(cash.ravel()).reshape(*self.cash.shape[:2], *cash.shape)

    def consumption(self, cash: ArrayLike) -> Array:
        """Return consumption at `cash` on hand, by the two states and then as `cash` is."""
        return jnp.asarray(cash, float) - self.savings(cash)

    def savings_by_state(self, cash: Array) -> Array:
        """Return the savings at `cash`, which broadcasts to [state, state, point]."""
        cash = jnp.broadcast_to(cash, (*self.cash.shape[:2], cash.shape[-1]))
        return jax.vmap(jax.vmap(_savings, (0, 0, None)), (0, 0, None))(self.cash, cash, self.wealth)

    def stencil(self, cash: Array, factors: Array) -> Lottery:
        """Return the derivative of `factors` times `savings_by_state(cash)` in the `padded` cash nodes."""
        cash = jnp.broadcast_to(cash, factors.shape)
        first, weights = jax.vmap(jax.vmap(_stencil, (0, 0, 0, None)), (0, 0, 0, None))(
            self.cash, cash, factors, self.wealth
        )
        return Lottery.by_row(first, weights, len(self.wealth) + 2)


def padded(nodes: Array) -> Array:
    """Return the cash `nodes`, with a zero before them and the base of the top secant after them.

    Savings in an interval depend on four adjacent entries of the result, and above the grid on its last two.
    """
    base = _base(nodes)
    return jnp.concatenate([jnp.zeros_like(nodes[..., :1]), nodes, nodes[..., base : base + 1]], -1)


def _base(nodes: Array) -> int:
    """Return the index of the node at which the secant starts that extends savings above the grid.

    A long secant does not feed back on itself.
    """
    return 7 * nodes.shape[-1] // 8


def _around(nodes: Array, interval: Array, wealth: Array) -> list[Array]:
    """Return the arguments of `_saved` after the first, for cash in this `interval` of the `nodes`."""
    beyond = (wealth[-1] - wealth[_base(nodes)]) / (nodes[-1] - nodes[_base(nodes)])
    return [beyond, *ends_of(interval, nodes, wealth, monotone_slopes(nodes, wealth))]


def _savings(nodes: Array, cash: Array, wealth: Array) -> Array:
    return _saved(cash, *_around(nodes, locate(cash, nodes), wealth))


def _stencil(nodes: Array, cash: Array, factors: Array, wealth: Array) -> tuple[Array, Array]:
    interval = locate(cash, nodes)
    around = jnp.broadcast_arrays(*_around(nodes, interval, wealth))
    beyond, low, high, _, _, start, end = jax.vjp(partial(_saved, cash), *around)[1](factors)
    start_before, end_before, start_after, end_after = ends_of(interval, *slopes_in_widths(nodes, wealth))
    in_base = beyond * around[0] / (nodes[-1] - nodes[_base(nodes)])
    # In the widths of the interval before, of this one and of the next, each a difference of two nodes.
    before, after = start * start_before, end * end_after + in_base
    own = start * start_after + end * end_before
    weights = -before, low + before - own, high + own - after, after
    return interval, jnp.stack([fusion_barrier(weight) for weight in weights], -1)


@pointwise
def _saved(
    cash: Array, beyond: Array, low: Array, high: Array, least: Array, most: Array, *slopes: Array
) -> Array:
    """Return the savings at `cash`: a cubic within the grid, the least below it, and a line above it.

    Only cash outside the grid lies outside its interval, from `low` to `high`.
    """
    width = high - low
    t = (cash - low) / width
    inside = hermite(jnp.where(t > 1, 1.0, t), least, most, width * slopes[0], width * slopes[1])
    return jnp.where(t < 0, least, jnp.where(t > 1, most + (cash - high) * beyond, inside))
