"""The tables of an `aiyagari` model file, and the sizes of the grids that follow from them."""

from collections.abc import Iterator

import numpy as np
from jax import Array

from hetjax.core.schema import Requirement, Section, parameter, table
from hetjax.engine.model import HetModel
from hetjax.models.aiyagari.earnings import Earnings
from hetjax.models.aiyagari.grid import Grid
from hetjax.models.aiyagari.preferences import Preferences, has_hours, is_crra, own_requirements
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.taxes import Taxes
from hetjax.models.aiyagari.technology import Technology
from hetjax.numerics.spacing import wide_pattern

_MOST_STATES = 5_000_000


class Assets(Section):
    """The `[assets]` table: how far households may borrow."""

    borrowing_limit: Array = parameter("the least wealth allowed; negative allows debt", 0.0)


class Government(Section):
    """The `[government]` table: public debt and purchases. The transfer balances the budget each year."""

    debt: Array | None = parameter("bonds at the end of the year, over output", None)
    spending: Array | None = parameter("purchases, over output", None, within="[0, 1)")
    purchases: Array | None = parameter("further purchases, which do not move with output", None)


class Parameters(HetModel):
    """The tables of an `Economy`, which are all that its solver reads."""

    preferences: Preferences = table(Preferences, required=True, own="marginal_utility(consumption)")
    earnings: Earnings = table(Earnings, required=True, own="process(grid)")
    assets: Assets = table(Assets)
    returns: Returns = table(Returns, own="schedule(wealth, prices)")
    taxes: Taxes = table(Taxes, own="owed(income, wealth, prices)")
    technology: Technology = table(Technology)
    grid: Grid = table(Grid)
    government: Government = table(Government)

    @property
    def expects_jumps(self) -> bool:
        """Whether the mean return changes with wealth in a way that can make savings jump.

        Households are then solved by their values, which takes longer. A user's own returns, and risky ones
        with knots by rank, are taken to be smooth until a solve shows otherwise.
        """
        returns = self.returns
        if has_hours(self.preferences):
            return False
        if self.grid.by_values or not isinstance(returns, Returns) or returns.mean is None:
            return self.grid.by_values
        is_safe = returns.sd is None and returns.private_sd is None
        return len(returns.mean) > 1 and (returns.wealth is not None or is_safe)

    def node_count(self, points: int) -> int:
        """Return the wealth nodes that a setting of `points` stands for."""
        return round(points * self._refinement)

    def pattern(self, count: int) -> np.ndarray:
        """Return `count` levels from 0 to `grid.top`, which every wealth grid stretches.

        They are constants, so interpolation on them needs no search, and has no derivative in them.
        """
        return wide_pattern(count, self.grid.top, 1 - 1 / self._refinement, self.grid.limit_factor)

    @property
    def _refinement(self) -> float:
        """The factor on the numbers of wealth nodes, which is above 1 only where savings may jump."""
        return self.grid.jump_factor if self.expects_jumps else 1.0

    def requirements(self) -> Iterator[Requirement]:
        if not is_crra(self.preferences):
            yield from own_requirements(self.preferences)
        grid, chain = self.grid, getattr(self.earnings, "levels", None)
        states = len(chain) if chain is not None else grid.rouwenhorst_states or 17
        betas = 1 if getattr(self.preferences, "beta_innovation_sd", None) is None else grid.beta_nodes
        size = states * betas * self.node_count(max(grid.policy_points, grid.distribution_points))
        problem = f"has {size:,} states and wealth nodes together; at most {_MOST_STATES:,} fit in memory"
        yield Requirement(size <= _MOST_STATES, "grid", problem)
