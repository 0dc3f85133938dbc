"""The tables of the model's file."""

from collections.abc import Iterator

from jax import Array

from hetjax.core.schema import Requirement, Section, parameter, table
from hetjax.engine.model import HetModel
from hetjax.models.aiyagari.earnings import Earnings
from hetjax.models.aiyagari.government import Government
from hetjax.models.aiyagari.grid import Grid
from hetjax.models.aiyagari.preferences import Preferences, own_requirements
from hetjax.models.aiyagari.returns import Returns
from hetjax.models.aiyagari.taxes import Taxes
from hetjax.models.aiyagari.technology import Technology
from hetjax.models.aiyagari.utility import is_crra

_MOST_STATES = 5_000_000


class Assets(Section):
    """The `[assets]` table: how far households may borrow."""

    borrowing_limit: Array = parameter("the least wealth allowed; negative allows debt", 0.0)


class Parameters(HetModel):
    """The tables of an `Economy`."""

    preferences: Preferences = table(Preferences, required=True, own="marginal_utility(consumption)")
    earnings: Earnings = table(Earnings, required=True, own="process(grid)")
    assets: Assets = table(Assets)
    returns: Returns = table(Returns, own="schedule(wealth, prices)")
    taxes: Taxes = table(Taxes, own="owed(income, wealth, prices)")
    technology: Technology = table(Technology)
    grid: Grid = table(Grid)
    government: Government = table(Government)

    def requirements(self) -> Iterator[Requirement]:
        if not is_crra(self.preferences):
            yield from own_requirements(self.preferences)
        grid, chain = self.grid, getattr(self.earnings, "levels", None)
        states = len(chain) if chain is not None else grid.rouwenhorst_states or 17
        betas = 1 if getattr(self.preferences, "beta_innovation_sd", None) is None else grid.beta_nodes
        size = states * betas * max(grid.policy_points, grid.distribution_points)
        problem = f"has {size:,} states and wealth nodes together; at most {_MOST_STATES:,} fit in memory"
        yield Requirement(size <= _MOST_STATES, "grid", problem)
