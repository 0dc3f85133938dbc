"""A wealth distribution on a grid, with statistics that are smooth in its masses."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.interpolation import hermite, invert_monotone_cubic, monotone_cubic

TOP_GROUPS = {"top_10": 0.1, "top_1": 0.01, "top_0_1": 1e-3, "top_0_01": 1e-4}


class WealthDistribution(eqx.Module):
    """Non-negative `mass`, summing to 1, at increasing `wealth` nodes.

    The two end nodes are atoms (the borrowing limit and the cap). Every other node stands for the people
    between the midpoints on either side of it. Sums run from the top, so the richest 1e-8 keep their digits.
    """

    wealth: Array
    mass: Array

    @property
    def mean(self) -> Array:
        return self.mass @ self.wealth

    def top_share(self, fraction: ArrayLike) -> Array:
        """The share of wealth held by the richest `fraction` of people."""
        return self.top_total(self.wealth, fraction) / self.mean

    def top_total(self, values: Array, fraction: ArrayLike) -> Array:
        """E[v · 1(among the richest `fraction`)], for a quantity v that is `values` at the nodes.

        The total is a cubic in the fraction within each cell, whose slopes are v at the cell's edges. A
        piecewise-linear one would have a saw-tooth derivative.
        """
        edges = _at_edges(values)
        people, total = _from_top(self.mass), _from_top(self.mass * values)
        fraction = jnp.clip(jnp.asarray(fraction, float), 0.0, people[0])
        cell = jnp.clip(jnp.searchsorted(-people, -fraction) - 1, 0, len(self.mass) - 1)
        width = self.mass[cell]
        inside = jnp.clip((fraction - people[cell + 1]) / jnp.where(width > 1e-100, width, 1.0), 0.0, 1.0)
        return total[cell + 1] + width * hermite(inside, 0.0, values[cell], edges[cell + 1], edges[cell])

    def lorenz(self, rank: ArrayLike) -> Array:
        """The share of wealth held by the poorest fraction `rank`."""
        return 1 - self.top_share(1 - jnp.asarray(rank, float))

    def gini(self) -> Array:
        held = _from_top(self.mass * self.wealth)
        return self.mass @ (held[:-1] + held[1:]) / self.mean - 1

    def survival(self, wealth: ArrayLike) -> Array:
        """P(a > wealth)."""
        wealth = jnp.asarray(wealth, float)
        inside = monotone_cubic(wealth, _at_edges(self.wealth)[1:-1], _from_top(self.mass)[1:-1])
        return jnp.where(wealth < self.wealth[0], 1.0, jnp.where(wealth >= self.wealth[-1], 0.0, inside))

    def cdf(self, wealth: ArrayLike) -> Array:
        """P(a ≤ wealth)."""
        return 1 - self.survival(wealth)

    def quantile(self, rank: ArrayLike) -> Array:
        """The wealth below which a fraction `rank` of people lie."""
        above = 1 - jnp.asarray(rank, float)
        return invert_monotone_cubic(-above, _at_edges(self.wealth)[1:-1], -_from_top(self.mass)[1:-1])

    def negative_share(self) -> Array:
        """P(a < 0)."""
        return jnp.where(self.wealth[0] < 0, self.cdf(0.0), 0.0)

    def inequality(self) -> dict[str, Array]:
        """The moments that every model and every data file reports under the same names."""
        *top, top_half = self.top_share(jnp.array([*TOP_GROUPS.values(), 0.5]))
        shares = dict(zip(TOP_GROUPS, top, strict=True))
        return shares | {
            "bottom_50": 1 - top_half,
            "negative_share": self.negative_share(),
            "gini": self.gini(),
        }


def _at_edges(values: Array) -> Array:
    between = (values[1:-2] + values[2:-1]) / 2
    return jnp.concatenate([values[:1], values[:1], between, values[-1:], values[-1:]])


def _from_top(amounts: Array) -> Array:
    """The sum over node i and all above it, for i from 0 to n."""
    return jnp.append(jnp.cumsum(amounts[::-1])[::-1], 0.0)
