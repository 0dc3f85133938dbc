"""The path of a parameter after one innovation, from the terms in which users state a shock."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.schema import as_parameter, is_traced

_DIMENSIONS = {"sd": (0,), "persistence": (0,), "ar": (1,), "ma": (1,), "response": (1,)}


def checked_shocks(shocks: Any) -> dict[str, dict[str, Array]]:
    """Return each shock's process as arrays, by the parameter's dotted path, or raise an error."""
    if not (isinstance(shocks, Mapping) and shocks):
        raise ModelError("must map at least one parameter's dotted path to its process", "shocks")
    return {key: _checked(key, shock) for key, shock in shocks.items()}


def _checked(key: str, shock: Any) -> dict[str, Array]:
    if not isinstance(shock, Mapping):
        raise ModelError('needs a dict, such as {"persistence": 0.7, "sd": 0.01}', key)
    for name in shock.keys() - _DIMENSIONS.keys():
        raise ModelError(
            f"has {name!r}, which is no part of a shock. {suggestion(str(name), _DIMENSIONS)}", key
        )
    given = {name: as_parameter(value, f"{key}.{name}", _DIMENSIONS[name]) for name, value in shock.items()}
    if {"persistence", "ar"} <= given.keys() or ("response" in given and given.keys() - {"response", "sd"}):
        raise ModelError("takes one of persistence, ar and response, and ma only with the first two", key)
    if not given.keys() & {"sd", "response"}:
        raise ModelError("needs the sd of its innovation", key)
    for name, value in given.items():
        if not is_traced(value) and not (
            np.isfinite(value).all() and (name != "sd" or np.asarray(value) >= 0)
        ):
            raise ModelError("must be finite" + " and not negative" * (name == "sd"), f"{key}.{name}")
    return given


def after_an_innovation(key: str, shock: Any, periods: int) -> Array:
    """Return the deviations of the parameter `key` in each period, after an innovation of one sd."""
    given = _checked(key, shock)
    direct = given["response"] if "response" in given else jnp.append(1.0, given.get("ma", jnp.zeros(0)))
    if len(direct) > periods:
        raise ModelError(f"lasts {len(direct)} periods, more than the {periods} that are solved", key)
    weights = jnp.atleast_1d(given.get("ar", given.get("persistence", 0.0)))
    return given.get("sd", 1.0) * _autoregression(weights, jnp.pad(direct, (0, periods - len(direct))))


@jax.jit
def _autoregression(weights: Array, impulses: Array) -> Array:
    """Return the series that adds to each of the `impulses` its own earlier values, by these `weights`."""

    def advance(earlier: Array, impulse: Array) -> tuple[Array, Array]:
        now = weights @ earlier + impulse
        return jnp.append(now, earlier[:-1]), now

    return jax.lax.scan(advance, jnp.zeros_like(weights), impulses)[1]
