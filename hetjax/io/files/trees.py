"""The conversion of results to JSON and arrays, and back, without pickle.

Reading runs nothing that a file names. It fills in the fields of hetjax's own records, and of those equinox
Modules that the user has already defined.
"""

import dataclasses
import functools
import importlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.schema import Model, missing_defaults
from hetjax.io.files.model_file import from_document, to_document
from hetjax.io.files.moved_classes import current_name
from hetjax.io.files.retired_results import as_block, rebuilder


class Unavailable(Exception):
    """The error raised when part of a saved tree is a function, or of a class that is not defined here."""


def encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Return `node` as JSON, and add its arrays to `arrays`."""
    if isinstance(node, np.generic):
        return node.item()
    if node is None or isinstance(node, bool | int | float | str):
        return node
    if eqx.is_array(node) and (jnp.issubdtype(node.dtype, np.number) or node.dtype == bool):
        arrays[key := f"a{len(arrays)}"] = np.asarray(node)
        return {"jax" if isinstance(node, jax.Array) else "numpy": key}
    if isinstance(node, Model) and _is_plain_model(node):
        return {"model": to_document(node)}
    if (names := _field_names(type(node))) is not None:
        fields = {name: encode(getattr(node, name), arrays) for name in names}
        return {"class": [type(node).__module__, type(node).__qualname__], "fields": fields}
    if isinstance(node, Mapping):
        return {"dict": [[encode(key, arrays), encode(value, arrays)] for key, value in node.items()]}
    if isinstance(node, list | tuple):
        items = [encode(item, arrays) for item in node]
        return items if isinstance(node, list) else {"tuple": items}
    return {"unsaved": name_of(node)}


def decode(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """Return the object that `encode` turned into the JSON `node` and these `arrays`."""
    match node:
        case list():
            return [decode(item, arrays) for item in node]
        case {"numpy": key}:
            return arrays[key]
        case {"jax": key}:
            return jnp.asarray(arrays[key])
        case {"tuple": items}:
            return tuple(decode(items, arrays))
        case {"dict": pairs}:
            return dict(decode(pairs, arrays))
        case {"model": document}:
            return from_document(document)
        case {"class": [module, name], "fields": fields}:
            module, name = current_name(module, name)
            rebuild = rebuilder(module, name) or functools.partial(_filled, _class(module, name))
            return rebuild({key: decode(value, arrays) for key, value in fields.items()})
        case dict():
            raise Unavailable(f"{node['unsaved']} is code, which a saved file does not hold")
    return node


def name_of(thing: Any) -> str:
    """Return a name for `thing` that is the same in every run, as a function's repr is not."""
    return getattr(thing, "__qualname__", type(thing).__qualname__)


def _is_plain_model(model: Model) -> bool:
    """Return whether a model file can hold `model`. That form outlives any change to the classes."""
    try:
        rebuilt: object = jax.tree.structure(from_document(to_document(model)))
        return rebuilt == jax.tree.structure(model)
    except ModelError:
        return False


def _field_names(kind: Any) -> list[str] | None:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def _defaults(kind: Any, fields: dict[str, Any]) -> dict[str, Any]:
    if dataclasses.is_dataclass(kind):
        return missing_defaults(kind, fields)
    return getattr(kind, "_field_defaults", {})


def _class(module: str, name: str) -> Any:
    if re.fullmatch(r"hetjax(\.[a-z]\w*)+", module):
        try:
            found = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError):
            raise Unavailable(f"this version of hetjax has no {module}.{name}") from None
        if isinstance(found, type) and found.__module__ == module:
            return found
    # A script's classes move to another module when it is imported and not run, so the name alone can serve.
    known = [kind for kind in _descendants(eqx.Module) if kind.__qualname__ == name]
    known = [kind for kind in known if kind.__module__ == module] or known
    if not known:
        raise Unavailable(f"{name} is not an equinox Module that has been defined or imported")
    return known[-1]


def _descendants(kind: type[object]) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _filled(kind: Any, fields: dict[str, Any]) -> Any:
    """Return an instance of `kind` with these `fields`, without calling its constructor."""
    names = _field_names(kind)
    # A file from before a field was added gets its default.
    fields = _defaults(kind, fields) | fields
    if names is None or set(names) != set(fields):
        raise Unavailable(f"the fields of {kind.__name__} have changed since it was saved")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, [fields[name] for name in names])
    record = object.__new__(kind)
    for name in names:
        object.__setattr__(record, name, as_block(fields[name], getattr(kind, name, None)))
    return record
