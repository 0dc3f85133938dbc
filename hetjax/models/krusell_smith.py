"""Krusell and Smith's economy, in which aggregate shocks are unforeseen: households save in capital."""

from collections.abc import Iterator

from jax import Array

import hetjax as hj
from hetjax.blocks import MarginalProducts, Savers


class Economy(hj.HetModel):
    name = "krusell-smith"
    preferences: Savers = Savers(beta=0.96, crra=3.0, outputs=("savings", "consumption"))
    technology: MarginalProducts = MarginalProducts()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def requirements(self) -> Iterator[hj.Requirement]:
        yield hj.Requirement(self.preferences.beta < 1, "preferences.beta", "must be in (0, 1)")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        # At the interest rate of the economy without risk, savings would be infinite.
        riskless = self.technology.capital_at(1 / self.preferences.beta - 1, self.earnings.mean)
        return {"assets": hj.Unknown(1.2 * riskless, above=riskless)}

    def prices(self, now: hj.Now) -> dict[str, Array]:
        return {"capital": now.lag("assets"), "labour": self.earnings.mean}

    def inherited_aggregates(self, start: hj.Start) -> dict[str, Array]:
        return {"assets": (start.mass * start.wealth).sum()}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.savings - now.assets}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = now.assets - (1 - self.technology.depreciation) * now.lag("assets")
        return {"goods_market": (now.output, now.consumption + investment)}
