"""Overlapping generations, after Conesa and Krueger, "Social Security Reform with Heterogeneous Agents".

The bequests follow De Nardi, "Wealth Inequality and Intergenerational Links", in a reduced form.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import hetjax as hj

# Conesa and Krueger's survivors at ages 20 to 85, and their efficiency at ages 20 to 64.
ALIVE = (
    196729, 196546, 196357, 196161, 195958, 195747, 195530, 195306, 195082, 194864, 194655, 194457, 194266,
    194080, 193893, 193699, 193497, 193283, 193054, 192806, 192533, 192232, 191897, 191527, 191120, 190671,
    190177, 189633, 189031, 188358, 187610, 186774, 185846, 184836, 183752, 182599, 181373, 180058, 178634,
    177077, 175367, 173494, 171452, 169223, 166789, 164138, 161257, 158158, 154847, 151369, 147740, 143958,
    140011, 135897, 131617, 127168, 122543, 117741, 112772, 107648, 102379, 96966, 91412, 85731, 79939, 74066,
)  # fmt: skip
EFFICIENCY = (
    1.0, 1.0719, 1.1438, 1.2158, 1.2842, 1.3527, 1.4212, 1.4897, 1.5582, 1.6267, 1.6952, 1.7217, 1.7438,
    1.7748, 1.8014, 1.8279, 1.8545, 1.881, 1.9075, 1.9341, 1.9606, 1.9623, 1.964, 1.9658, 1.9675, 1.9692,
    1.9709, 1.9726, 1.9743, 1.976, 1.9777, 1.97, 1.9623, 1.9546, 1.9469, 1.9392, 1.9315, 1.9238, 1.9161,
    1.9084, 1.9007, 1.8354, 1.7701, 1.7048, 1.6396,
)  # fmt: skip


class Preferences(hj.Section):
    beta: Array = hj.parameter("discount factor, before the chance of death", 0.97, within="(0, inf)")
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    consumption_weight: Array = hj.parameter("γ in c^γ (1−n)^(1−γ); 1 fixes hours", 0.42, within="(0, 1]")

    def leisure_ratio(self, pay: Array) -> Array:
        """Leisure over consumption, for those who work at all."""
        weight = self.consumption_weight
        return jnp.maximum(1 - weight, 1e-12) / (weight * jnp.where(pay > 0, pay, 1e-100))

    def spending(self, marginal_utility: Array, pay: Array, working: Array, most: Array) -> Array:
        """Return spending at this `marginal_utility`, on consumption and on leisure together.

        Consumption is capped at `most`. Leisure costs `pay`, in the `working` part of the period.
        """
        ratio, log = self.leisure_ratio(pay), jnp.log(marginal_utility / self.consumption_weight)
        of_leisure = (1 - self.consumption_weight) * (1 - self.crra)
        at_work = (working * of_leisure * jnp.log(ratio) - log) / (self.crra + (1 - working) * of_leisure)
        idle = -log / (self.crra + of_leisure)
        consumption = jnp.exp(jnp.where(at_work < -jnp.log(ratio), at_work, idle).clip(max=jnp.log(most)))
        return consumption + working * pay * jnp.minimum(ratio * consumption, 1.0)


class Life(hj.Ages):
    working_years: Array = hj.parameter("years of work before the pension", 45.0, within="[1, 1000]")

    @property
    def births(self) -> Array:
        """The long-run number of births in a period, as a share of the population."""
        return (1 + self.population_growth) * self.shares[0]

    @property
    def working(self) -> Array:
        """The share of each period of life that comes before the pension."""
        return jnp.clip(self.working_years * self.periods_a_year - np.arange(len(self)), 0.0, 1.0)


class Earnings(hj.MarkovChain):
    by_age: Array = hj.parameter(
        "efficiency in each working period", EFFICIENCY, within="[0, inf)", ndim=(1,)
    )

    def efficiency(self, ages: int) -> Array:
        """Return labour efficiency at each of the first `ages` ages. Past the list, its last entry holds."""
        return self.by_age[np.minimum(np.arange(ages), len(self.by_age) - 1)]


class Government(hj.Section):
    payroll_tax: Array = hj.parameter("rate on earnings, which pays the pensions", 0.1072, within="[0, 1)")


class Bequests(hj.Section):
    motive: Array = hj.parameter("φ₁ in φ₁ u(φ₂ + net estate)", 0.0, within="[0, inf)")
    luxury: Array = hj.parameter("φ₂: with more, only the rich leave estates", 1.0, within="(0, inf)")
    estate_tax: Array = hj.parameter("rate above the exemption", 0.0, within="[0, 1)")
    exemption: Array = hj.parameter("the part of an estate that is not taxed", 0.0, within="[0, inf)")
    inherited: bool = hj.setting("whether estates go to the newborn, or else to all", False)
    transition: Array | None = hj.parameter("heir's e by parent's", None, within="[0, 1]", ndim=(2,))

    def net(self, estate: Array) -> Array:
        return estate - self.estate_tax * jnp.maximum(estate - self.exemption, 0.0)

    def marginal_worth(self, grid: hj.AssetGrid, crra: Array) -> Array:
        taxed = jax.nn.sigmoid((grid.nodes - self.exemption) / grid.blur(grid.nodes))
        return self.motive * (1 - self.estate_tax * taxed) * (self.luxury + self.net(grid.nodes)) ** -crra


class Economy(hj.HetModel):
    name = "life-cycle"
    share_moments = ("retired", "dying")
    preferences: Preferences = Preferences()
    life: Life = Life(np.append(np.divide(ALIVE[1:], ALIVE[:-1]), 0), 0.011, first_age=20)
    earnings: Earnings = Earnings(levels=[0.5, 3], transition=[[0.9811, 0.0189], [0.0739, 0.9261]])
    technology: hj.CobbDouglas = hj.CobbDouglas(depreciation=0.06)
    government: Government = Government()
    bequests: Bequests = Bequests()
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    def first_grids(self) -> dict[str, float]:
        return {"grid.high": 256.0, "grid.crowding": 11.0}

    def requirements(self) -> Iterator[hj.Requirement]:
        work, heirs = self.life.working_years * self.life.periods_a_year, self.bequests.transition
        listed, ages = len(self.earnings.by_age), len(self.life)
        yield hj.Requirement(work < ages - 0.5, "life.working_years", "must end before life does")
        # A later pension may outrun the list a little. A list that is far off was written for another life.
        problem = f"must have an entry for each period of life.working_years, but has {listed}"
        yield hj.Requirement((listed >= 0.75 * work) & (listed <= ages), "earnings.by_age", problem)
        works = self.earnings.by_age.max() * self.earnings.values.max() > 0
        yield hj.Requirement(works, "earnings.by_age", "or earnings.levels is all 0, so nobody works")
        yield hj.Requirement(self.earnings.values >= 0, "earnings.levels", "must not be negative")
        if heirs is not None:
            yield hj.Requirement(self.bequests.inherited, "bequests.transition", "needs inherited = true")
            yield from self.earnings.fits(heirs, "bequests.transition")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        shares, working, lowest = self.life.shares, self.life.working, -self.technology.depreciation
        efficiency = (shares * working) @ self.earnings.efficiency(len(shares))
        rate = jnp.abs(1 / self.preferences.beta - 1) + 0.005 / self.life.periods_a_year
        labour = self.preferences.consumption_weight * self.earnings.mean * efficiency
        capital, deaths = self.technology.capital_at(rate, labour), shares @ (1 - self.life.survival)
        taxes = self.government.payroll_tax * self.technology.prices(capital, labour)["wage"] * labour
        return {
            "interest_rate": hj.Unknown(rate, above=lowest),
            "labour": hj.Unknown(labour, above=0.0),
            "pension": hj.Unknown(taxes / (shares @ (1 - working))),
            "bequest": hj.Unknown(deaths * capital / 2),
        } | ({"deaths": hj.Unknown(deaths, above=0.0)} if self.bequests.inherited else {})

    def prices(self, now: hj.Now) -> dict[str, Array]:
        capital = self.technology.capital_at(now.interest_rate, now.labour)
        firms = self.technology.prices(capital, now.labour)
        return {"capital": capital, "output": firms["output"], "wage": firms["wage"]}

    def household(self, marginal_value: Array, now: hj.Now, age: Array) -> hj.Step:
        taste, will, assets, alive = self.preferences, self.bequests, self.grid.nodes, self.life.chance(age)
        crra, weight, growth = taste.crra, taste.consumption_weight, self.life.population_growth
        working = self.life.working[age]
        retired = 1 - working
        skill = self.earnings.efficiency(len(self.life))[age] * self.earnings.by_state
        pay = (1 - self.government.payroll_tax) * now.wage * skill
        # Cash counts the pay for all of one's time, some of which is bought back as leisure.
        cash = (1 + now.interest_rate) * assets + working * pay + retired * now.pension + now.bequest
        later = taste.beta * alive * self.earnings.expect(marginal_value)
        # At the last age there may be no reason to save at all.
        later = jnp.maximum(later + (1 - alive) * will.marginal_worth(self.grid, crra), 1e-200)
        savings = self.grid.savings(cash, assets + taste.spending(later, pay, working, 1e3 * self.grid.high))
        spent = jnp.maximum(cash - savings, 1e-9)
        leisure = jnp.minimum(taste.leisure_ratio(pay) * weight * spent / (working + retired * weight), 1.0)
        consumption, hours = spent - working * pay * leisure, working * (1 - leisure)
        bundle = jnp.exp(weight * jnp.log(consumption) + working * (1 - weight) * jnp.log(leisure))
        outputs = {"assets": assets, "consumption": consumption, "hours": hours, "work": skill * hours}

        estate, shared, heirs = will.net(savings), savings, None
        if will.inherited:
            afresh = jnp.tile(self.earnings.at_birth, (len(skill), 1))
            ability = hj.Markov(afresh if will.transition is None else will.transition)
            heirs = [self.grid.lottery(estate * now.deaths / self.life.births), ability]
            shared = savings - estate
        outputs |= {"retired": retired, "dying": 1 - alive, "estates": (1 - alive) * shared / (1 + growth)}
        glow = (1 - alive) * will.motive * hj.crra_utility(will.luxury + estate, crra)
        return hj.Step(
            value=(1 + now.interest_rate) * weight * bundle ** (1 - crra) / consumption,
            moves=[self.grid.lottery(savings), self.earnings.move()],
            outputs=outputs,
            utility=hj.Utility(bundle, crra, taste.beta, glow, weight),
            heirs=heirs,
        )

    def statistics(self, people: hj.People, now: hj.Now) -> dict[str, Array]:
        # Only in the long run does the population grow as fast as its entering cohorts do.
        cohorts = 1 + self.life.population_growth
        births = cohorts * people.mass[0].sum()
        growth = births - people.mean("dying")
        bequeathed = people.mean("estates") * cohorts / (1 + growth)
        return {"births": births, "growth": growth, "bequeathed": bequeathed}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        # Counted against the long run's births, deaths tell households how many estates an heir gets.
        deaths = now.dying * self.life.births / now.births
        return {
            "asset_market": now.assets + now.lag("bequeathed") - now.capital,
            "labour_market": now.work - now.labour,
            "pensions": self.government.payroll_tax * now.wage * now.labour - now.pension * now.retired,
            "estates": (1 + now.interest_rate) * now.lag("bequeathed") - now.bequest,
        } | ({"deaths": deaths - now.deaths} if self.bequests.inherited else {})

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = (1 + now.growth) * now.lead("capital") - (1 - self.technology.depreciation) * now.capital
        return {"goods_market": (now.output, now.consumption + investment)}
