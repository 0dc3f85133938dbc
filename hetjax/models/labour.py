"""Hours, taxes and public debt, after Aiyagari and McGrattan, "The Optimum Quantity of Debt"."""

from collections.abc import Iterator

from jax import Array

import hetjax as hj
from hetjax.blocks import CobbDouglasFirms, FlatTaxes, Workers


class Economy(hj.HetModel):
    name = "labour"
    preferences: Workers = Workers(beta=0.96, crra=2.0, outputs=("assets", "consumption", "hours", "work"))
    technology: CobbDouglasFirms = CobbDouglasFirms()
    government: FlatTaxes = FlatTaxes()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def requirements(self) -> Iterator[hj.Requirement]:
        yield hj.Requirement(self.preferences.beta < 1, "preferences.beta", "must be in (0, 1)")

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.assets - now.capital - now.lag("bonds")}

    def moments(self, now: hj.Now) -> dict[str, Array]:
        return {"capital_to_output": now.capital / now.output}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = now.lead("capital") - (1 - self.technology.depreciation) * now.capital
        return {"goods_market": (now.output, now.consumption + investment + self.government.consumption(now))}
