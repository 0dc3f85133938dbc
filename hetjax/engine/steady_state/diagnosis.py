"""Messages that say why a steady state was not found, in the model's own terms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.status import Status
from hetjax.engine.language.axes import Types
from hetjax.engine.language.calls import with_nodes
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import State, Stationary, StationaryPeriod
from hetjax.engine.steady_state.lists_by_age import short_list_error, short_lists
from hetjax.engine.steady_state.search import Search
from hetjax.engine.steady_state.trial import MOST_DRIFT, MOST_LEAK, MOST_UNMET, drift_of_types

_STEPS_TRIED = 2000


def failure_message(problem: Stationary, found: Search) -> str:
    """Return the reason why the search that ended at `found` did not solve `problem`."""
    status = Status.of(found.status)
    if status == Status.INVALID_PARAMETERS and problem.model.life_span is not None:
        return str(short_list_error(short_lists(problem, found.first_guess)) or status.advice)
    if status in (Status.INVALID_PARAMETERS, Status.INFINITE_WEALTH):
        return status.advice
    state = State(found.value, found.mass, problem.completed(found.unknowns.values))
    period = problem.period(state.unknowns)
    at = f" at {_listed(state.unknowns)}" if state.unknowns else ""
    if status == Status.INFEASIBLE:
        return _of_stranded(period, state, at)
    for name in _not_finite(period.known):
        return f"The price {name} is {float(period.known[name])}{at}. Check prices, or the first guess."
    if status == Status.HOUSEHOLDS_NOT_CONVERGED:
        return _of_households(problem, period, at)
    step = period.step(state.value)
    if fault := _first_nan(period, step):
        return f"In household{at}, {fault}."
    kept = 1 + np.asarray(step.moves.leak(state.mass))
    if not np.abs(kept - 1).max() <= MOST_LEAK:
        worst = int(np.argmax(np.nan_to_num(np.abs(kept - 1), nan=np.inf)))
        return (
            f"The moves do not keep the mass of people: each one {state_named(period, worst)} becomes "
            f"{kept.flat[worst]:.10g}. Chances must sum to 1, and those who die need an hj.Rebirth."
        )
    if drift_of_types(period.model, step.moves.spread(state.mass)) > MOST_DRIFT:
        types = " or ".join(name for name, axis in period.model.axes.items() if isinstance(axis, Types))
        return (
            f"The moves change the shares of {types}, which hj.Types holds fixed. Give an hj.Rebirth that "
            "axis to keep. For a state that people choose, use hj.Chosen."
        )
    if status == Status.DISTRIBUTION_NOT_CONVERGED:
        return (
            f"The distribution did not settle{at}. If some groups never mix, make them hj.Types. Otherwise "
            'raise the solver\'s max_steps, or try its method "iteration".'
        )
    after = period.after(step, state.mass)[0]
    gaps = problem.gaps(after)
    for name in _not_finite({**after.known, **gaps}):
        return f"{name} is not finite{at}."
    for name, gap in problem.open_gaps(after)[1].items():
        if abs(gap) > MOST_UNMET:
            condition = problem.guesses()[name].meets
            return f"The closed form of {name} does not meet {condition}, whose gap is {float(gap):.6g}{at}."
    met = {unknown.meets for name, unknown in problem.guesses().items() if name not in problem.sought()}
    return _of_markets(found, list(problem.sought()), {k: gap for k, gap in gaps.items() if k not in met}, at)


def state_named(period: StationaryPeriod, place: int) -> str:
    """Return the words that name the state at the flat index `place`, for a message."""
    model = with_nodes(period.model, period.now)
    indices = np.unravel_index(place, model.shape)
    pairs = zip(model.axes.items(), indices, strict=True)
    return "in the state " + ", ".join(
        f"{name}[{i}] = {float(axis.labels[i]):.4g}" for (name, axis), i in pairs
    )


def _of_stranded(period: StationaryPeriod, state: State, at: str) -> str:
    infeasible = _infeasible(period, state.value)
    stranded = np.zeros(()) if infeasible is None else np.where(infeasible, state.mass, 0.0)
    if not stranded.sum() > 0:
        return Status.INFEASIBLE.advice
    return (
        f"{stranded.sum():.2%} of people{at} reach states in which they have no option, or no consumption; "
        f"most are {state_named(period, int(stranded.argmax()))}. Allow less debt, or raise the lowest "
        "income."
    )


@compiled
def _infeasible(period: StationaryPeriod, value: Any) -> Array | None:
    return period.step(value).infeasible


def _of_households(problem: Stationary, period: StationaryPeriod, at: str) -> str:
    step, count = _until_nan(period)
    if fault := _first_nan(period, step):
        return (
            f"In household{at}, {fault}, in step {int(count)} back from first_value. Look for consumption "
            "that is not positive there, or an endogenous grid that does not rise."
        )
    return (
        f"The households' value did not converge{at}, in {problem.solver.max_steps} steps. It may be "
        'infinite there: try another first guess, more max_steps in hj.Solver, or its method "iteration".'
    )


def _of_markets(found: Search, sought: list[str], gaps: dict[str, Array], at: str) -> str:
    slopes, start = np.abs(np.asarray(found.jacobian)), f"No equilibrium was found. The search ended{at}"
    start += f", with the gaps {_listed(gaps)}."
    for name, column in zip(sought, slopes.T, strict=True):
        if column.max() <= 1e-7 * max(1.0, slopes.max()):
            return (
                f"{start} No condition responds to {name} there: check that it is used, or change its guess."
            )
    for name, row in zip(gaps, slopes, strict=True):
        if row.max() <= 1e-7 * max(1.0, slopes.max()):
            return f"{start} {name} responds to no unknown there: it may follow from the other conditions."
    return f"{start} Try other first guesses, bounds in hj.Unknown, or a nearby economy as the guess."


@compiled
def _until_nan(period: StationaryPeriod) -> tuple[Step, Array]:
    def unfinished(state: tuple[Step, Array]) -> Any:
        finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(state[0].value)])
        return finite.all() & (state[1] < _STEPS_TRIED)

    first = period.step(period.first_value()), jnp.int32(1)
    return jax.lax.while_loop(unfinished, lambda state: (period.step(state[0].value), state[1] + 1), first)


def _first_nan(period: StationaryPeriod, step: Step) -> str:
    arrays = {f"the output {name}": output for name, output in step.outputs.items()}
    arrays |= {
        f"the value{jax.tree_util.keystr(key)}": leaf for key, leaf in jax.tree.leaves_with_path(step.value)
    }
    for name in _not_finite(arrays):
        array = np.asarray(arrays[name])
        place = int(np.argmin(np.isfinite(array)))
        where = f" {state_named(period, place)}" if array.shape == period.model.shape else ""
        others = {key: output.ravel()[place] for key, output in step.outputs.items() if where}
        beside = f" (where {_listed(others)})" if others else ""
        return f"{name} is first {array.flat[place]}{where}{beside}"
    return ""


def _not_finite(named: dict[str, Array]) -> list[str]:
    return [name for name, value in named.items() if not np.isfinite(value).all()]


def _listed(named: dict[str, Array]) -> str:
    return ", ".join(f"{name} = {float(value):.6g}" for name, value in named.items())
