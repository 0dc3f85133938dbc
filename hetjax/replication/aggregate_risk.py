"""The economies of Krusell and Smith, "Income and Wealth Heterogeneity in the Macroeconomy"."""

from typing import Any

from jax import Array

import hetjax as hj
from hetjax.blocks import MarginalProducts
from hetjax.blocks.hours import CobbDouglasLeisure
from hetjax.models.aggregate_risk import Cycle, Economy

BASELINE = {"earnings.hours": 0.3271, "government.benefit": 1e-6}
DRIFTING_BETA = BASELINE | {
    "government.benefit": 0.0,
    "government.home_production": 0.07,
    "grid.low": -2.4,
    "preferences.beta": 0.9894,
    "patience.levels": [-0.0036, 0.0, 0.0036],
    "patience.transition": [[0.995, 0.005, 0.0], [0.000625, 0.99875, 0.000625], [0.0, 0.005, 0.995]],
}
# The laws are log K′ = a + b log K, in bad and in good times. The preset's are those of Maliar, Maliar and
# Valli, "Solving the Incomplete Markets Model with Aggregate Uncertainty Using the Krusell-Smith Algorithm".
PUBLISHED = {
    "preset": {"a_bad": 0.123815, "b_bad": 0.965565, "a_good": 0.1378, "b_good": 0.963238, "capital": 39.36},
    "baseline": {"a_bad": 0.085, "b_bad": 0.965, "a_good": 0.095, "b_good": 0.962, "capital": 11.61}
    | {"gini": 0.25, "top_1": 0.03},
    "drifting β": {"a_bad": 0.095, "b_bad": 0.961, "a_good": 0.100, "b_good": 0.961, "capital": 11.78}
    | {"gini": 0.82, "top_1": 0.24, "top_5": 0.55, "top_10": 0.73, "top_20": 0.88, "negative_share": 0.11},
    "leisure": {"a_bad": 0.114, "b_bad": 0.953, "a_good": 0.123, "b_good": 0.951, "capital": 11.58}
    | {"labour_a_bad": -0.592, "labour_b_bad": -0.255, "labour_a_good": -0.544, "labour_b_good": -0.252},
}


class WithLeisure(hj.HetModel):
    """The paper's economy in which the employed choose their hours, so that labour clears in each period."""

    beta: float = 0.99
    consumption_weight: float = 1 / 2.9
    home_production: float = 1e-6
    technology: MarginalProducts = MarginalProducts(capital_share=0.36, depreciation=0.025)
    cycle: Cycle = Cycle()
    earnings: hj.MarkovChain = hj.MarkovChain(levels=[0.0, 1.0], transition=[[0.5, 0.5], [0.04, 0.96]])
    grid: hj.AssetGrid = hj.AssetGrid(weights="cubic")

    @property
    def unknowns(self) -> dict[str, hj.Unknown]:
        riskless = self.technology.capital_at(1 / self.beta - 1, self.technology.productivity)
        return {
            "capital_to_labour": hj.Unknown(1.005 * riskless, above=riskless),
            "labour": hj.Unknown(0.3, above=0.0),
        }

    def prices(self, now: hj.Now) -> dict[str, Array]:
        return {"capital": now.capital_to_labour * now.labour}

    def household(self, marginal_value: Array, now: hj.Now) -> hj.Step:
        employed, nodes, weight = self.earnings.by_state, self.grid.nodes, self.consumption_weight
        choice = CobbDouglasLeisure(now.wage * employed, employed, 1.0, weight)
        cash = (1 + now.interest_rate) * nodes + now.wage * employed + (1 - employed) * self.home_production
        later = self.beta * self.earnings.expect(marginal_value)
        savings = self.grid.savings(cash, nodes + choice.spending(later, self.grid.high))
        consumption, leisure = choice.split(cash - savings)
        return hj.Step(
            value=(1 + now.interest_rate) * weight / consumption,
            moves=[self.grid.lottery(savings), self.earnings.move()],
            outputs={"assets": savings, "consumption": consumption, "work": employed * (1 - leisure)},
        )

    def conditions(self, now: hj.Now) -> dict[str, Array]:
        return {"asset_market": now.lag("assets") - now.capital, "labour_market": now.work - now.labour}


def economies() -> dict[str, Any]:
    """Return each economy that has `PUBLISHED` figures, by name."""
    changed: dict[str, Any] = {"baseline": BASELINE, "drifting β": DRIFTING_BETA}
    found = {"preset": Economy()} | {name: hj.replace(Economy(), it) for name, it in changed.items()}
    return found | {"leisure": WithLeisure()}


def figures(world: hj.GlobalSolution, names: Any) -> dict[str, float]:
    """Return the figures with these `names` of a solved economy, the `world`."""
    laws = {"": world.rules.laws["assets"], "labour_": world.rules.laws.get("labour")}
    coefficients = {
        f"{prefix}{letter}_{times}": law[state, term]
        for prefix, law in laws.items()
        if law is not None
        for state, times in enumerate(("bad", "good"))
        for term, letter in enumerate("ab")
    }
    return {
        name: float(coefficients[name] if name in coefficients else hj.moment(world, name)) for name in names
    }
