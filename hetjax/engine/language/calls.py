"""Calls to a model's methods, with checks on what they return."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.engine.language.axes import Axis, Types
from hetjax.engine.language.block import kinds_of
from hetjax.engine.language.choices import on_states
from hetjax.engine.language.chosen import Options
from hetjax.engine.language.equations import unplaced_axes
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.infeasible import with_infeasible_marked
from hetjax.engine.language.kinds import means_by_kind
from hetjax.engine.language.methods import called, states_in_words
from hetjax.engine.language.moved_axes import require_right_moves
from hetjax.engine.language.moves import by_state
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import numbers
from hetjax.numerics.finite_slopes import with_finite_slopes
from hetjax.numerics.records import altered


def first_value(model: EngineModel, now: Now) -> Any:
    """Return the value from which a search starts, with the age axis if there is one."""
    value = after_life(model, now)
    if model.life_span is None:
        return value
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (model.shape[0], *leaf.shape)), value)


def after_life(model: EngineModel, now: Now) -> Any:
    """Return the model's `first_value` as floats. With ages, it is the value after the last age."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(leaf, float), called(with_nodes(model, now), "first_value", now)
    )


def stepped(model: EngineModel, value: Any, now: Now) -> Step:
    """Return the model's step in all states and at all ages, given next period's `value`."""
    if model.life_span is None:
        return stepped_at(model, value, now)
    older = jax.tree.map(
        lambda ages, last: jnp.concatenate([ages[1:], last[None]]), value, after_life(model, now)
    )
    steps = jax.vmap(lambda value, age: stepped_at(model, value, now, age))(older, jnp.arange(model.shape[0]))
    return of_all_ages(model, steps)


def stepped_at(model: EngineModel, value: Any, now: Now, *age: Array) -> Step:
    """Return the step of `household`, in which states that have no solution do no harm to the others."""
    if age or any(isinstance(field, Options) for field in vars(model).values()):
        step = with_finite_slopes(lambda: household_step(model, value, now, *age))
    elif (step := household_step(model, value, now)).infeasible is None:
        return step
    return with_infeasible_marked(step, model.shape[len(age) :], has_ages=bool(age))


def household_step(model: EngineModel, value: Any, now: Now, *age: Array) -> Step:
    """Return what `household` does, checked, and with an entry of each output for each state."""
    axes = dict(list(model.axes.items())[len(age) :])
    with on_states(list(axes.values())):
        step, shape = called(with_nodes(model, now), "household", value, now, *age), model.shape[len(age) :]
    if not isinstance(step, Step):
        raise ModelError(f"household must return an hj.Step, not {type(step).__name__}.")
    given, returned = (jax.tree.map(jnp.shape, tree) for tree in (value, step.value))
    if given != returned:
        raise ModelError(
            f"household returns a value of the shape {returned}, but was given one of the shape {given}. "
            f"The states are {states_in_words(model)}; for a value of another shape, write first_value."
        )
    outputs = OrderedDict(
        (name, by_state(output, shape, f"The output {name}")) for name, output in step.outputs.items()
    )
    require_right_moves(axes, step)
    if model.life_span is None:
        if step.heirs is not None or step.survival is not None:
            raise ModelError("heirs and survival need hj.Ages. Without ages, use hj.Branches and hj.Rebirth.")
        by_shock = _checked_by_shock(step, shape)
        return Step(
            step.value,
            step.moves.moves,
            outputs,
            step.utility,
            by_shock=by_shock,
            details=step.details,
            infeasible=step.infeasible,
        )
    if step.details is not None:
        raise ModelError("With hj.Ages a step has no details: give what statistics need as outputs.")
    alive = model.life_span.chance(*age)
    if step.survival is not None:
        alive = jnp.where(alive > 0, by_state(step.survival, shape, "The chance of survival"), 0.0)
    utility = jax.tree.map(lambda part: by_state(part, shape, "Utility"), step.utility)
    heirs = step.heirs and step.heirs.moves
    alive = alive.reshape(alive.shape or (1,) * len(shape))
    return Step(
        step.value,
        step.moves.moves,
        outputs,
        utility,
        heirs=heirs,
        survival=alive,
        by_shock=_checked_by_shock(step, shape),
        infeasible=step.infeasible,
    )


def of_all_ages(model: EngineModel, steps: Step) -> Step:
    """Return the step of the whole population, from the stacked `steps` of its ages."""
    assert model.life_span is not None and steps.survival is not None
    axes = list(model.axes.values())[1:]
    at_birth = math.prod(jnp.meshgrid(*(axis.at_birth for axis in axes), indexing="ij", sparse=True))
    mixing = tuple(i - len(axes) for i, axis in enumerate(axes) if not isinstance(axis, Types))
    growth = model.life_span.population_growth
    moves = Generations(
        steps.moves, steps.heirs, steps.survival, growth, jnp.asarray(at_birth, float), mixing
    )
    return Step(
        steps.value, moves, steps.outputs, steps.utility, by_shock=steps.by_shock, infeasible=steps.infeasible
    )


def generations_in(step: Step) -> Generations:
    """Return the move of the whole population, from the `step` of a model with ages."""
    moves = step.moves.moves[0]
    assert isinstance(moves, Generations)
    return moves


def people_of(model: EngineModel, step: Step, mass: Array, now: Now) -> People:
    """Return the cross-section of a period, in which this `mass` of people takes the `step`."""
    ages = None if model.life_span is None else model.life_span.years
    return People(mass, step.outputs, model.wealth_grid(now), ages, step.after_shocks, step.details)


def aggregates(model: EngineModel, people: People, now: Now) -> dict[str, Array]:
    """Return the mean of each output, and the model's own statistics."""
    means = joined(*({name: people.mean(name)} for name in people.names))
    within = means_by_kind(kinds, people) if len(kinds := kinds_of(model)) > 1 else {}
    return joined(means, within, numbers(with_nodes(model, now), "statistics", people, now))


def with_nodes(model: EngineModel, now: Now) -> EngineModel:
    """Return `model`, with the nodes in place of each grid that follows the aggregates in `now`."""
    # A model that was restored, or changed by `eqx.tree_at`, has not been through its constructor.
    model = _with_axes(model, unplaced_axes(model))
    grids = model.asset_grids.items()
    return _with_axes(model, {name: grid.with_nodes(now) for name, grid in grids if grid.follows_prices})


def _with_axes(model: EngineModel, axes: Mapping[str, Axis]) -> EngineModel:
    return altered(model, **axes) if axes else model


def joined(*groups: Mapping[str, Any]) -> dict[str, Any]:
    """Return `groups` merged in order into one dict, or raise an error if a name is repeated or reserved."""
    found: dict[str, Any] = OrderedDict()
    for name, value in (item for group in groups for item in group.items()):
        if name in found or name in ("lag", "lead", "steady"):
            raise ModelError(
                f"The name {name} is taken: unknowns, prices, outputs, statistics and moments each need a "
                "name of their own, other than lag, lead and steady."
            )
        found[name] = value
    return found


def type_shares(model: EngineModel) -> Array:
    """Return the share of people of each permanent type, with a length of 1 on every other axis."""
    axes = model.axes.values()
    shares = [axis.shares / axis.shares.sum() if isinstance(axis, Types) else np.ones(1) for axis in axes]
    return jnp.asarray(math.prod(jnp.meshgrid(*shares, indexing="ij", sparse=True)))


def _checked_by_shock(step: Step, shape: tuple[int, ...]) -> dict[str, Array]:
    """Return the step's outputs by shock, broadcast to every state and shock.

    Outputs on shared cash nodes are returned as they are.
    """
    shocks = step.after_shocks
    if shocks is None or shocks.link is not None:
        return step.by_shock
    full = (*shape[:-1], len(shocks.chances), shape[-1])
    return OrderedDict((name, by_state(it, full, f"The output {name}")) for name, it in step.by_shock.items())
