"""Fixed points of large, slowly contracting maps.

Only the answers of `fixed_point` and `differentiable` have derivatives.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from hetjax.numerics.arrays import cast
from hetjax.numerics.banded import eliminate, is_affordable
from hetjax.numerics.branches import rarely
from hetjax.numerics.implicit import LinearSolver, implicit_root, stop_gradient
from hetjax.numerics.krylov import LinearSolution, bicgstab
from hetjax.numerics.loops import xp

Map = Callable[[Array], Array]

# A residual under this that stops falling is rounding, and ends the search.
ROUNDING_CEILING = 1e-10
MOST_STEPS = 12000
# The most that one Krylov solve is asked to gain, by the bytes in its numbers.
_MOST_GAIN = {4: 1e-5, 8: 1e-6}


class FixedPoint(NamedTuple):
    """The value at which a search for a fixed point ended, with its residual and its count of steps."""

    value: Array
    residual: Array  # size(step(value) − value), measured at `value` itself
    steps: Array  # applications of the map or its derivative


class Elimination(NamedTuple):
    """A step's derivative in 64 bits, and when to solve with it by `banded.eliminate`.

    Elimination is used only if the arrays are small enough.
    """

    apply: Map
    if_stalled: Array
    always: Array | bool = False


class LinearOperator(NamedTuple):
    """The derivative J of a step, on arrays of `dtype`. For `correction`, see `bicgstab`."""

    apply: Map
    dtype: DTypeLike = float
    correction: Map | None = None
    elimination: Elimination | None = None

    def solve(
        self,
        rhs: Array,
        *,
        size: Map,
        tolerance: ArrayLike,
        max_iterations: ArrayLike,
        theta: ArrayLike = 1.0,
    ) -> LinearSolution:
        """Solve x = θJx + `rhs` to a few digits, and return x in 64 bits.

        After a breakdown x is `rhs`, which amounts to one plain step. `size`, `tolerance` and
        `max_iterations` are as in `bicgstab`.
        """
        scale, rough_theta = jnp.maximum(size(rhs), 1e-300), jnp.asarray(theta, self.dtype)
        wanted = jnp.maximum(tolerance / scale, _MOST_GAIN[jnp.dtype(self.dtype).itemsize])
        exact = self.elimination if is_affordable(rhs.shape) else None
        found = bicgstab(
            lambda change: change - rough_theta * self.apply(change),
            (rhs / scale).astype(self.dtype),
            size=size,
            tolerance=wanted,
            max_iterations=max_iterations if exact is None else jnp.where(exact.always, 0, max_iterations),
            correction=self.correction,
        )
        if exact is not None:
            found = rarely(
                (exact.always | exact.if_stalled) & (found.residual > 1.001 * wanted),
                lambda: eliminate(lambda change: change - theta * exact.apply(change), rhs / scale),
                cast(found, float),
            )
        return found._replace(value=jnp.where(found.residual < 1, scale * found.value, rhs))


def largest(values: Array) -> Array:
    """Return the largest absolute entry of `values`, or NaN if any is not finite."""
    # XLA's maximum may drop a NaN in a reduction; the sum does not.
    return xp.max(xp.abs(values), initial=0.0) + 0 * xp.sum(values)


def total(values: Array) -> Array:
    """Return the sum of the absolute entries of `values`."""
    return xp.sum(xp.abs(values))


def fixed_point(
    step: Callable[[Array, Any], Array],
    start: Array,
    given: Any,
    *,
    tolerance: Array | float = 1e-12,
    reach: Array | float = 1.0,
) -> Array:
    """Find the x = step(x, given), with its derivatives in `given`. It is NaN if none is found.

    Args:
        step: The map. It must take every traced value from its second argument.
        start: A first guess at x.
        given: The parameters of the map, as any pytree.
        tolerance: The largest residual accepted.
        reach: The most that one Newton step may move an entry.
    """
    start, fixed, tolerance, reach = stop_gradient((start, given, tolerance, reach))

    def linearized(value: Array, _: None) -> tuple[Array, LinearOperator, None]:
        image, jacobian = jax.linearize(lambda value: step(value, fixed), value)
        return image, LinearOperator(jacobian), None

    found, _ = newton_steps(linearized, start, None, tolerance=tolerance, reach=reach)
    return differentiable(step, found, given, tolerance)


def differentiable(
    step: Callable[[Array, Any], Array], found: FixedPoint, given: Any, tolerance: ArrayLike
) -> Array:
    """Return the fixed point of `step` that was `found`, with its derivatives in `given`.

    It is NaN unless it meets the `tolerance`.
    """
    root = jnp.where(found.residual <= 1.001 * tolerance + ROUNDING_CEILING, found.value, jnp.nan)
    return implicit_root(lambda value, given: value - step(value, given), root, given, linear_solvers)


def newton_steps(
    linearized: Callable[[Array, Any], tuple[Array, LinearOperator, Any]],
    start: Array,
    carried: Any,
    *,
    tolerance: ArrayLike,
    reach: Array | float,
    plain_until: Array | float = jnp.inf,
) -> tuple[FixedPoint, Any]:
    """Solve x = step(x) by damped Newton-Krylov steps, which move no entry by more than `reach` at once.

    A step solves (I − θJ) δ = step(x) − x, which looks about 1/(1 − θ) plain iterations ahead. θ nears 1 as
    the residual falls, and backs off towards plain iteration when it does not. `linearized` returns the step,
    its slope, and something `carried` to its next call; the last of those is returned. While the residual is
    over `plain_until` times `reach`, steps are plain, which keeps to the fixed point that iteration finds.
    """
    # News crosses about one node of the last axis in a Krylov step, so finer grids need more of them.
    inner_steps = max(150, 2 * start.shape[-1] if start.ndim else 0)
    max_steps = 40 * inner_steps

    def advance(state: tuple[Any, ...]) -> Any:
        value, previous, caution, steps, _, carried = state
        image, slope, carried = linearized(value, carried)
        size = largest(image - value)
        going = _should_continue(size, previous, tolerance)
        caution = jnp.where(size < previous, jnp.maximum(caution / 2, 0.1), jnp.minimum(caution * 6, 1e9))
        relative = size / reach
        theta = 1 - jnp.minimum(jnp.maximum(caution, 1 / plain_until) * relative, 1.0)
        wanted = jnp.maximum(size * jnp.clip(10 * relative, 1e-4, 0.1), tolerance / 2)
        wanted = jnp.where(going, wanted, jnp.inf)
        found = slope.solve(
            image - value, size=largest, tolerance=wanted, max_iterations=inner_steps, theta=theta
        )
        change = jnp.clip(found.value, -reach, reach)
        steps = steps + 2 * found.iterations + 4
        return jnp.where(going, value + change, value), size, caution, steps, going, carried

    first = (start, jnp.array(jnp.inf), jnp.array(1.0), jnp.int32(0), jnp.array(True), carried)
    value, size, _, steps, _, carried = jax.lax.while_loop(
        lambda at: at[4] & (at[3] < max_steps), advance, first
    )
    return FixedPoint(value, size, steps), carried


def affine_fixed_point(
    step: Map,
    slope: LinearOperator,
    start: Array,
    *,
    tolerance: ArrayLike,
    size: Map = total,
    max_steps: Array | int = MOST_STEPS,
    theta: ArrayLike = 1.0,
) -> FixedPoint:
    """Solve x = step(x) by BiCGStab restarted from the true residual, where `step` has θ times `slope`."""

    def cycle(state: tuple[Any, ...]) -> Any:
        value, previous, steps, _ = state
        residual = step(value) - value
        remaining = size(residual)
        going = _should_continue(remaining, previous, tolerance)
        wanted = jnp.where(going, 0.8 * tolerance, jnp.inf)
        most = jnp.minimum(max_steps // 2, 600)
        found = slope.solve(residual, size=size, tolerance=wanted, max_iterations=most, theta=theta)
        return (
            jnp.where(going, value + found.value, value),
            remaining,
            steps + 2 * found.iterations + 1,
            going,
        )

    first = (start, jnp.array(jnp.inf), jnp.int32(0), jnp.array(True))
    return FixedPoint(*jax.lax.while_loop(lambda at: at[3] & (at[2] < max_steps), cycle, first)[:3])


def linear_solvers(root: Array, parameters: object) -> tuple[LinearSolver, LinearSolver]:
    """Return the two solvers for `implicit_root`, where the residual is x − step(x) for a contraction."""

    def solve(jacobian: Map, rhs: Array) -> Array:
        norm = largest(rhs)
        unit = rhs / jnp.where(norm > 0, norm, 1.0)
        slope = LinearOperator(lambda x: x - jacobian(x))
        found = affine_fixed_point(
            lambda x: slope.apply(x) + unit, slope, unit, tolerance=1e-11, size=largest
        )
        return jnp.where(found.residual <= 100 * ROUNDING_CEILING, norm * found.value, jnp.nan)

    return solve, solve


def _should_continue(residual: Array, previous: Array, tolerance: ArrayLike) -> Array:
    """Return whether `residual` is above the `tolerance`, and has not stalled at the level of rounding."""
    return (residual > tolerance) & ((residual > ROUNDING_CEILING) | (residual < 0.7 * previous))
