"""Liquid and illiquid wealth: Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian"."""

from jax import Array

import hetjax as hj
from hetjax.blocks import ConstantDebt, InvestingFirms, Portfolio, TaylorRule, TwoAssetHouseholds, Unions


class Economy(hj.HetModel):
    name = "two-asset"
    preferences: TwoAssetHouseholds = TwoAssetHouseholds(crra=2.0, frisch=1.0)
    portfolio: Portfolio = Portfolio(wealth=14.0, liquid_wealth=1.04)
    firms: InvestingFirms = InvestingFirms(capital=10.0, depreciation=0.02)
    unions: Unions = Unions(markup=1.1, phillips_slope=0.1)
    monetary: TaylorRule = TaylorRule(interest_rate=0.0125, inflation_weight=1.5)
    government: ConstantDebt = ConstantDebt(debt=2.8, spending=0.2)
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.966, persistent_sd=0.92, states=3)
    liquid: hj.AssetGrid = hj.AssetGrid(weights="cubic")
    illiquid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        demand = now.consumption + now.investment + self.government.consumption(now)
        costs = self.portfolio.goods_used(now) + self.firms.repricing_cost(now)
        return {"goods_market": (now.output, demand + costs)}
