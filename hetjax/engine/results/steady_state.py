"""The steady state of a model on the engine: solving for it, and what is reported."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compile_together, compiled, compiled_lean
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.results import Request, Solution
from hetjax.core.schema import as_parameter
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.engine.jacobians.equilibrium import EngineJacobians
from hetjax.engine.language.equations import Equations, Solver, joined, numbers, people_of
from hetjax.engine.language.people import People, inequality
from hetjax.engine.statistics.accuracy import FAR_OFF, euler_errors, grid_warnings, negative_mass
from hetjax.engine.statistics.mobility import Followed, mobility
from hetjax.engine.statistics.panel import panel
from hetjax.engine.statistics.profiles import Profile, by_age
from hetjax.engine.steady_state import derivatives
from hetjax.engine.steady_state.diagnosis import explained
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.engine.steady_state.search import Search, not_begun, search
from hetjax.engine.welfare.lifetime_utility import steady_worth
from hetjax.engine.welfare.social import Worth
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives


class SteadyState(Followed, Solution):
    """What `hj.solve` gives for an `hj.HetModel`.

    `moments` holds the unknowns, the calibrated parameters, the prices, each output's mean, the model's
    statistics and moments, and the inequality of wealth. `diagnostics` holds each condition's residual, the
    share of people or assets `off_grid`, the total of any `negative_mass`, and the Euler errors.

    Attributes:
        distribution: The distribution of wealth at the start of a period, if the model has an asset.
        people: The mass and the outputs in each state, with the mean and the distribution of any of them.
        value: The value that `household` returns in every period.
        problem: The equations that were solved, for the solver's own use.
        found: What the search found, from which a later one can start. It has no derivatives.
        prices: The names of the unknowns and the prices among the moments.
    """

    distribution: WealthDistribution | None
    people: People
    value: Any
    problem: Stationary
    found: Search
    prices: tuple[str, ...] = eqx.field(static=True)
    kept_on_failure: ClassVar[tuple[str, ...]] = ("found", "problem")

    @property
    def economy(self) -> Any:
        """The model that was solved."""
        return self.problem.model

    def by_age(self) -> Profile:
        """Return the means and the inequality at each age, for a model with `hj.Ages`."""
        return by_age(self.people)

    def cross_section(self) -> People:
        """Return `people`, by the name that `aiyagari` has too."""
        return self.people

    def worth(self) -> Worth:
        return steady_worth(self.problem, self._state)

    def _mobility(self, years: int, start: tuple[float, ...], end: tuple[float, ...]) -> Array:
        return _mobility(self.problem, self._state, years, start, end)

    def _panel(self, key: Array, households: int, periods: int) -> dict[str, Any]:
        return panel(self.problem, self._state, key, households, periods)

    @property
    def _state(self) -> State:
        """With its derivatives, which `found` lacks."""
        unknowns = OrderedDict(
            (key, self.moments[key.rpartition(".")[2]]) for key in self.found.state.unknowns
        )
        return State(self.value, self.people.mass, unknowns)

    def tables(self) -> list[Table]:
        return super().tables() + (self.by_age().tables() if self.people.ages and self.ok.ndim == 0 else [])

    def jacobians(self, periods: int) -> EngineJacobians:
        """Return the sequence-space Jacobians over `periods`. Call it through `hj.jacobians`."""
        return EngineJacobians(self, periods)

    def with_derivatives(self, economy: Equations, **options: Any) -> "SteadyState":
        """Return this result as a function of the `economy` and `options` that gave it, with no search."""
        problem = problem_of(economy, **options)
        return nan_on_failure(_reported(problem, stop_gradient(self.found)), problem)

    def request(self) -> Request:
        """Return what `hj.check` solves again."""
        return Request(self.economy, None, {"prices": self.problem.fixed, "solver": self.problem.solver})

    @property
    def warnings(self) -> list[str]:
        return grid_warnings(self.economy, self.diagnostics)

    def explain(self) -> str:
        if self.status == Status.NO_STATIONARY_DISTRIBUTION:
            return f"{self.warnings[0]} If no grid is high enough, wealth grows without bound."
        return " ".join([explained(self.problem, self.found), *self.warnings])


def problem_of(model: Equations, prices: Mapping[str, Any] | None = None, solver: Any = None) -> Stationary:
    solver = model.solver if solver is None else solver
    if not isinstance(solver, Solver):
        raise ModelError(f"must be an hj.Solver, not {type(solver).__name__}", "solver")
    if prices is None:
        return Stationary(model, solver)
    if not isinstance(prices, Mapping):
        raise ModelError("must be a dict of unknowns or prices, with their values", "prices")
    return Stationary(
        model, solver, {name: as_parameter(price, name, (0,)) for name, price in prices.items()}
    )


def steady_state(problem: Stationary, guess: Any) -> SteadyState:
    like_found = not_begun(stop_gradient(problem))
    first = like_found.state
    compile_together((search, problem, first, first, np.array(False)), (_reported, problem, like_found))
    return _reported(
        problem, searched(problem, guess.found if isinstance(guess, SteadyState) else None, first)
    )


def searched(problem: Stationary, guess: Search | None, first: State | None = None) -> Search:
    """Of a guess from another grid or model, only the unknowns of the same names are used."""
    problem = stop_gradient(problem)
    first = not_begun(problem).state if first is None else first
    if guess is None:
        return search(problem, first, first, np.array(False))
    state = stop_gradient(guess.state)
    unknowns = OrderedDict((name, state.unknowns.get(name, cold)) for name, cold in first.unknowns.items())
    alike = jax.tree.map(jnp.shape, state[:2]) == jax.tree.map(jnp.shape, first[:2])
    start = (state if alike else first)._replace(unknowns=unknowns)
    return search(problem, first, start, guess.status == 0)


@compiled_lean
def _reported(problem: Stationary, found: Search) -> SteadyState:
    state: State = derivatives.with_derivatives(problem, found.state)
    before = problem.period(state.unknowns)
    step = before.step(state.value)
    period, people = before.after(step, state.mass)
    own = {} if problem.fixed is not None else numbers(period.model, "moments", period.now)
    calibrated = {key.rpartition(".")[2]: state.unknowns[key] for key in problem.calibrated}
    moments = joined(period.known, calibrated, own)

    off_grid = step.moves.off_grid(state.mass)
    measures = joined(
        {f"{name}_residual": gap for name, gap in problem.gaps(period).items()},
        {"off_grid": off_grid, "negative_mass": negative_mass(period.model, state.mass)},
        {"evaluations": found.evaluations},
        euler_errors(*stop_gradient((before, state.value, people))),
    )
    status = jnp.where(off_grid > FAR_OFF, Status.NO_STATIONARY_DISTRIBUTION.value, 0)
    status = jnp.where(period.model.is_valid(), status, Status.INVALID_PARAMETERS.value)
    return SteadyState(
        joined(moments, inequality(people, moments)),
        people.distribution() if people.has_wealth else None,
        people,
        state.value,
        problem,
        nan_derivatives(found, problem),
        tuple(before.known),
        status=jnp.where(found.status != 0, found.status, status),
        diagnostics=nan_derivatives(stop_gradient(measures), problem),
    )


@compiled
def _mobility(problem: Stationary, state: State, years: int, *ranks: tuple[float, ...]) -> Array:
    period = problem.period(state.unknowns)
    step = period.step(state.value)
    people = people_of(period.model, step, state.mass)
    return mobility(people, lambda mass: step.moves.spread(mass, newborn=False), years, *ranks)
