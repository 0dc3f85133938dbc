"""Booms and slumps that households foresee.

Krusell and Smith, "Income and Wealth Heterogeneity in the Macroeconomy", with the unemployment insurance of
Den Haan, Judd and Juillard, "Computational Suite of Models with Heterogeneous Agents".
"""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

import hetjax as hj
from hetjax.blocks import Budget, MarginalProducts, Savers


class Cycle(hj.AggregateStates):
    productivity: Array = hj.parameter("a factor on Z, by state", (0.99, 1.01), within="(0, inf)", ndim=(1,))
    unemployment: Array = hj.parameter("u, by state", (0.10, 0.04), within="(0, 1)", ndim=(1,))
    staying_unemployed: Array = hj.parameter(
        "S, its chance by this state and the next", ((0.6, 0.25), (0.75, 1 / 3)), within="[0, 1]", ndim=(2,)
    )
    forecast_by = ("assets",)

    @property
    def losing_job(self) -> Array:
        """The chance of losing a job, by this state and the next, that makes unemployment exact in each."""
        today = self.unemployment[:, None]
        return (self.unemployment - today * self.staying_unemployed) / (1 - today)

    def parameters(self) -> dict[str, Array]:
        return {
            "technology.productivity": self.model.technology.productivity * self.current(self.productivity)
        }

    def chains(self, today: Array, tomorrow: Array) -> dict[str, Array]:
        staying, losing = self.staying_unemployed[today, tomorrow], self.losing_job[today, tomorrow]
        return {"earnings": jnp.array([[staying, 1 - staying], [losing, 1 - losing]])}

    def requirements(self) -> Iterator[hj.Requirement]:
        for key, ndim in {"productivity": 1, "unemployment": 1, "staying_unemployed": 2}.items():
            problem = (
                f"must have {len(self)} entries{' in each of as many rows' * (ndim - 1)}, one for each state"
            )
            yield hj.Requirement(getattr(self, key).shape == (len(self),) * ndim, key, problem)
        problem = (
            "and cycle.unemployment imply a chance of losing a job, (u′ − u S) / (1 − u), outside [0, 1]"
        )
        yield hj.Requirement((self.losing_job >= 0) & (self.losing_job <= 1), "staying_unemployed", problem)


class Employment(hj.Chain):
    """Whether one has a job. The cycle gives this chain its chances."""

    hours: Array = hj.parameter("l, of those who have a job", 1 / 0.9, within="(0, inf)")

    def __len__(self) -> int:
        return 2

    @property
    def labels(self) -> Array:
        return jnp.array([0.0, 1.0])


class Government(hj.Block):
    benefit: Array = hj.parameter("μ, paid to the unemployed, over the wage", 0.15, within="[0, inf)")
    home_production: Array = hj.parameter("goods that the unemployed get untaxed", 0.0, within="[0, inf)")

    def prices(self, now: hj.Now) -> dict[str, Array]:
        return {"labour_tax": self.benefit * now.unemployment / now.labour}


class Preferences(Savers):
    @property
    def discount(self) -> Array:
        return self.beta + self.model.patience.by_state

    def budget(self, now: hj.Now) -> Budget:
        employed, government = self.model.earnings.by_state, self.model.government
        pay = employed * (1 - now.labour_tax) * now.wage * self.model.earnings.hours
        relief = (1 - employed) * (government.benefit * now.wage + government.home_production)
        return Budget(1 + now.interest_rate, pay, relief)


class Economy(hj.HetModel):
    name = "aggregate-risk"
    preferences: Preferences = Preferences(
        beta=0.99, crra=1.0, other_chains=("patience",), outputs=("savings", "consumption")
    )
    technology: MarginalProducts = MarginalProducts(capital_share=0.36, depreciation=0.025)
    cycle: Cycle = Cycle()
    government: Government = Government()
    patience: hj.MarkovChain = hj.MarkovChain(levels=[0.0], transition=[[1.0]])  # added to β
    earnings: Employment = Employment()
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def requirements(self) -> Iterator[hj.Requirement]:
        beta, government = self.preferences.beta + self.patience.values, self.government
        yield hj.Requirement(
            (beta > 0) & (beta < 1), "preferences.beta", "plus each patience must be in (0, 1)"
        )
        problem = "or government.home_production must be positive, or the unemployed may have nothing to eat"
        yield hj.Requirement(
            government.benefit + government.home_production > 0, "government.benefit", problem
        )
        tax = (
            government.benefit
            * self.cycle.unemployment
            / (self.earnings.hours * (1 - self.cycle.unemployment))
        )
        yield hj.Requirement(tax < 1, "government.benefit", "costs more than all earnings")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        # At the interest rate of the economy without risk, savings would be infinite.
        labour = self.earnings.hours * (1 - self.cycle.current(self.cycle.unemployment))
        riskless = self.technology.capital_at(1 / (self.preferences.beta + self.patience.mean) - 1, labour)
        # Near that rate long spells of patience make wealth explode, so the search starts where none can.
        most_patient = self.preferences.beta + self.patience.values.max()
        safe = self.technology.capital_at(1 / most_patient - 1, labour)
        return {"assets": hj.Unknown(1.02 * safe, above=riskless)}

    def prices(self, now: hj.Now) -> dict[str, Array]:
        unemployment = self.cycle.current(self.cycle.unemployment)
        labour = self.earnings.hours * (1 - unemployment)
        return {"capital": now.lag("assets"), "labour": labour, "unemployment": unemployment}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.savings - now.assets}

    def moments(self, now: hj.Now) -> dict[str, Array]:
        return {"investment": now.assets - (1 - self.technology.depreciation) * now.capital}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        supply = now.output + self.government.home_production * now.unemployment
        return {"goods_market": (supply, now.consumption + self.moments(now)["investment"])}
