"""Monopolistic firms that pay Rotemberg's quadratic cost to change their prices."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.blocks.government import PublicDebt
from hetjax.blocks.households import Workers
from hetjax.blocks.monetary import TaylorRule
from hetjax.blocks.portfolio import Portfolio
from hetjax.core.schema import parameter
from hetjax.engine.language.block import Block
from hetjax.engine.language.now import Now
from hetjax.engine.language.unknown import Unknown


class PriceSetters(Block):
    """The base of firms with a Phillips curve. They read `inflation` and `interest_rate`."""

    markup: Any = parameter("μ, price over marginal cost", 1.2, within="(1, inf)")
    phillips_slope: Any = parameter("κ, of prices", 0.1, within="(0, inf)")
    productivity: Any = parameter("Z, which is also output in the steady state", 1.0, within="(0, inf)")

    def repricing_cost(self, now: Now) -> Array:
        """Return the goods that changing prices uses up in the period `now`."""
        share = self.markup / (self.markup - 1) * jnp.log1p(now.inflation) ** 2 / (2 * self.phillips_slope)
        return share * now.output

    def phillips_curve(self, now: Now, marginal_cost: Array) -> Array:
        """Return the gap in the Phillips curve of the period `now`, at this real `marginal_cost`."""
        growth = now.lead("output") / now.output
        expected = growth * jnp.log1p(now.lead("inflation")) / (1 + now.lead("interest_rate"))
        return self.phillips_slope * (marginal_cost - 1 / self.markup) + expected - jnp.log1p(now.inflation)


class StickyPrices(PriceSetters):
    """Firms whose output is Y = Z L. `wage` and `output` are unknowns, and they give `labour` and `dividend`.

    They clear the labour market against the `work` of the model's `Workers`, whose `disutility` is solved
    for, so that L = 1 in the steady state.
    """

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return {
            "wage": Unknown(self.productivity / self.markup, meets="phillips_curve"),
            "output": Unknown(self.productivity, meets="unit_labour"),
        }

    @property
    def calibrated(self) -> dict[str, Unknown]:
        workers = self.require(Workers)
        return {workers.key("disutility"): Unknown(workers.disutility, above=0.0)}

    def prices(self, now: Now) -> dict[str, Array]:
        labour = now.output / self.productivity
        return {"labour": labour, "dividend": now.output - self.repricing_cost(now) - now.wage * labour}

    def conditions(self, now: Now) -> dict[str, Array]:
        return {
            "labour_market": now.work - now.labour,
            "phillips_curve": self.phillips_curve(now, now.wage / self.productivity),
        }

    def targets(self, now: Now) -> dict[str, Array]:
        return {"unit_labour": now.labour - 1}


class InvestingFirms(PriceSetters):
    """Firms with sticky prices that own their capital, and pay a quadratic cost to adjust it.

    `wage`, `output`, `equity` and `next_capital` are unknowns. The markup and capital's share are solved for,
    so that capital is as stated, and equity is the `Portfolio`'s wealth less the public debt.
    """

    markup: Any = parameter("μ: solved for", 1.015, within="(1, inf)")
    capital: Any = parameter("K in the steady state", 10.0, within="(0, inf)")
    depreciation: Any = parameter("δ, a period", 0.02, within="(0, 1]")
    investment_elasticity: Any = parameter("ε, of investment in Tobin's Q", 4.0, within="(0, inf)")
    capital_share: Any = parameter("α: solved for", 0.33, within="(0, 1)")

    @property
    def unknowns(self) -> dict[str, Unknown]:
        equity, marginal_cost, capital_share = self._steady_state()
        return {
            "wage": Unknown(marginal_cost * (1 - capital_share) * self.productivity, meets="phillips_curve"),
            "output": Unknown(self.productivity, meets="unit_labour"),
            "equity": Unknown(equity, meets="all_wealth"),
            "next_capital": Unknown(self.capital, meets="steady_capital"),
        }

    @property
    def calibrated(self) -> dict[str, Unknown]:
        _, marginal_cost, capital_share = self._steady_state()
        return {
            "markup": Unknown(1 / marginal_cost, meets="equity_market"),
            "capital_share": Unknown(capital_share, meets="capital_market"),
        }

    def prices(self, now: Now) -> dict[str, Array]:
        capital, share = now.lag("next_capital"), self.capital_share
        labour = (now.output / self.productivity / (capital / self.capital) ** share) ** (1 / (1 - share))
        growth, slope = now.next_capital / capital - 1, self.depreciation * self.investment_elasticity
        investment = capital * (growth + self.depreciation + growth**2 / (2 * slope))
        return {
            "capital": capital,
            "labour": labour,
            "investment": investment,
            "tobins_q": 1 + growth / slope,
            "dividend": now.output - self.repricing_cost(now) - now.wage * labour - investment,
            "marginal_cost": now.wage * labour / ((1 - share) * now.output),
        }

    def conditions(self, now: Now) -> dict[str, Array]:
        discount = 1 / (1 + now.lead("interest_rate"))
        rents = self.capital_share * now.lead("marginal_cost") * now.lead("output") - now.lead("investment")
        resale = now.lead("tobins_q") * now.lead("next_capital")
        return {
            "phillips_curve": self.phillips_curve(now, now.marginal_cost),
            "equity_market": discount * (now.lead("dividend") + now.lead("equity")) - now.equity,
            "capital_market": discount * (rents + resale) / now.next_capital - now.tobins_q,
        }

    def targets(self, now: Now) -> dict[str, Array]:
        return {"steady_capital": now.capital - self.capital}

    def _steady_state(self) -> tuple[Array, Array, Array]:
        """Return the equity, the marginal cost and capital's share that the targets imply."""
        rate = self.require(TaylorRule).steady_rate
        equity = self.require(Portfolio).wealth - self.require(PublicDebt).debt
        marginal_cost = 1 - rate * (equity - self.capital) / self.productivity
        rent = (rate + self.depreciation) * self.capital
        return equity, marginal_cost, rent / (marginal_cost * self.productivity)
