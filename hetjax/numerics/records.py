"""Equinox Modules that are quick to use from a loop in Python."""

from typing import Any, TypeVar

import equinox as eqx

Kind = TypeVar("Kind")


class Record(eqx.Module):
    """A Module whose methods are plain ones. Equinox would build a pytree each time that one is called."""

    __getattribute__ = object.__getattribute__  # type: ignore[assignment]


def altered(record: Kind, **fields: Any) -> Kind:
    """Return a copy of `record` with these `fields`, which are neither converted nor checked."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **fields)
    return copy
