"""The search for a `HetModel`'s path, from the Jacobian at its final steady state."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor

from hetjax.engine.drivers import paths
from hetjax.engine.drivers.jacobians import in_unknowns
from hetjax.engine.jacobians.determinacy import ENOUGH_PERIODS, bounded_paths
from hetjax.engine.jacobians.linearized import Linearized
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.engine.transition.equations import Course


class Foresight(NamedTuple):
    unknowns: Array  # by [unknown, period]
    newton: paths.Newton
    winding: Array
    converged: Array
    evaluations: Array


def foreseen(course: Course, final: Stationary, state: State, guess: Array) -> Foresight:
    """Search from `guess` where it is finite, and from the final steady `state` where it is not."""
    count, periods = guess.shape
    if not count:
        nothing = paths.Newton(jnp.eye(0), jnp.zeros(0, jnp.int32))
        return Foresight(guess, nothing, jnp.zeros(()), jnp.array(True), jnp.int32(0))
    linear = Linearized(final, state, max(periods, ENOUGH_PERIODS))
    gaps = linear.gaps(linear.households(linear.read_by()))
    newton, winding = (
        paths.Newton(*lu_factor(in_unknowns(gaps[:, :periods, :, :periods]))),
        bounded_paths(gaps),
    )
    (level, scale), solver = final.levels(state), final.solver
    root = paths.search(
        course,
        jnp.where(jnp.isfinite(guess), guess, level[:, None]),
        newton,
        tolerance=solver.tolerance,
        max_sweeps=jnp.where(winding == 0, solver.max_evaluations, 0),
        scale=scale[:, None],
    )
    return Foresight(root.point, newton, winding, root.residual <= solver.tolerance, root.evaluations)


def with_derivatives(course: Course, found: Foresight) -> Array:
    """The unknowns that were `found`, as a function of `course`."""
    if not found.unknowns.size:
        return found.unknowns
    options = {"tolerance": 1e-10, "slack": 100}
    return paths.with_derivatives(course, found.unknowns, found.newton, lambda _, newton: (newton, options))
