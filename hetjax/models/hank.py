"""One asset and sticky prices: Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian"."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import hetjax as hj


class Preferences(hj.Section):
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    frisch: Array = hj.parameter("ν, the Frisch elasticity of hours", 0.5, within="(0, inf)")
    beta: Array = hj.parameter("discount factor: solved for, from this guess", 0.98, within="(0, inf)")
    disutility: Array = hj.parameter("φ: solved for, from this guess", 0.8, within="(0, inf)")


class Firms(hj.Section):
    markup: Array = hj.parameter("μ, price over marginal cost", 1.2, within="(1, inf)")
    phillips_slope: Array = hj.parameter("κ", 0.1, within="(0, inf)")
    productivity: Array = hj.parameter("Z in Y = Z L", 1.0, within="(0, inf)")

    def repricing_cost(self, inflation: Array) -> Array:
        """The share of output that changing prices uses up."""
        return self.markup / (self.markup - 1) * jnp.log1p(inflation) ** 2 / (2 * self.phillips_slope)


class Monetary(hj.Section):
    interest_rate: Array = hj.parameter("r*, the real rate of the steady state", 0.005, within="(-1, inf)")
    inflation_weight: Array = hj.parameter("φπ, in the Taylor rule", 1.5)
    shock: Array = hj.parameter("added to the nominal rate", 0.0)


class Government(hj.Section):
    debt: Array = hj.parameter("B, real bonds at the end of the quarter", 5.6, within="(0, inf)")


class Economy(hj.HetModel):
    name = "hank"
    direct_prices = ("interest_rate",)
    share_moments = ("mpc",)
    preferences: Preferences = Preferences()
    firms: Firms = Firms()
    monetary: Monetary = Monetary()
    government: Government = Government()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.966, persistent_sd=0.5)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    @property
    def unknowns(self) -> dict[str, Any]:
        productivity = self.firms.productivity
        return {
            "wage": hj.Unknown(productivity / self.firms.markup, meets="phillips_curve"),
            "output": hj.Unknown(productivity, meets="unit_labour"),
            "inflation": hj.Unknown(0.0, meets="stable_prices"),
        }

    @property
    def calibrated(self) -> dict[str, hj.Unknown]:
        # At this β, savings would be infinite.
        patient = 1 / (1 + self.monetary.interest_rate + self.monetary.shock)
        return {
            "preferences.beta": hj.Unknown(
                jnp.minimum(self.preferences.beta, 0.995 * patient), below=patient
            ),
            "preferences.disutility": hj.Unknown(self.preferences.disutility, above=0.0),
        }

    def prices(self, now: hj.Now) -> dict[str, Array]:
        firms, weight = self.firms, now.lag("monetary.inflation_weight")
        nominal = (
            now.lag("monetary.interest_rate") + now.lag("monetary.shock") + weight * now.lag("inflation")
        )
        rate, labour = (1 + nominal) / (1 + now.inflation) - 1, now.output / firms.productivity
        dividend = (1 - firms.repricing_cost(now.inflation)) * now.output - now.wage * labour
        taxes = (1 + rate) * now.lag("government.debt") - self.government.debt
        return {"interest_rate": rate, "labour": labour, "transfer": dividend - taxes}

    def household(self, marginal_value: Array, now: hj.Now) -> hj.Step:
        taste, assets, skill = self.preferences, self.grid.nodes, self.earnings.by_state
        pay = now.wage * skill
        zeal = taste.frisch * jnp.log(jnp.maximum(pay, 1e-300) / taste.disutility)

        def hours_at(log_consumption: Array) -> Array:
            return jnp.exp(zeal - taste.crra * taste.frisch * log_consumption)

        def spent(log_consumption: Array) -> Array:
            return jnp.exp(log_consumption) - pay * hours_at(log_consumption)

        wanted = -jnp.log(taste.beta * self.earnings.expect(marginal_value)) / taste.crra
        cash = (1 + now.interest_rate) * assets + now.transfer * skill / self.earnings.mean
        needed = assets + spent(wanted)
        savings, saved = jax.jvp(
            lambda cash: self.grid.savings(cash, needed), (cash,), (jnp.ones_like(cash),)
        )
        hand_to_mouth = (pay * jnp.exp(zeal)) ** (1 / (1 + taste.crra * taste.frisch))
        most = jnp.log(2 * (hand_to_mouth + jnp.abs(cash - savings)))
        log = hj.bracketed_root(
            lambda log: spent(log) - cash + savings, most - 20, most, wanted, tolerance=1e-8
        )
        consumption, hours = jnp.exp(log), hours_at(log)
        # What is not saved of a windfall goes to consumption, or to working less.
        mpc = (1 - saved) * consumption / (consumption + taste.crra * taste.frisch * pay * hours)
        toil = taste.disutility * hours ** (1 + 1 / taste.frisch) / (1 + 1 / taste.frisch)
        return hj.Step(
            value=(1 + now.interest_rate) * jnp.exp(-taste.crra * log),
            moves=[self.grid.lottery(savings), self.earnings.move()],
            outputs={"savings": savings, "consumption": consumption, "work": skill * hours, "mpc": mpc},
            utility=hj.Utility(consumption, taste.crra, taste.beta, other=-toil),
        )

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        firms = self.firms
        later = (
            now.lead("output")
            / now.output
            * jnp.log1p(now.lead("inflation"))
            / (1 + now.lead("interest_rate"))
        )
        pressure = firms.phillips_slope * (now.wage / firms.productivity - 1 / firms.markup)
        return {
            "bond_market": now.savings - self.government.debt,
            "labour_market": now.work - now.labour,
            "phillips_curve": pressure + later - jnp.log1p(now.inflation),
        }

    def targets(self, now: hj.Now) -> dict[str, Array]:
        return {"stable_prices": now.inflation, "unit_labour": now.labour - 1}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        repricing = self.firms.repricing_cost(now.inflation) * now.output
        return {"goods_market": (now.output, now.consumption + repricing)}
