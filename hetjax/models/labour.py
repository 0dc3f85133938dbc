"""Hours, taxes and public debt, after Aiyagari and McGrattan, "The Optimum Quantity of Debt"."""

import jax.numpy as jnp
from jax import Array

import hetjax as hj


class Preferences(hj.Section):
    beta: Array = hj.parameter("discount factor", 0.96, within="(0, 1)")
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    frisch: Array = hj.parameter("ν, the Frisch elasticity of hours", 0.5, within="(0, inf)")
    disutility: Array = hj.parameter("φ in φ n^(1+1/ν) / (1 + 1/ν)", 1.0, within="(0, inf)")


class Government(hj.Section):
    debt: Array = hj.parameter("bonds at the end of the year, over output", 0.6)
    spending: Array = hj.parameter("purchases, over output", 0.2, within="[0, 1)")
    purchases: Array = hj.parameter("further purchases, which do not move with output", 0.0)
    capital_tax: Array = hj.parameter("rate on interest", 0.3, within="(-inf, 1)")
    labour_tax: Array = hj.parameter("rate on earnings", 0.35, within="(-inf, 1)")


class Economy(hj.HetModel):
    name = "labour"
    preferences: Preferences = Preferences()
    technology: hj.CobbDouglas = hj.CobbDouglas()
    government: Government = Government()
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4)
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        taste, lowest = self.preferences, -self.technology.depreciation
        highest = (1 / taste.beta - 1) / (1 - self.government.capital_tax)
        hours = taste.disutility ** (-1 / (1 / taste.frisch + taste.crra))
        return {
            "interest_rate": hj.Unknown(0.92 * highest + 0.08 * lowest, above=lowest, below=highest),
            "labour": hj.Unknown(hours * self.earnings.mean, above=0.0),
            "transfer": hj.Unknown(0.0),
        }

    def prices(self, now: hj.Now) -> dict[str, Array]:
        capital = self.technology.capital_at(now.interest_rate, now.labour)
        firms = self.technology.prices(capital, now.labour)
        bonds = self.government.debt * firms["output"]
        return {"capital": capital, "output": firms["output"], "wage": firms["wage"], "bonds": bonds}

    def household(self, marginal_value: Array, now: hj.Now) -> hj.Step:
        taste, assets, skill = self.preferences, self.grid.nodes, self.earnings.by_state
        gross_return = 1 + (1 - self.government.capital_tax) * now.interest_rate
        pay = (1 - self.government.labour_tax) * now.wage * skill
        cash = gross_return * assets + now.transfer
        zeal = taste.frisch * jnp.log(jnp.maximum(pay, 1e-300) / taste.disutility)

        def hours_at(log_consumption: Array) -> Array:
            return jnp.exp(zeal - taste.crra * taste.frisch * log_consumption)

        def spent(log_consumption: Array) -> Array:
            return jnp.exp(log_consumption) - pay * hours_at(log_consumption)

        wanted = -jnp.log(taste.beta * self.earnings.expect(marginal_value)) / taste.crra
        savings = self.grid.savings(cash, assets + spent(wanted))
        # With nothing to spare, people consume what they earn.
        hand_to_mouth = (pay * jnp.exp(zeal)) ** (1 / (1 + taste.crra * taste.frisch))
        most = jnp.log(2 * (hand_to_mouth + jnp.abs(cash - savings)))
        log = hj.bracketed_root(
            lambda log: spent(log) - (cash - savings), most - 20, most, wanted, tolerance=1e-8
        )
        consumption, hours = jnp.exp(log), hours_at(log)
        toil = taste.disutility * hours ** (1 + 1 / taste.frisch) / (1 + 1 / taste.frisch)
        return hj.Step(
            value=gross_return * jnp.exp(-taste.crra * log),
            moves=[self.grid.lottery(savings), self.earnings.move()],
            outputs={"assets": assets, "consumption": consumption, "hours": hours, "work": skill * hours},
            utility=hj.Utility(consumption, taste.crra, taste.beta, other=-toil),
        )

    def moments(self, now: hj.Now) -> dict[str, Array]:
        on_pay = self.government.labour_tax * now.wage * now.labour
        on_interest = self.government.capital_tax * now.interest_rate * (now.capital + now.lag("bonds"))
        revenue = {"labour_tax_revenue": on_pay, "capital_tax_revenue": on_interest}
        return revenue | {"tax_revenue": on_pay + on_interest, "capital_to_output": now.capital / now.output}

    def with_fixed_spending(self, steady: hj.SteadyState) -> "Economy":
        level = self.government.purchases + self.government.spending * steady.moments["output"]
        return hj.replace(self, {"government.spending": 0.0, "government.purchases": level})

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        state, owed = self.government, now.lag("bonds")
        outlay = now.transfer + state.spending * now.output + state.purchases + (1 + now.interest_rate) * owed
        return {
            "asset_market": now.assets - now.capital - owed,
            "labour_market": now.work - now.labour,
            "budget": self.moments(now)["tax_revenue"] + now.bonds - outlay,
        }

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = now.lead("capital") - (1 - self.technology.depreciation) * now.capital
        purchases = self.government.spending * now.output + self.government.purchases
        return {"goods_market": (now.output, now.consumption + investment + purchases)}
