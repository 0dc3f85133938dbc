"""Krusell and Smith's economy, in which aggregate shocks are unforeseen: households save in capital."""

from jax import Array

import hetjax as hj


class Preferences(hj.Section):
    beta: Array = hj.parameter("discount factor", 0.96, within="(0, 1)")
    crra: Array = hj.parameter("relative risk aversion", 3.0, within="(0, inf)")


class Economy(hj.HetModel):
    name = "krusell-smith"
    preferences: Preferences = Preferences()
    technology: hj.CobbDouglas = hj.CobbDouglas()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        # At the interest rate of the economy without risk, savings would be infinite.
        riskless = self.technology.capital_at(1 / self.preferences.beta - 1, self.earnings.mean)
        return {"assets": hj.Unknown(1.2 * riskless, above=riskless)}

    def prices(self, now: hj.Now) -> dict[str, Array]:
        capital = now.lag("assets")
        return {"capital": capital, **self.technology.prices(capital, self.earnings.mean)}

    def household(self, marginal_value: Array, now: hj.Now) -> hj.Step:
        beta, crra, assets = self.preferences.beta, self.preferences.crra, self.grid.nodes
        cash = (1 + now.interest_rate) * assets + now.wage * self.earnings.by_state
        wanted = (beta * self.earnings.expect(marginal_value)) ** (-1 / crra)
        savings = self.grid.savings(cash, assets + wanted)
        consumption = cash - savings
        return hj.Step(
            value=(1 + now.interest_rate) * consumption**-crra,
            moves=[self.grid.lottery(savings), self.earnings.move()],
            outputs={"savings": savings, "consumption": consumption},
            utility=hj.Utility(consumption, crra, beta),
        )

    def inherited_aggregates(self, start: hj.Start) -> dict[str, Array]:
        return {"assets": (start.mass * start.wealth).sum()}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.savings - now.assets}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = now.assets - (1 - self.technology.depreciation) * now.lag("assets")
        return {"goods_market": (now.output, now.consumption + investment)}
