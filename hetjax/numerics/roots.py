"""Roots of functions of one number. In an array, each element has an equation of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import LinearSolver, implicit_root, stop_gradient

Function = Callable[[Array, Any], Array]


def bisect(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Return where `function` stops being positive between `low` and `high`, after `steps` halvings."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        rising = function(middle) > 0
        return jnp.where(rising, middle, ends[0]), jnp.where(rising, ends[1], middle)

    low, high = jax.lax.fori_loop(0, steps, halve, (low, high))
    return (low + high) / 2


class NewtonStep(NamedTuple):
    """One of Newton's steps, from `previous` to `point`."""

    point: Array
    previous: Array
    miss: Array  # the function at `previous`


def newton(
    function: Callable[[Array], Array], start: Array, unfinished: Callable[[NewtonStep], Array]
) -> NewtonStep:
    """Take Newton's steps from `start` while any element is `unfinished`, and return the last.

    At most 100 steps are taken.

    Nothing guards a step, so `function` should bend one way only. At first `previous` and `miss` are inf.
    """

    def advance(state: tuple[NewtonStep, Array]) -> tuple[NewtonStep, Array]:
        point = state[0].point
        miss, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        return NewtonStep(point - jnp.where(miss == 0, 0.0, miss / slope), point, miss), state[1] + 1

    far = jnp.full_like(start, jnp.inf)
    first = NewtonStep(start, far, far), jnp.int32(0)
    return jax.lax.while_loop(lambda state: unfinished(state[0]).any() & (state[1] < 100), advance, first)[0]


def separate_roots(residual: Function, roots: Array, parameters: Any) -> Array:
    """Return `roots`, each of which has its own equation in `residual`, with derivatives in `parameters`."""

    def solvers(root: Array, parameters: Any) -> tuple[LinearSolver, LinearSolver]:
        def divide(jacobian: Callable[[Array], Array], rhs: Array) -> Array:
            return rhs / jacobian(jnp.ones_like(rhs))

        return divide, divide

    return implicit_root(residual, roots, parameters, solvers)


def falling_root(function: Function, parameters: Any, low: ArrayLike, step: ArrayLike) -> Array:
    """Return the zero above `low` of `function(x, parameters)`, with its derivatives, or NaN if none.

    The function must not be negative at `low`. The zero is bracketed by doubling `step`.
    """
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
