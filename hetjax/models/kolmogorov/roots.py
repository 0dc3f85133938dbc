"""The first zero of a function of one number, with implicit derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import implicit_root, stop_gradient

Function = Callable[[Array, Any], Array]


def bisect(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Where `function` turns from positive to negative between `low` and `high`."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        rising = function(middle) > 0
        return jnp.where(rising, middle, ends[0]), jnp.where(rising, ends[1], middle)

    low, high = jax.lax.fori_loop(0, steps, halve, (low, high))
    return (low + high) / 2


def falling_root(function: Function, parameters: Any, low: ArrayLike, step: ArrayLike) -> Array:
    """The zero of a function that is not negative at `low`, bracketed by doubling `step`; else NaN."""
    fixed, start = stop_gradient(parameters), jnp.asarray(low, float)

    def value(point: Array) -> Array:
        return function(point, fixed)

    def short(reach: Array) -> Array:
        return (value(start + reach) > 0) & (reach < 1e12)

    reach = jax.lax.while_loop(short, lambda reach: 2 * reach, stop_gradient(jnp.asarray(step, float)))
    root = jnp.where(value(start + reach) <= 0, bisect(value, start, start + reach, 52), jnp.nan)
    at_start = value(start)
    root = jnp.where(at_start > 0, root, jnp.where(at_start == 0, start, jnp.nan))
    return implicit_root(function, root, parameters)
