"""Occupations and a credit limit: Buera and Shin, "Financial Frictions and the Persistence of History"."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

import hetjax as hj
from hetjax.blocks.occupations import Occupations, capital_under_limit

# The paper's 40 abilities, from a Pareto law, and their chances.
LEVELS = (
    0.22327298, 0.24140333, 0.25953369, 0.27766404, 0.2957944, 0.31392475, 0.33205511, 0.35018546, 0.36831582,
    0.38644617, 0.40457653, 0.42270689, 0.44083724, 0.4589676, 0.47709795, 0.49522831, 0.51335866, 0.53148902,
    0.54961937, 0.56774973, 0.58588008, 0.60401044, 0.6221408, 0.64027115, 0.65840151, 0.67653186, 0.69466222,
    0.71279257, 0.73092293, 0.74905328, 0.76718364, 0.78531399, 0.80344435, 0.82157471, 0.83970506,
    0.85783542, 0.87596577, 0.89409613, 1.0566267, 1.2487023,
)  # fmt: skip
CHANCES = (
    0.36689083, 0.17535447, 0.11895196, 0.082922379, 0.059191275, 0.043137948, 0.032020574, 0.024159702,
    0.018497315, 0.014350004, 0.011266318, 0.0089419465, 0.0071679654, 0.0057985254, 0.004730243,
    0.0038888023, 0.0032200875, 0.0026842196, 0.0022514836, 0.0018995092, 0.001611293, 0.0013737945,
    0.0011769284, 0.0010128329, 0.00087533437, 0.00075955039, 0.00066159454, 0.00057835378, 0.00050731979,
    0.00044646021, 0.00039411955, 0.0003489425, 0.00030981414, 0.00027581311, 0.00024617466, 0.00022026139,
    0.00019753993, 0.00017756222, 0.0010005003, 0.00050025013,
)  # fmt: skip


class Preferences(hj.Households):
    beta: Array = hj.parameter("discount factor", 0.904, within="(0, 1)")
    crra: Array = hj.parameter("relative risk aversion", 1.5, within="(0, inf)")
    taste_scale: Array = hj.parameter("of each occupation's Gumbel shock", 0.0, within="[0, inf)")
    share_moments = ("entrepreneurs", "entrepreneurs_wealth_share")

    def household(self, marginal_value: Array, now: hj.Now) -> hj.Step:
        ability, technology, grid = self.model.ability, self.model.technology, self.model.grid

        def cash_at(assets: Array) -> Array:
            """Return the cash of a worker and of an entrepreneur, by ability and `assets`."""
            profit = technology.firm(now, assets)[2]
            return (1 + now.interest_rate) * assets + jnp.stack([jnp.full_like(profit, now.wage), profit])

        later = self.beta * ability.expect(marginal_value)
        choice = Occupations.chosen(grid, cash_at, later, self.crra, self.taste_scale)
        (capital, output, _), runs_firm = technology.firm(now, grid.nodes), choice.second
        return hj.Step(
            value=choice.marginal_value,
            moves=[choice.move(grid), ability.move()],
            outputs={
                "assets": grid.nodes,
                "output": runs_firm * output,
                "consumption": choice.mean(choice.consumption),
                "entrepreneurs": runs_firm,
                "entrepreneurs_wealth": runs_firm * grid.nodes,
                "capital": runs_firm * capital,
                "credit": runs_firm * jnp.maximum(capital - grid.nodes, 0.0),
            },
            utility=choice.utility(self.beta),
        )

    def moments(self, now: hj.Now) -> dict[str, Array]:
        return {
            "entrepreneurs_wealth_share": now.entrepreneurs_wealth / now.assets,
            "credit_to_output": now.credit / now.output,
        }


class Technology(hj.Block):
    """The entrepreneurs' firms, and the markets for their capital and labour.

    The unknown `tightness` is the rent of capital, r + δ, if it is positive. Below 0, capital lies idle.
    """

    capital_share: Array = hj.parameter("α in z (k^α l^(1−α))^ν", 0.33, within="(0, 1)")
    span_of_control: Array = hj.parameter("ν, the returns to scale", 0.79, within="(0, inf)")
    depreciation: Array = hj.parameter("share of capital lost in a year", 0.06, within="[0, 1]")

    def requirements(self) -> Iterator[hj.Requirement]:
        problem = "must be below 1, or there is no scale at which firms stop growing"
        yield hj.Requirement(self.span_of_control < 1, "span_of_control", problem)

    @property
    def exponents(self) -> tuple[Array, Array]:
        """The exponents of capital and of labour in a firm's output."""
        return self.capital_share * self.span_of_control, (1 - self.capital_share) * self.span_of_control

    def firm(self, now: hj.Now, assets: Array) -> tuple[Array, Array, Array]:
        """Return a firm's capital, output and profit, by its owner's ability and `assets`."""
        (of_capital, of_labour), rent = self.exponents, now.interest_rate + self.depreciation
        # With the best labour, output is size · k^power, of which the owner keeps 1 − of_labour.
        size = (self.model.ability.by_state * (of_labour / now.wage) ** of_labour) ** (1 / (1 - of_labour))
        power, leverage = of_capital / (1 - of_labour), self.model.credit.leverage
        capital, scale = capital_under_limit((1 - of_labour) * size, power, rent, leverage, assets)
        return capital, size * scale, (1 - of_labour) * size * scale - rent * capital

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        (of_capital, of_labour), span, ability = self.exponents, self.span_of_control, self.model.ability
        riskless = 1 / self.model.preferences.beta - 1 + self.depreciation
        talent = (ability.shares @ ability.levels ** (1 / (1 - span))) ** (1 - span)
        wage = of_labour * (talent * (of_capital / riskless) ** of_capital) ** (1 / (1 - of_capital))
        rent = riskless * 0.6 * (1 - 1 / self.model.credit.leverage) ** 1.5
        return {"tightness": hj.Unknown(rent, below=riskless), "wage": hj.Unknown(wage, above=0.0)}

    def prices(self, now: hj.Now) -> dict[str, Array]:
        return {"interest_rate": jnp.maximum(now.tightness, 0.0) - self.depreciation}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        hired = self.exponents[1] * now.output / now.wage
        idle = 10 * jnp.maximum(-now.tightness, 0.0)
        return {
            "capital_market": jnp.log(now.capital / now.assets) + idle,
            "labour_market": jnp.log(hired + now.entrepreneurs),
        }

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = now.lead("assets") - (1 - self.depreciation) * now.assets
        return {"goods_market": (now.output, now.consumption + investment)}


class Credit(hj.Section):
    leverage: Array = hj.parameter("λ in k ≤ λ a; it may be inf", 1.5, within="[1, inf]")


class Economy(hj.HetModel):
    name = "entrepreneurs"
    solver = hj.Solver(max_steps=5000)  # a step is costly, and a few hundred are enough
    preferences: Preferences = Preferences()
    ability: hj.Redrawn = hj.Redrawn(LEVELS, CHANCES, persistence=0.894)
    technology: Technology = Technology()
    credit: Credit = Credit()
    grid: hj.AssetGrid = hj.AssetGrid()

    def first_grids(self) -> dict[str, float]:
        return {"grid.high": 4000.0, "grid.points": 320, "grid.crowding": 10.5}

    def requirements(self) -> Iterator[hj.Requirement]:
        yield hj.Requirement(self.ability.levels > 0, "ability.levels", "must be positive")
        yield hj.Requirement(self.grid.low == 0, "grid.low", "must be 0, as wealth is the collateral")
