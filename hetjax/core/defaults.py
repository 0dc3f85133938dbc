"""Class attributes as the defaults of fields, with or without an annotation."""

import dataclasses
import inspect
from typing import Any


def follow_class_attributes(kind: Any) -> None:
    """Make the constructor of the dataclass `kind` take each default from the class as it is now.

    A dataclass fixes its defaults when it is defined, from annotated names alone. So it would pass over
    `crra = 3.0` in a subclass or a mixin, and `Model.crra = 3.0` later on.
    """
    constructor = vars(kind).get("__init__")
    if constructor is None or not kind.__dataclass_params__.init:
        return
    optional = [field for field in dataclasses.fields(kind) if field.init and _has_default(field)]
    by_position = [field for field in optional if not field.kw_only]
    if by_position:
        pairs = zip(by_position, constructor.__defaults__, strict=True)
        constructor.__defaults__ = tuple(_default(kind, field, old) for field, old in pairs)
    for field in optional:
        if field.kw_only:
            defaults = constructor.__kwdefaults__
            defaults[field.name] = _default(kind, field, defaults[field.name])


def _has_default(field: dataclasses.Field[Any]) -> bool:
    return field.default is not dataclasses.MISSING or field.default_factory is not dataclasses.MISSING


def _default(kind: type, field: dataclasses.Field[Any], old: Any) -> Any:
    """Return the class attribute that is now the default of `field`, or `old` if there is none."""
    for base in kind.__mro__:
        if field.name in vars(base):
            return vars(base)[field.name]
        # A field with a factory leaves no attribute, and what lies beyond its class is something else.
        if field.default is dataclasses.MISSING and field.name in inspect.get_annotations(base):
            break
    return old
