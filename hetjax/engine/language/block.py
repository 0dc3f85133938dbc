"""Blocks: tables of a model that bring their own equations."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Section, as_parameter, parameter
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.numerics.records import altered

Named = Mapping[str, ArrayLike]
Kind = TypeVar("Kind")


class Block(Section):
    """A field of a model that brings its own parameters, unknowns, prices, conditions and identities.

    Its methods are those of `hj.HetModel`, and all are optional. The engine joins what each block and the
    model itself return. A block's `prices` may read those of other blocks, in the same period.

    In `calibrated`, a key without a dot is one of the block's own. `share_moments` and `direct_prices` add to
    the model's.
    """

    calibrated: ClassVar[Any] = ()
    share_moments: ClassVar[tuple[str, ...]] = ()
    direct_prices: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        hold_floats_as_parameters(self)

    @property
    def model(self) -> Any:
        """The model that holds this block, from which it reads axes and other tables."""
        return self._holder[0]

    def key(self, name: str) -> str:
        """Return the dotted path of this block's parameter `name`, for `now.lag` and `now.lead`."""
        return f"{self._holder[1]}.{name}"

    def find(self, kind: type[Kind]) -> Kind | None:
        """Return the model's first block of this `kind`, which is a class, or None if it has none."""
        return next((block for block in blocks_of(self.model).values() if isinstance(block, kind)), None)

    def require(self, kind: type[Kind]) -> Kind:
        """Return the model's first block of this `kind`, which is a class. A model with none is refused."""
        if (found := self.find(kind)) is None:
            raise ModelError(f"needs the model to have a block of the kind {kind.__name__}", self._holder[1])
        return found

    @property
    def unknowns(self) -> Mapping[str, Any]:
        """The aggregates that this block adds to the search, each with its first guess."""
        return {}

    def prices(self, now: Now) -> Named:
        """Return the aggregates that follow from the unknowns in `now`, and from other blocks' prices."""
        return {}

    def statistics(self, people: People, now: Now) -> Named:
        """Return aggregates of `people` other than the outputs' means, given `now`."""
        return {}

    def conditions(self, now: Now) -> Named:
        """Return gaps that are zero in every period, from `now`. A whole model has one for each unknown."""
        return {}

    def targets(self, now: Now) -> Named:
        """Return gaps that are zero in the steady state, from `now`: one for each calibrated parameter."""
        return {}

    def moments(self, now: Now) -> Named:
        """Return further figures to report, from the aggregates in `now`."""
        return {}

    def identities(self, now: Now) -> Mapping[str, tuple[ArrayLike, ArrayLike]]:
        """Return the two sides of each equation that must follow from the others, given `now`."""
        return {}

    def first_grids(self) -> dict[str, Any]:
        """Return the keys, such as "grid.points", with which to start choosing the model's grids."""
        return {}

    @property
    def _holder(self) -> tuple[Any, str]:
        if (holder := vars(self).get("_held_by")) is None:
            name = type(self).__name__
            raise ModelError(f"This {name} knows its model only while the engine runs that model's methods.")
        return holder


class Households(Block):
    """The base of a block that holds the household's problem, in `household` and perhaps `first_value`.

    A model with several such blocks has several kinds of household, on a first axis named `kind`.
    """

    _: dataclasses.KW_ONLY
    share: Any = parameter("of the population, if there are several kinds", None, within="[0, 1]")

    def household(self, value: Any, now: Now, *age: Any, **others: Any) -> Step:
        """Return this period's `hj.Step`, given next period's `value`, `now`, and with `hj.Ages` the `age`.

        There are never any `others`, which only let a type checker accept both forms.
        """
        raise ModelError("needs a household method, which returns an hj.Step", self._holder[1])

    def first_value(self, now: Now) -> Any:
        """Return the value from which to iterate backwards given `now`, or None for the usual one."""
        return None

    @property
    def highest_interest_rate(self) -> ArrayLike | None:
        """The interest rate at which these households' savings become infinite, or None if there is none."""
        return None

    @property
    def labour_guess(self) -> ArrayLike:
        """A first guess of the efficiency units of labour that one of these households supplies."""
        return 1.0


def blocks_of(model: Any) -> dict[str, Block]:
    """Return the fields of `model` that are blocks, in the order in which they are declared."""
    own = vars(model)
    return {
        field.name: own[field.name]
        for field in dataclasses.fields(model)
        if isinstance(own.get(field.name), Block)
    }


def kinds_of(model: Any) -> dict[str, Households]:
    """Return the blocks of `model` that are kinds of household."""
    return {name: block for name, block in blocks_of(model).items() if isinstance(block, Households)}


def wired(model: Kind) -> Kind:
    """Return a copy of `model` whose blocks know it. A pytree cannot hold that link, as it is a circle."""
    blocks = blocks_of(model)
    if all(vars(block).get("_held_by", (None,))[0] is model for block in blocks.values()):
        return model
    copy = altered(model)
    vars(copy).update({name: altered(block, _held_by=(copy, name)) for name, block in blocks.items()})
    return copy


def hold_floats_as_parameters(table: Section) -> None:
    """Turn each plain field of a new `table` that holds floats into a 64-bit array."""
    for field in dataclasses.fields(table):
        value = getattr(table, field.name)
        if not field.metadata and value is not None and _is_parameter(field, value):
            ndim = (0,) if isinstance(field.default, float | int) else (0, 1, 2, 3)
            object.__setattr__(table, field.name, as_parameter(value, field.name, ndim))


def _is_parameter(field: dataclasses.Field[Any], value: Any) -> bool:
    """Return whether `value` is a parameter. In a field that is declared as a float, 2 is meant as 2.0."""
    if field.type in (float, "float") or isinstance(value, float) or isinstance(field.default, float):
        return True
    leaves = jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]
    return any(isinstance(leaf, float) or eqx.is_inexact_array(leaf) for leaf in leaves)
