"""The path of a model on the engine after news about its parameters, and what is reported."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.core.parameter_path import ParameterPath, checked_count, row_of, years_shown
from hetjax.core.ranks import RANKS, checked_ranks
from hetjax.core.results import Request, Transition
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status, first_failure
from hetjax.engine.drivers.paths import sweep
from hetjax.engine.jacobians.determinacy import indeterminacy
from hetjax.engine.language.equations import Equations, Solver, joined, numbers, people_of
from hetjax.engine.language.people import People, inequality
from hetjax.engine.results.path_split import PathSplit, split
from hetjax.engine.results.steady_state import problem_of, searched
from hetjax.engine.statistics.accuracy import FAR_OFF, grid_warnings, negative_mass
from hetjax.engine.statistics.profiles import Profile, by_age
from hetjax.engine.steady_state import derivatives
from hetjax.engine.steady_state.diagnosis import explained
from hetjax.engine.steady_state.equations import Period, State, Stationary, as_vector
from hetjax.engine.steady_state.search import MOST_LEAK, Search
from hetjax.engine.transition import search as foresight
from hetjax.engine.transition.equations import Course, Record, require_movable, require_small
from hetjax.engine.welfare.gains import Welfare, warned
from hetjax.engine.welfare.lifetime_utility import welfare, worths
from hetjax.engine.welfare.social import Worth
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

# What may be left of the unknowns' largest distance from the final steady state, near the horizon.
_UNSETTLED = 0.01


class Solved(NamedTuple):
    """What the searches found, which is also where a warm one starts."""

    start: Search
    end: Search
    foresight: foresight.Foresight


class TransitionPath(Transition):
    """What `hj.transition` gives for an `hj.HetModel`.

    Each of `moments` has one entry for each of `years`, of which the first is the starting steady state.
    `diagnostics` holds each condition's largest residual, the largest share `off_grid`, and how far the
    unknowns are from their final levels, at the most (`largest_gap`) and near the horizon.

    Attributes:
        economy: The model whose parameters move.
        path: Those parameters, by year.
        course: The equations that were solved, for the solver's own use.
        record: Each period's aggregates, value and mass, for the solver's own use.
        ends: The two steady states, for the solver's own use.
        solved: What the searches found, from which a later one can start. It has no derivatives.
    """

    economy: Any
    path: ParameterPath
    course: Course
    record: Record
    ends: list[tuple[Stationary, State]]
    solved: Solved
    kept_on_failure: ClassVar[tuple[str, ...]] = ("solved", "path")

    def people(self, year: int) -> People:
        """Return the mass and the outputs in each state in `year`."""
        row = row_of(year, self.path.first_year, len(self.years))
        if row == 0:
            return _steady_people(*self.ends[0])
        return _people(self.course, self.record, np.array(row - 1))

    cross_section = people

    def split(self) -> PathSplit:
        """Return the change in wealth with the starting saving rules and the new budgets, and the reverse."""
        return split(self.course, self.record, self.ends[0], self.years)

    def worths(self) -> tuple[Worth, Worth]:
        return worths(self.course, self.record, self.ends)

    def distribution(self, year: int) -> WealthDistribution:
        """Return the distribution of wealth at the start of `year`."""
        return self.people(year).distribution()

    def by_age(self, year: int) -> Profile:
        """Return the means and the inequality at each age in `year`, for a model with `hj.Ages`."""
        return by_age(self.people(year))

    def welfare(self, ranks: Sequence[float] = RANKS) -> Welfare:
        """Return the gain of each wealth group between `ranks`, valued when the news comes."""
        unsettled = self.diagnostics["gap_at_horizon"]
        found = welfare(self.course, self.record, self.ends, stop_gradient(unsettled), checked_ranks(ranks))
        return warned(found)

    def with_derivatives(self, economy: Equations, path: ParameterPath, **options: Any) -> "TransitionPath":
        """Return this result as a function of the `economy` and `path` that gave it, with no search.

        `options` are those of the transition, which the result already holds.
        """
        found = _reported(economy, path, self.ends[0][0].solver, stop_gradient(self.solved), len(self.years))
        return nan_on_failure(found, (economy, path))

    def request(self) -> Request:
        """Return what `hj.check` solves again."""
        horizon = self.course.periods + 1
        options = {"periods": len(self.years), "horizon": horizon, "solver": self.ends[0][0].solver}
        return Request(self.economy, self.path, options, {"horizon": 2 * horizon})

    @property
    def warnings(self) -> list[str]:
        found = grid_warnings(self.economy, self.diagnostics)
        left, most = (float(self.diagnostics[name]) for name in ("gap_at_horizon", "largest_gap"))
        if left > _UNSETTLED * most + 1e-7:
            found.append(
                f"The horizon of {self.course.periods + 1} years is too short: near it, the unknowns still "
                f"show {left / most:.0%} of their largest distance from their final levels. Raise horizon."
            )
        return found

    def explain(self) -> str:
        start, end, found = self.solved
        for name, (problem, _), search in zip(("starting", "final"), self.ends, (start, end), strict=True):
            if search.status != 0:
                return f"The {name} steady state was not found. {explained(problem, search)}"
        if self.status == Status.INDETERMINATE:
            return indeterminacy(float(found.winding))
        if self.status == Status.NO_STATIONARY_DISTRIBUTION:
            return self.warnings[0]
        if self.status == Status.DISTRIBUTION_NOT_CONVERGED:
            return "Along the path, the moves do not keep the mass of people. Their chances must sum to 1."
        return Status.of(self.status).advice


def follow(
    model: Equations, path: ParameterPath, periods: Any, horizon: Any, guess: Any, solver: Any
) -> TransitionPath:
    shown = years_shown(periods, horizon, path.length + 250)
    least = max(shown, path.length, 3)
    solved = checked_count(horizon, "horizon", least, max(least + 100, 301)) - 1
    require_small(model, solved)
    problem = problem_of(model, solver=solver)
    for key in path.values:
        require_movable(model, key)
        if key in problem.calibrated:
            raise ModelError("is calibrated in the starting steady state, so a path cannot set it", key)

    fixed_model, fixed_path = stop_gradient((model, path))
    held = guess.solved if isinstance(guess, TransitionPath) else None
    start = searched(_first(fixed_model, fixed_path, problem.solver), held and held.start)
    end = searched(_last(fixed_model, fixed_path, problem.solver, start.state), held.end if held else start)
    first: Any = np.full((len(model.unknowns), solved), np.nan)
    if held is not None and held.foresight.unknowns.shape == first.shape:
        first = jnp.where(held.foresight.converged, stop_gradient(held.foresight.unknowns), jnp.nan)
    found = _foreseen(fixed_model, fixed_path, problem.solver, start.state, end.state, first)
    return _reported(model, path, problem.solver, Solved(start, end, found), shown)


def _first(model: Equations, path: ParameterPath, solver: Solver) -> Stationary:
    return Stationary(path.at(model, 0), solver)


def _last(model: Equations, path: ParameterPath, solver: Solver, start: State) -> Stationary:
    """Calibrated parameters stay as they were found."""
    found = {key: start.unknowns[key] for key in Stationary(model, solver).calibrated}
    # Without any, this is the first steady state's program again.
    return Stationary(replace(path.at(model, path.length - 1), found), solver, calibrating=not found)


def _settled(problem: Stationary, state: State) -> tuple[Period, People, Array]:
    period = problem.period(state.unknowns)
    step = period.step(state.value)
    return *period.after(step, state.mass), step.moves.off_grid(state.mass)


def _course(path: ParameterPath, ends: list[tuple[Stationary, State]], periods: int) -> Course:
    before, after = (_settled(*end)[0] for end in ends)
    return Course(
        before.model, path.values, before.known, after.known, ends[0][1].mass, ends[1][1].value, periods
    )


@compiled
def _foreseen(
    model: Equations, path: ParameterPath, solver: Solver, start: State, end: State, guess: Array
) -> foresight.Foresight:
    ends = [(_first(model, path, solver), start), (_last(model, path, solver, start), end)]
    return foresight.foreseen(_course(path, ends, guess.shape[1]), *ends[1], guess)


@compiled
def _reported(
    model: Equations, path: ParameterPath, solver: Solver, solved: Solved, shown: int
) -> TransitionPath:
    first = _first(model, path, solver)
    start = derivatives.with_derivatives(first, solved.start.state)
    last = _last(model, path, solver, start)
    ends = [(first, start), (last, derivatives.with_derivatives(last, solved.end.state))]
    course = _course(path, ends, solved.foresight.unknowns.shape[1])
    unknowns = foresight.with_derivatives(course, solved.foresight)
    record, people, off_grid = sweep(course, unknowns)[0]

    steady, steady_people, off_at_first = _settled(first, start)
    before = joined(steady.known, numbers(steady.model, "moments", steady.now))
    series = joined(record.series, course.of("moments", record.series))
    moments = OrderedDict(
        (name, jnp.append(before[name], rows[: shown - 1])) for name, rows in series.items()
    )
    everyone = jax.tree.map(
        lambda one, rows: jnp.concatenate([one[None], rows[: shown - 1]]), steady_people, people
    )
    calibrated = {key.rpartition(".")[2]: jnp.full(shown, start.unknowns[key]) for key in first.calibrated}

    levels, scales = last.levels(ends[1][1])
    away = jnp.abs(unknowns - levels[:, None]) / scales[:, None]
    off = largest(jnp.append(off_grid, jnp.array([off_at_first, _settled(*ends[1])[2]])))
    measures = {
        f"{name}_residual": largest(gaps) for name, gaps in course.of("conditions", record.series).items()
    }
    measures |= {
        "off_grid": off,
        "negative_mass": largest(jax.vmap(lambda mass: negative_mass(model, mass))(record.masses)),
        "gap_at_horizon": largest(away[:, -max(2, course.periods // 20) :]),
        "largest_gap": largest(away),
        "evaluations": solved.foresight.evaluations,
    }
    valid = jax.vmap(lambda period: course.model_in(period).is_valid())(jnp.arange(path.length))
    leak = largest(record.masses.reshape(course.periods, -1).sum(1) - 1)
    status = first_failure(
        (valid.all(), Status.INVALID_PARAMETERS),
        (solved.foresight.winding == 0, Status.INDETERMINATE),
        (
            solved.foresight.converged & jnp.isfinite(as_vector(record.series)).all(),
            Status.PATH_NOT_CONVERGED,
        ),
        (leak <= MOST_LEAK * course.periods, Status.DISTRIBUTION_NOT_CONVERGED),
        (off <= FAR_OFF, Status.NO_STATIONARY_DISTRIBUTION),
    )
    for search in (solved.end, solved.start):
        status = jnp.where(search.status != 0, search.status, status)
    return TransitionPath(
        joined(moments, calibrated, jax.vmap(lambda people: inequality(people, series))(everyone)),
        model,
        path,
        course,
        record,
        ends,
        nan_derivatives(solved, (model, path)),
        years=path.first_year + jnp.arange(shown),
        status=status,
        diagnostics=nan_derivatives(stop_gradient(OrderedDict(measures)), (model, path)),
    )


@compiled
def _steady_people(problem: Stationary, state: State) -> People:
    return _settled(problem, state)[1]


@compiled
def _people(course: Course, record: Record, period: np.ndarray) -> People:
    step = course.step(
        record.series, jnp.asarray(period), jax.tree.map(lambda rows: rows[period], record.values)
    )
    return people_of(course.model, step, record.masses[period])
