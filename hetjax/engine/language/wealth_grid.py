"""The nodes on which a period's wealth lies, and how a distribution is read off them."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.numerics.lottery import without_negative_mass, without_ripple

_TAIL_SLICES = 40
# Beyond this multiple of the top node, the tail's mean stands for an infinite one.
_INFINITE_MEAN = 1e6


class WealthGrid(eqx.Module):
    """The wealth that people have at the start of a period.

    Attributes:
        nodes: The wealth at each node.
        axis: The axis of the states that holds them.
        scale: A wealth of ordinary size, if the nodes reach far beyond it.
        tail_mean: With a Pareto tail, the last node is the mean wealth beyond the top: this multiple of it.
        ripples: Whether lotteries land on every other node among the poor, which statistics then smooth out.
    """

    nodes: Array
    axis: int = eqx.field(static=True)
    scale: Array | None = None
    tail_mean: Array | None = None
    ripples: bool = eqx.field(default=False, static=True)

    @property
    def ordinary_wealth(self) -> Array:
        """The `scale`, or else the middle node's distance from the limit."""
        return self.nodes[len(self.nodes) // 2] - self.nodes[0] if self.scale is None else self.scale

    @property
    def error_weights(self) -> Array:
        """The weight of an error in the mass at each node, which among the rich grows with wealth."""
        return 1 + (self.nodes - self.nodes[0]) / self.ordinary_wealth

    @property
    def has_finite_mean(self) -> Array:
        """Whether the tail, if there is one, has a mean."""
        return jnp.array(True) if self.tail_mean is None else self.tail_mean < _INFINITE_MEAN

    def marginal(self, mass: Array) -> Array:
        """Return the total at each node of a `mass` by state."""
        return mass.sum(tuple(set(range(mass.ndim)) - {self.axis}))

    def smoothed(self, mass: Array) -> Array:
        """Return `mass`, whose last axis is wealth, without the marks that lotteries leave on it."""
        if self.ripples:
            mass = without_ripple(self.nodes, mass, len(self.nodes) // 3)
        return without_negative_mass(mass)

    def smoothed_by_state(self, mass: Array) -> Array:
        """Return a `mass` by state, smoothed along the axis of wealth."""
        return jnp.moveaxis(self.smoothed(jnp.moveaxis(mass, self.axis, -1)), -1, self.axis)

    def distribution(self, marginal: Array) -> WealthDistribution:
        """Return the distribution that has this `marginal` at the nodes. A tail is cut into slices."""
        wealth, mass = self.nodes, self.smoothed(marginal)
        if self.tail_mean is None:
            return WealthDistribution(wealth, mass)
        above = jnp.exp(-jnp.arange(_TAIL_SLICES) / 2)
        people, held = -jnp.diff(above, append=0.0), -jnp.diff(above ** (1 / self.tail_mean), append=0.0)
        slices = wealth[0] + (wealth[-1] - wealth[0]) * held / people
        return WealthDistribution(jnp.append(wealth[:-1], slices), jnp.append(mass[:-1], mass[-1] * people))

    def negative_top(self, marginal: Array) -> Array:
        """Return how far the wealth at the top is negative, as exploding wealth can be on a coarse grid."""
        top = 3 * len(self.nodes) // 4
        # Where a tail ends sharply, masses dip below zero for a node or two. The longer sum ignores that.
        held = jnp.maximum(*(marginal[start:] @ self.nodes[start:] for start in (top, top - 3)))
        return jnp.maximum(-held - 1e-3 * self.ordinary_wealth, 0.0)
