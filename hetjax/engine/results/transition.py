"""A path as users get it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import LargeDerivatives, is_staged, part
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import ParameterPath, row_of
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.rehearsal import compiling_ahead, rehearsed
from hetjax.core.results import Request, Transition
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status
from hetjax.engine.grids.errors import error_warnings, is_checked
from hetjax.engine.grids.settings import filled, is_filled, with_grids_of
from hetjax.engine.jacobians.determinacy import indeterminacy_message
from hetjax.engine.language.calls import with_nodes
from hetjax.engine.language.extensions import EngineModel, Start
from hetjax.engine.language.people import People
from hetjax.engine.results.path_ends import ends_on_one_grid, final_problem
from hetjax.engine.results.path_split import PathSplit, split
from hetjax.engine.results.steady_state import (
    SteadyState,
    equilibrium_of,
    reported,
    solved,
)
from hetjax.engine.statistics.accuracy import accuracy_warnings
from hetjax.engine.statistics.identities import broken_identity
from hetjax.engine.statistics.profiles import Profile, by_age
from hetjax.engine.steady_state.equations import Stationary, unknown_names
from hetjax.engine.steady_state.search import Search
from hetjax.engine.transition import search
from hetjax.engine.transition.equations import (
    PathEquations,
    PathRecord,
    most_periods,
    path_equations,
    require_movable,
    require_small,
    sweep,
)
from hetjax.engine.transition.myopic import myopic_path
from hetjax.engine.transition.options import PathOptions
from hetjax.engine.transition.report import summary
from hetjax.engine.transition.start import as_start, inherited
from hetjax.engine.welfare.gains import Welfare, warned
from hetjax.engine.welfare.lifetime_utility import path_lifetime_utilities, welfare
from hetjax.engine.welfare.social import LifetimeUtility
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.loops import runs_once
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.records import altered

# What may be left of the unknowns' largest distance from the final steady state, near the horizon.
_UNSETTLED = 0.01
# In the unknowns' scales, and as a yearly rate.
_HORIZON_EFFECT, _STILL_MOVING = 1e-3, 1e-4
# A horizon that the user left out is lengthened up to this many years.
_LONGEST_HORIZON = 2500


class TransitionPath(LargeDerivatives, Transition):
    """The path of an `hj.HetModel`, as `hj.transition` returns it.

    Each of `moments` has one entry for each of `years`, of which the first is the starting steady state.
    `diagnostics` holds the largest of each of that state's along the path, and how far the horizon matters.
    Each of the model's `further_results` is a method, which takes a year.

    Attributes:
        distributions: One wealth distribution a year, stacked along a first axis, if the model has an asset.
        economy: The model whose parameters move.
        path: Those parameters, by year.
        plan: The foresight, and the years shown and solved.
        start: The starting people as they were given, or None.
        first: The steady state of the path's first row.
        last: That of its last row, if the path ends there.
        course: The equations that were solved, for the solver's own use.
        record: Each period's aggregates, value and mass, for the solver's own use.
        solved: What the search found, from which a later one can start. It has no derivatives.
        statuses: Why households could not be solved in each period, or 0.
    """

    distributions: WealthDistribution | None
    economy: Any
    path: ParameterPath
    plan: PathOptions
    start: Start | None
    first: SteadyState
    last: SteadyState | None
    course: PathEquations
    record: PathRecord
    solved: search.ForesightSolution | None
    statuses: Array
    kept_on_failure: ClassVar[tuple[str, ...]] = ("solved", "path")

    def __getattr__(self, name: str) -> Any:
        if "first" not in vars(self) or name not in self.first.further:
            raise AttributeError(f"a path has no attribute {name!r}", name=name, obj=self)
        return functools.partial(self._in_year, name)

    def people(self, year: int) -> People:
        """Return the mass and the outputs in each state in `year`."""
        return self._in_year("people", year)

    cross_section = people

    def distribution(self, year: int) -> WealthDistribution:
        """Return the distribution of wealth at the start of `year`."""
        if self.distributions is None:
            raise ModelError("This model has no asset, and so no distribution of wealth.")
        return jax.tree.map(lambda rows: rows[self._row(year)], self.distributions)

    def by_age(self, year: int) -> Profile:
        """Return the means and the inequality at each age in `year`, for a model with `hj.Ages`."""
        return by_age(self.people(year))

    def split(self) -> PathSplit:
        """Return the change in wealth with the starting saving rules and the new budgets, and the reverse."""
        for key in self.path.values.keys() & set(self.economy.grid_parameters):
            raise ModelError("moves along this path, so one year's rules cannot be followed in another", key)
        return split(self.course, self.record, equilibrium_of(self.first), self.years)

    def worths(self) -> tuple[LifetimeUtility, LifetimeUtility]:
        """Return the lifetime utility of the living, without and with the news."""
        return path_lifetime_utilities(self.course, self.record, *self._ends)

    def welfare(self, ranks: Sequence[float] = RANKS) -> Welfare:
        """Return the gain of each wealth group between `ranks`, valued when the news comes.

        It warns if the economy is still moving at the horizon, by enough to change the gains.
        """
        unsettled = stop_gradient(self.diagnostics.get("gap_at_horizon"))
        return warned(welfare(self.course, self.record, *self._ends, unsettled, checked_ranks(ranks)))

    def with_derivatives(self, economy: EngineModel, path: ParameterPath, **options: Any) -> "TransitionPath":
        """Return this result as a function of the `economy` and `path` that gave it, with no search.

        `options` repeat what was given to `transition`.
        """
        economy = with_grids_of(self.economy, economy)
        found = path_from(
            economy, path, self.plan, options.get("start"), options.get("solver"), SearchResults.of(self)
        )
        return nan_on_failure(found, (economy, path, found.start))

    def checked(self) -> "TransitionPath":
        """Return this result with the `errors` of its steady states known, so that `warnings` cover them."""
        return dataclasses.replace(self, first=self.first.checked(), last=self.last and self.last.checked())

    def request(self) -> Request:
        """Return what `hj.check` solves again."""
        plan, solver = self.plan, self.first.request().options["solver"]
        foresight, longer = ("myopic", None) if plan.myopic else ("perfect", {"horizon": 2 * plan.horizon})
        options = {"foresight": foresight, "periods": plan.periods, "horizon": plan.horizon}
        return Request(self.economy, self.path, options | {"start": self.start, "solver": solver}, longer)

    @property
    def warnings(self) -> list[str]:
        ends, plan = [steady for steady in (self.first, self.last) if steady is not None], self.plan
        found = accuracy_warnings(self.economy, self.diagnostics, all(map(is_checked, ends)))
        found += [note for it in ends for note in error_warnings(it)][:1]
        found += self._horizon_warnings(self.diagnostics)
        if plan.cut_short and (drift := float(self.diagnostics.get("last_change", 0.0))) > _STILL_MOVING:
            found.append(
                f"{plan.periods} periods are too short a horizon to reach the new steady state: mean wealth "
                f"or the top 1% share still moves {drift:.2%} a year. Raise periods to see where it settles."
            )
        return found

    def longer_horizon(self) -> int | None:
        """Return a longer horizon if this one is too short and another can be solved, and else None."""
        diagnostics = stop_gradient(self.diagnostics)
        if (
            is_traced((diagnostics, self.status))
            or self.status != 0
            or not self._horizon_warnings(diagnostics)
        ):
            return None
        longer = min(2 * self.plan.horizon, most_periods(len(self.course.unknowns)), _LONGEST_HORIZON)
        return longer if longer > self.plan.horizon else None

    def _horizon_warnings(self, diagnostics: dict[str, Array]) -> list[str]:
        found, plan = [], self.plan
        left, most, effect = (
            float(diagnostics.get(name, 0.0)) for name in ("gap_at_horizon", "largest_gap", "horizon_effect")
        )
        if left > _UNSETTLED * most + 1e-7:
            found.append(
                f"The horizon of {plan.horizon} years is too short: near it, the unknowns still show "
                f"{left / most:.0%} of their largest distance from their final levels. Raise horizon."
            )
        if effect > _HORIZON_EFFECT:
            found.append(
                f"The horizon of {plan.horizon} years is too short to leave the years shown unaffected. "
                "Raise horizon."
            )
        return found

    def explain(self) -> str:
        for name, steady in {"starting": self.first, "final": self.last}.items():
            if steady is not None and steady.status != 0:
                return f"The {name} steady state was not found. {steady.explain()}"
        status = Status.of(self.status)
        if status == Status.IDENTITY_BROKEN:
            return broken_identity(self.diagnostics, "In some year of the path")
        if status == Status.INDETERMINATE and self.solved is not None:
            return indeterminacy_message(float(self.solved.winding))
        if status == Status.NO_STATIONARY_DISTRIBUTION:
            return self.warnings[0]
        if status == Status.DISTRIBUTION_NOT_CONVERGED:
            return "Along the path, the moves do not keep the mass of people. Their chances must sum to 1."
        if status == Status.MARKETS_NOT_CLEARED:
            return "Along the path, the model's clearing_prices do not meet the conditions of their names."
        if (failed := np.flatnonzero(np.asarray(self.statuses) == status)).size:
            return f"In year {self.path.first_year + self.course.first_row + failed[0]}: {status.advice}"
        return status.advice

    @property
    def _ends(self) -> tuple[Any, Any]:
        return equilibrium_of(self.first), self.last and equilibrium_of(self.last)

    def _row(self, year: int) -> int:
        return row_of(year, self.path.first_year, self.plan.periods)

    def _in_year(self, name: str, year: int) -> Any:
        if (period := self._row(year) - self.course.first_row) < 0:
            return getattr(self.first, name)
        return _result_in(self.course, self.record, np.array(period), name)


class SearchResults(NamedTuple):
    """The results of a path's searches, which a later call can start from or differentiate."""

    first: Search | None
    last: Search | None
    foresight: search.ForesightSolution | None
    record: PathRecord | None

    @classmethod
    def of(cls, path: TransitionPath) -> "SearchResults":
        """Return what the searches of `path` found, without derivatives."""
        last = None if path.last is None else path.last.found
        return stop_gradient(cls(path.first.found, last, path.solved, path.record))


def solve_transition(
    model: EngineModel,
    path: ParameterPath,
    plan: PathOptions,
    start: Any,
    guess: Any,
    solver: Any,
    check: bool,
) -> TransitionPath:
    """Return the response of `model` to `path`. The other arguments are as in its method `transition`."""
    problem = Stationary.of(model, solver=solver)
    for key in path.values:
        require_movable(model, key)
        if key in problem.calibrated:
            raise ModelError("is calibrated in the starting steady state, so a path cannot set it", key)
    earlier = guess if isinstance(guess, TransitionPath) else None
    plain_model, plain_path, plain_start = stop_gradient((model, path, as_start(start)))
    can_choose = not is_staged((plain_model, plain_path, plain_start, stop_gradient(earlier)))
    is_new = not is_filled(model) and earlier is None
    plain_model = filled(plain_model, stop_gradient(earlier), generous=not can_choose)
    model = with_grids_of(plain_model, model)
    if not plan.myopic:
        require_small(len(unknown_names.shapes(path.at(model, 0))), plan.horizon - (start is None))
    known = SearchResults(None, None, None, None) if earlier is None else SearchResults.of(earlier)
    if not (can_choose and model.grid_tables and (check or is_new)) or runs_once():
        return path_from(model, path, plan, start, solver, known, searching=True)

    def rehearsal() -> Any:
        return is_traced((model, path)) or path_from(model, path, plan, start, solver, known, searching=True)

    with compiling_ahead(rehearsal):
        first, last = ends_on_one_grid(plain_model, plain_path, known.first, plain_start, plan, solver, check)
        ends = known._replace(first=first.found, last=None if last is None else last.found)
        suited = with_grids_of(first.economy, model)
        found = path_from(suited, path, plan, start, solver, ends, searching=True, ends_known=True)
    # These are the same steady states, with their errors.
    return found if is_traced(found) else altered(found, first=first, last=last or found.last)


@rehearsed
def path_from(
    model: EngineModel,
    path: ParameterPath,
    plan: PathOptions,
    given: Any,
    solver: Any,
    known: SearchResults,
    searching: bool = False,
    ends_known: bool = False,
) -> TransitionPath:
    """Return the path from the start that is `given`: the `known` one, or one searched for from it."""

    def steady_state(problem: Stationary, found: Search | None, nearby: Search | None = None) -> SteadyState:
        if found is None or (searching and not ends_known):
            return solved(problem, found or nearby)
        return reported(problem, found)

    start, last = as_start(given), None
    first = steady_state(Stationary.of(path.at(model, 0), solver=solver), known.first)
    if first.problem.ends_in_steady_state and not plan.myopic:
        last = steady_state(final_problem(first, path), known.last, first.found)
    ends = equilibrium_of(first), None if last is None else equilibrium_of(last)
    inheritance = start and inherited(start, first, given)
    equations = path_equations(*ends, path.values, inheritance, plan.horizon - (start is None))
    foresight, record = known.foresight, known.record
    if plan.myopic:
        foresight, record = None, myopic_path(equations)
    else:
        around = stop_gradient(ends[1] or ends[0])
        if searching or foresight is None:
            guess = _usable(foresight, equations)
            foresight, record = search.perfect_foresight_path(
                stop_gradient(equations), around, guess, _both_solved(first, last)
            )
        elif record is None:
            record = sweep(stop_gradient(equations), *foresight[:2])[1]
        record = (
            search.with_derivatives(equations, around, foresight, record) if is_traced(equations) else record
        )
    found = summary(equations, record, foresight, first, last, plan)
    foresight, diagnostics = nan_derivatives(
        stop_gradient((foresight, found.diagnostics)), (model, path, start)
    )
    years: Any = path.first_year + np.arange(plan.periods)
    parts = (
        found.distributions,
        model,
        path,
        plan,
        start,
        first,
        last,
        equations,
        record,
        foresight,
        found.statuses,
    )
    return _on_device(
        TransitionPath(found.moments, *parts, years=years, status=found.status, diagnostics=diagnostics)
    )


def _usable(
    guess: search.ForesightSolution | None, equations: PathEquations
) -> search.ForesightSolution | None:
    """Return `guess` without its Jacobian if its shapes suit these `equations`, and else None."""
    shapes = (len(equations.unknowns), equations.periods), jax.tree.map(jnp.shape, equations.value)
    return guess._replace(newton=None) if guess and jax.tree.map(jnp.shape, guess[:2]) == shapes else None


def _both_solved(first: SteadyState, last: SteadyState | None) -> Any:
    statuses = [steady.status for steady in (first, last) if steady is not None]
    return (jnp if is_traced(statuses) else np).array(statuses).sum() == 0


def _on_device(path: TransitionPath) -> TransitionPath:
    """Return `path` with JAX's arrays in place of NumPy's, which loops that ran in Python leave."""
    return jax.tree.map(
        lambda leaf: jax.device_put(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf, path
    )


@part
def _result_in(equations: PathEquations, record: PathRecord, period: Any, name: str) -> Any:
    people, now = equations.people(record, period)[1], equations.now(record.table, period)
    further = with_nodes(equations.model_in(period), now).further_results(people, now)
    return ({"people": dataclasses.replace(people, details=None)} | further)[name]
