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
from hetjax.engine.axes import Axis, Types
from hetjax.engine.grid import AssetGrid
from hetjax.engine.moves import by_state
from hetjax.engine.now import Now, UnknownName
from hetjax.engine.people import People
from hetjax.engine.step import Step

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
    "newton", values and masses are found by Newton-Krylov steps; "iteration" takes plain steps, which suits
    finite lives. "auto" is "iteration" for a model with `hj.Ages`, and otherwise "newton".
    """

    tolerance: float = setting("relative error in the unknowns", 1e-9, within="[1e-11, 0.01]")
    max_evaluations: int = setting("solves of the households", 150, within="[1, 100000]")
    max_steps: int = setting("periods in one such solve", 100_000, within="[40, 10000000]")
    method: str = setting("for values and masses", "auto", choices=("auto", "newton", "iteration"))


class Equations(Model):
    """The part of `hj.HetModel` that describes an economy."""

    calibrated: ClassVar[Any] = ()
    solver: ClassVar[Solver] = Solver()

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

    def household(self, value: Any, now: Now) -> Step:
        """Return this period's `hj.Step`, given next period's `value` and the aggregates in `now`."""
        raise ModelError(f"{self.name} needs a household method, which returns an hj.Step.")

    def first_value(self, now: Now) -> Any:
        """Return the value from which to iterate backwards, given `now`.

        By default it is one array by state that falls to nothing with wealth, as after the last year of life.
        """
        grids = [isinstance(axis, AssetGrid) for axis in self.axes.values()]
        places = jnp.meshgrid(*(axis.labels for axis in self.axes.values()), indexing="ij")
        held = [(at - at.min()) / jnp.ptp(at) for at, is_grid in zip(places, grids, strict=True) if is_grid]
        return (1 + 1000 * sum(held, jnp.zeros(self.shape))) ** -10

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


def stepped(model: Equations, value: Any, now: Now) -> Step:
    """The model's step, with a value like that given, and an entry of each output for each state."""
    step = called(model, "household", value, now)
    if not isinstance(step, Step):
        raise ModelError(f"household must return an hj.Step, not {type(step).__name__}.")
    given, returned = (jax.tree.map(jnp.shape, tree) for tree in (value, step.value))
    if given != returned:
        raise ModelError(
            f"household returns a value of the shape {returned}, but was given one of the shape {given}. "
            f"The states are {_described(model)}; for a value of another shape, write first_value."
        )
    outputs = OrderedDict(
        (name, by_state(output, model.shape, f"The output {name}")) for name, output in step.outputs.items()
    )
    return Step(step.value, step.moves.moves, outputs, step.utility)


def people_of(model: Equations, step: Step, mass: Array) -> People:
    grids = [(i, axis) for i, axis in enumerate(model.axes.values()) if isinstance(axis, AssetGrid)]
    if not grids:
        return People(mass, step.outputs, None, mass.ndim - 1)
    return People(mass, step.outputs, grids[-1][1].nodes, grids[-1][0])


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


def surplus(model: Equations, mass: Array, *, of_change: bool = False) -> Array:
    """How far each permanent type has too many people, spread evenly over its states.

    Adding this to the law of motion picks the one stationary mass with the right totals.
    """
    axes = list(model.axes.values())
    mixing = tuple(i for i, axis in enumerate(axes) if not isinstance(axis, Types))
    shares = [axis.shares / axis.shares.sum() if isinstance(axis, Types) else np.ones(1) for axis in axes]
    wanted = 0.0 if of_change else math.prod(jnp.meshgrid(*shares, indexing="ij", sparse=True))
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
        case TypeError() | ValueError() if "shapes" in problem:
            return f"{problem}. The states are {_described(model)}."
    return f"{type(error).__name__}: {problem}."


def _described(model: Equations) -> str:
    return " by ".join(f"{name} ({len(axis)})" for name, axis in model.axes.items())


def _is_parameter(field: dataclasses.Field[Any], value: Any) -> bool:
    """A whole number counts if its field is declared as a float: 2 is meant as 2.0."""
    if field.type in (float, "float") or isinstance(value, float) or isinstance(field.default, float):
        return True
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, float) or eqx.is_inexact_array(leaf) for leaf in leaves)
