"""Krylov solvers that report how far they got, which JAX's own do not."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics import dense
from hetjax.numerics.loops import set_at, while_loop, xp

LinearMap = Callable[[Array], Array]

_MOST_CORRECTED = 100
# The name of an operator's kernels in a profile.
PRODUCT = "krylov_product"
# In 32 bits a GPU would otherwise keep three digits.
_dot = partial(jnp.vdot, precision="highest")


class LinearSolution(NamedTuple):
    """The answer of an iterative solver, and how far it got.

    Attributes:
        value: The solution.
        residual: The size of what is left, relative to that of the right-hand side.
        iterations: The number of steps taken.
    """

    value: Array
    residual: Array
    iterations: Array


def gmres(
    apply: LinearMap,
    rhs: Array,
    *,
    precondition: LinearMap = lambda vector: vector,
    tolerance: ArrayLike = 1e-10,
    restart: int = 40,
    max_iterations: ArrayLike = 1000,
) -> LinearSolution:
    """Solve apply(x) = rhs by restarted GMRES, for an array of any shape.

    Args:
        apply: The linear map.
        rhs: The right-hand side. Zero gives zero, and one that is not finite gives NaN at once.
        precondition: An approximate inverse of `apply`.
        tolerance: The relative residual at which to stop.
        restart: The number of Krylov vectors in one cycle.
        max_iterations: The number of steps after which no new cycle starts.
    """
    norm = xp.linalg.norm(rhs.ravel())
    unit = rhs / xp.where(norm > 0, norm, 1.0)

    def cycle(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        value, residual, _, iterations = state
        step, remaining, used = _minimal_residual(apply, precondition, residual, tolerance, restart)
        return value + step, remaining, xp.linalg.norm(residual.ravel()), iterations + used

    def unfinished(state: tuple[Array, Array, Array, Array]) -> Array:
        _, residual, previous, iterations = state
        size = xp.linalg.norm(residual.ravel())
        return (size > tolerance) & (size < 0.999 * previous) & (iterations < max_iterations)

    start = (xp.zeros_like(unit), unit, xp.array(xp.inf), xp.int32(0))
    value, residual, _, iterations = while_loop(unfinished, cycle, start)
    return LinearSolution(value * norm, xp.linalg.norm(residual.ravel()), iterations)


def _minimal_residual(
    apply: LinearMap, precondition: LinearMap, residual: Array, tolerance: ArrayLike, size: int
) -> tuple[Array, Array, Array]:
    """Run one cycle of GMRES, and return its step, the residual that is left and the iterations used.

    The step minimises the residual over at most `size` Krylov vectors. What is left comes from the stored
    images of the directions, so `apply` is compiled once.
    """
    shape, norm, apply = (
        residual.shape,
        xp.linalg.norm(residual.ravel()),
        jax.named_call(apply, name=PRODUCT),
    )

    def extend(state: tuple[Any, ...]) -> Any:
        k, vector, basis, directions, triangle, rotation = state
        basis = set_at(basis, k, vector)
        direction = precondition(vector.reshape(shape))
        image = apply(direction).ravel()
        # Classical Gram-Schmidt is two matrix products; a second pass restores orthogonality.
        first = basis @ image
        image = image - first @ basis
        second = basis @ image
        image = image - second @ basis
        length = xp.linalg.norm(image)
        # `rotation` is the product of the Givens rotations so far, which saves a loop over them.
        column = rotation @ xp.append(first + second, 0.0)
        diagonal = xp.maximum(xp.hypot(column[k], length), 1e-300)
        cosine, sine = column[k] / diagonal, length / diagonal
        upper, lower = rotation[k], rotation[k + 1]
        upper, lower = cosine * upper + sine * lower, cosine * lower - sine * upper
        rotation = set_at(set_at(rotation, k, upper), k + 1, lower)
        triangle = set_at(triangle, (slice(None), k), set_at(column, k, diagonal)[:-1])
        directions = set_at(directions, k, direction.ravel())
        return k + 1, image / xp.maximum(length, 1e-300), basis, directions, triangle, rotation

    def unfinished(state: tuple[Array, ...]) -> Array:
        k, rotation = state[0], state[-1]
        return (k < size) & (norm * xp.abs(rotation[k, 0]) > 0.9 * tolerance)

    basis, directions = xp.zeros((2, size, residual.size))
    start = (xp.int32(0), residual.ravel() / norm, basis, directions, xp.eye(size), xp.eye(size + 1))
    used, last, basis, directions, triangle, rotation = while_loop(unfinished, extend, start)
    target = xp.where(xp.arange(size) < used, norm * rotation[:-1, 0], 0.0)
    amounts = dense.solve_triangular(triangle, target)
    image = (triangle @ amounts) @ rotation[:-1]
    image = image[:-1] @ basis + image[used] * last
    return (amounts @ directions).reshape(shape), residual - image.reshape(shape), used


def bicgstab(
    apply: LinearMap,
    rhs: Array,
    *,
    size: Callable[[Array], Array],
    tolerance: ArrayLike,
    max_iterations: ArrayLike,
    correction: LinearMap | None = None,
) -> LinearSolution:
    """Solve apply(x) = rhs by van der Vorst's BiCGStab, and return the best iterate.

    It keeps no basis, so a step is far cheaper than one of GMRES on a large system. Its residual is updated,
    not recomputed, and it can break down: call it inside a loop that checks the true residual.

    Args:
        apply: The linear map.
        rhs: The right-hand side.
        size: The norm in which residuals are measured.
        tolerance: The size of the residual at which to stop.
        max_iterations: The most steps in one attempt.
        correction: A residual plus its correction is a preconditioner. If that is slow to help, the solve
            starts again without it.
    """
    if correction is None:
        return _bicgstab(apply, rhs, size, tolerance, max_iterations, lambda vector: vector)

    def attempt(state: tuple[LinearSolution, Array]) -> tuple[LinearSolution, Array]:
        last, first = state[0], state[1] == 0

        def precondition(vector: Array) -> Array:
            return vector + jnp.where(first, correction(vector), 0.0)

        most = jnp.where(first, jnp.minimum(max_iterations, _MOST_CORRECTED), max_iterations)
        found = _bicgstab(apply, rhs, size, tolerance, most, precondition)
        return found._replace(iterations=last.iterations + found.iterations), state[1] + 1

    def unfinished(state: tuple[LinearSolution, Array]) -> Array:
        return (state[1] == 0) | ((state[1] == 1) & (state[0].residual > enough))

    enough = jnp.maximum(1.001 * tolerance / size(rhs), 1e-2)
    nothing = LinearSolution(jnp.zeros_like(rhs), jnp.ones((), rhs.dtype), jnp.int32(0))
    return jax.lax.while_loop(unfinished, attempt, (nothing, jnp.int32(0)))[0]


def _bicgstab(
    apply: LinearMap,
    rhs: Array,
    size: Callable[[Array], Array],
    tolerance: ArrayLike,
    max_iterations: ArrayLike,
    precondition: LinearMap,
) -> LinearSolution:
    apply = jax.named_call(apply, name=PRODUCT)

    def ratio(top: Array, bottom: Array) -> Array:
        return jnp.where(bottom != 0, top / bottom, 0.0)

    def advance(state: tuple[Any, ...]) -> Any:
        value, residual, direction, overlap, best, smallest, iterations = state
        along = precondition(direction)
        image = apply(along)
        alpha = ratio(overlap, _dot(rhs, image))
        halfway = residual - alpha * image
        across = precondition(halfway)
        second = apply(across)
        cross, length = _dot(second, halfway), _dot(second, second)
        # Sleijpen and van der Vorst's floor on the step keeps drift-dominated systems from stalling.
        floor = 0.7 * jnp.sqrt(ratio(_dot(halfway, halfway), length))
        omega = jnp.copysign(jnp.maximum(jnp.abs(ratio(cross, length)), floor), cross)
        value = value + alpha * along + omega * across
        residual = halfway - omega * second
        next_overlap, remaining = _dot(rhs, residual), size(residual)
        direction = residual + ratio(next_overlap * alpha, overlap * omega) * (direction - omega * image)
        best = jnp.where(remaining < smallest, value, best)
        return value, residual, direction, next_overlap, best, jnp.fmin(remaining, smallest), iterations + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        overlap, smallest, iterations = state[3], state[5], state[6]
        return (smallest > tolerance) & (iterations < max_iterations) & (jnp.abs(overlap) > 0)

    zero = jnp.zeros_like(rhs)
    start = (zero, rhs, rhs, _dot(rhs, rhs), zero, size(rhs), jnp.int32(0))
    *_, best, smallest, iterations = jax.lax.while_loop(unfinished, advance, start)
    return LinearSolution(best, ratio(smallest, size(rhs)), iterations)
