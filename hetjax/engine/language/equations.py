"""The methods that a user writes to describe an economy, and the axes of its states."""

import dataclasses
import inspect
import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp

from hetjax.core.errors import ModelError
from hetjax.core.schema import Model, Requirement, setting
from hetjax.engine.language.axes import Ages, Axis, Place
from hetjax.engine.language.block import Block, Named, hold_floats_as_parameters, kinds_of
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.grid_keys import GridKeys
from hetjax.engine.language.kinds import AXIS_NAME, kind_axis, pooled_step, share_requirements
from hetjax.engine.language.methods import called
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.numerics.records import altered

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
            if isinstance(value, Axis | Block) and name not in fields:
                kind = "Block" if isinstance(value, Block) else type(value).__name__
                raise ModelError(f"needs a type to be a field: write {name}: hj.{kind} = ...", name)

    def __post_init__(self) -> None:
        super().__post_init__()
        hold_floats_as_parameters(self)
        for name, axis in unplaced_axes(self).items():
            object.__setattr__(self, name, axis)

    def _all_requirements(self) -> Iterator[Requirement]:
        yield from share_requirements(kinds_of(self))
        yield from super()._all_requirements()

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
        let a type checker accept both forms. By default the step is that of the model's `hj.Households`.
        """
        kinds = list(kinds_of(self))
        if not kinds:
            raise ModelError(f"{self.name} needs a household method, which returns an hj.Step.")
        if len(kinds) == 1:
            return called(self, "household", value, now, *age, block=kinds[0])
        steps = {name: called(self, "household", value[name], now, *age, block=name) for name in kinds}
        return pooled_step(steps, self.axes)

    def first_value(self, now: Now) -> Any:
        """Return the value from which to iterate backwards, given `now`.

        By default it is one array by state that falls to nothing with wealth, as after the last year of life.
        With `hj.Ages` it is what `household` gets at the last age.
        """
        axes = [axis for axis in self.axes.values() if not isinstance(axis, Ages)]
        grids = [isinstance(axis, AssetGrid) for axis in axes]
        places = jnp.meshgrid(*(axis.labels for axis in axes), indexing="ij")
        held = [(at - at.min()) / jnp.ptp(at) for at, is_grid in zip(places, grids, strict=True) if is_grid]
        usual = (1 + 1000 * sum(held, jnp.zeros(tuple(map(len, axes))))) ** -10
        given = {name: called(self, "first_value", now, block=name) for name in kinds_of(self)}
        if len(given) > 1:
            return OrderedDict((name, usual[:1] if it is None else it) for name, it in given.items())
        return next((it for it in given.values() if it is not None), usual)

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
        """The fields that are axes of the states, in the order in which they are declared.

        Several kinds of household add an axis named `kind`, before all others but age.
        """
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        axes = {name: field for name, field in fields.items() if isinstance(field, Axis)}
        if len(kinds := kinds_of(self)) < 2:
            return axes
        ages = {name: axis for name, axis in axes.items() if isinstance(axis, Ages)}
        return ages | {AXIS_NAME: kind_axis(kinds)} | axes

    @property
    def asset_grids(self) -> dict[str, AssetGrid]:
        """The fields that are asset grids, in the order in which they are declared."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: field for name, field in fields.items() if isinstance(field, AssetGrid)}

    @property
    def grid_tables(self) -> dict[str, GridKeys]:
        """The fields whose keys a solve may choose: the asset grids, or the table of its own nodes."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: field for name, field in fields.items() if isinstance(field, GridKeys)}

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
    start = (len(kinds_of(model)) > 1) - isinstance(first, Ages)
    places = {
        name: Place(
            -1 if isinstance(axis, Ages) else position, len(axes) + start, isinstance(last, AssetGrid)
        )
        for position, (name, axis) in enumerate(axes.items(), start)
    }
    return {
        name: altered(axis, place=places[name]) for name, axis in axes.items() if axis.place != places[name]
    }
