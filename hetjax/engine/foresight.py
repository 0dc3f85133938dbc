"""Finding the unknowns of a path of perfect foresight, and their derivatives."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from hetjax.engine.course import Course
from hetjax.engine.linearized import ENOUGH_PERIODS, Linearized, bounded_paths, first_periods
from hetjax.engine.stationary import State, Stationary
from hetjax.numerics.anderson import anderson
from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root


class Foresight(NamedTuple):
    unknowns: Array  # by [unknown, period]
    factors: tuple[Array, Array]  # of the Jacobian at the final steady state
    winding: Array
    converged: Array
    evaluations: Array


def foreseen(course: Course, final: Stationary, state: State, guess: Array) -> Foresight:
    """Search from `guess` where it is finite, and from the final steady `state` where it is not."""
    count, periods = guess.shape
    if not count:
        return Foresight(
            guess, (jnp.eye(0), jnp.zeros(0, jnp.int32)), jnp.zeros(()), jnp.array(True), jnp.int32(0)
        )
    longer = max(periods, ENOUGH_PERIODS)
    linear = Linearized(final, state, longer)
    jacobian = linear.in_unknowns(linear.gaps(linear.households()))
    factors, winding = lu_factor(first_periods(jacobian, periods, longer)), bounded_paths(jacobian, count)
    level, scale = final.levels(state)
    scale = jnp.repeat(scale, periods)

    def evaluate(point: Array, _: None) -> tuple[Array, None]:
        """As a Newton step, which does not depend on how the conditions are scaled."""
        return lu_solve(factors, _gaps(point * scale, course)) / scale, None

    tolerance = final.solver.tolerance
    root = anderson(
        evaluate,
        jnp.where(jnp.isfinite(guess), guess, level[:, None]).ravel() / scale,
        None,
        precondition=lambda step: step,
        tolerance=tolerance,
        max_evaluations=jnp.where(winding == 0, final.solver.max_evaluations, 0),
    )
    unknowns = (root.point * scale).reshape(count, periods)
    return Foresight(unknowns, factors, winding, root.residual <= tolerance, root.evaluations)


def with_derivatives(course: Course, found: Foresight) -> Array:
    """The unknowns that were `found`, as a function of `course`."""
    if not found.unknowns.size:
        return found.unknowns

    def solvers(_: Array, given: tuple[Course, Any]) -> tuple[LinearSolver, LinearSolver]:
        def solver(transposed: int) -> LinearSolver:
            return gmres_solver(lambda gaps: lu_solve(given[1], gaps, transposed), 1e-10, slack=100)

        return solver(0), solver(1)

    root = implicit_root(
        lambda at, given: _gaps(at, given[0]), found.unknowns.ravel(), (course, found.factors), solvers
    )
    return root.reshape(found.unknowns.shape)


def _gaps(unknowns: Array, course: Course) -> Array:
    return course.gaps(course.lived(unknowns.reshape(-1, course.periods))[0].series).ravel()
