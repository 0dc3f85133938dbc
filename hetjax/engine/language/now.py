"""The aggregates of one period, as a model's equations see them."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import get


class Now:
    """A period's aggregates: `now.wage` is the wage, and `now.lag("wage")` that of the period before.

    `lag`, `lead` and `steady` also read parameters, by their dotted paths.
    """

    def __init__(self, read: Callable[[str, int | None], Array]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._read(name, 0)

    def lag(self, name: str, periods: int = 1) -> Array:
        """Return `name` as it was `periods` ago."""
        return self._read(name, -periods)

    def lead(self, name: str, periods: int = 1) -> Array:
        """Return `name` as it will be in `periods` from now."""
        return self._read(name, periods)

    def steady(self, name: str) -> Array:
        """Return `name` as it is in the steady state from which a path starts."""
        return self._read(name, None)


def for_ever(model: Any, known: Mapping[str, Array], anchor: Mapping[str, Array] | None = None) -> Now:
    """Return the `Now` in which every period is the same. `now.steady` reads any `anchor`."""

    def read(name: str, shift: int | None) -> Array:
        if name not in known:
            return parameter_of(model, name, known)
        return known[name] if anchor is None or shift is not None else anchor[name]

    return Now(read)


def parameter_of(model: Any, name: str, known: Collection[str]) -> Array:
    """Return the parameter `name` of `model`, or raise an error that suggests a `known` aggregate."""
    try:
        return get(model, name)
    except ModelError:
        if "." in name:
            raise
        advice = suggestion(name, known) if known else ""
        raise UnknownName(f"now.{name} is not known here. {advice}".strip()) from None


class UnknownName(ModelError):
    """The error raised when an equation reads an aggregate that does not exist, or is computed after it."""
