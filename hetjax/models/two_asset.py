"""Liquid and illiquid wealth: Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian"."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import hetjax as hj

# A first deposit is far smaller than a grid's first interval, within which it would be rounded away.
_CORNER = 1e-4


class Preferences(hj.Section):
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    frisch: Array = hj.parameter("ν, the Frisch elasticity of hours", 1.0, within="(0, inf)")
    beta: Array = hj.parameter("discount factor: solved for, from this guess", 0.975, within="(0, inf)")
    disutility: Array = hj.parameter("φ: solved for, from this guess", 1.7, within="(0, inf)")


class Portfolio(hj.Section):
    wealth: Array = hj.parameter("all wealth in the steady state", 14.0, within="(0, inf)")
    liquid_wealth: Array = hj.parameter("the liquid part of it", 1.04, within="(0, inf)")
    spread: Array = hj.parameter("ω, by which liquid wealth earns less", 0.005, within="(0, 1)")
    adjustment_cost: Array = hj.parameter("χ₁: solved for, from this guess", 6.5, within="(0, inf)")
    cost_offset: Array = hj.parameter("χ₀, added to the holding in that cost", 0.25, within="(0, inf)")

    def cost(self, new: Array, held: Array) -> Array:
        return self.adjustment_cost / 2 * (new - held) ** 2 / (held + self.cost_offset)


class Firms(hj.Section):
    capital: Array = hj.parameter("K in the steady state", 10.0, within="(0, inf)")
    depreciation: Array = hj.parameter("δ, a quarter", 0.02, within="(0, 1]")
    investment_elasticity: Array = hj.parameter("ε, of investment in Tobin's Q", 4.0, within="(0, inf)")
    phillips_slope: Array = hj.parameter("κ, of prices", 0.1, within="(0, inf)")
    productivity: Array = hj.parameter("Z, which is also output in the steady state", 1.0, within="(0, inf)")
    markup: Array = hj.parameter("μ: solved for", 1.015, within="(1, inf)")
    capital_share: Array = hj.parameter("α: solved for", 0.33, within="(0, 1)")

    def repricing_cost(self, inflation: Array) -> Array:
        """The share of output that changing prices uses up."""
        return self.markup / (self.markup - 1) * jnp.log1p(inflation) ** 2 / (2 * self.phillips_slope)


class Unions(hj.Section):
    markup: Array = hj.parameter("μw, of the wage", 1.1, within="[1, inf)")
    phillips_slope: Array = hj.parameter("κw, of wages", 0.1, within="(0, inf)")


class Monetary(hj.Section):
    interest_rate: Array = hj.parameter("r*, the real rate of the steady state", 0.0125, within="(-1, inf)")
    inflation_weight: Array = hj.parameter("φπ, in the Taylor rule", 1.5)
    shock: Array = hj.parameter("added to the nominal rate", 0.0)


class Government(hj.Section):
    debt: Array = hj.parameter("B, real bonds at the end of the quarter", 2.8)
    spending: Array = hj.parameter("G", 0.2)


class Economy(hj.HetModel):
    name = "two-asset"
    direct_prices = ("liquid_return",)
    share_moments = ("mpc", "poor_hand_to_mouth", "wealthy_hand_to_mouth")
    preferences: Preferences = Preferences()
    portfolio: Portfolio = Portfolio()
    firms: Firms = Firms()
    unions: Unions = Unions()
    monetary: Monetary = Monetary()
    government: Government = Government()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.966, persistent_sd=0.92, states=3)
    liquid: hj.AssetGrid = hj.AssetGrid(weights="cubic")
    illiquid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def first_grids(self) -> dict[str, Any]:
        liquid = {"liquid.high": 50.0, "liquid.points": 48, "liquid.crowding": 11.0}
        return liquid | {"illiquid.high": 200.0, "illiquid.points": 128, "illiquid.crowding": 6.0}

    def _steady_firms(self) -> tuple[Array, Array, Array, Array]:
        """The real rate, equity, marginal cost and capital's share that the targets imply."""
        firms, rate = self.firms, self.monetary.interest_rate + self.monetary.shock
        equity = self.portfolio.wealth - self.government.debt
        cost = 1 - rate * (equity - firms.capital) / firms.productivity
        return rate, equity, cost, (rate + firms.depreciation) * firms.capital / (cost * firms.productivity)

    @property
    def unknowns(self) -> dict[str, Any]:
        (_, equity, cost, share), output = self._steady_firms(), self.firms.productivity
        return {
            "wage": hj.Unknown(cost * (1 - share) * output, meets="phillips_curve"),
            "output": hj.Unknown(output, meets="unit_labour"),
            "inflation": hj.Unknown(0.0, meets="stable_prices"),
            "equity": hj.Unknown(equity, meets="all_wealth"),
            "next_capital": hj.Unknown(self.firms.capital, meets="steady_capital"),
        }

    @property
    def calibrated(self) -> dict[str, hj.Unknown]:
        rate, _, cost, share = self._steady_firms()
        return {
            "preferences.beta": hj.Unknown(
                jnp.minimum(self.preferences.beta, 0.995 / (1 + rate)), below=1 / (1 + rate)
            ),
            "portfolio.adjustment_cost": hj.Unknown(self.portfolio.adjustment_cost, above=0.0),
            "preferences.disutility": hj.Unknown(self.preferences.disutility),
            "firms.markup": hj.Unknown(1 / cost, meets="equity_market"),
            "firms.capital_share": hj.Unknown(share, meets="capital_market"),
        }

    def prices(self, now: hj.Now) -> dict[str, Array]:
        firms, weight, capital = self.firms, now.lag("monetary.inflation_weight"), now.lag("next_capital")
        nominal = (
            now.lag("monetary.interest_rate") + now.lag("monetary.shock") + weight * now.lag("inflation")
        )
        rate, share = (1 + nominal) / (1 + now.inflation) - 1, firms.capital_share
        labour = (now.output / firms.productivity / (capital / firms.capital) ** share) ** (1 / (1 - share))
        growth, ease = now.next_capital / capital - 1, firms.depreciation * firms.investment_elasticity
        investment = capital * (growth + firms.depreciation + growth**2 / (2 * ease))
        dividend = (1 - firms.repricing_cost(now.inflation)) * now.output - now.wage * labour - investment
        on_equity = (dividend + now.equity) / now.lag("equity") - 1
        in_equity = now.lag("equity") / (self.portfolio.wealth - self.portfolio.liquid_wealth)
        taxes = (1 + rate) * now.lag("government.debt") - self.government.debt + self.government.spending
        return {
            "interest_rate": rate,
            "liquid_return": rate - self.portfolio.spread,
            "illiquid_return": rate + in_equity * (on_equity - rate),
            "pay": now.wage * labour - taxes,
            "capital": capital,
            "labour": labour,
            "investment": investment,
            "tobins_q": 1 + growth / ease,
            "dividend": dividend,
            "marginal_cost": now.wage * labour / ((1 - share) * now.output),
            "wage_inflation": (1 + now.inflation) * now.wage / now.lag("wage") - 1,
        }

    def first_value(self, now: hj.Now) -> tuple[Array, Array]:
        income = now.pay * self.earnings.by_state
        marginal = (
            income + 0.05 * self.liquid.nodes[:, None] + 0.03 * self.illiquid.nodes
        ) ** -self.preferences.crra
        return marginal, marginal

    def household(self, marginal_values: tuple[Array, Array], now: hj.Now) -> hj.Step:
        taste, book, liquid, illiquid = (
            self.preferences,
            self.portfolio,
            self.liquid.nodes,
            self.illiquid.nodes,
        )
        skill = self.earnings.by_state / self.earnings.mean
        cash, held = (1 + now.liquid_return) * liquid, (1 + now.illiquid_return) * illiquid

        # Multipliers on the liquid limit, relative to the value of liquid wealth. A finer grid takes more.
        multipliers = np.expm1(np.linspace(5, 0, len(liquid) // 2, endpoint=False))[:, None] / np.expm1(5)

        # Each row is a choice of liquid savings: first the limit, with each multiplier, and then the nodes.
        of_liquid, of_illiquid = (taste.beta * self.earnings.expect(part) for part in marginal_values)
        marginal = jnp.concatenate([of_liquid[:, :1] * (1 + multipliers), of_liquid], 1)
        of_illiquid = jnp.concatenate([of_illiquid[:, :1] + 0 * multipliers, of_illiquid], 1)
        saved = jnp.append(liquid[0] + 0 * multipliers, liquid)[:, None]

        # The marginal cost of a deposit equals its premium, which gives the holding that leads to each node.
        deposit = (of_illiquid / marginal - 1) / book.adjustment_cost
        unlimited = hj.interp(held, (illiquid - deposit * book.cost_offset) / (1 + deposit), illiquid)
        locked = self.illiquid.limited(unlimited, _CORNER)
        wanted = hj.interp(locked, illiquid, jnp.exp(-jnp.log(marginal) / taste.crra))
        needed = (wanted + saved + locked + book.cost(locked, held) - held - now.pay * skill).mT

        def choices(cash: Array) -> tuple[Array, Array, Array, Array]:
            free = hj.interp(cash, needed[..., len(multipliers) :], liquid).mT
            deposits = hj.interp(cash, needed, unlimited.mT).mT
            kept, locked = self.liquid.limited(free), self.illiquid.limited(deposits, _CORNER)
            spent = cash[:, None] + held + now.pay * skill - kept - locked - book.cost(locked, held)
            return spent, kept, locked, jnp.stack([free, deposits])

        (consumption, kept, locked, wishes), (mpc, *_) = jax.jvp(choices, (cash,), (jnp.ones_like(cash),))
        utility, deposit = (
            jnp.exp(-taste.crra * jnp.log(consumption)),
            (locked - held) / (held + book.cost_offset),
        )
        eased = book.adjustment_cost * (deposit + deposit**2 / 2)
        above = (wishes[0] - liquid[0]).mT, wishes[1] - illiquid[0]
        no_liquid = jax.nn.sigmoid(-above[0] / self.liquid.blur(above[0])).mT
        no_illiquid = jax.nn.sigmoid(-above[1] / self.illiquid.blur(above[1]))
        return hj.Step(
            value=((1 + now.liquid_return) * utility, (1 + now.illiquid_return) * (1 + eased) * utility),
            moves=[self.liquid.lottery(kept), self.illiquid.lottery(locked), self.earnings.move()],
            outputs={
                "liquid_savings": kept,
                "illiquid_savings": locked,
                "wealth": liquid[:, None] + illiquid,
                "consumption": consumption,
                "adjustment": book.cost(locked, held),
                "worth_of_pay": skill * utility,
                "mpc": mpc,
                "poor_hand_to_mouth": no_liquid * no_illiquid,
                "wealthy_hand_to_mouth": no_liquid * (1 - no_illiquid),
            },
            utility=hj.Utility(
                consumption, taste.crra, taste.beta, other=-self._toil(now) / (1 + 1 / taste.frisch)
            ),
        )

    def _toil(self, now: hj.Now) -> Array:
        return self.preferences.disutility * now.labour ** (1 + 1 / self.preferences.frisch)

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        firms, unions, discount = self.firms, self.unions, 1 / (1 + now.lead("interest_rate"))
        later = discount * now.lead("output") / now.output * jnp.log1p(now.lead("inflation"))
        pressure = firms.phillips_slope * (now.marginal_cost - 1 / firms.markup)
        demands = unions.phillips_slope * (self._toil(now) - now.pay * now.worth_of_pay / unions.markup)
        demands += self.preferences.beta * jnp.log1p(now.lead("wage_inflation"))
        rents = firms.capital_share * now.lead("marginal_cost") * now.lead("output") - now.lead("investment")
        resale = now.lead("tobins_q") * now.lead("next_capital")
        return {
            "asset_market": now.liquid_savings + now.illiquid_savings - now.equity - self.government.debt,
            "phillips_curve": pressure + later - jnp.log1p(now.inflation),
            "wage_curve": demands - jnp.log1p(now.wage_inflation),
            "equity_market": discount * (now.lead("dividend") + now.lead("equity")) - now.equity,
            "capital_market": discount * (rents + resale) / now.next_capital - now.tobins_q,
        }

    def targets(self, now: hj.Now) -> dict[str, Array]:
        return {
            "stable_prices": now.inflation,
            "unit_labour": now.labour - 1,
            "steady_capital": now.capital - self.firms.capital,
            "all_wealth": now.equity + self.government.debt - self.portfolio.wealth,
            "liquid_wealth": now.liquid_savings - self.portfolio.liquid_wealth,
        }

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        costs = now.adjustment + self.portfolio.spread * now.lag("liquid_savings")
        costs += self.firms.repricing_cost(now.inflation) * now.output
        return {
            "goods_market": (now.output, now.consumption + now.investment + self.government.spending + costs)
        }
