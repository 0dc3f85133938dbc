"""The steady states at the two ends of a path, and the one grid that both must share."""

import dataclasses
import functools
from typing import Any

from hetjax.core.parameter_path import ParameterPath
from hetjax.engine.grids.settings import covering, holding, same_grids
from hetjax.engine.language.extensions import EngineModel, Start
from hetjax.engine.results.steady_state import SteadyState, chosen_and_solved, solved
from hetjax.engine.steady_state.calibration import with_calibration_held
from hetjax.engine.steady_state.equations import Stationary
from hetjax.engine.steady_state.search import Search
from hetjax.engine.transition.options import PathOptions


def ends_on_one_grid(
    model: EngineModel,
    path: ParameterPath,
    guess: Search | None,
    start: Start | None,
    plan: PathOptions,
    solver: Any,
    check: bool,
) -> tuple[SteadyState, SteadyState | None]:
    """Return the first steady state and any final one, on grids that suit both and hold the `start`."""

    def ends(model: EngineModel, guess: Search | None, solve: Any) -> tuple[SteadyState, SteadyState | None]:
        first = solve(Stationary.of(path.at(model, 0), solver=solver), guess)
        if first.status != 0 or plan.myopic or not first.problem.ends_in_steady_state:
            return first, None
        return first, solve(final_problem(first, path), first.found)

    first, last = ends(model, guess, functools.partial(chosen_and_solved, check=check))
    suited = [steady.economy for steady in (first, last) if steady is not None and steady.status == 0]
    if suited and start is not None:
        suited.append(holding(first.economy, start))
    if all(same_grids(first.economy, other) for other in suited):
        return first, last
    first, last = ends(covering(model, suited), None, solved)
    return (first.checked(), last and last.checked()) if check else (first, last)


def final_problem(first: SteadyState, path: ParameterPath) -> Stationary:
    """Return the problem of the path's last row, in which calibrated parameters stay as they were found."""
    problem = first.problem
    model = with_calibration_held(path.at(problem.model, path.length - 1), first)
    # Without any, the first steady state's programs serve again.
    return dataclasses.replace(problem, model=model, calibrating=not model.calibration_held)
