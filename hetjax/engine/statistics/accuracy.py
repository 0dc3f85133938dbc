"""How far a solution's grids may leave it from the truth."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.parameter_keys import replace
from hetjax.engine.language.equations import Equations
from hetjax.engine.language.grid import AssetGrid, interp
from hetjax.engine.language.people import People
from hetjax.engine.steady_state.equations import Period

# Of people or of their assets: the share beyond a grid's ends that draws a warning, and that is a failure.
NOTABLY_OFF, FAR_OFF = 1e-4, 0.05
_MOST_NEGATIVE = 0.05


def grids_of(model: Equations) -> dict[str, AssetGrid]:
    return {name: axis for name, axis in model.axes.items() if isinstance(axis, AssetGrid)}


def negative_mass(model: Equations, mass: Array) -> Array:
    """Ages are taken together, as a cohort with no risk is one point, beside which a cubic always dips."""
    return jnp.maximum(-(mass if model.life_span is None else mass.sum(0)), 0.0).sum()


def grid_warnings(model: Equations, diagnostics: Mapping[str, Array]) -> list[str]:
    found = _off_grid_warnings(model, float(diagnostics["off_grid"]))
    if (negative := float(diagnostics["negative_mass"])) > _MOST_NEGATIVE:
        found.append(
            f"Negative masses add up to {negative:.1%} of people. Check that no chance is negative, and give "
            'a grid with cubic weights more points, or weights="positive".'
        )
    return found


def _off_grid_warnings(model: Equations, share: float) -> list[str]:
    if not share > NOTABLY_OFF:
        return []
    ends = " and ".join(
        f"{name}.low = {float(grid.low):g} to {name}.high = {grid.high:g}"
        for name, grid in grids_of(model).items()
    )
    return [
        f"Savings fall off the grid, which runs from {ends}, for {share:.2%} of people or of their assets. "
        "Raise high if they save more, or keep savings at the limit with grid.limited if they borrow more."
    ]


def euler_errors(period: Period, value: object, people: People) -> dict[str, Array]:
    """Midway between the nodes, the relative gap between consumption and one step back from it.

    There are none for a model without an output of that name, or whose values are not by state.
    """
    grids, axis = grids_of(period.model), people.axis
    by_state = all(leaf.shape == people.mass.shape for leaf in jax.tree.leaves(value))
    if not (grids and by_state and "consumption" in people.outputs):
        return {}
    name, grid = list(grids.items())[-1]
    finer = replace(period.model, {f"{name}.points": 2 * grid.points - 1})

    def refined(array: Array) -> Array:
        return jnp.moveaxis(
            interp(grids_of(finer)[name].nodes, grid.nodes, jnp.moveaxis(array, axis, -1)), -1, axis
        )

    exact = Period(finer, period.known).step(jax.tree.map(refined, value)).outputs["consumption"]
    gaps = jnp.moveaxis(jnp.abs(refined(people["consumption"]) / exact - 1), axis, -1)[..., 1::2]
    # The atom at the limit is on a node, and so has no such error.
    mass = jnp.abs(jnp.moveaxis(people.mass, axis, -1)[..., 1:])
    return {
        "euler_error_mean": jnp.where(mass > 0, mass * gaps, 0.0).sum() / (mass.sum() + 1e-300),
        "euler_error_max": jnp.where(mass > 1e-9, gaps, 0.0).max(),
    }


def stated_accuracy(moment: str, value: float) -> float:
    if moment.startswith(("top_", "bottom_", "negative_share", "gini")):
        return 2e-3
    return max(3e-3 * abs(value), 1e-4)
