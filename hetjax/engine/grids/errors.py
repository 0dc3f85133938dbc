"""The error that a steady state's grids leave in each moment, by Richardson's extrapolation.

The economy is solved again with intervals twice as long. Errors fall with about the square of the interval,
so the change is about three times the error. The nodes that this frees are kept, beyond the top, so that the
arrays keep their shapes and nothing is compiled.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hetjax.engine.grids.carrying import carried
from hetjax.engine.grids.fitting import Occupancy
from hetjax.engine.grids.settings import on_ladder, own_grids
from hetjax.engine.language.grid import MOST_CROWDING, AssetGrid
from hetjax.engine.steady_state.equations import Stationary
from hetjax.engine.steady_state.search import Search
from hetjax.numerics.records import altered

Solve = Callable[[Stationary, Search], Any]
# An error needs one digit. The tolerance is for a grid that ends at so many times mean wealth.
_TOLERANCE, _USUAL_REACH = 1e-4, 100.0
_FURTHER = 32.0
# Positive weights spread wealth out. Where savings move by less than an interval, that error is of order 1.
_ORDER = {"cubic": 2.0, "positive": 1.6}
# In a thin tail the richest lie in a few cells, and the error in a small group's share falls slowly.
# A tail is thin if it falls from the top 0.1% to the top 0.01% within this many cells.
_THIN_TAIL = 7
_ORDER_OF_SHARES = {"top_10": 1.7, "top_1": 1.7, "top_0_1": 1.3, "top_0_01": 1.3}
# A finer grid aims at this share of the stated accuracy, as its error is only foretold.
_AIM = 0.6
_NAMED = 3


class GridErrors(NamedTuple):
    """The error of each moment against an infinitely fine grid, and whether it has been measured."""

    values: Any
    is_known: Any


def is_checked(steady: Any) -> bool:
    """Return whether the grid errors of a `steady` state have been measured."""
    return steady.grid_errors is not None and bool(steady.grid_errors.is_known)


def is_worth_checking(steady: Any) -> bool:
    """Return whether a solve measures the errors of this `steady` state before anyone asks for them."""
    return steady.status == 0 and bool(steady.economy.asset_grids or steady.economy.doubts_nodes(steady))


def grid_errors(steady: Any, solve: Solve, names: Iterable[str] | None = None) -> np.ndarray:
    """Return the error in each moment of `steady` that is due to the grids with these `names`, or to all.

    `solve(problem, start)` returns a steady state. The errors are NaN if that fails.
    """
    model = steady.economy
    if not model.asset_grids:
        return _against_other_counts(steady, solve)
    grids = {name: model.asset_grids[name] for name in names or model.asset_grids}
    coarse = {name: grid.coarsened() for name, grid in grids.items()}
    ratio = np.mean([grids[name].intervals / grid.intervals for name, grid in coarse.items()])
    usual = min(_ORDER[grid.weights if grid.tail is None else "cubic"] for grid in grids.values())
    lower = _ORDER_OF_SHARES if _has_thin_tail(steady) else {}
    order = np.array([min(usual, lower.get(name, usual)) for name in steady.moments])
    errors = _change(steady, solve, coarse) / (ratio**order - 1)
    for name, grid in grids.items():
        if occupancy(steady, name).is_too_short:
            longer = _longer(grid)
            # That grid also has longer intervals, whose effect is known by now.
            stretch = (1 + float(longer.crowding)) / (1 + float(grid.crowding))
            errors = stretch**order * errors - np.nan_to_num(_change(steady, solve, {name: longer}))
    return errors


def occupancy(steady: Any, name: str) -> Occupancy:
    """Return where the people of a `steady` state are on the grid with this `name`."""
    return Occupancy.of(steady.economy, name, steady.found.mass, steady.aggregates.as_dict())


def excesses(model: Any, moments: Mapping[str, Any], errors: Any) -> dict[str, float]:
    """Return the `errors` of the `moments` over the accuracy that `model` states, the largest first."""
    found, stated = {}, model.stated_accuracy
    for (name, value), error in zip(moments.items(), np.asarray(errors).tolist(), strict=True):
        if np.isfinite(error) and (accuracy := stated(name, float(value))):
            found[name] = abs(error) / accuracy
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def enough_points(points: int, excess: float) -> int:
    """Return the nodes that meet the stated accuracy, if so many `points` leave an `excess` over it."""
    return on_ladder(points, max(np.sqrt(excess / _AIM), 2.0))


def error_warnings(steady: Any) -> list[str]:
    """Return a message if the errors of a `steady` state are known, and beyond the stated accuracy."""
    model, moments, errors = steady.economy, steady.moments, steady.grid_errors
    if not is_checked(steady):
        return []
    given = [f"{name}.{key}" for name, grid in model.grid_tables.items() for key in grid.given]
    advice = f" Or leave out {', '.join(given)}, for the engine to choose." if given else ""
    by_name = dict(zip(moments, np.asarray(errors.values).tolist(), strict=True))
    if np.isnan(errors.values).all():
        more = _settings_that_work(steady, 1.0)
        return [
            f"The grid's error is unknown, as another number of nodes gave no solution. Set {more}.{advice}"
        ]
    beyond = {name: it for name, it in excesses(model, moments, errors.values).items() if it > 1}
    if not beyond:
        return []
    listed = ", ".join(
        f"{name} by about {by_name[name]:+.2g} (stated accuracy {abs(by_name[name]) / excess:.2g})"
        for name, excess in list(beyond.items())[:_NAMED]
    )
    more = _settings_that_work(steady, max(beyond.values()))
    return [f"The grid's error moves {listed}. Set {more}.{advice}"]


def _has_thin_tail(steady: Any) -> bool:
    people = occupancy(steady, list(steady.economy.asset_grids)[-1]).people
    first, last = np.searchsorted(np.cumsum(people), [0.999, 0.9999])
    return bool(last - first <= _THIN_TAIL)


def _longer(grid: AssetGrid) -> AssetGrid:
    """Return `grid` with a far higher top, and about the same first interval."""
    high = float(grid.high) + (_FURTHER - 1) * (float(grid.high) - float(grid.low) * (not grid.unit))
    crowding = min(round(float(grid.crowding) + np.log(_FURTHER), 1), MOST_CROWDING)
    return dataclasses.replace(grid, high=high, crowding=crowding)


def _settings_that_work(steady: Any, excess: float) -> str:
    settings: dict[str, float] = {}
    for name, grid in steady.economy.asset_grids.items():
        if occupancy(steady, name).is_too_short:
            longer = _longer(grid)
            settings |= {f"{name}.high": float(longer.high), f"{name}.crowding": float(longer.crowding)}
        settings[f"{name}.points"] = enough_points(len(grid), excess)
    for name, table in own_grids(steady.economy).items():
        settings |= {f"{name}.{key}": enough_points(it, excess) for key, it in table.counts.items()}
    return ", ".join(f"{key} = {value:g}" for key, value in settings.items())


def _change(steady: Any, solve: Solve, grids: Mapping[str, Any]) -> np.ndarray:
    """Return how far each moment moves when these `grids` replace those of the same names."""
    problem, model = steady.problem, altered(steady.economy, **grids)
    held = [occupancy(steady, name) for name in grids]
    # The search measures errors in people, which among the very rich are far larger ones in wealth.
    reach = max(it.heights[-1] / max(it.mean, it.heights[1]) for it in held)
    tolerance = max(_TOLERANCE * min(_USUAL_REACH / reach, 1.0), float(problem.tolerance))
    other = solve(
        altered(problem, model=model, tolerance=np.asarray(tolerance)),
        carried(steady.found, steady.economy, model, steady.aggregates.as_dict()),
    )
    before, after = _vector(steady.moments), _vector(other.moments)
    if other.found.status != 0:
        return np.full_like(before, np.nan)
    gaps = [abs(float(gap)) for name, gap in other.diagnostics.items() if name.endswith("_residual")]
    # A moment that a condition holds at zero shows only what the looser search left of that condition.
    is_a_gap = (np.abs(before) < 1e-2 * np.abs(after)) & (np.abs(after) <= 2 * max(gaps, default=0.0))
    with np.errstate(invalid="ignore"):
        return np.where(is_a_gap | (before == after), 0.0, after - before)


def _against_other_counts(steady: Any, solve: Solve) -> np.ndarray:
    """Return the error in each moment of a model that lays its own nodes.

    The model is solved again with twice as many, or with half if that leaves the usual number. A model whose
    nodes were doubled thus compiles nothing more.
    """
    model, before = steady.economy, _vector(steady.moments)
    factor = 0.5 if any(table.fineness >= 2 for table in own_grids(model).values()) else 2.0
    tables = {name: altered(table, **table.scaled(factor)) for name, table in own_grids(model).items()}
    if not tables:
        return np.zeros_like(before)
    other = solve(altered(steady.problem, model=altered(model, **tables)), steady.found)
    after = _vector(other.moments) if other.status == 0 else np.full_like(before, np.nan)
    with np.errstate(invalid="ignore"):
        return np.where(before == after, 0.0, (after - before) / (factor**-2 - 1))


def _vector(moments: Mapping[str, Any]) -> np.ndarray:
    return np.array([np.asarray(value) for value in moments.values()], float)
