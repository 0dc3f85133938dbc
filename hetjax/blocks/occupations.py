"""The choice between two occupations, each with its own savings, where those savings jump.

Most people may own nothing, and then all those in one state change their minds together. So the choice has a
little noise even without taste shocks, which keeps markets continuous in prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import entr

from hetjax.engine.language.choices import crra_utility
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.moves import Branches
from hetjax.engine.language.step import Utility
from hetjax.engine.language.utility import PowerUtility
from hetjax.numerics.upper_envelope import CellSavings, Envelope, cell_edges

# As shares of the first occupation's income, and of its worth in utility: the least noise in the choice.
_LEAST_BLUR, _LEAST_TASTE = 4e-3, 1e-4
# In taste scales: an occupation that is worse by more is never chosen.
_WIDEST_GAP = 50.0
# These stand for zero and for infinity, where a power or a slope must stay finite.
_NO_CHANCE, _NO_RENT, _NO_ASSETS, _NO_LIMIT = 1e-300, 1e-12, 1e-20, 1e30


class Occupations(NamedTuple):
    """What people do in one period. The `savings` and `consumption` are by [occupation, ..., assets]."""

    marginal_value: Array
    second: Array  # the chance of the second occupation
    savings: CellSavings
    consumption: Array
    crra: Array
    taste_scale: Array

    @classmethod
    def chosen(
        cls, grid: AssetGrid, cash_at: Callable[[Array], Array], later: Array, crra: Array, taste_scale: Array
    ) -> "Occupations":
        """Return the best choices, where `later` is the discounted and expected marginal value of saving.

        `cash_at(assets)` is by occupation, and the first has a sure income. Each has a Gumbel shock of the
        scale `taste_scale`.
        """
        nodes, cash = grid.nodes, cash_at(grid.nodes)
        needed = nodes + later ** (-1 / crra)
        problem = Envelope.from_marginal_value(nodes, needed, later, PowerUtility(crra).level)
        savings = problem.in_cells(cash, keeps_marginal_utility=True)
        consumption, income = cash - savings.mean, cash[0, ..., :1] - grid.low
        values = crra_utility(consumption, crra) + grid.integral(later, savings.mean)
        # The blur shares out a node's people as the threshold passes it. Those of the first own just nothing.
        blur = grid.blur(cash[1] - cash[0] + income).at[..., :1].set(_LEAST_BLUR * income)
        scale = jnp.hypot(taste_scale, consumption[0] ** -crra * blur)
        second = jax.nn.sigmoid((values[1] - values[0]) / scale)
        least_scale = jnp.hypot(taste_scale, _LEAST_TASTE * income ** (1 - crra))
        marginal_value = _marginal_value(problem, cash_at, crra, least_scale)
        return cls(marginal_value, second, savings, consumption, crra, taste_scale)

    def mean(self, by_occupation: Array) -> Array:
        """Return the mean in each state of an array `by_occupation`."""
        return (1 - self.second) * by_occupation[0] + self.second * by_occupation[1]

    def move(self, grid: AssetGrid) -> Branches:
        """Return the move along `grid` of those in each occupation.

        Where the savings of the first occupation jump at the first node, its people go to both sides of the
        jump. With the mean savings they would all land beside it, and the next node would decide their fate.
        """
        (below, mean, above), first = (it[0] for it in self.savings), 1 - self.second
        splits = (jnp.arange(mean.shape[-1]) == 0) & (below < mean) & (mean < above)
        jumping = jnp.where(splits, (mean - below) / jnp.where(splits, above - below, 1.0), 0.0)
        return Branches(
            (first * (1 - jumping), grid.lottery(jnp.where(splits, below, mean))),
            (first * jumping, grid.lottery(above)),
            (self.second, grid.lottery(self.savings.mean[1])),
        )

    def utility(self, discount: Array) -> Utility:
        """Return the period's utility, with that of the taste shocks, for those with this `discount`."""
        consumption = self.mean(self.consumption)
        shocks = self.taste_scale * (entr(self.second + _NO_CHANCE) + entr(1 - self.second + _NO_CHANCE))
        level = self.mean(crra_utility(self.consumption, self.crra)) + shocks
        return Utility(consumption, self.crra, discount, level - crra_utility(consumption, self.crra))


def capital_under_limit(
    size: Array, power: Array, rent: Array, leverage: Array, assets: Array
) -> tuple[Array, Array]:
    """Return the k ≤ `leverage` · `assets` that maximises `size` · k^`power` − `rent` · k, and k^`power`.

    The rent may be 0, and the leverage infinite.
    """
    best = (power * size / jnp.maximum(rent, _NO_RENT)) ** (1 / (1 - power))
    allowed = jnp.minimum(leverage, _NO_LIMIT) * (assets + _NO_ASSETS)
    return jnp.minimum(best, allowed), jnp.minimum(best**power, allowed**power)


def _marginal_value(problem: Envelope, cash_at: Callable[[Array], Array], crra: Array, scale: Array) -> Array:
    """Return the rise in value across each cell of wealth, per unit, which holds where choices jump."""
    edges = cell_edges(problem.nodes)
    cash = cash_at(edges)
    first, second = problem.best(cash)[1]
    # This is `hj.logit` less its constant, which would swamp the small differences among the rich.
    best, other = jnp.where(second > first, second, first), jnp.where(second > first, first, second)
    gap = jnp.maximum(other - best, -_WIDEST_GAP * scale)
    value = best + scale * jnp.log1p(jnp.expm1(gap / scale) / 2)
    # Nobody consumes more than their cash, so only a poor trial of the solver comes down to this.
    least = jnp.maximum(*cash)[..., 1:] ** -crra / 2
    return jnp.maximum(jnp.diff(value) / jnp.diff(edges), least)
