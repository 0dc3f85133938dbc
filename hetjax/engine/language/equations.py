"""The methods that a user writes."""

import dataclasses
import inspect
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Model, as_parameter, setting
from hetjax.engine.language.axes import Ages, Axis, Place
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.numerics.records import altered

Named = Mapping[str, ArrayLike]
MOST_STATES = 20_000_000


class Equations(Model):
    """The part of `hj.HetModel` that describes an economy."""

    calibrated: ClassVar[Any] = ()
    solver: ClassVar[Solver] = Solver()
    direct_prices: ClassVar[tuple[str, ...]] = ()
    _: dataclasses.KW_ONLY
    calibration_held: bool = setting("whether the calibrated parameters are taken as given", False)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = cls.__name__
        # The fields here are still those of the bases, whose defaults a subclass may set with no type.
        fields = {*inspect.get_annotations(cls), *(field.name for field in dataclasses.fields(cls))}
        for name, value in vars(cls).items():
            if isinstance(value, Axis) and name not in fields:
                kind = type(value).__name__
                raise ModelError(f"needs a type to be a field: write {name}: hj.{kind} = ...", name)

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not field.metadata and value is not None and _is_parameter(field, value):
                ndim = (0,) if isinstance(field.default, float | int) else (0, 1, 2, 3)
                object.__setattr__(self, field.name, as_parameter(value, field.name, ndim))
        for name, axis in unplaced_axes(self).items():
            object.__setattr__(self, name, axis)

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
    def asset_grids(self) -> dict[str, AssetGrid]:
        """The fields that are asset grids, in the order in which they are declared."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: field for name, field in fields.items() if isinstance(field, AssetGrid)}

    @property
    def life_span(self) -> Ages | None:
        """The model's `hj.Ages`, if it has them."""
        fields = [(field.name, getattr(self, field.name)) for field in dataclasses.fields(self)]
        axes = [(name, field) for name, field in fields if isinstance(field, Axis)]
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


def unplaced_axes(model: Equations) -> dict[str, Axis]:
    """Return each axis among the fields of `model` that does not yet know its place, in that place."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    axes = {name: field for name, field in fields.items() if isinstance(field, Axis)}
    # A model that lists its own axes may order them in any way.
    if not axes or type(model).axes is not Equations.axes:
        return {}
    first, last = (list(axes.values())[end] for end in (0, -1))
    start = -1 if isinstance(first, Ages) else 0
    places = {
        name: Place(position, len(axes) + start, isinstance(last, AssetGrid))
        for position, name in enumerate(axes, start)
    }
    return {
        name: altered(axis, place=places[name]) for name, axis in axes.items() if axis.place != places[name]
    }


def _is_parameter(field: dataclasses.Field[Any], value: Any) -> bool:
    """A whole number counts if its field is declared as a float: 2 is meant as 2.0."""
    if field.type in (float, "float") or isinstance(value, float) or isinstance(field.default, float):
        return True
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, float) or eqx.is_inexact_array(leaf) for leaf in leaves)
