"""Overlapping generations, after Conesa and Krueger, "Social Security Reform with Heterogeneous Agents".

The bequests follow De Nardi, "Wealth Inequality and Intergenerational Links", in a reduced form.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import hetjax as hj
from hetjax.blocks import CobbDouglasFirms
from hetjax.blocks.hours import CobbDouglasLeisure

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


class Preferences(hj.Households):
    beta: Array = hj.parameter("discount factor, before the chance of death", 0.97, within="(0, inf)")
    crra: Array = hj.parameter("relative risk aversion", 2.0, within="(0, inf)")
    consumption_weight: Array = hj.parameter("γ in c^γ (1−n)^(1−γ); 1 fixes hours", 0.42, within="(0, 1]")
    share_moments = ("retired", "dying")

    @property
    def labour_guess(self) -> Array:
        life, earnings = self.model.life, self.model.earnings
        efficiency = (life.shares * life.working) @ earnings.efficiency(len(life))
        return self.consumption_weight * earnings.mean * efficiency

    def household(self, marginal_value: Array, now: hj.Now, age: Array) -> hj.Step:
        model = self.model
        life, earnings, bequests, grid = model.life, model.earnings, model.bequests, model.grid
        alive, working, weight = life.chance(age), life.working[age], self.consumption_weight
        skill = earnings.efficiency(len(life))[age] * earnings.by_state
        pay = (1 - model.government.payroll_tax) * now.wage * skill
        choice = CobbDouglasLeisure(pay, working, self.crra, weight)

        # Cash counts the pay for all of one's time, some of which is bought back as leisure.
        income = working * pay + (1 - working) * now.pension + now.bequest
        cash = (1 + now.interest_rate) * grid.nodes + income
        later = self.beta * alive * earnings.expect(marginal_value)
        later += (1 - alive) * bequests.marginal_utility(self.crra)
        savings = grid.savings(cash, grid.nodes + choice.spending(later, grid.high))
        consumption, leisure = choice.split(cash - savings)
        bundle, hours = choice.bundle(consumption, leisure), working * (1 - leisure)

        bequest_utility = (1 - alive) * bequests.utility(savings, self.crra)
        return hj.Step(
            value=(1 + now.interest_rate) * weight * bundle ** (1 - self.crra) / consumption,
            moves=[grid.lottery(savings), earnings.move()],
            outputs={
                "assets": grid.nodes,
                "consumption": consumption,
                "hours": hours,
                "work": skill * hours,
                "retired": 1 - working,
                "dying": 1 - alive,
                "estates": (1 - alive) * bequests.shared(savings) / (1 + life.population_growth),
            },
            utility=hj.Utility(bundle, self.crra, self.beta, bequest_utility, weight),
            heirs=bequests.heirs(savings, now),
        )


class Firms(CobbDouglasFirms):
    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        # With finite lives, savings stay finite at any rate. It is usually a little above that of impatience.
        rate = jnp.abs(1 / self.model.preferences.beta - 1) + 0.005 / self.model.life.periods_a_year
        return super().unknowns | {"interest_rate": hj.Unknown(rate, above=-self.depreciation)}

    def guesses(self) -> tuple[Array, Array]:
        """Return the capital and the total earnings at the first guesses of the unknowns."""
        rate, labour = (jnp.asarray(self.unknowns[name].guess) for name in ("interest_rate", "labour"))
        capital = self.capital_at(rate, labour)
        return capital, self.factor_prices(capital, labour)["wage"] * labour


class Government(hj.Block):
    payroll_tax: Array = hj.parameter("rate on earnings, which pays the pensions", 0.1072, within="[0, 1)")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        life, (_, earnings) = self.model.life, self.model.technology.guesses()
        return {"pension": hj.Unknown(self.payroll_tax * earnings / (life.shares @ (1 - life.working)))}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"pensions": self.payroll_tax * now.wage * now.labour - now.pension * now.retired}


class Bequests(hj.Block):
    motive: Array = hj.parameter("φ₁ in φ₁ u(φ₂ + net estate)", 0.0, within="[0, inf)")
    luxury: Array = hj.parameter("φ₂: with more, only the rich leave estates", 1.0, within="(0, inf)")
    estate_tax: Array = hj.parameter("rate above the exemption", 0.0, within="[0, 1)")
    exemption: Array = hj.parameter("the part of an estate that is not taxed", 0.0, within="[0, inf)")
    inherited: bool = hj.setting("whether estates go to the newborn, or else to all", False)
    transition: Array | None = hj.parameter("heir's e by parent's", None, within="[0, 1]", ndim=(2,))

    def net(self, estate: Array) -> Array:
        """Return an `estate` less its tax."""
        return estate - self.estate_tax * jnp.maximum(estate - self.exemption, 0.0)

    def shared(self, estate: Array) -> Array:
        """Return the part of an `estate` that is shared equally, and does not go to an heir."""
        return estate - self.net(estate) if self.inherited else estate

    def utility(self, estate: Array, crra: Array) -> Array:
        """Return the utility of leaving an `estate`."""
        return self.motive * hj.crra_utility(self.luxury + self.net(estate), crra)

    def marginal_utility(self, crra: Array) -> Array:
        """Return the marginal utility of an estate at each node, with the tax's kink spread over a cell."""
        grid = self.model.grid
        taxed = jax.nn.sigmoid((grid.nodes - self.exemption) / grid.blur(grid.nodes))
        return self.motive * (1 - self.estate_tax * taxed) * (self.luxury + self.net(grid.nodes)) ** -crra

    def heirs(self, estate: Array, now: hj.Now) -> list[hj.Move] | None:
        """Return the moves from those who leave an `estate` to their heirs, if estates are inherited."""
        if not self.inherited:
            return None
        earnings, inheritance = self.model.earnings, self.net(estate) * now.deaths / self.model.life.births
        afresh = jnp.tile(earnings.at_birth, (len(earnings), 1))
        skill = hj.Markov(afresh if self.transition is None else self.transition, earnings.axis)
        return [self.model.grid.lottery(inheritance), skill]

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        life, (capital, _) = self.model.life, self.model.technology.guesses()
        deaths = life.shares @ (1 - life.survival)
        heirs = {"deaths": hj.Unknown(deaths, above=0.0)} if self.inherited else {}
        return {"bequest": hj.Unknown(deaths * capital / 2)} | heirs

    def statistics(self, people: hj.People, now: hj.Now) -> dict[str, Array]:
        # Only in the long run does the population grow as fast as its entering cohorts do.
        cohorts = 1 + self.model.life.population_growth
        births = cohorts * people.mass[0].sum()
        growth = births - people.mean("dying")
        bequeathed = people.mean("estates") * cohorts / (1 + growth)
        return {"births": births, "growth": growth, "bequeathed": bequeathed}

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        gaps = {"estates": (1 + now.interest_rate) * now.lag("bequeathed") - now.bequest}
        if not self.inherited:
            return gaps
        # Counted against the long run's births, deaths tell households how many estates an heir gets.
        return gaps | {"deaths": now.dying * self.model.life.births / now.births - now.deaths}


class Economy(hj.HetModel):
    name = "life-cycle"
    preferences: Preferences = Preferences()
    life: Life = Life(np.append(np.divide(ALIVE[1:], ALIVE[:-1]), 0), 0.011, first_age=20)
    earnings: Earnings = Earnings(levels=[0.5, 3], transition=[[0.9811, 0.0189], [0.0739, 0.9261]])
    technology: Firms = Firms(depreciation=0.06)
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

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.assets + now.lag("bequeathed") - now.capital}

    def identities(self, now: hj.Now) -> dict[str, tuple[Array, Array]]:
        investment = (1 + now.growth) * now.lead("capital") - (1 - self.technology.depreciation) * now.capital
        return {"goods_market": (now.output, now.consumption + investment)}
