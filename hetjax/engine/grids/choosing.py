"""The search for grids on which the moments meet the stated accuracy.

A grid that is good enough is kept, so most models are solved once. One that is not is first fitted to the
people, which compiles nothing. Only then does it get more nodes.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetjax.core.status import Status
from hetjax.engine.grids.carrying import carried
from hetjax.engine.grids.errors import (
    Solve,
    enough_points,
    excesses,
    grid_errors,
    is_worth_checking,
    occupancy,
)
from hetjax.engine.grids.settings import Settings, own_grids, settings_of, with_settings
from hetjax.engine.language.grid_keys import OwnGrid
from hetjax.engine.steady_state.equations import Stationary
from hetjax.numerics.records import altered

_MOST_GRIDS, _MOST_FAILURES = 12, 4
_MOST_POINTS, _MOST_STATES = 8000, 2_000_000
# A model that lays its own nodes gets at most this many times its usual number.
_MOST_FINENESS = 4
# An estimated error may be short of the true one, so it must be under this share of the stated accuracy.
_MARGIN = 0.8
# Fitting compiles nothing, so it is tried from this share on. An estimate on a fitted grid is also surer.
_WORTH_FITTING = 0.15
_NO_FAULT_OF_THE_GRID = (
    Status.INVALID_PARAMETERS,
    Status.INFINITE_WEALTH,
    Status.INFEASIBLE,
    Status.IDENTITY_BROKEN,
)


def on_good_grids(problem: Stationary, guess: Any, solve: Solve, check: bool) -> tuple[Any, Any]:
    """Return the steady state of `problem` on the grids that suit it, and its errors if `check` is true.

    `solve(problem, start)` returns a steady state. If none of the grids gives one, the failure is the first.
    """
    if own_grids(problem.model) and not problem.model.asset_grids:
        solve = _once_on_each_grid(solve)
    first = steady = solve(problem, guess)
    tried, failures = [settings_of(problem.model)], 0
    best, errors, is_doubted = first, None, False
    while True:
        failures += steady.status != 0
        better = _untried(steady, _refitted(steady), tried)
        if steady.status == 0:
            best, errors = steady, None
            # Once an error has been measured, so is that of each finer grid.
            if check and not better and (is_doubted := is_doubted or is_worth_checking(steady)):
                errors = grid_errors(steady, solve)
                better = _more_accurate(steady, errors, solve, tried)
        if not better or len(tried) == _MOST_GRIDS or failures == _MOST_FAILURES:
            break
        model = with_settings(steady.economy, better)
        tried.append(settings_of(model))
        start = carried(steady.found, steady.economy, model, steady.aggregates.as_dict())
        steady = solve(altered(problem, model=model), start)
    is_owed = check and errors is None and is_worth_checking(best)
    return best, grid_errors(best, solve) if is_owed else errors


def _once_on_each_grid(solve: Solve) -> Solve:
    """Return `solve`, with a memory of its result on each of the grids that a model lays itself.

    The solve that measures such a grid's error is also the next one to try, and the other way round.
    """
    results: dict[str, Any] = {}

    def remembering(problem: Stationary, start: Any) -> Any:
        if (grid := repr(settings_of(problem.model))) not in results:
            results[grid] = solve(problem, start)
        return results[grid]

    return remembering


def _refitted(steady: Any) -> Settings:
    """Return better keys, such as a range and a crowding, for each grid that does not suit its people."""
    if Status.of(steady.status) in _NO_FAULT_OF_THE_GRID or not np.isfinite(steady.found.mass).all():
        return {}
    settings, grids = dict(steady.economy.refitted_keys(steady)), steady.economy.asset_grids
    for name, grid in grids.items():
        if not {"high", "crowding"} & set(grid.left_out):
            continue
        held = occupancy(steady, name)
        is_short = held.is_too_short and "high" in grid.left_out
        # Of several assets, one may be run down for ever, and then no grid tells the limit from near it.
        is_blurred = held.blurs_the_limit and len(grids) == 1 and "points" in grid.left_out
        if (is_short or is_blurred or held.is_rough_at_the_limit) and np.isfinite(held.heights).all():
            settings[name] = held.fitted()
    return settings


def _more_accurate(steady: Any, errors: np.ndarray, solve: Solve, tried: list[Any]) -> Settings:
    """Return the next settings to try, or none if the `errors` are small enough or nothing can be done."""
    model = steady.economy
    names = [name for name, grid in model.grid_tables.items() if grid.left_out]
    if not names or (excess := _largest_excess(steady, errors)) <= _WORTH_FITTING:
        return {}
    if own := own_grids(model):
        return _untried(steady, _doubled(model, own), tried) if excess > _MARGIN else {}
    held = {name: occupancy(steady, name) for name in names}
    fitted = {name: it.fitted() for name, it in held.items() if not it.is_unused and it.could_be_finer}
    if (better := _untried(steady, fitted, tried)) or excess <= _MARGIN:
        return better
    names = [name for name in names if "points" in model.asset_grids[name].left_out]
    if len(names) > 1:
        shares = {name: _largest_excess(steady, grid_errors(steady, solve, [name])) for name in names}
        names = [max(shares, key=shares.__getitem__)]
    if not names:
        return {}
    points = len(model.asset_grids[names[0]])
    most, wanted = (
        min(_MOST_POINTS, _MOST_STATES * points // math.prod(model.shape)),
        enough_points(points, excess),
    )
    while wanted > most:
        wanted //= 2
    return {names[0]: {"points": wanted}} if wanted > points else {}


def _doubled(model: Any, tables: Mapping[str, OwnGrid]) -> Settings:
    """Return twice the nodes in each of these `tables`, if `model` has room for them."""
    has_room = 2 * math.prod(model.shape) <= _MOST_STATES
    return {name: it.scaled(2) for name, it in tables.items() if has_room and it.fineness < _MOST_FINENESS}


def _largest_excess(steady: Any, errors: np.ndarray) -> float:
    if np.isnan(errors).all():
        # Half the nodes gave no solution, so these are few.
        return 1.0
    return max(excesses(steady.economy, steady.moments, errors).values(), default=0.0)


def _untried(steady: Any, settings: Settings, tried: list[Any]) -> Settings:
    return settings if settings and settings_of(with_settings(steady.economy, settings)) not in tried else {}
