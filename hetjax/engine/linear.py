"""Linear fixed points on the states, by the method that suits the model."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.stationary import Stationary
from hetjax.numerics.fixed_point import (
    ROUNDING_CEILING,
    FixedPoint,
    LinearOperator,
    Map,
    affine_fixed_point,
    total,
)


def settled(
    problem: Stationary, apply: Map, constant: Array, start: Array, tolerance: ArrayLike
) -> FixedPoint:
    """The x = apply(x) + `constant`, to within `tolerance` in the sum of the gaps."""
    most = problem.solver.max_steps
    if problem.by_newton:
        slope = LinearOperator(apply)
        return affine_fixed_point(
            lambda x: apply(x) + constant, slope, start, tolerance=tolerance, max_steps=most
        )

    def advance(found: FixedPoint) -> FixedPoint:
        # Standing still a little damps the cycle that generations of one length make.
        gap = apply(found.value) + constant - found.value
        return FixedPoint(found.value + 0.9 * gap, total(gap), found.steps + 1)

    def unfinished(found: FixedPoint) -> Any:
        return (found.residual > tolerance) & (found.steps < most)

    return jax.lax.while_loop(unfinished, advance, FixedPoint(start, jnp.array(jnp.inf), jnp.int32(0)))


def summed(problem: Stationary, apply: Map, constant: Array) -> Array:
    """`constant` + apply(`constant`) + …, or NaN if that is not found."""
    size = total(constant)
    unit = constant / jnp.where(size > 0, size, 1.0)
    found = settled(problem, apply, unit, unit, problem.solver.tolerance / 10)
    enough = jnp.maximum(100 * ROUNDING_CEILING, problem.solver.tolerance)
    return jnp.where(found.residual <= enough, size * found.value, jnp.nan)
