"""The liquid and the illiquid asset of a two-asset economy."""

from typing import Any

from jax import Array

from hetjax.core.schema import parameter
from hetjax.engine.language.block import Block
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown


class Portfolio(Block):
    """Liquid wealth holds bonds, and illiquid wealth all equity and the rest of the bonds.

    The block reads `interest_rate`, `dividend`, `equity` and `bonds`, gives `liquid_return` and
    `illiquid_return`, and clears the market for assets. χ₁ is solved for, to meet `liquid_wealth`.
    """

    wealth: Any = parameter("all wealth in the steady state", 14.0, within="(0, inf)")
    liquid_wealth: Any = parameter("the liquid part of it", 1.04, within="(0, inf)")
    spread: Any = parameter("ω, by which liquid wealth earns less", 0.005, within="(0, 1)")
    adjustment_cost: Any = parameter("χ₁: solved for, from this guess", 6.5, within="(0, inf)")
    cost_offset: Any = parameter("χ₀, added to the holding in that cost", 0.25, within="(0, inf)")
    direct_prices = ("liquid_return",)

    def cost(self, new: Array, held: Array) -> Array:
        """Return the cost of changing illiquid wealth from what is `held` to a `new` level."""
        return self.adjustment_cost / 2 * (new - held) ** 2 / (held + self.cost_offset)

    def goods_used(self, now: Now) -> Array:
        """Return the goods that adjustment and the spread use up in the period `now`."""
        return now.adjustment + self.spread * now.lag("liquid_savings")

    @property
    def calibrated(self) -> dict[str, Unknown]:
        return {"adjustment_cost": Unknown(self.adjustment_cost, above=0.0)}

    def prices(self, now: Now) -> dict[str, Array]:
        rate, on_equity = now.interest_rate, (now.dividend + now.equity) / now.lag("equity") - 1
        in_equity = now.lag("equity") / (self.wealth - self.liquid_wealth)
        return {"liquid_return": rate - self.spread, "illiquid_return": rate + in_equity * (on_equity - rate)}

    def conditions(self, now: Now) -> dict[str, Array]:
        return {"asset_market": now.liquid_savings + now.illiquid_savings - now.equity - now.bonds}

    def targets(self, now: Now) -> dict[str, Array]:
        return {
            "all_wealth": now.equity + now.bonds - self.wealth,
            "liquid_wealth": now.liquid_savings - self.liquid_wealth,
        }
