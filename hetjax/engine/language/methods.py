"""Calling one method of a model or of a block, with any error told in the model's own terms."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError, last_line_in, suggestion
from hetjax.engine.language.block import blocks_of, wired
from hetjax.engine.language.now import UnknownName

# It stands for the model itself, among the names of its blocks.
OWN = ""
_CAN_READ = {
    "prices": "the unknowns",
    "first_value": "the unknowns and the prices",
    "household": "the unknowns and the prices",
    "statistics": "the unknowns and the prices",
}


class _Located(ModelError):
    """An error that already names the method and the line where it arose."""


def called(model: Any, method: str, *arguments: Any, block: str = OWN) -> Any:
    """Return what a `method` of `model`, or of its `block`, gives for these `arguments`."""
    model = wired(model)
    owner = getattr(model, block) if block else model
    try:
        return getattr(owner, method)(*arguments)
    except _Located:
        raise
    except Exception as error:
        line = last_line_in(error, getattr(type(owner), method).__code__.co_filename)
        raise _Located(f"In {_title(method, block)} ({line}): {_fault(model, method, error)}") from error


def numbers_from(model: Any, method: str, *arguments: Any, block: str = OWN) -> dict[str, Array]:
    """Return what `called` does, which must be single numbers by name."""
    found, title = called(model, method, *arguments, block=block), _title(method, block)
    if not isinstance(found, Mapping):
        raise ModelError(f"{title} must return a dict of numbers by name, not {type(found).__name__}.")
    for name, value in found.items():
        if jnp.ndim(value):
            raise ModelError(f"{title} must give one number for {name}, not the shape {jnp.shape(value)}.")
    return OrderedDict((name, jnp.asarray(value, float)) for name, value in found.items())


def states_in_words(model: Any) -> str:
    """Return the axes of the arrays in the `household` of `model`, with their lengths."""
    axes = [f"{name} ({len(axis)})" for name, axis in model.axes.items()]
    return " by ".join(axes) if model.life_span is None else f"{' by '.join(axes[1:])}, for each of {axes[0]}"


def _title(method: str, block: str) -> str:
    return f"{block}.{method}" if block else method


def _fault(model: Any, method: str, error: Exception) -> str:
    problem = str(error).partition("\n")[0].rstrip(".")
    match error:
        case UnknownName() if method == "prices" and blocks_of(model):
            return f"{error} No block gives it as an unknown or a price."
        case UnknownName() if method in _CAN_READ:
            return f"{error} Of the aggregates, {method} can read {_CAN_READ[method]}."
        case ModelError():
            return str(error)
        case jax.errors.ConcretizationTypeError():
            return "if, max and float cannot read a traced array. Use jnp.where, jnp.maximum and the like."
        case jax.errors.TracerArrayConversionError():
            return "NumPy cannot read a traced array. Use jax.numpy."
        case AttributeError(obj=eqx.Module() as table, name=str(name)):
            return f"{problem}. {suggestion(name, [key for key in dir(table) if key[0] != '_'])}"
        case TypeError() if method == "household" and "positional argument" in problem:
            return f"{problem}. It takes the value and now, and then the age only if the model has hj.Ages."
        case TypeError() | ValueError() if "shapes" in problem:
            return f"{problem}. The states are {states_in_words(model)}."
    return f"{type(error).__name__}: {problem}."
