"""The people with whom a path starts, if they are not those of its first steady state."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.engine.language.extensions import Start
from hetjax.engine.language.moves import on_axis
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.steady_state.starts import landed


class Inherited(NamedTuple):
    """A start, and the aggregates of the period before it, if the model can tell them."""

    wealth: Array
    mass: Array
    lagged: dict[str, Array] | None


def as_start(given: Any) -> Start | None:
    """Return the start that a steady state, a distribution or any `wealth` and `mass` stand for."""
    if given is None or isinstance(given, Start):
        return given
    if (people := getattr(given, "people", None)) is not None and getattr(people, "grid", None) is not None:
        grid = people.grid
        mass = grid.smoothed_by_state(people.mass) if grid.ripples else people.mass
        return Start(grid.nodes, mass, given.aggregates.as_dict())
    if not (hasattr(given, "wealth") and hasattr(given, "mass")):
        raise ModelError(
            f"must be a steady state or a WealthDistribution, not {type(given).__name__}", "start"
        )
    wealth, mass = jnp.asarray(given.wealth, float), jnp.asarray(given.mass, float)
    if not is_traced((wealth, mass)):
        held = np.asarray(mass)
        if not (np.isfinite(wealth).all() and held.min() >= -1e-12 and abs(held.sum() - 1) < 1e-6):
            raise ModelError("needs finite wealth, and masses that are not negative and sum to 1", "start")
    return Start(wealth, mass)


def inherited(start: Start, steady: Any, given: Any) -> Inherited:
    """Return what a path from the first `steady` state inherits from `start`, after checking it.

    `given` is the start as the user gave it.
    """
    model, grid, shape = steady.economy, steady.people.grid, list(steady.people.mass.shape)
    if grid is None:
        raise ModelError("needs a model with an asset grid", "start")
    shape[grid.axis] = start.wealth.size
    if start.wealth.ndim != 1 or start.mass.shape not in (start.wealth.shape, tuple(shape)):
        raise ModelError(
            f"needs a mass for each wealth, or masses by state of the shape {tuple(shape)}", "start"
        )
    names = list(model.asset_grids)
    for name in names[:-1]:
        theirs = getattr(getattr(given, "economy", model), name, None)
        if start.mass.ndim == 1 or not (
            is_traced((model, theirs)) or eqx.tree_equal(theirs, getattr(model, name))
        ):
            raise ModelError(f"must be a steady state on the same grid {name}", "start")
    if not is_traced((start, grid)):
        below = np.asarray(start.wealth) < np.asarray(grid.nodes)[0] - 1e-12
        held = np.moveaxis(np.asarray(start.mass), grid.axis if start.mass.ndim > 1 else 0, -1)
        if held[..., below].sum() > 1e-12:
            raise ModelError(
                f"has wealth below {(*model.grid_parameters, *(f'{it}.low' for it in names[-1:]))[0]}",
                "start",
            )
    lagged = model.inherited_aggregates(start)
    return Inherited(
        start.wealth,
        start.mass,
        None if lagged is None else {k: jnp.asarray(it, float) for k, it in lagged.items()},
    )


def starting_mass(start: Inherited, grid: WealthGrid | None, steady_mass: Array) -> Array:
    """Return the start's mass on `grid`. A bare distribution is the same in every other state."""
    assert grid is not None
    mass = start.mass
    if mass.ndim < steady_mass.ndim:
        mass = steady_mass.sum(grid.axis, keepdims=True) * on_axis(mass, grid.axis, steady_mass.ndim)
    return landed(start.wealth, mass, grid)
