"""Tables that describe a grid, and whose keys a user may leave for a solve to choose."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from hetjax.core.schema import Section, is_traced, keys_of
from hetjax.numerics.records import altered


class GridKeys(Section):
    """A table with keys that a solve chooses if they are None.

    Attributes:
        chosen: The keys that the engine filled in, and that a later solve may therefore change.
    """

    choosable: ClassVar[tuple[str, ...]] = ()
    chosen: tuple[str, ...] = eqx.field(default=(), static=True, kw_only=True, metadata={"hidden": True})

    @property
    def left_out(self) -> tuple[str, ...]:
        """The names of the `choosable` keys that the engine chooses."""
        return tuple(key for key in self.choosable if self._is_chosen(key))

    @property
    def given(self) -> tuple[str, ...]:
        """The names of the `choosable` keys that the user gave."""
        return tuple(key for key in self.choosable if key not in self.left_out)

    @property
    def is_filled(self) -> bool:
        """Whether every `choosable` key has a value."""
        return all(getattr(self, key) is not None for key in self.choosable)

    @property
    def settings(self) -> dict[str, Any]:
        """The `choosable` keys, as plain numbers. Read them outside `jit`."""
        return {key: np.asarray(getattr(self, key)).item() for key in self.choosable}

    def choosing(self, settings: Mapping[str, Any]) -> Self:
        """Return the table with those of the `settings`, by key, that the user left out."""
        values = {key: settings[key] for key in self.left_out if key in settings}
        chosen = self._in_order((*self.chosen, *values))
        numbers = {
            key: it if key == "points" or is_traced(it) else np.asarray(it, float)
            for key, it in values.items()
        }
        return altered(self, **numbers, chosen=chosen)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the table with these `values`. A key that is set in this way is the user's from then on."""
        return dataclasses.replace(
            self, **values, chosen=tuple(key for key in self.chosen if key not in values)
        )

    def as_stated(self) -> Self:
        return altered(self, **dict.fromkeys(self.chosen), chosen=())

    def _is_chosen(self, key: str) -> bool:
        return key in self.chosen or getattr(self, key) is None

    def _in_order(self, keys: Collection[str]) -> tuple[str, ...]:
        """Return `keys` in the order of `choosable`, as another order would compile the model again."""
        return tuple(key for key in self.choosable if key in keys)


class OwnGrid(GridKeys):
    """The grid of a model that lays its own nodes. A key that is left out starts at its `usual` value.

    The engine may double the keys that end in "points". The others change by the model's `refitted_keys`, and
    a hidden one is never the user's.
    """

    usual: ClassVar[dict[str, Any]] = {}

    def __post_init__(self) -> None:
        for key in self.left_out:
            if getattr(self, key) is None:
                object.__setattr__(self, "chosen", self._in_order((*self.chosen, key)))
                object.__setattr__(self, key, self.usual[key])
        super().__post_init__()

    def _is_chosen(self, key: str) -> bool:
        return key not in [field.name for field in keys_of(self)] or super()._is_chosen(key)

    def choosing(self, settings: Mapping[str, Any]) -> Self:
        return altered(self, **{key: settings[key] for key in self.left_out if key in settings})

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of nodes, by key."""
        return {key: getattr(self, key) for key in self.usual if key.endswith("points")}

    @property
    def fineness(self) -> float:
        """The least of the numbers of nodes, as a multiple of its usual value."""
        return min(count / self.usual[key] for key, count in self.counts.items())

    @property
    def given(self) -> tuple[str, ...]:
        """The names of the numbers of nodes that the user gave."""
        return tuple(key for key in super().given if key in self.counts)

    def covering(self, others: Sequence[Self]) -> dict[str, Any]:
        """Return the settings that suit all the `others`: for each key, the one furthest from the usual."""
        return {
            key: max((getattr(it, key) for it in others), key=lambda it: (it != usual, it))
            for key, usual in self.usual.items()
        }

    def scaled(self, factor: float) -> dict[str, int]:
        """Return each number of nodes, times `factor`."""
        return {key: round(factor * count) for key, count in self.counts.items()}
