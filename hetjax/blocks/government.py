"""Governments: flat taxes with a transfer, a constant debt, and a fiscal rule."""

from typing import Any

from jax import Array

from hetjax.core.schema import parameter
from hetjax.engine.language.block import Block
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown

# A first guess of the interest that the debt costs.
_USUAL_RATE = 0.01


class FlatTaxes(Block):
    """Flat taxes on interest and earnings, with debt and purchases in proportion to output.

    An equal `transfer` to every household balances the budget. The block reads `interest_rate`, `wage`,
    `labour`, `capital` and `output`, and gives `bonds` and each tax's revenue.
    """

    debt: Any = parameter("bonds at the end of the period, over output", 0.6)
    spending: Any = parameter("purchases, over output", 0.2, within="[0, 1)")
    purchases: Any = parameter("further purchases, which do not move with output", 0.0)
    capital_tax: Any = parameter("rate on interest", 0.3, within="(-inf, 1)")
    labour_tax: Any = parameter("rate on earnings", 0.35, within="(-inf, 1)")

    def consumption(self, now: Now) -> Array:
        """Return the goods that the government uses up in the period `now`."""
        return self.spending * now.output + self.purchases

    def with_fixed_spending(self, steady: Any) -> "FlatTaxes":
        """Return the government whose purchases stay at their level in the `steady` state, as in a reform."""
        level = self.purchases + self.spending * steady.moments["output"]
        return self.with_values({"spending": 0.0, "purchases": level})

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {"transfer": Unknown(0.0)}

    def prices(self, now: Now) -> dict[str, Array]:
        return {"bonds": self.debt * now.output}

    def moments(self, now: Now) -> dict[str, Array]:
        on_earnings = self.labour_tax * now.wage * now.labour
        on_interest = self.capital_tax * now.interest_rate * (now.capital + now.lag("bonds"))
        return {
            "labour_tax_revenue": on_earnings,
            "capital_tax_revenue": on_interest,
            "tax_revenue": on_earnings + on_interest,
        }

    def conditions(self, now: Now) -> dict[str, Array]:
        outlay = now.transfer + self.consumption(now) + (1 + now.interest_rate) * now.lag("bonds")
        return {"budget": self.moments(now)["tax_revenue"] + now.bonds - outlay}


class PublicDebt(Block):
    """The base of a government that buys goods, issues real bonds, and raises `taxes`.

    Who pays those is up to the model, or to its `Unions`.
    """

    debt: Any = parameter("B, real bonds at the end of the period", 2.8)
    spending: Any = parameter("G, purchases of goods", 0.0)

    def consumption(self, now: Now) -> Array:
        """Return the goods that the government uses up in the period `now`."""
        return self.spending


class ConstantDebt(PublicDebt):
    """A government whose `taxes` keep its `bonds` at `debt` in every period. It reads `interest_rate`."""

    def prices(self, now: Now) -> dict[str, Array]:
        owed = (1 + now.interest_rate) * now.lag(self.key("debt"))
        return {"bonds": self.debt, "taxes": owed + self.spending - self.debt}


class FiscalRule(PublicDebt):
    """A government that borrows when it spends more, and whose taxes follow T = T̄ + φ (B₋₁ − `debt`).

    T̄ is solved for, so that `bonds` equal `debt` in the steady state. The block reads `interest_rate`.
    """

    debt_weight: Any = parameter("φ: debt returns if it is above the interest rate", 0.1, within="[0, 2)")
    tax_level: Any = parameter("T̄: solved for", 0.0)

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {"bonds": Unknown(self.debt, meets="steady_debt")}

    @property
    def calibrated(self) -> dict[str, Unknown]:
        return {"tax_level": Unknown(self.spending + _USUAL_RATE * self.debt)}

    def prices(self, now: Now) -> dict[str, Array]:
        return {"taxes": self.tax_level + self.debt_weight * (now.lag("bonds") - self.debt)}

    def conditions(self, now: Now) -> dict[str, Array]:
        return {"budget": now.taxes + now.bonds - self.spending - (1 + now.interest_rate) * now.lag("bonds")}

    def targets(self, now: Now) -> dict[str, Array]:
        return {"steady_debt": now.bonds - self.debt}
