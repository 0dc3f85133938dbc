"""A finite chain of aggregate states, such as booms and slumps, that households foresee."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, parameter, setting
from hetjax.engine.language.axes import known
from hetjax.engine.language.block import Block, blocks_of

_SUM_TOLERANCE = 1e-6
_MOST_STATES = 50


class AggregateStates(Block):
    """The base of a block that gives a model aggregate risk, which `hj.solve` then solves globally.

    Write `parameters`, `chains` or both, and set the class attribute `forecast_by` to one to three
    aggregates. People forecast from the aggregate state and last period's values of those, and the model's
    equations can read no others by `now.lag`.
    """

    forecast_by: ClassVar[tuple[str, ...]] = ()
    transition: Any = parameter(
        "chance of each next state, in a row for each state today",
        ((0.875, 0.125), (0.125, 0.875)),
        within="[0, 1]",
        ndim=(2,),
    )
    _: dataclasses.KW_ONLY
    forecast_tolerance: float = setting("the most that Den Haan's mean error may be", 0.005, within="(0, 1]")
    # The weight of each state: 1 on the current one, or its long-run chance in the economy without the cycle.
    weights: Any = eqx.field(default=None, repr=False, metadata={"hidden": True})

    def __len__(self) -> int:
        return len(self.transition)

    def __bool__(self) -> bool:
        return True

    @property
    def matrix(self) -> Array:
        """The chance of each next state, in a row for each state today."""
        return self.transition / self.transition.sum(1, keepdims=True)

    def current(self, by_state: ArrayLike) -> Array:
        """Return this period's entry of the list `by_state`; or without the cycle, its long-run mean."""
        values = jnp.asarray(by_state, float)
        if values.shape[:1] != (len(self),):
            raise ModelError(
                f"A list by aggregate state needs {len(self)} entries, not the shape {values.shape}."
            )
        weights = jnp.full(len(self), 1 / len(self)) if self.weights is None else self.weights
        return jnp.tensordot(weights, values, 1)

    def parameters(self) -> Mapping[str, ArrayLike]:
        """Return the value in the `current` state of each parameter that the state sets, by dotted path."""
        return {}

    def chains(self, today: Array, tomorrow: Array) -> Mapping[str, ArrayLike]:
        """Return the matrix of each household chain that depends on the states `today` and `tomorrow`.

        They are by the name of the chain's field, and take the place of its own matrix.
        """
        return {}

    def _all_requirements(self) -> Iterator[Requirement]:
        count = len(self)
        if self.transition.shape != (count, count) or not 2 <= count <= _MOST_STATES:
            raise ModelError(f"must be square, with from 2 to {_MOST_STATES} states", "transition")
        if isinstance(self.forecast_by, str) or not 1 <= len(self.forecast_by) <= 3:
            raise ModelError('must be a tuple of one to three aggregates, such as ("assets",)', "forecast_by")
        yield from super()._all_requirements()
        sums_to_1 = abs(known(self.transition).sum(1) - 1) <= _SUM_TOLERANCE
        yield Requirement(sums_to_1, "transition", "must have rows that sum to 1: each row is a state today")


def cycle_of(model: Any) -> str | None:
    """Return the name of the field of `model` that gives it aggregate risk, or None if it has none."""
    found = [name for name, block in blocks_of(model).items() if isinstance(block, AggregateStates)]
    if len(found) > 1:
        raise ModelError(
            f"is a second hj.AggregateStates: join its states with those of {found[0]}", found[1]
        )
    return found[0] if found and getattr(model, found[0]).weights is None else None
