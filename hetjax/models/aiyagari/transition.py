"""A transition as users get it."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import LargeDerivatives, compiled
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import ParameterPath, row_of
from hetjax.core.results import Request, Transition
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.people import People
from hetjax.engine.results.path_split import PathSplit
from hetjax.engine.welfare.gains import warned
from hetjax.engine.welfare.social import Worth
from hetjax.models.aiyagari.course import PeriodRecord, TransitionProblem, expected, myopic, split, stocks_of
from hetjax.models.aiyagari.derivatives import with_derivatives
from hetjax.models.aiyagari.diagnostics import (
    cap_diagnostics,
    cap_warnings,
    hours_diagnostics,
    hours_warnings,
)
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.equilibrium import State, blank_state, find_state
from hetjax.models.aiyagari.foresight import ExpectedPrices, find_beliefs, foreseen, tolerance_of
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.households import cross_section_in
from hetjax.models.aiyagari.households import split as split_of
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.moments import all_moments, resource_residual, wealth_distribution
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.plan import Start, TransitionOptions, checked_start, start_mass
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.welfare import RANKS, Welfare, checked_ranks, welfare, worths
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.lottery import without_negative_mass
from hetjax.numerics.no_derivative import nan_derivatives

# In the units of `markets`: 0.025% of capital, or 0.002 points of the return.
_HORIZON_EFFECT = 1e-3
_STILL_MOVING = 1e-4


class Solved(NamedTuple):
    """What the searches found; also where a warm search starts."""

    steady: State
    beliefs: ExpectedPrices | None


class Path(LargeDerivatives, Transition):
    """The transition of an `aiyagari` economy.

    Attributes:
        distributions: One wealth distribution a year, stacked along a first axis.
        plan: The foresight, and the years shown and solved.
        course: The problem that was solved: the starting economy and the path of its parameters.
        record: The solver's record of each year, from which policies and welfare are read.
        solved: The solver's own arrays, from which a warm solve starts.
        start: The starting distribution as it was given, or None.
    """

    distributions: WealthDistribution
    plan: TransitionOptions
    course: TransitionProblem
    record: PeriodRecord
    solved: Solved
    start: Start | None = None
    kept_on_failure: ClassVar[tuple[str, ...]] = ("solved",)

    def distribution(self, year: int) -> WealthDistribution:
        """The distribution of wealth at the beginning of `year`."""
        return jax.tree.map(lambda rows: rows[self._period(year)], self.distributions)

    def policy(self, year: int) -> Policy:
        """Savings and consumption in `year`, as functions of cash on hand."""
        row = self._period(year) - self.course.first
        if row < 0:
            return best_policy(self.course.steady, self.course.log_value)
        return jax.tree.map(lambda rows: rows[row], self.record.policy)

    def cross_section(self, year: int) -> People:
        """The people in each state in `year`, with their mean consumption, savings, mpc, income and tax."""
        return cross_section_in(self.course, self.record, self._period(year))

    def split(self) -> PathSplit:
        """The change in wealth with the starting saving rules and new budgets, and the other way round."""
        if "assets.borrowing_limit" in self.course.path.values:
            raise ModelError(
                "moves along this path, so one year's rules cannot be followed in another",
                "assets.borrowing_limit",
            )
        return split_of(self.course, self.record, self.years)

    def worths(self) -> tuple[Worth, Worth]:
        """Lifetime utility by state when the news comes: without it, and with it."""
        return worths(self.course, self.record)

    def welfare(self, ranks: Sequence[float] = RANKS) -> Welfare:
        """The gain of each wealth group between `ranks`, valued when the news comes.

        It warns if the economy is still moving at the horizon, by enough to change the gains.
        """
        found = welfare(self.course, self.record, checked_ranks(ranks))
        return warned(found)

    def with_derivatives(self, economy: Parameters, path: ParameterPath, **options: Any) -> "Path":
        """This path as a function of `economy` and `path`, at the values solved. It compiles no search.

        `options` repeat what was given to `transition`.
        """
        start = checked_start(options.get("start"), path.at(economy, 0))
        described = _describe(economy, path, start, self.plan, *stop_gradient((self.solved, self.record)))
        return nan_on_failure(described, (economy, path, start))

    def request(self) -> Request:
        """What `hj.check` solves again."""
        course, plan, start = self.course, self.plan, self.start
        if course.first == 0 and start is None:  # older files hold it only as laid on the grid
            wealth = course.steady.distribution_nodes(course.steady.limit)
            start = Start(wealth, without_negative_mass(course.mass), course.public_debt)
        foresight, longer = ("myopic", None) if plan.myopic else ("perfect", {"horizon": 2 * plan.horizon})
        options = {"foresight": foresight, "periods": plan.periods, "horizon": plan.horizon, "start": start}
        return Request(course.steady.economy, course.path, options, longer)

    @property
    def warnings(self) -> list[str]:
        found = cap_warnings(float(self.diagnostics["wealth_at_cap"]), self.course.steady.economy.grid.tail)
        found += hours_warnings(self.diagnostics)
        if float(self.diagnostics.get("horizon_effect", 0.0)) > _HORIZON_EFFECT:
            found.append(
                f"The horizon of {self.plan.horizon} years is too short to leave the years shown unaffected. "
                "Raise horizon."
            )
        if self.plan.cut_short and (drift := float(self.diagnostics["last_change"])) > _STILL_MOVING:
            found.append(
                f"{self.plan.periods} periods are too short a horizon to reach the new steady state: capital "
                f"or the top 1% share still moves {drift:.2%} a year. Raise periods to see where it settles."
            )
        return found

    def explain(self) -> str:
        if self.solved.steady.status != 0:
            return f"The starting steady state was not found. {Status.of(self.status).advice}"
        if self.status == Status.INFEASIBLE and (self.record.slack < -1e-12).any():
            year = (
                self.course.path.first_year + self.course.first + int(np.argmax(self.record.slack < -1e-12))
            )
            return f"In year {year}: {Status.INFEASIBLE.advice}"
        return Status.of(self.status).advice

    def _period(self, year: int) -> int:
        return row_of(year, self.course.path.first_year, self.plan.periods)


def follow(economy: Parameters, path: ParameterPath, plan: TransitionOptions, start: Any, guess: Any) -> Path:
    initial = path.at(economy, 0)
    start = checked_start(start, initial)
    fixed_initial, fixed_path, fixed_start = stop_gradient((initial, path, start))
    blank = blank_state(fixed_initial, None)
    beliefs = None if plan.myopic else _blank_beliefs(blank, plan.horizon - (start is None))
    first = Solved(blank, beliefs)
    held = guess.solved if isinstance(guess, Path) else None
    if held is not None and jax.tree.map(jnp.shape, held.beliefs) == jax.tree.map(jnp.shape, beliefs):
        first = stop_gradient(Solved(held.steady.fitted_to(blank), held.beliefs))
    steady, record = find_state((fixed_initial, first.steady, None, initial.grid.tolerance_or())), None
    if first.beliefs is not None:
        course = _course(fixed_initial, fixed_path, fixed_start, plan, steady)
        beliefs, record = find_beliefs(course, first.beliefs, steady.status == 0)
    return _describe(economy, path, start, plan, Solved(steady, beliefs), record)


def _blank_beliefs(blank: State, periods: int) -> ExpectedPrices:
    unknowns: Any = np.zeros((periods, len(blank.unknowns)))
    rest: Any = np.array(np.inf), np.array(0, np.int32), np.zeros(periods)
    return ExpectedPrices(unknowns, blank.log_value, *rest)


@compiled
def _course(
    initial: Parameters, path: ParameterPath, start: Start | None, plan: TransitionOptions, steady: State
) -> TransitionProblem:
    markets = Markets.of(initial)
    log_value, mass, unknowns = with_derivatives(markets, stop_gradient(steady), initial.grid.tolerance_or())
    year = markets.year(unknowns)
    if start is not None:
        mass = start_mass(start, year)
    return TransitionProblem.of(
        path, year, log_value, mass, int(start is None), plan.horizon, start and start.public_debt
    )


@compiled
def _describe(
    economy: Parameters,
    path: ParameterPath,
    start: Start | None,
    plan: TransitionOptions,
    solved: Solved,
    found: PeriodRecord | None,
) -> Path:
    course = _course(path.at(economy, 0), path, start, plan, solved.steady)
    record = myopic(course) if solved.beliefs is None else foreseen(course, solved.beliefs, found)
    moments, distributions, checks = _year_by_year(course, record, plan.periods)
    diagnostics = {name: largest(values) for name, values in stop_gradient(checks).items()}
    ends = stop_gradient(jnp.stack([moments["capital"], moments["top_1"]])[:, -2:])
    diagnostics |= {"last_change": largest(jnp.diff(jnp.log(ends))), "horizon": jnp.int32(plan.horizon)}
    converged, failure = jnp.isfinite(record.policy.cash).all(), Status.HOUSEHOLDS_NOT_CONVERGED
    if (beliefs := solved.beliefs) is not None:
        converged, failure = beliefs.error <= tolerance_of(course), Status.PATH_NOT_CONVERGED
        effect = jnp.max(beliefs.horizon_effect[: plan.periods - course.first], initial=0.0)
        diagnostics |= {
            "expectation_error": beliefs.error,
            "sweeps": beliefs.sweeps,
            "horizon_effect": effect,
        }
    status = first_failure(
        (
            jax.vmap(lambda row: course.economy(row).is_valid())(jnp.arange(path.length)).all(),
            Status.INVALID_PARAMETERS,
        ),
        (~(record.slack < -1e-12).any(), Status.INFEASIBLE),
        (converged, failure),
        (diagnostics["market_residual"] <= 100 * tolerance_of(course), Status.MARKETS_NOT_CLEARED),
    )
    status = jnp.where(solved.steady.status == 0, status, solved.steady.status)
    solved, diagnostics = nan_derivatives(stop_gradient((solved, diagnostics)), (economy, path, start))
    return Path(
        moments,
        distributions,
        plan,
        course,
        record,
        solved,
        start,
        years=path.first_year + jnp.arange(plan.periods),
        status=status,
        diagnostics=diagnostics,
    )


def _year_by_year(
    course: TransitionProblem, record: PeriodRecord, periods: int
) -> tuple[Any, WealthDistribution, Any]:
    """Each year's moments, distribution and residuals."""
    steady, rows = course.steady, (record.unknowns, record.policy)
    if course.first:
        before = (Markets.during(steady).unknowns(steady.prices), best_policy(steady, course.log_value))
        rows = jax.tree.map(lambda row, rest: jnp.concatenate([row[None], rest]), before, rows)

    @jax.checkpoint
    def advance(stocks: Array, at: tuple[Array, tuple[Array, Policy]]) -> tuple[Array, Any]:
        (period, (unknowns, policy)), (mass, owed) = at, split(steady, stocks)
        year = expected(course.setting(period), unknowns)
        flow, markets = ForwardOperator.under(year, policy), Markets.during(year)
        next_mass = flow.step(mass)
        next_capital = next_mass.sum((0, 1)) @ year.distribution_nodes(year.limit)
        checks = {
            "market_residual": markets.residual(
                year, flow.wealth, flow.outcomes, flow.outcomes.earners(mass), owed
            ),
            "resource_residual": resource_residual(flow, mass, next_capital),
            **cap_diagnostics(flow, mass),
            **hours_diagnostics(year),
        }
        return stocks_of(next_mass, markets.bonds_issued(year.prices)), (
            all_moments(flow, mass),
            wealth_distribution(year, flow.wealth, mass.sum((0, 1))),
            checks,
        )

    shown = jax.tree.map(lambda values: values[:periods], rows)
    return jax.lax.scan(advance, course.stocks, (jnp.arange(periods), shown))[1]
