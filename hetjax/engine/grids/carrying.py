"""The transfer of a solution to other asset grids, as the start of a search there.

The work is done in NumPy, so nothing is compiled.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from hetjax.engine.grids.settings import same_grids
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.steady_state.search import Search


def start_from(guess: Any, model: EngineModel) -> Search:
    """Return the solution of the steady state `guess`, moved to the grids of `model` where possible."""
    earlier, grids = guess.economy, model.asset_grids
    if not grids or earlier.asset_grids.keys() != grids.keys() or same_grids(earlier, model):
        return guess.found
    kinds = [{name: (it.unit, it.tail) for name, it in each.asset_grids.items()} for each in (earlier, model)]
    if kinds[0] != kinds[1] or list(earlier.axes) != list(model.axes) or guess.status != 0:
        return guess.found
    return carried(guess.found, earlier, model, guess.aggregates.as_dict())


def carried(found: Search, source: EngineModel, target: EngineModel, aggregates: Mapping[str, Any]) -> Search:
    """Return the solution `found` for the model `source`, interpolated onto the grids of `target`.

    `aggregates` place the nodes of any grid that follows prices.
    """
    mass: Any = np.asarray(found.mass)
    value, places = found.value, list(source.axes)
    for name, grid in source.asset_grids.items():
        old, new = grid.heights(aggregates), target.asset_grids[name].heights(aggregates)
        axis = places.index(name) - len(places)
        value = jax.tree.map(lambda leaf: _values_at(np.asarray(leaf), axis, old, new), value)  # noqa: B023
        mass = _masses_at(mass, axis, old, new)
    return found._replace(value=value, mass=mass)


def _values_at(values: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return `values` interpolated along `axis`, from the `old` nodes to the `new`.

    A marginal value is close to a power of wealth, and so is interpolated and extended in logs.
    """
    if values.ndim < -axis or values.shape[axis] != len(old):
        return values
    old, new = (np.log(heights + old[len(old) // 8]) for heights in (old, new))
    if (values > 0).all():
        logs = np.log(values)
        within = _interpolated(logs, axis, old, np.minimum(new, old[-1]))
        beyond = _interpolated(logs, axis, old, new) - within
        # All states take one power beyond the top. With their own they would cross, which no step mends.
        others = tuple(it for it in range(-values.ndim, 0) if it != axis)
        return np.exp(within + beyond.mean(others, keepdims=True))
    return _interpolated(values, axis, old, new)


def _masses_at(mass: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return `mass` moved along `axis`, from the `old` nodes to the `new`.

    Each node's people are spread over its cell. Sums run from the top, so the rich keep their digits.
    """
    old, new = (np.append(0.0, (heights[1:] + heights[:-1]) / 2) for heights in (old, new))
    above = np.flip(np.cumsum(np.flip(mass, axis), axis), axis)
    kept = _interpolated(above, axis, old, np.minimum(new, old[-1]))
    kept *= (new <= old[-1]).reshape(-1, *[1] * (-1 - axis))
    return -np.diff(kept, axis=axis, append=0.0)


def _interpolated(values: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    low = np.clip(np.searchsorted(old, new) - 1, 0, len(old) - 2)
    share = ((new - old[low]) / np.diff(old)[low]).reshape(-1, *[1] * (-1 - axis))
    return (1 - share) * values.take(low, axis) + share * values.take(low + 1, axis)
