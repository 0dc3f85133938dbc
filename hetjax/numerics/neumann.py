"""Solvers of x = Ax + b, where A is a contraction that mixes slowly."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.fixed_point import ROUNDING_CEILING, FixedPoint, LinearOperator, Map, total

_FIRST_POWER, _HIGHEST_POWER, _CYCLE = 4, 1024, 60
# Of the solution, which can be millions of times the constant: a gap that rounding alone may leave.
_ROUNDING = 2e-15


def by_powers(apply: Map, constant: Array, start: Array, tolerance: ArrayLike, max_steps: int) -> FixedPoint:
    """Solve x = Ax + `constant` from `start`, by Krylov steps on a power of the map `apply`.

    Each cycle runs BiCGStab on (I − Aᵏ) y = gap, after which x gains (I + A + … + Aᵏ⁻¹) y. Krylov steps stall
    where A drifts across many nodes with little mixing. A power of A crosses them in fewer steps, so k grows
    whenever a cycle falls short. The `tolerance` is on the sum of the gaps, and `max_steps` limits the
    applications of A.
    """

    def cycle(state: tuple[FixedPoint, Array, Array]) -> tuple[FixedPoint, Array, Array]:
        (value, previous, steps), power, _ = state
        gap = apply(value) + constant - value
        size = jnp.maximum(total(gap) - _ROUNDING * total(value), 0.0)
        going = (size > tolerance) & ((size > ROUNDING_CEILING) | (size < 0.7 * previous))
        repeated = LinearOperator(lambda y: jax.lax.fori_loop(0, power, lambda _, y: apply(y), y))
        wanted = jnp.where(going, 0.8 * tolerance, jnp.inf)
        found = repeated.solve(gap, size=total, tolerance=wanted, max_iterations=_CYCLE)
        change = jax.lax.fori_loop(0, power * going, lambda _, x: apply(x) + found.value, jnp.zeros_like(gap))
        steps = steps + (2 * found.iterations + 1) * power
        power = jnp.where(found.iterations < _CYCLE, power, jnp.minimum(4 * power, _HIGHEST_POWER))
        return FixedPoint(value + change, size, steps), power, going

    first = FixedPoint(start, jnp.array(jnp.inf), jnp.int32(0)), jnp.int32(_FIRST_POWER), jnp.array(True)
    return jax.lax.while_loop(lambda at: at[2] & (at[0].steps < max_steps), cycle, first)[0]


def by_iteration(
    apply: Map, constant: Array, start: Array, tolerance: ArrayLike, max_steps: int
) -> FixedPoint:
    """Solve x = Ax + `constant` from `start`, by damped iteration of the map `apply`.

    The damping removes the cycle that generations of one length make. `tolerance` and `max_steps` are as in
    `by_powers`.
    """

    def advance(found: FixedPoint) -> FixedPoint:
        gap = apply(found.value) + constant - found.value
        return FixedPoint(found.value + 0.9 * gap, total(gap), found.steps + 1)

    def unfinished(found: FixedPoint) -> Any:
        return (found.residual > tolerance) & (found.steps < max_steps)

    return jax.lax.while_loop(unfinished, advance, FixedPoint(start, jnp.array(jnp.inf), jnp.int32(0)))
