"""Several kinds of household in one population.

The kinds are permanent types, on an axis before the model's own. Each kind takes its own step, with a length
of 1 on that axis. Along another kind's chain it moves with no effect, and on another's grid it holds nothing.
"""

import functools
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement
from hetjax.engine.language.axes import Ages, Axis, Chain, Types, known
from hetjax.engine.language.block import Households
from hetjax.engine.language.chosen import Choosing
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.moved_axes import moved_axes
from hetjax.engine.language.moves import Branches, Markov, Move, on_axis
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step, Utility

AXIS_NAME = "kind"
_SUM_TOLERANCE = 1e-6


def kind_axis(kinds: Mapping[str, Households]) -> Types:
    """Return the axis of these `kinds`. One that leaves out its share has the rest of the population."""
    given = {name: known(block.share) for name, block in kinds.items() if block.share is not None}
    rest = 1 - sum(given.values())
    # The model checks the shares itself, so that an error names their keys.
    axis = object.__new__(Types)
    shares = jnp.asarray([given.get(name, rest) for name in kinds], float)
    vars(axis).update(place=None, values=np.arange(len(kinds), dtype=float), shares=shares)
    return axis


def share_requirements(kinds: Mapping[str, Households]) -> Iterator[Requirement]:
    """Yield what the shares of these `kinds` must meet to make up one population."""
    given = {f"{name}.share": known(block.share) for name, block in kinds.items() if block.share is not None}
    left_out = [f"{name}.share" for name, block in kinds.items() if block.share is None]
    if len(left_out) > 1:
        raise ModelError(f"is required, as only one of {', '.join(kinds)} may take the rest", left_out[0])
    if given:
        total, key = sum(given.values()), list(given)[-1]
        if left_out:
            yield Requirement(total <= 1, key, "makes the kinds of household more than the whole population")
        else:
            problem = "must bring the shares of the kinds of household to 1. Leave one out, to take the rest"
            yield Requirement(abs(total - 1) <= _SUM_TOLERANCE, key, problem)


def pooled_step(steps: Mapping[str, Step], model_axes: Mapping[str, Axis]) -> Step:
    """Return the step of the whole population, from the `steps` of its kinds."""
    axes = {name: axis for name, axis in model_axes.items() if not isinstance(axis, Ages)}
    shape = tuple(map(len, axes.values()))
    for name, step in steps.items():
        if not isinstance(step, Step):
            raise ModelError(f"{name}.household must return an hj.Step, not {type(step).__name__}.")
        if step.by_shock or step.details is not None:
            raise ModelError("is one of several kinds, whose steps can have no by_shock or details", name)
    belongs = dict(zip(steps, (on_axis(row, 0, len(shape)) for row in np.eye(len(steps))), strict=True))

    def pooled(parts: Mapping[str, ArrayLike], otherwise: ArrayLike = 0.0) -> Array:
        return jnp.select([belongs[name] > 0 for name in parts], list(parts.values()), otherwise)

    moved = {name: moved_axes(step.moves, shape) for name, step in steps.items()}
    outputs = _with_wealth(steps, axes, moved)
    names = dict.fromkeys(output for own in outputs.values() for output in own)
    by_name = {it: pooled({name: own[it] for name, own in outputs.items() if it in own}) for it in names}
    idle = {name: set().union(*moved.values()) - moved[name] for name in steps}
    moves = [
        (belongs[name], [*step.moves.moves, *_along_others_axes(axes, idle[name])])
        for name, step in steps.items()
    ]
    stuck = {name: mask for name, step in steps.items() if (mask := _infeasible(step)) is not None}
    heirs, survival = (_of_all_or_none(steps, field) for field in ("heirs", "survival"))
    return Step(
        OrderedDict((name, step.value) for name, step in steps.items()),
        Branches(*moves),
        by_name | belongs,
        _pooled_utility(steps, pooled),
        heirs=heirs and Branches(*((belongs[name], it.moves) for name, it in heirs.items())),
        survival=survival and pooled(survival),
        infeasible=pooled(stuck, False) if stuck else None,
    )


def means_by_kind(kinds: Mapping[str, Households], people: People) -> dict[str, Array]:
    """Return the mean of each output within each of the `kinds`, under names such as workers_consumption."""
    outputs = [name for name in people.names if name not in kinds]
    # A kind with no people has means of 0.
    sizes = {name: people.mean(name) + 1e-300 for name in kinds}
    return OrderedDict(
        (f"{name}_{output}", people.mean(people[output] * people[name]) / sizes[name])
        for name in kinds
        for output in outputs
    )


def _with_wealth(
    steps: Mapping[str, Step], axes: Mapping[str, Axis], moved: Mapping[str, set[int | None]]
) -> dict[str, dict[str, Array]]:
    """Return each kind's outputs, with its wealth among them unless one grid is the wealth of all."""
    grids = {index: axis for index, axis in enumerate(axes.values()) if isinstance(axis, AssetGrid)}
    if len(grids) < 2 and not any("wealth" in step.outputs for step in steps.values()):
        return {name: step.outputs for name, step in steps.items()}
    held = {
        name: sum((grid.by_state for index, grid in grids.items() if index in moved[name]), jnp.zeros(()))
        for name in steps
    }
    return {name: {"wealth": held[name]} | step.outputs for name, step in steps.items()}


def _along_others_axes(axes: Mapping[str, Axis], idle: set[int | None]) -> Iterator[Move]:
    """Yield the moves of a kind along the `idle` axes, which only other kinds use."""
    for index, axis in enumerate(axes.values()):
        if index not in idle:
            continue
        if isinstance(axis, Chain):
            yield axis.move()
        else:
            start = axis.at_birth if isinstance(axis, AssetGrid) else jnp.eye(len(axis))[0]
            yield Markov(jnp.tile(start, (len(axis), 1)), index)


def _infeasible(step: Step) -> Array | None:
    masks = [] if step.infeasible is None else [step.infeasible]
    masks += [move.stuck for move in step.moves.moves[:1] if isinstance(move, Choosing)]
    return functools.reduce(jnp.logical_or, masks) if masks else None


def _of_all_or_none(steps: Mapping[str, Step], field: str) -> Any:
    """Return a `field` of each kind's step by name, or None if no kind has it."""
    found = {name: getattr(step, field) for name, step in steps.items()}
    lacking = [name for name, value in found.items() if value is None]
    if lacking and len(lacking) < len(found):
        raise ModelError(f"needs {field} in its step, as another kind of household has them", lacking[0])
    return None if lacking else found


def _pooled_utility(steps: Mapping[str, Step], pooled: Any) -> Utility | None:
    """Return the utility of all kinds, or None unless each has a CRRA one."""
    utilities = {name: step.utility for name, step in steps.items()}
    if any(it is None or it.function is not None for it in utilities.values()):
        return None
    fields = ("consumption", "crra", "discount", "other", "weight")
    return Utility(
        *(pooled({name: getattr(it, field) for name, it in utilities.items()}) for field in fields)
    )
