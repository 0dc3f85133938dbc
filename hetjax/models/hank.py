"""One asset and sticky prices: Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian"."""

from collections.abc import Iterator

from jax import Array

import hetjax as hj
from hetjax.blocks import ConstantDebt, StickyPrices, TaylorRule, Workers


class Economy(hj.HetModel):
    name = "hank"
    direct_prices = ("interest_rate",)
    preferences: Workers = Workers(
        beta=0.98, disutility=0.8, transfers="by_skill", outputs=("savings", "consumption", "work", "mpc")
    )
    firms: StickyPrices = StickyPrices(markup=1.2, phillips_slope=0.1)
    monetary: TaylorRule = TaylorRule(interest_rate=0.005, inflation_weight=1.5)
    government: ConstantDebt = ConstantDebt(debt=5.6)
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.966, persistent_sd=0.5)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def requirements(self) -> Iterator[hj.Requirement]:
        yield hj.Requirement(self.government.debt > 0, "government.debt", "must be in (0, inf)")

    def prices(self, now: hj.Now) -> dict[str, Array]:
        return {"transfer": now.dividend - now.taxes}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"bond_market": now.savings - now.bonds}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        uses = now.consumption + self.government.consumption(now) + self.firms.repricing_cost(now)
        return {"goods_market": (now.output, uses)}
