"""Linear fixed points on the states, by the method that suits the model."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.steady_state.equations import Stationary
from hetjax.numerics.fixed_point import (
    ROUNDING_CEILING,
    FixedPoint,
    Map,
    total,
)
from hetjax.numerics.neumann import by_iteration, by_powers


def settled(
    problem: Stationary, apply: Map, constant: Array, start: Array, tolerance: ArrayLike
) -> FixedPoint:
    """The x = apply(x) + `constant`, to within `tolerance` in the sum of the gaps."""
    method = by_powers if problem.by_newton else by_iteration
    return method(apply, constant, start, tolerance, problem.solver.max_steps)


def summed(problem: Stationary, apply: Map, constant: Array) -> Array:
    """`constant` + apply(`constant`) + …, or NaN if that is not found."""
    size = total(constant)
    unit = constant / jnp.where(size > 0, size, 1.0)
    found = settled(problem, apply, unit, unit, problem.solver.tolerance / 10)
    enough = jnp.maximum(100 * ROUNDING_CEILING, problem.solver.tolerance)
    return jnp.where(found.residual <= enough, size * found.value, jnp.nan)
