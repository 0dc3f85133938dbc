"""Fixed points of large, slowly contracting maps. Only `fixed_point` gives its answer derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import LinearSolver, frozen, implicit_root
from hetjax.numerics.krylov import bicgstab

Map = Callable[[Array], Array]

# A residual under this that stops falling is rounding, and ends the search.
ROUNDING_CEILING = 1e-10
_CYCLE_GAIN = 1e-6


class FixedPoint(NamedTuple):
    value: Array
    residual: Array  # size(step(value) − value), measured at `value` itself
    steps: Array  # applications of the map or its derivative


class Linearized(NamedTuple):
    """A step and its derivative at one point. For `correction`, see `bicgstab`."""

    image: Array
    jacobian: Map
    correction: Map | None = None
    carried: Any = None


def largest(values: Array) -> Array:
    # XLA's maximum may drop a NaN in a reduction; the sum does not.
    return jnp.max(jnp.abs(values), initial=0.0) + 0 * jnp.sum(values)


def total(values: Array) -> Array:
    return jnp.sum(jnp.abs(values))


def fixed_point(
    step: Callable[[Array, Any], Array],
    start: Array,
    given: Any,
    *,
    tolerance: Array | float = 1e-12,
    reach: Array | float = 1.0,
    quicker: Callable[[Any], Any] = lambda given: given,
) -> Array:
    """The x = step(x, given) near `start`, with its derivatives in the pytree `given`; NaN if none is found.

    `step` must take every traced value from `given`. No Newton step moves an entry by more than `reach`. The
    search uses `quicker(given)`, under which `step` must have the same values.
    """
    start, fixed, tolerance, reach = frozen((start, given, tolerance, reach))
    fixed = quicker(fixed)
    found = newton_fixed_point(lambda value: step(value, fixed), start, tolerance=tolerance, reach=reach)
    root = jnp.where(found.residual <= 1.001 * tolerance + ROUNDING_CEILING, found.value, jnp.nan)
    return implicit_root(lambda value, given: value - step(value, given), root, given, linear_solvers)


def newton_fixed_point(
    step: Map, start: Array, *, tolerance: ArrayLike, reach: Array | float = 1.0
) -> FixedPoint:
    """`newton_steps` with no preconditioner."""

    def linearized(value: Array, _: None) -> Linearized:
        return Linearized(*jax.linearize(step, value))

    return newton_steps(linearized, start, None, tolerance=tolerance, reach=reach)[0]


def newton_steps(
    linearized: Callable[[Array, Any], Linearized],
    start: Array,
    carried: Any,
    *,
    tolerance: ArrayLike,
    reach: Array | float,
) -> tuple[FixedPoint, Any]:
    """Damped Newton-Krylov steps on x = step(x), moving no entry by more than `reach` at once.

    A step solves (I − θJ) δ = step(x) − x, which looks about 1/(1 − θ) plain iterations ahead. θ nears 1 as
    the residual falls, and backs off towards plain iteration when it does not. Each call of `linearized` gets
    what the last one `carried`, and the last of all is returned.
    """
    # News crosses about one node of the last axis in a Krylov step, so finer grids need more of them.
    inner_steps = max(150, 2 * start.shape[-1] if start.ndim else 0)
    max_steps = 40 * inner_steps

    def advance(state: tuple[Any, ...]) -> Any:
        value, previous, caution, steps, _, carried = state
        image, jacobian, correction, carried = linearized(value, carried)
        size = largest(image - value)
        going = _worth_going_on(size, previous, tolerance)
        caution = jnp.where(size < previous, jnp.maximum(caution / 2, 0.1), jnp.minimum(caution * 6, 1e9))
        relative = size / reach
        theta = 1 - jnp.minimum(caution * relative, 1.0)
        wanted = jnp.maximum(size * jnp.clip(10 * relative, 1e-4, 0.1), tolerance / 2)
        found = bicgstab(
            lambda change: change - theta * jacobian(change),
            image - value,
            size=largest,
            tolerance=jnp.where(going, wanted, jnp.inf),
            max_iterations=inner_steps,
            correction=correction,
        )
        change = jnp.clip(jnp.where(found.residual < 1, found.value, image - value), -reach, reach)
        steps = steps + 2 * found.iterations + 4
        return jnp.where(going, value + change, value), size, caution, steps, going, carried

    first = (start, jnp.array(jnp.inf), jnp.array(1.0), jnp.int32(0), jnp.array(True), carried)
    value, size, _, steps, _, carried = jax.lax.while_loop(
        lambda at: at[4] & (at[3] < max_steps), advance, first
    )
    return FixedPoint(value, size, steps), carried


def affine_fixed_point(
    step: Map,
    start: Array,
    *,
    tolerance: ArrayLike,
    size: Map = total,
    max_steps: int = 12000,
    correction: Map | None = None,
) -> FixedPoint:
    """Solve x = step(x), for an affine `step`, by BiCGStab restarted from the true residual.

    The derivative of `step` may be rough, as no cycle asks it for more than a few digits.
    """

    def cycle(state: tuple[Any, ...]) -> Any:
        value, previous, steps, _ = state
        image, linear = jax.linearize(step, value)
        residual = image - value
        remaining = size(residual)
        going = _worth_going_on(remaining, previous, tolerance)
        found = bicgstab(
            lambda change: change - linear(change),
            residual,
            size=size,
            tolerance=jnp.where(going, jnp.maximum(0.8 * tolerance, _CYCLE_GAIN * remaining), jnp.inf),
            max_iterations=600,
            correction=correction,
        )
        # After a breakdown, one plain step gives the next cycle a new residual to start from.
        change = jnp.where(found.residual < 1, found.value, residual)
        return jnp.where(going, value + change, value), remaining, steps + 2 * found.iterations + 1, going

    first = (start, jnp.array(jnp.inf), jnp.int32(0), jnp.array(True))
    return FixedPoint(*jax.lax.while_loop(lambda at: at[3] & (at[2] < max_steps), cycle, first)[:3])


def linear_solvers(root: Array, parameters: object) -> tuple[LinearSolver, LinearSolver]:
    """For `implicit_root`, where the residual is x − step(x) and `step` contracts."""

    def solve(jacobian: Map, rhs: Array) -> Array:
        norm = largest(rhs)
        unit = rhs / jnp.where(norm > 0, norm, 1.0)
        found = affine_fixed_point(lambda x: x - jacobian(x) + unit, unit, tolerance=1e-11, size=largest)
        return jnp.where(found.residual <= 100 * ROUNDING_CEILING, norm * found.value, jnp.nan)

    return solve, solve


def _worth_going_on(residual: Array, previous: Array, tolerance: ArrayLike) -> Array:
    return (residual > tolerance) & ((residual > ROUNDING_CEILING) | (residual < 0.7 * previous))
