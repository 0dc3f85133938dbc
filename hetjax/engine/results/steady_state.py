"""The steady state as users get it."""

import dataclasses
import functools
from collections import OrderedDict
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import LargeDerivatives, is_staged, part
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import get
from hetjax.core.rehearsal import rehearsed
from hetjax.core.results import Request, Solution
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status, first_failure
from hetjax.core.table import Table
from hetjax.engine.grids.carrying import start_from
from hetjax.engine.grids.choosing import on_good_grids
from hetjax.engine.grids.errors import GridErrors, error_warnings, grid_errors, is_checked, is_worth_checking
from hetjax.engine.grids.settings import filled, is_filled, leaves_keys_out, with_grids_of
from hetjax.engine.jacobians.result import Jacobians
from hetjax.engine.language.calls import joined, with_nodes
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import numbers
from hetjax.engine.statistics.accuracy import FAR_OFF, accuracy_warnings, signs_of_error, usual_residuals
from hetjax.engine.statistics.identities import broken_identity, identities_hold, identity_gaps
from hetjax.engine.statistics.mobility import HouseholdDynamics, mobility
from hetjax.engine.statistics.panel import panel
from hetjax.engine.statistics.profiles import Profile, by_age
from hetjax.engine.steady_state import derivatives
from hetjax.engine.steady_state.attempts import Effort
from hetjax.engine.steady_state.diagnosis import failure_message
from hetjax.engine.steady_state.equations import Equilibrium, Numbers, State, Stationary, StationaryPeriod
from hetjax.engine.steady_state.search import Search, search
from hetjax.engine.welfare.lifetime_utility import steady_lifetime_utility
from hetjax.engine.welfare.social import LifetimeUtility
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.loops import runs_once
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.records import altered


class SteadyState(HouseholdDynamics, LargeDerivatives, Solution):
    """The steady state of an `hj.HetModel`, as `hj.solve` returns it.

    `moments` holds the unknowns, the calibrated parameters, the prices, each output's mean, the model's
    statistics and moments, and the inequality of wealth. `diagnostics` holds each condition's residual, the
    share of people or assets `off_grid`, the total of any `negative_mass`, the Euler errors, and the work.

    Attributes:
        distribution: The distribution of wealth at the start of a period, if the model has an asset.
        people: The mass and the outputs in each state, with the mean and the distribution of any of them.
        value: The value that `household` returns in every period.
        prices: The unknowns and the prices, by name.
        further: The model's `further_results`. Each is an attribute too.
        aggregates: All that the model's equations can read, for the solver's own use.
        problem: The equations that were solved, for the solver's own use.
        found: What the search found, from which a later one can start. It has no derivatives.
        grid_errors: The `errors` as one array, if they were estimated.
    """

    distribution: WealthDistribution | None
    people: People
    value: Any
    prices: Any
    further: dict[str, Any]
    aggregates: Numbers
    problem: Stationary
    found: Search
    grid_errors: GridErrors | None = None
    kept_on_failure: ClassVar[tuple[str, ...]] = ("found", "problem", "grid_errors")

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("further", ()):
            raise AttributeError(f"a steady state has no attribute {name!r}", name=name, obj=self)
        return self.further[name]

    @property
    def economy(self) -> Any:
        """The model that was solved, with the grids that were used."""
        return self.problem.model

    @property
    def errors(self) -> dict[str, float]:
        """About how far the grids leave each moment above its true value. Read them outside `jit`.

        If the solve did not estimate them, each reading does.
        """
        if is_traced(self) or self.status.ndim or self.status != 0:
            raise ModelError(
                "Grid errors are for one steady state that was solved, outside jit, grad and vmap."
            )
        stored = self.grid_errors if is_checked(self) else None
        values = grid_errors(self, solved) if stored is None else stored.values
        return dict(zip(self.moments, np.asarray(values).tolist(), strict=True))

    def checked(self) -> "SteadyState":
        """Return this result with its `errors` known, so that its `warnings` cover them."""
        if not is_worth_checking(self):
            return self
        return _with_errors(self, np.array(list(self.errors.values())))

    def by_age(self) -> Profile:
        """Return the means and the inequality at each age, for a model with `hj.Ages`."""
        return by_age(self.people)

    def cross_section(self) -> People:
        """Return the people from whom statistics by group are read, as a path does for a year."""
        return self.people.smoothed()

    def worth(self) -> LifetimeUtility:
        """Return lifetime utility by state, from which `hj.compare` and `hj.optimize` measure welfare."""
        return steady_lifetime_utility(equilibrium_of(self))

    def _mobility(self, years: int, start: tuple[float, ...], end: tuple[float, ...]) -> Array:
        return mobility(equilibrium_of(self), years, start, end)

    def _panel(self, key: Array, households: int, periods: int) -> dict[str, Any]:
        return panel(equilibrium_of(self), key, households, periods)

    def tables(self) -> list[Table]:
        return super().tables() + (self.by_age().tables() if self.people.ages and self.ok.ndim == 0 else [])

    def jacobians(self, periods: int) -> Jacobians:
        """Return the sequence-space Jacobians over `periods`. Call it through `hj.jacobians`."""
        return Jacobians(self, equilibrium_of(self), periods)

    def with_derivatives(self, economy: EngineModel, **options: Any) -> "SteadyState":
        """Return this result as a function of the `economy` and `options` that gave it, with no search."""
        problem = Stationary.of(with_grids_of(self.economy, economy), **options)
        return nan_on_failure(reported(problem, stop_gradient(self.found)), problem)

    def request(self) -> Request:
        """Return what `hj.check` solves again."""
        own = self.problem.solver == self.economy.solver
        return Request(
            self.economy, None, {"prices": self.problem.fixed, "solver": None if own else self.problem.solver}
        )

    @property
    def warnings(self) -> list[str]:
        found = accuracy_warnings(self.economy, self.diagnostics, is_checked(self))
        return found + error_warnings(self)

    def explain(self) -> str:
        status = Status.of(self.status)
        if status == Status.IDENTITY_BROKEN:
            return broken_identity(self.diagnostics, "In the steady state")
        if own := self.economy.explain_failure(status, self):
            return own
        if status == Status.NO_STATIONARY_DISTRIBUTION and self.found.status == 0:
            return f"{self.warnings[0]} If no grid is high enough, wealth grows without bound."
        off_grid = self.warnings[:1] if self.diagnostics.get("off_grid", 0) > FAR_OFF else []
        return " ".join([failure_message(self.problem, self.found), *off_grid])


def equilibrium_of(steady: SteadyState) -> Equilibrium:
    """Return the `Equilibrium` of a `steady` state, from which Jacobians, paths and welfare are computed."""
    return Equilibrium(steady.problem, steady.value, steady.people.mass, steady.aggregates)


@rehearsed
def steady_state(problem: Stationary, guess: Any, retry: bool = True, check: bool = True) -> SteadyState:
    """Return the solution of `problem`, on grids that suit it. The options are those of `HetModel.solve`."""
    if guess is not None and not hasattr(guess, "moments"):
        raise ModelError(f"must be an earlier steady state, not {type(guess).__name__}", "guess")
    start, is_differentiated = getattr(guess, "found", None), is_traced(problem)
    plain, plain_guess = stop_gradient((problem, guess if isinstance(guess, SteadyState) else None))
    is_new, can_choose = (
        not is_filled(problem.model) and plain_guess is None,
        not is_staged((plain, plain_guess)),
    )
    model = filled(plain.model, plain_guess, generous=not can_choose)
    if can_choose and plain_guess is not None and not runs_once():
        start = start_from(plain_guess, model)
    # Under grad there are no warnings, so a grid that cannot change is not checked.
    check = check and bool(model.grid_tables) and (leaves_keys_out(model) or not is_differentiated)
    if not (can_choose and (check or is_new)) or runs_once():
        return solved(_on_grids_of(model, problem), start, retry)
    steady = chosen_and_solved(altered(plain, model=model), stop_gradient(start), check, retry)
    return reported(_on_grids_of(steady.economy, problem), steady.found) if is_differentiated else steady


def chosen_and_solved(
    problem: Stationary, guess: Search | None, check: bool, retry: bool = True
) -> SteadyState:
    """Return the solution of a known `problem`, whose grids are filled in, on those or on better ones."""
    steady, errors = on_good_grids(problem, guess, functools.partial(solved, retry=retry), check)
    return steady if errors is None else _with_errors(steady, errors)


def solved(problem: Stationary, guess: Search | None, retry: bool = True) -> SteadyState:
    """Return the solution of `problem` on its own grids. A `guess` of another shape gives the unknowns."""
    return reported(problem, searched(problem, guess, retry))


def _on_grids_of(model: EngineModel, problem: Stationary) -> Stationary:
    return altered(problem, model=with_grids_of(model, problem.model))


def _with_errors(steady: SteadyState, errors: np.ndarray) -> SteadyState:
    return altered(steady, grid_errors=GridErrors(*jax.device_put((errors, np.array(True)))))


def searched(problem: Stationary, guess: Search | None, retry: bool = True) -> Search:
    """Return what the search for the solution of `problem` finds, which has no derivatives."""
    return search(stop_gradient(problem), stop_gradient(guess), Effort(bool(retry)))


def reported(problem: Stationary, found: Search) -> SteadyState:
    """Return the steady state that a search `found`, with its derivatives if `problem` is traced."""
    return _reported(problem, found, is_traced(problem))


def moment_jacobian(steady: SteadyState, pose: Any, measure: Any, values: Array) -> Array:
    """Return the derivatives of `measure(values, result)` in the `values` at which `steady` was solved.

    `pose(values)` gives the model and the options of its solve. Both functions are pytrees.
    """
    status, diagnostics, found = steady.status, steady.diagnostics, steady.found
    return derivatives.moment_jacobian(
        _Posed(pose), _Measured(measure, found, status, diagnostics), values, found
    )


class _Posed(eqx.Module):
    pose: Any

    def __call__(self, values: Array) -> Stationary:
        model, options = self.pose(values)
        return Stationary.of(model, **options)


class _Measured(eqx.Module):
    measure: Any
    found: Search
    status: Array
    diagnostics: dict[str, Array]

    def __call__(self, values: Array, problem: Stationary, state: State, step: Step) -> Array:
        period, people = problem.period(state.unknowns).after(step, state.mass)
        found, diagnostics = nan_derivatives((self.found, self.diagnostics), values)
        return self.measure(
            values, _described(problem, state, period, people, found, self.status, diagnostics)
        )


@part
def _reported(problem: Stationary, found: Search, differentiable: bool) -> SteadyState:
    if differentiable:
        state = derivatives.with_derivatives(problem, found)
    else:
        state = State(found.value, found.mass, problem.completed(found.unknowns.values))
    before = problem.period(state.unknowns)
    step = before.step(state.value)
    period, people = before.after(step, state.mass)
    status, diagnostics = _diagnosed(
        *stop_gradient((problem, before, period, state.value, step, people, found))
    )
    if differentiable:
        found, diagnostics = nan_derivatives((found, diagnostics), problem)
    return _described(problem, state, period, people, found, status, diagnostics)


def _diagnosed(
    problem: Stationary,
    before: StationaryPeriod,
    period: StationaryPeriod,
    value: Any,
    step: Step,
    people: People,
    found: Search,
) -> tuple[Array, dict[str, Array]]:
    """Return the status and the diagnostics of a `period`, which is `before` with its aggregates known."""
    model, usual = with_nodes(period.model, period.now), usual_residuals(problem.gaps(period), step, people)
    diagnostics = joined(
        model.reported_residuals(usual, people, period.now),
        signs_of_error(before, value, people),
        identity_gaps(model, period.now) if problem.fixed is None else {},
        model.further_diagnostics(people, period.now),
        found.work,
    )
    status = first_failure(
        (~(usual["off_grid"] > FAR_OFF), Status.NO_STATIONARY_DISTRIBUTION),
        (identities_hold(diagnostics, problem.tolerance, usual["off_grid"]), Status.IDENTITY_BROKEN),
    )
    refusal = jnp.asarray(model.refusal(diagnostics), status.dtype)
    status = jnp.where(refusal != 0, refusal, status)
    status = jnp.where(period.model.is_valid(), status, Status.INVALID_PARAMETERS.value)
    return jnp.where(found.status != 0, found.status, status), diagnostics


def _described(
    problem: Stationary,
    state: State,
    period: StationaryPeriod,
    people: People,
    found: Search,
    status: Array,
    diagnostics: dict[str, Array],
) -> SteadyState:
    model, now = with_nodes(period.model, period.now), period.now
    own = {} if problem.fixed is not None else numbers(model, "moments", now)
    calibrated = {key: state.unknowns[key] for key in problem.calibrated}
    parameters = {key.rpartition(".")[2]: get(model, key) for key in problem.reported_parameters}
    moments = joined(period.known, parameters, own)
    further, prices = dict(model.further_results(people, now)), problem.period(state.unknowns).known
    if "distribution" not in further:
        further["distribution"] = people.distribution() if people.has_wealth else None
    moments = OrderedDict(model.reported_moments(moments, people, now))
    return SteadyState(
        moments,
        further.pop("distribution"),
        further.pop("people", dataclasses.replace(people, details=None)),
        state.value,
        further.pop("prices", prices),
        further,
        Numbers.of(joined(period.known, calibrated)),
        problem,
        found,
        GridErrors(nan_derivatives(jnp.zeros(len(moments)), problem), jnp.array(False)),
        status=status,
        diagnostics=diagnostics,
    )
