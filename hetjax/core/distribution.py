"""A wealth distribution on a grid, with statistics that are smooth in its masses."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.numerics.interpolation import hermite, invert_monotone_cubic, monotone_cubic

TOP_GROUPS = {"top_10": 0.1, "top_1": 0.01, "top_0_1": 1e-3, "top_0_01": 1e-4}
# A model's masses can be negative by this share of their sum.
_ROUNDING = 1e-6


class WealthDistribution(eqx.Module):
    """A distribution of wealth on nodes, whose statistics are smooth in its masses.

    Nodes are sorted, and equal ones merged. Traced nodes cannot be, and give NaN if they are out of order.
    The two end nodes are atoms (the borrowing limit and the cap). Every other node stands for the people
    between the midpoints on either side of it. Sums run from the top, so the richest 1e-8 keep their digits.

    Attributes:
        wealth: The wealth at each node.
        mass: The people at each node, not negative and in any unit. Statistics take them as shares of their
            sum.
    """

    wealth: Array
    mass: Array

    def __init__(self, wealth: ArrayLike | Sequence[float], mass: ArrayLike | Sequence[float]) -> None:
        nodes, people = jnp.asarray(wealth, float), jnp.asarray(mass, float)
        if nodes.shape != people.shape or nodes.size == 0 or nodes.ndim == 0:
            raise ModelError(f"needs one entry for each wealth: shapes {people.shape}, {nodes.shape}", "mass")
        if not is_traced(mass) and np.min(mass) < -_ROUNDING * np.abs(mass).sum():
            raise ModelError(f"must not be negative, but one is {np.min(mass):g}", "mass")
        if nodes.ndim == 1 and not is_traced(wealth) and (np.diff(wealth) <= 0).any():
            levels, places = np.unique(wealth, return_inverse=True)
            nodes, people = jnp.asarray(levels, float), jnp.zeros(len(levels)).at[places].add(people)
        self.wealth, self.mass = nodes, people

    @property
    def mean(self) -> Array:
        """Mean wealth."""
        return self._people @ self.wealth

    @property
    def _people(self) -> Array:
        rising = (jnp.diff(self.wealth) >= -1e-12 * jnp.abs(self.wealth[1:])).all()
        return self.mass * (jnp.where(rising, 1.0, jnp.nan) / self.mass.sum())

    def top_share(self, fraction: ArrayLike) -> Array:
        """Return the share of wealth held by the richest `fraction` of people."""
        return self.top_total(self.wealth, fraction) / self.mean

    def top_total(self, values: Array, fraction: ArrayLike) -> Array:
        """Return E[v · 1(among the richest `fraction`)], for a quantity v that is `values` at the nodes.

        The total is a cubic in the fraction within each cell, whose slopes are v at the cell's edges. A
        piecewise-linear one would have a saw-tooth derivative.
        """
        edges, mass = _at_edges(values), self._people
        people, total = _from_top(mass), _from_top(mass * values)
        fraction = jnp.clip(jnp.asarray(fraction, float), 0.0, people[0])
        cell = jnp.clip(jnp.searchsorted(-people, -fraction) - 1, 0, len(self.mass) - 1)
        width, mean = mass[cell], values[cell]
        inside = jnp.clip((fraction - people[cell + 1]) / jnp.where(width > 1e-100, width, 1.0), 0.0, 1.0)
        # Colella and Woodward's limit: between uneven nodes, v would otherwise overshoot within the cell.
        above, below = edges[cell + 1] - mean, mean - edges[cell]
        highest, lowest = mean + _clipped(above, 2 * below), mean - _clipped(below, 2 * above)
        return total[cell + 1] + width * hermite(inside, 0.0, mean, highest, lowest)

    def lorenz(self, rank: ArrayLike) -> Array:
        """Return the share of wealth held by the poorest fraction `rank`."""
        return 1 - self.top_share(1 - jnp.asarray(rank, float))

    def gini(self) -> Array:
        """Return the Gini coefficient of wealth. With debt it can exceed 1."""
        people = self._people
        wealth_above = _from_top(people * self.wealth)
        return people @ (wealth_above[:-1] + wealth_above[1:]) / self.mean - 1

    def survival(self, wealth: ArrayLike) -> Array:
        """Return the share of people with more than `wealth`."""
        wealth = jnp.asarray(wealth, float)
        inside = monotone_cubic(wealth, *self._survival_at_edges())
        return jnp.where(wealth < self.wealth[0], 1.0, jnp.where(wealth >= self.wealth[-1], 0.0, inside))

    def cdf(self, wealth: ArrayLike) -> Array:
        """Return the share of people with at most `wealth`."""
        return 1 - self.survival(wealth)

    def quantile(self, rank: ArrayLike) -> Array:
        """Return the wealth below which a fraction `rank` of people lie."""
        above = 1 - jnp.asarray(rank, float)
        edges, survival = self._survival_at_edges()
        return invert_monotone_cubic(-above, edges, -survival)

    def negative_share(self) -> Array:
        """Return the share of people whose wealth is below zero."""
        return jnp.where(self.wealth[0] < 0, self.cdf(0.0), 0.0)

    def inequality(self) -> dict[str, Array]:
        """Return the moments that every model and every data file reports under the same names."""
        *top, top_half = self.top_share(jnp.array([*TOP_GROUPS.values(), 0.5]))
        shares = dict(zip(TOP_GROUPS, top, strict=True))
        return shares | {
            "bottom_50": 1 - top_half,
            "negative_share": self.negative_share(),
            "gini": self.gini(),
        }

    def _survival_at_edges(self) -> tuple[Array, Array]:
        above = _from_top(self._people)
        if len(self.wealth) < 3:  # only the end nodes, with nobody between them
            return self.wealth[np.array([0, -1])], jnp.full(2, above[1])
        return _at_edges(self.wealth)[1:-1], above[1:-1]


def _clipped(value: Array, bound: Array) -> Array:
    """Return `value`, clipped to lie between 0 and `bound`, which may have either sign."""
    return jnp.where(value * bound <= 0, 0.0, jnp.where(jnp.abs(value) <= jnp.abs(bound), value, bound))


def _at_edges(values: Array) -> Array:
    """Return `values` at the edges of the nodes' cells. The two end cells have no width."""
    between = (values[1:-2] + values[2:-1]) / 2
    return jnp.concatenate([values[:1], values[:1], between, values[-1:], values[-1:]])


def _from_top(amounts: Array) -> Array:
    """Return the sum of `amounts` over node i and all above it, for i from 0 to n."""
    return jnp.append(jnp.cumsum(amounts[::-1])[::-1], 0.0)
