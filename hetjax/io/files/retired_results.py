"""Rebuilding, as today's classes, the results that hetjax 0.1 saved in classes that are gone.

Whatever a file holds for users is kept as it is. The rest follows from its solution, with no search.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.parameter_keys import replace
from hetjax.engine.language.block import Block
from hetjax.engine.language.extensions import Start
from hetjax.engine.language.firms import CobbDouglas
from hetjax.engine.language.people import People
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.results.steady_state import SteadyState, reported
from hetjax.engine.results.transition import SearchResults, TransitionPath, path_from
from hetjax.engine.steady_state.equations import Numbers, Stationary, unknown_names
from hetjax.engine.steady_state.search import COUNTERS, Search
from hetjax.engine.steady_state.starts import first_guess
from hetjax.engine.steady_state.trial import SlowModes
from hetjax.engine.transition.equations import PathRecord
from hetjax.engine.transition.options import PathOptions
from hetjax.engine.transition.search import ForesightSolution
from hetjax.numerics.lottery import without_negative_mass
from hetjax.numerics.records import altered

_AIYAGARI = "hetjax.models.aiyagari."
# The modules whose classes were only parts of a result.
_GONE = (
    *(
        f"hetjax.engine.{name}"
        for name in ("course", "drivers.paths", "foresight", "search", "stationary", "transition")
    ),
    *(
        _AIYAGARI + name
        for name in ("course", "equilibrium", "evaluation", "foresight", "plan", "transition")
    ),
)
_RENAMED_PARTS = (
    f"{_AIYAGARI}budget.Period",
    f"{_AIYAGARI}budget.Year",
    # These tables of the gallery are blocks today.
    "hetjax.models.krusell_smith.Preferences",
    *(f"hetjax.models.labour.{name}" for name in ("Preferences", "Government")),
    *(f"hetjax.models.hank.{name}" for name in ("Preferences", "Firms", "Monetary", "Government")),
    *(
        f"hetjax.models.two_asset.{name}"
        for name in ("Preferences", "Portfolio", "Firms", "Unions", "Monetary", "Government")
    ),
)


class _Record(eqx.Module):
    """A record of a class that is gone. A field that its file is too old to have is None."""

    fields: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.fields.get(name)


def rebuilder(module: str, name: str) -> Callable[[dict[str, Any]], Any] | None:
    """Return the function that rebuilds a retired class from its fields, or None for any other class."""
    if (rebuild := _REBUILDERS.get(f"{module}.{name}")) is not None:
        return lambda fields: _for_each(rebuild, _Record(fields))
    return _Record if module in _GONE or f"{module}.{name}" in _RENAMED_PARTS else None


def as_block(stored: Any, default: Any) -> Any:
    """Return a `stored` table as the block that is its field's `default` today, with the stored values."""
    if not isinstance(default, Block) or not isinstance(stored, _Record | CobbDouglas):
        return stored
    return altered(default, **(stored.fields if isinstance(stored, _Record) else vars(stored)))


def _for_each(rebuild: Callable[[Any], Any], old: _Record) -> Any:
    """Return `rebuild(old)`, mapped over the leading axes of a result that came out of `vmap`."""
    if jnp.ndim(0 if old.status is None else old.status) == 0:
        return rebuild(old)
    return eqx.filter_vmap(lambda one: _for_each(rebuild, one))(old)


def _search(
    problem: Stationary, value: Any, mass: Array, unknowns: Any, old: Any, work: dict[str, Array]
) -> Search:
    """Return the search that ended at these `unknowns`, by name or as a vector of those sought."""
    first = first_guess(problem).coordinates
    sought = (
        jnp.array([unknowns[name] for name in first.names], float) if isinstance(unknowns, dict) else unknowns
    )
    slow = old.slow and SlowModes(old.slow.values, old.slow.masses, old.slow.unknowns)
    work = {name: jnp.asarray(work.get(name, 0), jnp.int32) for name in COUNTERS}
    return Search(
        value, mass, Numbers(first.names, sought), old.status, work, old.jacobian, slow, first.guess
    )


def _on_its_nodes(economy: Any) -> Any:
    """Return an `aiyagari` economy on the grid of hetjax 0.1, which added no nodes where savings jump."""
    return replace(economy, {"grid.jump_factor": 1.0}) if economy.expects_jumps else economy


def _aiyagari_search(problem: Stationary, old: Any) -> Search:
    return _search(problem, jnp.exp(old.log_value), old.mass, old.unknowns, old, old.work)


def _engine_search(problem: Stationary, old: Any) -> Search:
    state = old.state
    return _search(problem, state.value, state.mass, state.unknowns, old, {"evaluations": old.evaluations})


def _problem(old: Any) -> Stationary:
    return dataclasses.replace(Stationary.of(old.model, old.fixed, old.solver), calibrating=old.calibrating)


def _keeping(result: Any, old: Any, *names: str) -> Any:
    """Return `result` with the moments, status, diagnostics and further `names` of the `old` record."""
    kept = {name: getattr(old, name) for name in ("moments", "status", "diagnostics", *names)}
    return dataclasses.replace(result, **kept)


def _aiyagari_steady_state(old: Any) -> SteadyState:
    fixed = None
    if "capital_residual" not in old.diagnostics:
        fixed = {name: getattr(old.prices, name) for name in ("capital", "base_return", "transfer", "labour")}
        fixed = {name: price for name, price in fixed.items() if price is not None}
    problem = Stationary.of(_on_its_nodes(old.economy), fixed)
    steady = _keeping(reported(problem, _aiyagari_search(problem, old.state)), old, "prices", "distribution")
    return dataclasses.replace(steady, further={"policy": old.policy, "by_state": old.by_state})


def _engine_steady_state(old: Any) -> SteadyState:
    problem = _problem(old.problem)
    return _keeping(reported(problem, _engine_search(problem, old.found)), old, "distribution", "people")


def _aiyagari_path(old: Any) -> TransitionPath:
    course, beliefs, economy = old.course, old.solved.beliefs, _on_its_nodes(old.course.steady.economy)
    first, start, foresight = _aiyagari_search(Stationary.of(economy), old.solved.steady), None, None
    if course.first == 0:
        owed = None if course.public_debt is None else {"bonds_issued": course.public_debt}
        # The oldest files hold their start only as it was laid on the grid.
        on_grid: Any = (
            reported(Stationary.of(economy), first).people.nodes,
            without_negative_mass(course.mass),
        )
        wealth, mass = (old.start.wealth, old.start.mass) if old.start else on_grid
        start = Start(wealth, mass, owed)
    if beliefs is not None:
        value = jnp.exp(beliefs.last_log_value)
        rest = beliefs.error, beliefs.sweeps, jnp.zeros(()), beliefs.horizon_effect
        foresight = ForesightSolution(beliefs.unknowns.T, value, *rest, None)
    plan = PathOptions(**old.plan.fields)
    path = path_from(economy, course.path, plan, start, None, SearchResults(first, None, foresight, None))
    return _keeping(path, old, "distributions")


def _engine_path(old: Any) -> TransitionPath:
    found, periods = old.solved.foresight, old.course.periods
    ends = [
        _engine_search(_problem(end[0]), it)
        for end, it in zip(old.ends, (old.solved.start, old.solved.end), strict=True)
    ]
    rest = jnp.where(found.converged, 0.0, jnp.inf), found.evaluations, found.winding, jnp.zeros(periods)
    # Blocks may have put the unknowns and the conditions in another order, so the old Jacobian is dropped.
    rows = dict(zip(old.solved.start.state.unknowns, found.unknowns, strict=False))
    unknowns = jnp.array([rows[name] for name in unknown_names.shapes(old.economy)]).reshape(-1, periods)
    foresight = ForesightSolution(unknowns, old.course.value, *rest, None)
    plan = PathOptions(False, len(old.years), periods + 1, False)
    solver = old.ends[0][0].solver

    def path_with(record: PathRecord | None) -> TransitionPath:
        return path_from(
            old.economy, old.path, plan, None, solver, SearchResults(ends[0], ends[1], foresight, record)
        )

    # A sweep gives the table the columns that the model has today. The values and the masses are the file's.
    return _keeping(
        path_with(PathRecord(path_with(None).record.table, old.record.values, old.record.masses)), old
    )


def _people(old: Any) -> People:
    return People(
        old.mass, old.outputs, None if old.nodes is None else WealthGrid(old.nodes, old.axis), old.ages
    )


_REBUILDERS: dict[str, Callable[[Any], Any]] = {
    f"{_AIYAGARI}steady.SteadyState": _aiyagari_steady_state,
    f"{_AIYAGARI}transition.Path": _aiyagari_path,
    "hetjax.engine.steady.SteadyState": _engine_steady_state,
    "hetjax.engine.transition.TransitionPath": _engine_path,
    "hetjax.engine.people.People": _people,
}
