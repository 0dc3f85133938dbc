"""Stocks over the life cycle, at given returns, with Epstein-Zin preferences.

After Cocco, Gomes and Maenhout, "Consumption and Portfolio Choice over the Life Cycle", with a Markov chain
in place of their random walk.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import hetjax as hj

# The paper's chances of living on from ages 20 to 100, and its earnings with high school at ages 20 to 65.
SURVIVAL = (
    0.99845, 0.99839, 0.99833, 0.9983, 0.99827, 0.99826, 0.99824, 0.9982, 0.99813, 0.99804, 0.99795,
    0.99785, 0.99776, 0.99766, 0.99755, 0.99743, 0.9973, 0.99718, 0.99707, 0.99696, 0.99685, 0.99672,
    0.99656, 0.99635, 0.9961, 0.99579, 0.99543, 0.99504, 0.99463, 0.9942, 0.9937, 0.99311, 0.99245, 0.99172,
    0.99091, 0.99005, 0.98911, 0.98803, 0.9868, 0.98545, 0.98409, 0.9827, 0.98123, 0.97961, 0.97786,
    0.97603, 0.97414, 0.97207, 0.9697, 0.96699, 0.96393, 0.96055, 0.9569, 0.9531, 0.94921, 0.94508, 0.94057,
    0.9357, 0.93031, 0.92424, 0.91717, 0.90922, 0.90089, 0.89282, 0.88503, 0.87622, 0.86576, 0.8544, 0.8423,
    0.82942, 0.8154, 0.80002, 0.78404, 0.76842, 0.75382, 0.73996, 0.72464, 0.71057, 0.6961, 0.6809, 0.0,
)  # fmt: skip
EARNINGS = tuple(
    np.exp(np.polyval([0.000019704, -0.00323371, 0.16818, 0.530339], np.arange(20, 66))).tolist()
)


class Value(NamedTuple):
    """The value of the wealth that people bring to an age, before they know its transitory income."""

    level: Array
    slope: Array
    years: Array  # the discounted number that are left to live


class Preferences(hj.Households):
    beta: Array = hj.parameter("discount factor, before the chance of death", 0.96, within="(0, inf)")
    risk_aversion: Array = hj.parameter("γ", 10.0, within="(0, inf)")
    eis: Array = hj.parameter("elasticity of intertemporal substitution", 0.5, within="(0, inf)")
    share_moments = ("risky_share",)

    def first_value(self, now: hj.Now) -> Value:
        # Nobody lives to see it, so any value that rises with wealth will do.
        ones = jnp.ones(self.model.shape[1:])
        return Value(ones + self.model.grid.nodes, ones, jnp.zeros(()))

    def household(self, value: Value, now: hj.Now, age: Array) -> hj.Step:
        life, earnings, returns, grid = (
            self.model.life,
            self.model.earnings,
            self.model.returns,
            self.model.grid,
        )
        tastes, nodes, transitory = (
            hj.EpsteinZin(self.risk_aversion, self.eis),
            grid.nodes,
            earnings.transitory,
        )
        level, slope = tastes.certainty_equivalent(value.level[None], value.slope[None], earnings.matrix)

        def outcomes(share: Array) -> tuple[Array, Array]:
            """Return next age's value and its slope, by shock, of saving each node with this `share`."""
            wealth = returns.gross(share) * nodes
            return grid.read(level[:, None], wealth), grid.read(slope[:, None], wealth)

        def marginal_gain(share: Array) -> Array:
            levels, slopes = outcomes(share)
            return tastes.certainty_equivalent(levels, slopes * returns.excess, returns.shocks.chances)[1]

        share = hj.portfolio_share(marginal_gain)
        levels, slopes = outcomes(share)
        later, slope = tastes.certainty_equivalent(
            levels, slopes * returns.gross(share), returns.shocks.chances
        )

        # Each age's weights are divided by their sum over the rest of life.
        years = 1 + self.beta * life.chance(age) * value.years
        patience, income = 1 - 1 / years, earnings.income(age)
        cash, needed = nodes + income, nodes + tastes.euler_consumption(later, slope, patience)
        savings = grid.savings(cash, needed[:, None])
        by_shock = tastes.value(cash - savings, grid.read(later[:, None], savings), patience)
        level, slope = tastes.certainty_equivalent(*by_shock, transitory.chances)
        stocks = savings * grid.read(share[:, None], savings)
        return hj.Step(
            value=Value(level, slope, years),
            moves=[
                transitory.lottery(grid, savings),
                returns.shocks.lottery(grid, returns.gross(share) * nodes),
                earnings.move(),
            ],
            outputs={"assets": nodes, "income": transitory.expect(income)},
            by_shock={"wealth": savings, "savings": savings, "stocks": stocks, "consumption": cash - savings},
            utility=tastes.utility(level),
        )

    def moments(self, now: hj.Now) -> dict[str, Array]:
        return {"risky_share": now.stocks / now.savings}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        return {"budget": (now.assets + now.income, now.consumption + now.savings)}


class Earnings(hj.MarkovChain):
    by_age: Array = hj.parameter("mean earnings at each working age", EARNINGS, within="(0, inf)", ndim=(1,))
    pension: Array = hj.parameter("the flat income at every later age", 16.916, within="(0, inf)")
    transitory_sd: Array = hj.parameter("of log ξ, which has a mean of 1", 0.2717, within="[0, 5]")
    transitory_points: int = hj.setting("Gauss-Hermite nodes of ξ", 7, within="[1, 31]")

    @property
    def transitory(self) -> hj.IidShocks:
        """The transitory shock ξ."""
        return hj.IidShocks(sd=self.transitory_sd, points=self.transitory_points)

    def income(self, age: Array) -> Array:
        """Return the income at an `age`, by shock."""
        works = age < len(self.by_age)
        mean = self.by_age[jnp.where(works, age, 0)]
        return jnp.where(
            works, mean * self.values[:, None, None] * self.transitory.values[:, None], self.pension
        )


class Returns(hj.Section):
    interest_rate: Array = hj.parameter("r, of the safe asset", 0.02, within="(-1, inf)")
    premium: Array = hj.parameter("μ, the mean excess return of stocks", 0.04)
    sd: Array = hj.parameter("σ, of their return, which is normal", 0.157, within="[0, inf)")
    points: int = hj.setting("Gauss-Hermite nodes of that return", 7, within="[1, 31]")

    @property
    def shocks(self) -> hj.IidShocks:
        """The shock to the excess return."""
        return hj.IidShocks.normal(self.premium, self.sd, self.points)

    @property
    def excess(self) -> Array:
        """The excess return of stocks, by shock."""
        return self.shocks.values[:, None]

    def gross(self, share: Array) -> Array:
        """Return the gross return by shock, of portfolios with this `share` in stocks by state."""
        return 1 + self.interest_rate + jnp.atleast_1d(share)[..., None, :] * self.excess

    def requirements(self) -> Iterator[hj.Requirement]:
        worst = 1 + self.interest_rate + self.premium + self.sd * hj.numerics.gauss_hermite(self.points)[0][0]
        problem = "is so large that stocks lose more than all at the worst node. Lower it, or returns.points"
        yield hj.Requirement(worst > 0, "sd", problem)


class Economy(hj.HetModel):
    name = "risky-assets"
    preferences: Preferences = Preferences()
    life: hj.Ages = hj.Ages(SURVIVAL, first_age=20)
    earnings: Earnings = Earnings(persistence=0.97, persistent_sd=0.4, states=3)
    returns: Returns = Returns()
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def first_grids(self) -> dict[str, float]:
        return {"grid.high": 4096.0, "grid.crowding": 13.0}

    def requirements(self) -> Iterator[hj.Requirement]:
        problem = f"must have no more entries than the {len(self.life)} ages of life.survival"
        yield hj.Requirement(len(self.earnings.by_age) <= len(self.life), "earnings.by_age", problem)
        yield hj.Requirement(self.earnings.values > 0, "earnings.levels", "must be positive")
        yield hj.Requirement(self.grid.low == 0, "grid.low", "must be 0, as nobody can borrow")
