"""Joining a model's blocks: all that they give, and the order in which their prices follow each other."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import get
from hetjax.engine.language.block import blocks_of, wired
from hetjax.engine.language.methods import OWN, numbers_from
from hetjax.engine.language.now import Now, UnknownName


def gathered(model: Any, of_part: Callable[[str], Mapping[str, Any]], what: str) -> dict[str, Any]:
    """Return what `of_part(name)` gives for each block of `model` and for the model itself, in one dict.

    Two that give the same name are refused, in an error that calls it a `what`.
    """
    found, givers = OrderedDict[str, Any](), dict[str, str]()
    for part in _parts(model):
        for name, value in of_part(part).items():
            _claim(givers, name, part, f"the {what} {name}")
            found[name] = value
    return found


def unknowns_of(model: Any) -> dict[str, Any]:
    """Return the first guess of each unknown of `model` and of its blocks."""
    model = wired(model)
    return gathered(model, lambda part: _unknowns(model, part), "unknown")


def calibrated_of(model: Any) -> dict[str, Any]:
    """Return the first guess of each parameter that `model` or a block solves for, by its dotted path."""
    model = wired(model)

    def of_part(part: str) -> dict[str, Any]:
        given = _owner(model, part).calibrated
        keys = [given] if isinstance(given, str) else list(given)
        paths = [f"{part}.{key}" if part and "." not in key else key for key in keys]
        values = [get(model, path) for path in paths]
        return dict(zip(paths, given.values() if isinstance(given, Mapping) else values, strict=True))

    return gathered(model, of_part, "calibrated parameter")


def listed(model: Any, attribute: str) -> tuple[str, ...]:
    """Return the names in an `attribute` of `model` and of its blocks, such as "share_moments"."""
    return tuple(name for part in _parts(model) for name in getattr(_owner(model, part), attribute))


def first_grids_of(model: Any) -> dict[str, Any]:
    """Return the `first_grids` of the blocks of `model`, and its own, which take precedence."""
    model = wired(model)
    return {key: it for part in _parts(model) for key, it in _owner(model, part).first_grids().items()}


def numbers(model: Any, method: str, *arguments: Any) -> dict[str, Array]:
    """Return the numbers by name that a `method` of `model` gives, with those of its blocks."""
    model = wired(model)
    if method == "prices" and blocks_of(model):
        return _prices(model, *arguments)

    def of_part(part: str) -> dict[str, Array]:
        has_method = hasattr(_owner(model, part), method)
        return numbers_from(model, method, *arguments, block=part) if has_method else {}

    return gathered(model, of_part, method.removesuffix("s"))


def names_by_part(model: Any, method: str) -> dict[str, tuple[str, ...]]:
    """Return the names that a `method` of each block gives, and of the model under `OWN`, with no arithmetic.

    The `method` takes `now` alone, or is "unknowns".
    """
    model, names = wired(model), {}

    def anything(name: str, shift: int | None) -> Array:
        is_parameter = "." in name or eqx.is_array(vars(model).get(name))
        return get(model, name) if is_parameter else jnp.ones(())

    def trace() -> None:
        for part in _parts(model):
            is_property = method == "unknowns"
            names[part] = tuple(
                _unknowns(model, part)
                if is_property
                else numbers_from(model, method, Now(anything), block=part)
            )

    jax.eval_shape(trace)
    return names


def givers_of(model: Any) -> dict[str, str]:
    """Return the block of `model` that gives each unknown and each price, or `OWN` if the model does."""
    givers: dict[str, str] = {}
    for method in ("unknowns", "prices"):
        for part, names in names_by_part(model, method).items():
            for name in names:
                _claim(givers, name, part, name)
    return givers


def _prices(model: Any, now: Now) -> dict[str, Array]:
    """Return every block's prices. Each block is evaluated when another first reads one of them."""
    givers, found = givers_of(model), dict[str, dict[str, Array]]()
    unknowns = {name for names in names_by_part(model, "unknowns").values() for name in names}
    waiting: list[tuple[str, str]] = []  # each block that is under way, and the price that it waits for

    def of_part(part: str) -> dict[str, Array]:
        def read(name: str, shift: int | None) -> Array:
            if name not in givers or name in unknowns:
                return _read_or_suggest(now, name, shift, givers)
            if shift:
                raise ModelError(
                    f"{name} is a price, which other prices can read only in its own period. Make it an "
                    "unknown, with a condition."
                )
            if shift is None and (steady := _if_known(now, name)) is not None:
                return steady
            waiting.append((part, name))
            if givers[name] in dict(waiting):
                raise ModelError(_circle(waiting, givers))
            price = of_part(givers[name])[name]
            waiting.pop()
            return price

        if part not in found:
            found[part] = numbers_from(model, "prices", Now(read), block=part)
        return found[part]

    return gathered(model, of_part, "price")


def _read_or_suggest(now: Now, name: str, shift: int | None, known: Mapping[str, str]) -> Array:
    try:
        return now.steady(name) if shift is None else now.lead(name, shift)
    except UnknownName:
        raise UnknownName(f"now.{name} is not known here. {suggestion(name, known)}") from None


def _if_known(now: Now, name: str) -> Array | None:
    """Return the steady level of a price, or None while that very steady state is being worked out."""
    try:
        return now.steady(name)
    except UnknownName:
        return None


def _circle(waiting: list[tuple[str, str]], givers: Mapping[str, str]) -> str:
    start = [part for part, _ in waiting].index(givers[waiting[-1][1]])
    links = [f"{_label(part)} reads {name} from {_label(givers[name])}" for part, name in waiting[start:]]
    return f"These prices form a circle: {', and '.join(links)}. Make one an unknown, with a condition."


def _claim(givers: dict[str, str], name: str, part: str, described: str) -> None:
    if givers.setdefault(name, part) != part:
        raise ModelError(
            f"Both {_label(givers[name])} and {_label(part)} give {described}. Remove one, or rename it. To "
            "change a block's equation, derive a class from that block."
        )


def _unknowns(model: Any, part: str) -> Mapping[str, Any]:
    if not isinstance(found := _owner(model, part).unknowns, Mapping):
        key = f"{part}.unknowns" if part else "unknowns"
        raise ModelError('must be a dict of first guesses, such as {"assets": 6.0}', key)
    return found


def _parts(model: Any) -> list[str]:
    return [*blocks_of(model), OWN]


def _owner(model: Any, part: str) -> Any:
    return getattr(model, part) if part else model


def _label(part: str) -> str:
    return part or "the model itself"
