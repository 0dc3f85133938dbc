"""Measures of a solution's grid error, and the warnings that report them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.parameter_keys import replace
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.grid import interp
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import listed
from hetjax.engine.steady_state.equations import StationaryPeriod

# Of people or of their assets: the share beyond a grid's ends that draws a warning, and that is a failure.
NOTABLY_OFF, FAR_OFF = 1e-4, 0.05
_MOST_NEGATIVE, _EULER_ERROR, _CROWDED_CELL = 0.05, 5e-4, 0.15
# A larger Euler error marks a cell in which savings jump, where finer grids leave it as large.
_JUMP = 0.01


def usual_residuals(gaps: Mapping[str, Array], step: Step, people: People) -> dict[str, Array]:
    """Return a period's `gaps`, the share that its `step` sends off the grid, and the negative mass."""
    # Ages are taken together, as a cohort with no risk is one point, beside which a cubic always dips.
    mass = people.mass if people.ages is None else people.mass.sum(0)
    return {f"{name}_residual": gap for name, gap in gaps.items()} | {
        "off_grid": step.moves.off_grid(people.mass),
        "negative_mass": jnp.maximum(-mass, 0.0).sum(),
    }


def signs_of_error(period: StationaryPeriod, value: Any, people: People) -> dict[str, Array]:
    """Return a steady state's Euler errors, and the largest share of assets that one inner cell holds."""
    if people.grid is None:
        return {}
    found = _euler_errors(period, value, people)
    # A cohort with little risk is rightly in one cell.
    if people.ages is None:
        held = jnp.abs(people.grid.marginal(people.mass) * people.grid.nodes)
        found["largest_cell_wealth"] = held[1:-1].max() / (held.sum() + 1e-300)
    return found


def accuracy_warnings(model: EngineModel, diagnostics: Mapping[str, Array], is_checked: bool) -> list[str]:
    """Return the reasons why a steady state or a path of `model` with these `diagnostics` may mislead.

    Mere signs of grid error are left out if that error `is_checked`, or if the engine chose the nodes.
    """
    found, measure = model.further_warnings(diagnostics), lambda name: float(diagnostics.get(name, 0.0))
    if measure("riskless"):
        return found
    if (share := measure("off_grid")) > NOTABLY_OFF:
        ends = " and ".join(
            f"{name}.low = {float(grid.low):g} to {name}.high = {float(grid.high):g}"
            for name, grid in model.asset_grids.items()
        )
        found.append(
            f"Savings fall off the grid, which runs from {ends}, for {share:.2%} of people or of their "
            "assets. Raise high if they save more, or keep savings at the limit with grid.limited if they "
            "borrow more."
        )
    if (negative := measure("negative_mass")) > _MOST_NEGATIVE:
        found.append(
            f"Negative masses add up to {negative:.1%} of people. Check that no chance is negative, and give "
            'a grid with cubic weights more points, or weights="positive".'
        )
    grids = model.asset_grids.values()
    if is_checked or (grids and all("points" in grid.chosen for grid in grids)):
        return found
    finer = " and ".join(model.finer_grids())
    return found + [f"{sign} Raise {finer}." for sign in signs_of_few_nodes(diagnostics)]


def signs_of_few_nodes(diagnostics: Mapping[str, Array]) -> list[str]:
    """Return a sentence for each of these `diagnostics` that suggests too few nodes."""
    found, error = [], float(diagnostics.get("euler_error_mean", 0.0))
    if float(diagnostics.get("euler_error_capped", error)) > _EULER_ERROR:
        found.append(f"The mean Euler error is {error:.2%} of consumption.")
    if (share := float(diagnostics.get("largest_cell_wealth", 0.0))) > _CROWDED_CELL:
        found.append(f"One cell of the grid holds {share:.0%} of wealth.")
    return found


def stated_accuracy(model: EngineModel, moment: str, value: float) -> float:
    """Return the largest error that a grid may leave in a `moment` of `model` near `value`."""
    is_share = moment.startswith(("top_", "bottom_", "negative_share", "gini"))
    if is_share or moment in listed(model, "share_moments"):
        return 2e-3
    return max(3e-3 * abs(value), 1e-4)


def _euler_errors(period: StationaryPeriod, value: Any, people: People) -> dict[str, Array]:
    """Return the relative gap between consumption and one step back from it, midway between the nodes.

    There is none for a model without an output of that name, or whose values are not by state.
    """
    grids, axis = period.model.asset_grids, people.axis
    by_state = all(leaf.shape == people.mass.shape for leaf in jax.tree.leaves(value))
    if not (grids and by_state and "consumption" in people.outputs):
        return {}
    name, grid = list(grids.items())[-1]
    # A tail's node stays the last, so one interval fewer is halved.
    halved = grid.points - 1 - (grid.tail is not None)
    doubled = dataclasses.replace(grid, points=grid.points + halved, spare=2 * grid.spare)
    finer = period._replace(model=replace(period.model, {name: doubled}))
    nodes = finer.model.asset_grids[name].with_nodes(finer.now).nodes

    def refined(array: Array) -> Array:
        return jnp.moveaxis(
            interp(nodes, grid.with_nodes(period.now).nodes, jnp.moveaxis(array, axis, -1)), -1, axis
        )

    exact = finer.step(jax.tree.map(refined, value)).outputs["consumption"]
    gaps = jnp.moveaxis(jnp.abs(refined(people["consumption"]) / exact - 1), axis, -1)[
        ..., 1 : 2 * halved : 2
    ]
    # The atom at the limit is on a node, and so has no such error.
    mass = jnp.abs(jnp.moveaxis(people.mass, axis, -1)[..., 1 : halved + 1])
    shares = mass / (mass.sum() + 1e-300)
    return {
        "euler_error_mean": jnp.where(mass > 0, shares * gaps, 0.0).sum(),
        "euler_error_capped": jnp.where(mass > 0, shares * jnp.minimum(gaps, _JUMP), 0.0).sum(),
        "euler_error_max": jnp.where(mass > 1e-9, gaps, 0.0).max(),
    }
