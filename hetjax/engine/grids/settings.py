"""The first values of the keys that a model leaves out of its asset grids, before anything is solved."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from hetjax.core.schema import is_traced
from hetjax.engine.language.extensions import EngineModel, Start
from hetjax.engine.language.grid import MOST_CROWDING, AssetGrid
from hetjax.engine.language.grid_keys import OwnGrid
from hetjax.engine.language.wiring import first_grids_of
from hetjax.numerics.records import altered

Model = TypeVar("Model", bound=EngineModel)
Settings = Mapping[str, Mapping[str, Any]]  # by the grid's name, and then by key

# A first grid suits earnings of about 1. Its intervals are about even up to `_EVEN`, and then geometric.
_HIGH, _HIGH_IN_UNITS, _HIGH_UNDER_A_TAIL, _EVEN = 500.0, 200.0, 1e4, 0.02
_POINTS = {"positive": 300, "cubic": 120}
_POINTS_OF_SEVERAL = {"positive": 60, "cubic": 40}
# A generous grid reaches this many times as far, and its first interval is this many times as short.
_FURTHER, _SHORTER = 8.0, 2.0
# A grid that must reach further gets more nodes only if its intervals would grow by more than this.
_SLACK = 1.2
_NO_ASSETS = 1e-7


def leaves_keys_out(model: Any) -> bool:
    """Return whether `model` is on the engine, and the engine may choose a key of one of its grids."""
    return isinstance(model, EngineModel) and any(grid.left_out for grid in model.grid_tables.values())


def is_filled(model: Any) -> bool:
    """Return whether every key of every asset grid of `model` has a value."""
    return not isinstance(model, EngineModel) or all(grid.is_filled for grid in model.asset_grids.values())


def own_grids(model: Any) -> dict[str, OwnGrid]:
    """Return the table of the grid by its name, if `model` lays its own nodes and has one."""
    tables = model.grid_tables if isinstance(model, EngineModel) else {}
    return {name: table for name, table in tables.items() if isinstance(table, OwnGrid)}


def settings_of(model: EngineModel) -> dict[str, dict[str, Any]]:
    """Return the keys of each grid of `model`, with their values."""
    return {name: grid.settings for name, grid in model.grid_tables.items()}


def with_settings(model: Model, settings: Settings) -> Model:
    """Return `model`, with those of the `settings` that are the engine's to choose."""
    grids = {
        name: grid.choosing(settings[name]) for name, grid in model.grid_tables.items() if name in settings
    }
    return altered(model, **grids) if grids else model


def with_grids_of(solved: EngineModel, model: Model) -> Model:
    """Return `model`, with the keys that it leaves out as they are in `solved`, where they may be traced."""
    if solved is model or not leaves_keys_out(model):
        return model
    settings = {
        name: {key: getattr(grid, key) for key in grid.choosable} for name, grid in solved.grid_tables.items()
    }
    return with_settings(model, settings)


def same_grids(one: EngineModel, other: EngineModel) -> bool:
    """Return whether two models of one kind have the same settings in their grids."""
    return settings_of(one) == settings_of(other)


def filled(model: Model, guess: Any = None, *, generous: bool = False) -> Model:
    """Return `model`, with a value for each key of its grids: that of a `guess`, or else a first one.

    A `generous` first grid is for a solve that cannot go on to another.
    """
    earlier = getattr(guess, "economy", None)
    if is_filled(model):
        return _with_own_grids_of(earlier, model)
    theirs = earlier.asset_grids if isinstance(earlier, EngineModel) else {}
    settings, hints = {}, first_grids_of(model)
    for name, grid in model.asset_grids.items():
        hint = {key: hints[f"{name}.{key}"] for key in grid.choosable if f"{name}.{key}" in hints}
        first = _first_settings(grid, hint, len(model.asset_grids))
        if (other := theirs.get(name)) is not None and (other.unit, other.tail) == (grid.unit, grid.tail):
            # A rough grid that the user gave to the guess is no place to start choosing from.
            first |= {key: getattr(other, key) for key in (grid.choosable if generous else other.chosen)}
        elif generous and grid.points is None:
            first = _generous(grid, first, len(model.asset_grids))
        settings[name] = {key: first[key] for key in grid.choosable if getattr(grid, key) is None}
    return with_settings(model, settings)


def covering(model: Model, solved: Sequence[EngineModel]) -> Model:
    """Return `model` on grids that reach as far, and are as fine, as those of each of the models `solved`."""
    if all(same_grids(solved[0], other) for other in solved):
        return with_settings(model, settings_of(solved[0]))
    settings: dict[str, Any] = {
        name: table.covering([own_grids(other)[name] for other in solved])
        for name, table in own_grids(model).items()
    }
    for name in model.asset_grids:
        grids = [other.asset_grids[name] for other in solved]
        high = max(float(grid.high) for grid in grids)
        even = min(_span(grid, grid.high) / np.expm1(float(grid.crowding) + 1e-3) for grid in grids)
        crowding = crowding_for(_span(grids[0], high), even)
        wanted = max(grid.points * (1 + crowding) / (1 + float(grid.crowding)) for grid in grids) / _SLACK
        most = max(grid.points for grid in grids)
        settings[name] = {"high": high, "crowding": crowding, "points": on_ladder(most, wanted / most)}
    return with_settings(model, settings)


def holding(model: Model, start: Start) -> Model:
    """Return `model`, with its last grid extended beyond the richest in `start`, if the engine may do so."""
    if not model.asset_grids:
        return model
    name, grid = list(model.asset_grids.items())[-1]
    wealth, mass = np.asarray(start.wealth), np.abs(np.asarray(start.mass))
    axis = list(model.axes).index(name) if mass.ndim == len(model.axes) else -1
    if grid.follows_prices or wealth.shape != (mass.shape[axis],):
        return model
    held = np.moveaxis(mass, axis, -1).reshape(-1, len(wealth)).sum(0) * np.abs(wealth)
    richest = wealth[held >= _NO_ASSETS * held.sum()].max()
    if richest <= float(grid.high):
        return model
    further = 2 ** np.ceil(np.log2(2 * _span(grid, richest) / _span(grid, float(grid.high))))
    crowding = min(float(grid.crowding) + np.round(np.log(further)), MOST_CROWDING)
    high = float(grid.low) + further * _span(grid, float(grid.high))
    points = on_ladder(len(grid), (1 + crowding) / (1 + float(grid.crowding)) / _SLACK)
    return with_settings(model, {name: {"high": high, "crowding": crowding, "points": points}})


def crowding_for(span: Any, even: Any) -> Any:
    """Return the whole crowding at which nodes over `span` lie about evenly up to `even`."""
    xp = jnp if is_traced(span) else np
    return xp.clip(xp.round(xp.log1p(span / even)), 1.0, MOST_CROWDING)


def on_ladder(points: int, factor: float) -> int:
    """Return `points`, doubled until it has grown by `factor`. Each new number is compiled anew."""
    return points * 2 ** max(int(np.ceil(np.log2(factor))), 0)


def _with_own_grids_of(earlier: Any, model: Model) -> Model:
    """Return `model`, with any keys of its own nodes that were raised for the model `earlier`."""
    own = own_grids(model)
    settings = {
        name: {key: value for key, value in it.covering([it, own[name]]).items() if key in it.left_out}
        for name, it in own_grids(earlier).items()
        if type(it) is type(own.get(name))
    }
    return with_settings(model, settings) if settings else model


def _span(grid: AssetGrid, high: Any) -> Any:
    """Return the range of `grid` up to `high`, in any unit that it has."""
    low = grid.low if is_traced(grid.low) else np.asarray(grid.low)
    return high if grid.unit is not None else high - low


def _first_settings(grid: AssetGrid, hint: Mapping[str, Any], grids: int) -> dict[str, Any]:
    usual = _HIGH_UNDER_A_TAIL if grid.tail else _HIGH if grid.unit is None else _HIGH_IN_UNITS
    high = hint.get("high", usual)
    even = high / np.expm1(hint["crowding"]) if hint.get("crowding") else _EVEN
    if grid.high is not None:
        high = grid.high if is_traced(grid.high) else np.asarray(grid.high)
    elif grid.unit is None:
        # In steps, so that a small change in the limit leaves the top alone.
        xp = jnp if is_traced(grid.low) else np
        high = high * 2 ** xp.ceil(xp.log2(xp.maximum(2 * xp.abs(xp.asarray(grid.low)) / high, 1.0)))
    is_hinted = "crowding" in hint and grid.high is None
    points = (_POINTS if grids == 1 else _POINTS_OF_SEVERAL)[grid.weights]
    return {
        "high": high,
        "crowding": hint["crowding"] if is_hinted else crowding_for(_span(grid, high), even),
        "points": hint.get("points", points),
    }


def _generous(grid: AssetGrid, first: dict[str, Any], grids: int) -> dict[str, Any]:
    if grids > 1:
        # The states are the product of the grids, which would soon outgrow the memory.
        return first
    further = _FURTHER if grid.high is None else 1.0
    return {
        "high": first["high"] * further,
        "crowding": first["crowding"] + np.round(np.log(further * _SHORTER)),
        "points": 2 * first["points"],
    }
