"""The economy as an `hj.HetModel`: its states, its households' year, and its markets."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.core.schema import is_traced
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.axes import Axis, ComputedChain
from hetjax.engine.language.extensions import Start
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People
from hetjax.engine.language.saving_problem import LEAST_SURPLUS
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step, Utility
from hetjax.engine.language.tuning import Renewal
from hetjax.engine.language.unknown import Unknown
from hetjax.engine.language.utility import OwnUtility
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.models.aiyagari import diagnostics, moments, refinement
from hetjax.models.aiyagari.budget import Year, risks_of
from hetjax.models.aiyagari.flow import Flow, flow_under
from hetjax.models.aiyagari.grid import WealthNodes
from hetjax.models.aiyagari.household import CLIFF, Household, best_policy, first_log_value, households_in
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.preferences import has_hours, labour_disutility_of

_LIMIT = "assets.borrowing_limit"
_COARSE = {
    "policy_points": 64,
    "distribution_points": 72,
    "beta_nodes": 3,
    "transitory_nodes": 2,
    "return_nodes": 3,
}
# A second set of parts takes seconds to compile, which only a much larger grid repays.
_WORTHWHILE_RATIO = 6


class Economy(Parameters):
    """An economy with one asset, whose households differ in earnings, patience and returns.

    `preferences`, `earnings`, `returns` and `taxes` may each be a Module of your own; the model's page says
    which method it needs.
    """

    name: ClassVar[str] = "aiyagari"
    grid_parameters: ClassVar[tuple[str, ...]] = (_LIMIT,)

    @property
    def axes(self) -> dict[str, Axis]:
        risks = risks_of(self)
        chains = {"earnings": ComputedChain(*risks.earnings.chain), "beta": ComputedChain(*risks.patience)}
        return {**chains, "wealth": WealthNodes(self.node_count(self.grid.distribution_points))}

    @property
    def unknowns(self) -> dict[str, Unknown]:
        return Markets(self).first_guesses()

    def prices(self, now: Now) -> dict[str, Array]:
        markets = Markets(self)
        return markets.named(markets.prices(jnp.array([getattr(now, name) for name in markets.names], float)))

    def household(self, value: Array, now: Now) -> Step:
        """Return a year's step, given next year's marginal `value` of wealth by [earnings, β, node]."""
        year = self._year(now)
        flow = flow_under(year, best_policy(year, value))
        utility, marginal_value = (
            _utility(flow, now.steady("preferences")),
            households_in(year).value(flow.policy, value),
        )
        return Step(marginal_value, flow.moves.moves, {}, utility, by_shock=flow.outputs(), details=flow)

    def first_value(self, now: Now) -> Array:
        return jnp.exp(first_log_value(self._year(now)))

    def statistics(self, people: People, now: Now) -> dict[str, Array]:
        markets, flow = Markets(self), people.details
        earners = flow.outcomes.earners(people.mass)
        gaps = markets.gaps(flow.year, flow.outcomes, earners, self._inherited_debt(now))
        named = {f"{name}_gap": gap for name, gap in zip(markets.names, gaps, strict=True)}
        return named | {"overpayment": markets.overpayment(flow.year, flow.outcomes, earners)}

    def conditions(self, now: Now) -> dict[str, Array]:
        return {name: getattr(now, f"{name}_gap") for name in Markets(self).names}

    def identities(self, now: Now) -> dict[str, tuple[Array, Array]]:
        """Return the two sides of the resource constraint in the year `now`: output, and its uses.

        Investment is what households save, before the cap on wealth takes any of it. Their `overpayment`
        counts as output, so that the constraint holds however nearly the other markets have cleared.
        """
        markets = Markets(self)
        prices = markets.read(now)
        output, issued = self.technology.output(prices), markets.bonds_issued(prices)
        next_capital = now.savings - (0.0 if issued is None else issued)
        investment = next_capital - (1 - self.technology.depreciation) * prices.capital
        uses = now.consumption + investment + markets.purchases(prices, now.tax)
        return {"goods_market": (output + now.overpayment, uses)}

    def clearing_prices(self, people: People, now: Now) -> dict[str, Array]:
        return Markets(self).clearing(self._year(now), people.mass.sum(1), self._inherited_debt(now))

    def completed_prices(self, given: dict[str, Array]) -> dict[str, Array]:
        return Markets(self).fixed(given)

    def inherited_aggregates(self, start: Start) -> dict[str, Array]:
        """Return the public debt that a path inherits from `start`, after checking that it has capital.

        A steady state brings its own debt, which is 0 if it has none.
        """
        owed = (start.aggregates or {}).get("bonds_issued")
        if self.government.debt is None and owed is not None:
            raise ModelError(
                "has public debt, so the economy needs government.debt; 0 repays it at once", "start"
            )
        if not is_traced(start):
            held = (np.asarray(start.mass) * np.asarray(start.wealth)).sum()
            if held <= 0:
                raise ModelError("needs mean wealth above 0, as that is the capital stock", "start")
            if owed is not None and held <= owed:
                raise ModelError("needs mean wealth above its public debt, as the rest is capital", "start")
        if self.government.debt is None or start.aggregates is None:
            return {}
        return {"bonds_issued": jnp.zeros(()) if owed is None else owed}

    def with_fixed_spending(self, steady: Any) -> "Economy":
        """Return this economy with its purchases fixed at their level in the steady state `steady`.

        When taxes then change, all further revenue goes to the transfer.
        """
        if not hasattr(self.taxes, "transfer_share"):
            raise ModelError("needs a field transfer_share, for revenue to be paid back", "taxes")
        government, found = self.government, steady.moments
        spent = (1 - self.taxes.transfer_share) * found["tax_revenue"]
        spent += 0.0 if government.spending is None else government.spending * found["output"]
        spent += 0.0 if government.purchases is None else government.purchases
        changes = {"taxes.transfer_share": 1.0, "government.spending": None, "government.purchases": spent}
        return replace(self, changes)

    def reported_moments(self, aggregates: dict[str, Array], people: People, now: Now) -> dict[str, Array]:
        return moments.all_moments(people.details, people.mass)

    def reported_residuals(self, usual: dict[str, Array], people: People, now: Now) -> dict[str, Array]:
        return diagnostics.residuals(usual, people.details, people.mass)

    def further_diagnostics(self, people: People, now: Now) -> dict[str, Array]:
        return diagnostics.accuracy(people.details, people.mass)

    def refusal(self, found: Mapping[str, Array]) -> Array:
        # Hours that jump with savings have several local optima, among which their condition cannot choose.
        jumps = has_hours(self.preferences) & (found["return_cliff"] > CLIFF)
        return first_failure((~jumps, Status.HOUSEHOLDS_NOT_CONVERGED))

    def further_results(self, people: People, now: Now) -> dict[str, Any]:
        flow, averaged = people.details, people.averaged()
        levels = flow.year.risks.earnings.chain.values, flow.year.risks.patience.values
        mass = flow.year.grid.smoothed(people.mass)
        return {
            "prices": flow.year.prices,
            "policy": flow.policy,
            "distribution": moments.wealth_distribution(flow, people.mass),
            "by_state": moments.ByState(flow.wealth, mass, *levels, averaged.outputs.get("hours")),
            "people": averaged,
        }

    def further_warnings(self, found: Mapping[str, Array]) -> list[str]:
        return diagnostics.model_warnings(found, self.grid.tail)

    def explain_failure(self, status: Status, steady: Any) -> str:
        return diagnostics.explain_failure(status, steady)

    def stated_accuracy(self, moment: str, value: float) -> float | None:
        """Return how far the default grids may leave a `moment` that is near `value`."""
        return diagnostics.stated_accuracy(moment, value)

    @property
    def solver(self) -> Solver:  # type: ignore[override]
        grid, count = self.grid, len(Markets(self).names)
        ratio = grid.distribution_points / min(grid.distribution_points, _COARSE["distribution_points"])
        if getattr(self.preferences, "beta_innovation_sd", None) is not None:
            ratio *= grid.beta_nodes / min(grid.beta_nodes, _COARSE["beta_nodes"])
        return Solver(
            tolerance=grid.tolerance,
            max_evaluations=60 + 6 * count,
            prices="continuation",
            coarse_start=ratio >= _WORTHWHILE_RATIO and count > 1,
            precondition=ratio >= _WORTHWHILE_RATIO,
            single_precision=True,
            stages=True,
            warm_up=grid.warm_up_years,
            terminal="last_prices",
        )

    def years_after_path(self) -> tuple[int, int]:
        """Return how many years are shown after a path's last row, and how many more are solved.

        With knots by rank a year costs far more, so both are fewer.
        """
        return (50, 60) if Markets(self).knot_count else (250, 100)

    def refitted_keys(self, steady: Any) -> dict[str, dict[str, Any]]:
        return {"grid": refinement.refitted_keys(steady)}

    def doubts_nodes(self, steady: Any) -> bool:
        return refinement.doubts_nodes(steady)

    def coarser_grids(self) -> dict[str, Any]:
        return {f"grid.{key}": min(getattr(self.grid, key), most) for key, most in _COARSE.items()}

    def wealth_grid(self, now: Now) -> WealthGrid:
        return self._year(now).grid

    def backward_step(self, now: Now) -> Household:
        return households_in(self._year(now))

    def stationary_renewal(self, step: Step) -> Renewal:
        return step.details.renewal()

    def _year(self, now: Now) -> Year:
        """Return the parameters, prices and grids of the year `now`."""
        tail_mean = now.steady("tail_mean") if self.grid.tail == "pareto" else None
        return Year(
            self, risks_of(self), Markets(self).read(now), now.steady("capital"), now.lag(_LIMIT), tail_mean
        )

    def _inherited_debt(self, now: Now) -> Array | None:
        """Return the public debt that the year `now` begins with, or None if the economy has none."""
        return None if self.government.debt is None else now.lag("bonds_issued")


def _utility(flow: Flow, preferences: Any) -> Utility:
    """Return the utility of a year's `flow`, to a household with these `preferences`."""
    year, work = flow.year, flow.outcomes.work
    own = year.utility if isinstance(year.utility, OwnUtility) else None
    surplus = flow.consumption - (getattr(preferences, "subsistence", 0.0) if own else 0.0)
    surplus = flow.by_shock(jnp.maximum(surplus, LEAST_SURPLUS * year.prices.earnings))
    leisure = 0.0 if work is None else -flow.by_shock(labour_disutility_of(preferences).of(work.hours))
    return Utility(surplus, year.utility.crra, year.risks.patience.values[:, None], leisure, function=own)
