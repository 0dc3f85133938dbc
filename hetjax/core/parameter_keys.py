"""Reading and replacing parameters by dotted path, in any equinox Module."""

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.schema import Section, as_parameter, keys_of

Tree = TypeVar("Tree")


def with_array_leaves(tree: Tree) -> Tree:
    """Return `tree` with its floats as 64-bit arrays, so that they are traced and not compiled in."""

    def convert(leaf: Any) -> Any:
        is_float = isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and not isinstance(leaf, Array))
        return jnp.asarray(leaf, dtype=jnp.float64) if is_float or getattr(leaf, "weak_type", False) else leaf

    return jax.tree.map(convert, tree)


def parameters(model: Any) -> dict[str, Array]:
    """Return every differentiable number of `model`, by dotted path.

    Each entry of a list has its own path.
    """
    found = {}
    for path, value in _fields(with_array_leaves(model), with_tuning=False):
        if eqx.is_inexact_array(value):
            for index in np.ndindex(value.shape):
                found[".".join([path, *map(str, index)])] = value[index] if index else value
    return found


def get(model: Any, path: str) -> Any:
    """Return the value of `model` at a dotted `path`, such as "preferences.crra".

    An option that is off gives None.
    """
    node = model
    for name in path.split("."):
        try:
            node = _child(node, name)
        except LookupError:
            raise _unknown(model, path, node) from None
    return node


def replace(model: Tree, changes: Mapping[str, Any]) -> Tree:
    """Return a copy of `model` with new values, which are checked together.

    Args:
        model: A built-in model, or an equinox Module of your own.
        changes: Dotted paths with their new values; "taxes.marginal.4" is one entry of a list. A whole table
            can be replaced by a Module of your own, and None turns an option off.
    """
    for path in changes:
        if not any(path.startswith(f"{other}.") for other in changes):
            get(model, path)
    return _replaced(model, {tuple(path.split(".")): value for path, value in changes.items()})


def _replaced(node: Any, changes: dict[tuple[str, ...], Any]) -> Any:
    by_child: dict[str, dict[tuple[str, ...], Any]] = defaultdict(dict)
    for (name, *rest), value in changes.items():
        by_child[name][tuple(rest)] = value
    children = {}
    for name, below in by_child.items():
        try:
            child = _child(node, name)
            if () in below and _is_static(node, name):
                child = below.pop(())
            elif () in below:
                child = _converted(below.pop(()), child, checked_later=isinstance(node, Section))
            children[name] = _replaced(child, below) if below else child
        except LookupError:
            raise ModelError("does not exist", name) from None
        except ModelError as error:
            raise error.under(name) from None
    return _with_children(node, children)


def _converted(value: Any, old: Any, *, checked_later: bool) -> Any:
    if isinstance(old, eqx.Module):
        if not isinstance(value, eqx.Module):
            raise ModelError("is a table: name one of its keys, or give an equinox Module")
        return with_array_leaves(value)
    if eqx.is_array(old) or isinstance(old, float | int):
        if not checked_later:
            return as_parameter(value, "", (np.ndim(old),))
        if isinstance(value, list | tuple) and value:
            return as_parameter(value, "", (1, 2))
    return value


def _with_children(node: Any, children: dict[str, Any]) -> Any:
    if isinstance(node, Section):
        return node.with_values(children)
    if eqx.is_array(node):
        for index, value in children.items():
            node = jnp.asarray(node, dtype=jnp.float64).at[int(index)].set(value)
        return node
    if isinstance(node, Mapping):
        return {**node, **children}
    if isinstance(node, list | tuple):
        return type(node)(children.get(str(index), item) for index, item in enumerate(node))
    # A user's Module may have an __init__ that takes other arguments than its fields.
    node = copy.copy(node)
    for name, child in children.items():
        object.__setattr__(node, name, child)
    return node


def _is_static(node: Any, name: str) -> bool:
    fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
    return any(field.name == name and field.metadata.get("static") for field in fields)


def _child(node: Any, name: str) -> Any:
    if isinstance(node, Mapping):
        return node[name]
    if dataclasses.is_dataclass(node) and name in [field.name for field in dataclasses.fields(node)]:
        return getattr(node, name)
    if _is_list(node) and name.isdecimal() and int(name) < len(node):
        return node[int(name)]
    raise LookupError(name)


def _is_list(node: Any) -> bool:
    return isinstance(node, list | tuple) or (eqx.is_array(node) and node.ndim > 0)


def _fields(node: Any, prefix: str = "", with_tuning: bool = True) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(node):
        names = [field.name for field in keys_of(node) if with_tuning or "tuning" not in field.metadata]
    elif isinstance(node, Mapping):
        names = list(node)
    elif isinstance(node, list | tuple):
        names = [str(index) for index in range(len(node))]
    else:
        yield prefix[:-1], node
        return
    for name in names:
        yield from _fields(_child(node, name), f"{prefix}{name}.", with_tuning)


def _unknown(model: Any, path: str, reached: Any) -> ModelError:
    if _is_list(reached):
        return ModelError(f"does not exist: that list has entries 0 to {len(reached) - 1}.", path)
    if reached is None:
        return ModelError("does not exist: the model leaves that list out, so set it whole.", path)
    return ModelError(f"is not a key of this model. {suggestion(path, dict(_fields(model)))}", path)
