"""The methods that a user writes, and the checks on what they return."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError, last_line_in, suggestion
from hetjax.core.schema import Model, Section, as_parameter, setting
from hetjax.engine.language.axes import Ages, Axis, Types
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.moves import by_state
from hetjax.engine.language.now import Now, UnknownName
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step

Named = Mapping[str, ArrayLike]
MOST_STATES = 20_000_000
_CAN_READ = {
    "prices": "the unknowns",
    "first_value": "the unknowns and the prices",
    "household": "the unknowns and the prices",
    "statistics": "the unknowns and the prices",
}


class Solver(Section):
    """How a steady state is searched for.

    The search ends when a Newton step would move no unknown by more than `tolerance` of its scale, and gives
    up after `max_evaluations` solves of the households, or `max_steps` periods within one. With `method`
    "newton", values and masses are found by Newton-Krylov steps; "iteration" takes plain steps, and "auto"
    is "newton". A model with `hj.Ages` needs neither, as one scan through the ages solves it.
    """

    tolerance: float = setting("relative error in the unknowns", 1e-9, within="[1e-11, 0.01]")
    max_evaluations: int = setting("solves of the households", 150, within="[1, 100000]")
    max_steps: int = setting("periods in one such solve", 100_000, within="[40, 10000000]")
    method: str = setting("for values and masses", "auto", choices=("auto", "newton", "iteration"))


class Equations(Model):
    """The part of `hj.HetModel` that describes an economy."""

    calibrated: ClassVar[Any] = ()
    solver: ClassVar[Solver] = Solver()
    direct_prices: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = cls.__name__
        for name, value in vars(cls).items():
            if isinstance(value, Axis) and name not in vars(cls).get("__annotations__", {}):
                kind = type(value).__name__
                raise ModelError(f"needs a type to be a field: write {name}: hj.{kind} = ...", name)

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not field.metadata and value is not None and _is_parameter(field, value):
                ndim = (0,) if isinstance(field.default, float | int) else (0, 1, 2, 3)
                object.__setattr__(self, field.name, as_parameter(value, field.name, ndim))

    @property
    def unknowns(self) -> Mapping[str, Any]:
        """The aggregates to solve for, each with its first guess: a number, or an `hj.Unknown`."""
        return {}

    def prices(self, now: Now) -> Named:
        """Return the aggregates that follow from the unknowns in `now`, such as factor prices."""
        return {}

    def household(self, value: Any, now: Now, *age: Any, **others: Any) -> Step:
        """Return this period's `hj.Step`, given next period's `value` and the aggregates in `now`.

        With `hj.Ages` it is that of one `age`, a third argument that counts periods from 0. `value` is then
        that of the next age, and no array has an axis for age. There are never any `others`, which only
        let a type checker accept both forms.
        """
        raise ModelError(f"{self.name} needs a household method, which returns an hj.Step.")

    def first_value(self, now: Now) -> Any:
        """Return the value from which to iterate backwards, given `now`.

        By default it is one array by state that falls to nothing with wealth, as after the last year of life.
        With `hj.Ages` it is what `household` gets at the last age.
        """
        axes = [axis for axis in self.axes.values() if not isinstance(axis, Ages)]
        grids = [isinstance(axis, AssetGrid) for axis in axes]
        places = jnp.meshgrid(*(axis.labels for axis in axes), indexing="ij")
        held = [(at - at.min()) / jnp.ptp(at) for at, is_grid in zip(places, grids, strict=True) if is_grid]
        return (1 + 1000 * sum(held, jnp.zeros(tuple(map(len, axes))))) ** -10

    def statistics(self, people: People, now: Now) -> Named:
        """Return aggregates of `people` other than the outputs' means, such as a median, given `now`."""
        return {}

    def conditions(self, now: Now) -> Named:
        """Return one gap for each unknown, from `now`. In equilibrium they are zero in every period."""
        return {}

    def targets(self, now: Now) -> Named:
        """Return one gap for each `calibrated` parameter, from `now`. They are zero in the steady state."""
        return {}

    def moments(self, now: Now) -> Named:
        """Return further figures to report, from the aggregates in `now`."""
        return {}

    @property
    def axes(self) -> dict[str, Axis]:
        """The fields that are axes of the states, in the order in which they are declared."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: field for name, field in fields.items() if isinstance(field, Axis)}

    @property
    def life_span(self) -> Ages | None:
        """The model's `hj.Ages`, if it has them."""
        axes = list(self.axes.items())
        for name, axis in axes[1:]:
            if isinstance(axis, Ages):
                raise ModelError(f"must be the first axis: declare it before {axes[0][0]}", name)
        return axes[0][1] if axes and isinstance(axes[0][1], Ages) else None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis of the states."""
        shape = tuple(map(len, self.axes.values()))
        if not shape:
            raise ModelError(f"{self.name} has no states: give it a field such as an hj.AssetGrid.")
        if math.prod(shape) > MOST_STATES:
            raise ModelError(f"States of the shape {shape} are more than the limit of {MOST_STATES:,}.")
        return shape


def numbers(model: Equations, method: str, *arguments: Any) -> dict[str, Array]:
    """What one of the model's methods returns, which must be single numbers by name."""
    found = called(model, method, *arguments)
    if not isinstance(found, Mapping):
        raise ModelError(f"{method} must return a dict of numbers by name, not {type(found).__name__}.")
    for name, value in found.items():
        if jnp.ndim(value):
            raise ModelError(f"{method} must give one number for {name}, not the shape {jnp.shape(value)}.")
    return OrderedDict((name, jnp.asarray(value, float)) for name, value in found.items())


def first_value(model: Equations, now: Now) -> Any:
    """The value from which a search starts, with the age axis if there is one."""
    value = after_life(model, now)
    if model.life_span is None:
        return value
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (model.shape[0], *leaf.shape)), value)


def after_life(model: Equations, now: Now) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), called(model, "first_value", now))


def stepped(model: Equations, value: Any, now: Now) -> Step:
    """The model's step in all states, with a value like that given."""
    if model.life_span is None:
        return stepped_at(model, value, now)
    older = jax.tree.map(
        lambda ages, last: jnp.concatenate([ages[1:], last[None]]), value, after_life(model, now)
    )
    steps = jax.vmap(lambda value, age: stepped_at(model, value, now, age))(older, jnp.arange(model.shape[0]))
    return of_all_ages(model, steps)


def stepped_at(model: Equations, value: Any, now: Now, *age: Array) -> Step:
    """What `household` returns, with an entry of each output for each state."""
    step, shape = called(model, "household", value, now, *age), model.shape[len(age) :]
    if not isinstance(step, Step):
        raise ModelError(f"household must return an hj.Step, not {type(step).__name__}.")
    given, returned = (jax.tree.map(jnp.shape, tree) for tree in (value, step.value))
    if given != returned:
        raise ModelError(
            f"household returns a value of the shape {returned}, but was given one of the shape {given}. "
            f"The states are {_described(model)}; for a value of another shape, write first_value."
        )
    outputs = OrderedDict(
        (name, by_state(output, shape, f"The output {name}")) for name, output in step.outputs.items()
    )
    if model.life_span is None:
        if step.heirs is not None or step.survival is not None:
            raise ModelError("heirs and survival need hj.Ages. Without ages, use hj.Branches and hj.Rebirth.")
        return Step(step.value, step.moves.moves, outputs, step.utility)
    alive = model.life_span.chance(*age)
    if step.survival is not None:
        alive = jnp.where(alive > 0, by_state(step.survival, shape, "The chance of survival"), 0.0)
    utility = jax.tree.map(lambda part: by_state(part, shape, "Utility"), step.utility)
    heirs = step.heirs and step.heirs.moves
    alive = alive.reshape(alive.shape or (1,) * len(shape))
    return Step(step.value, step.moves.moves, outputs, utility, heirs=heirs, survival=alive)


def of_all_ages(model: Equations, steps: Step) -> Step:
    """The step of the whole population, from those of each age, stacked."""
    assert model.life_span is not None and steps.survival is not None
    axes = list(model.axes.values())[1:]
    at_birth = math.prod(jnp.meshgrid(*(axis.at_birth for axis in axes), indexing="ij", sparse=True))
    mixing = tuple(i - len(axes) for i, axis in enumerate(axes) if not isinstance(axis, Types))
    growth = model.life_span.population_growth
    moves = Generations(
        steps.moves, steps.heirs, steps.survival, growth, jnp.asarray(at_birth, float), mixing
    )
    return Step(steps.value, moves, steps.outputs, steps.utility)


def generations_in(step: Step) -> Generations:
    moves = step.moves.moves[0]
    assert isinstance(moves, Generations)
    return moves


def people_of(model: Equations, step: Step, mass: Array) -> People:
    grids = [(i, axis.nodes) for i, axis in enumerate(model.axes.values()) if isinstance(axis, AssetGrid)]
    axis, nodes = grids[-1] if grids else (mass.ndim - 1, None)
    return People(mass, step.outputs, nodes, axis, None if model.life_span is None else model.life_span.years)


def aggregates(model: Equations, people: People, now: Now) -> dict[str, Array]:
    means = {name: people.mean(name) for name in people.outputs}
    return joined(means, numbers(model, "statistics", people, now))


def joined(*groups: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = OrderedDict()
    for name, value in (item for group in groups for item in group.items()):
        if name in found or name in ("lag", "lead", "steady"):
            raise ModelError(
                f"The name {name} is taken: unknowns, prices, outputs, statistics and moments each need a "
                "name of their own, other than lag, lead and steady."
            )
        found[name] = value
    return found


def type_shares(model: Equations) -> Array:
    """The share of people of each permanent type, with a length of 1 on every other axis."""
    axes = model.axes.values()
    shares = [axis.shares / axis.shares.sum() if isinstance(axis, Types) else np.ones(1) for axis in axes]
    return jnp.asarray(math.prod(jnp.meshgrid(*shares, indexing="ij", sparse=True)))


def surplus(model: Equations, mass: Array, *, of_change: bool = False) -> Array:
    """How far each permanent type has too many people, spread evenly over its states.

    Adding this to the law of motion picks the one stationary mass with the right totals.
    """
    axes = list(model.axes.values())
    mixing = tuple(i for i, axis in enumerate(axes) if not isinstance(axis, Types))
    wanted = 0.0 if of_change else type_shares(model)
    return (mass.sum(mixing, keepdims=True) - wanted) / math.prod(mass.shape[i] for i in mixing)


def called(model: Equations, method: str, *arguments: Any) -> Any:
    """One of the model's methods. An error in it is told in the model's terms, with its line."""
    function = getattr(model, method)
    try:
        return function(*arguments)
    except Exception as error:
        line = last_line_in(error, getattr(type(model), method).__code__.co_filename)
        raise ModelError(f"In {method} ({line}): {_fault(model, method, error)}") from error


def _fault(model: Equations, method: str, error: Exception) -> str:
    problem = str(error).partition("\n")[0].rstrip(".")
    match error:
        case UnknownName() if method in _CAN_READ:
            return f"{error} Of the aggregates, {method} can read {_CAN_READ[method]}."
        case ModelError():
            return str(error)
        case jax.errors.ConcretizationTypeError():
            return "if, max and float cannot read a traced array. Use jnp.where, jnp.maximum and the like."
        case jax.errors.TracerArrayConversionError():
            return "NumPy cannot read a traced array. Use jax.numpy."
        case AttributeError(obj=eqx.Module() as table, name=str(name)):
            return f"{problem}. {suggestion(name, [key for key in dir(table) if key[0] != '_'])}"
        case TypeError() if method == "household" and "positional argument" in problem:
            return f"{problem}. It takes the value and now, and then the age only if the model has hj.Ages."
        case TypeError() | ValueError() if "shapes" in problem:
            return f"{problem}. The states are {_described(model)}."
    return f"{type(error).__name__}: {problem}."


def _described(model: Equations) -> str:
    axes = [f"{name} ({len(axis)})" for name, axis in model.axes.items()]
    return " by ".join(axes) if model.life_span is None else f"{' by '.join(axes[1:])}, for each of {axes[0]}"


def _is_parameter(field: dataclasses.Field[Any], value: Any) -> bool:
    """A whole number counts if its field is declared as a float: 2 is meant as 2.0."""
    if field.type in (float, "float") or isinstance(value, float) or isinstance(field.default, float):
        return True
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, float) or eqx.is_inexact_array(leaf) for leaf in leaves)
