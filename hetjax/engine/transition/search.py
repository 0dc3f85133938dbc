"""Perfect foresight: the unknowns that come true when households expect them, and their derivatives."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from hetjax.core.compiling import stepwise
from hetjax.engine.jacobians.determinacy import ENOUGH_PERIODS, bounded_paths
from hetjax.engine.jacobians.linearized import linearized, square
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.engine.steady_state.starts import regridded
from hetjax.engine.transition.equations import PathEquations, PathRecord, in_order_of, sweep
from hetjax.numerics import dense, loops
from hetjax.numerics.anderson import anderson
from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root, stop_gradient
from hetjax.numerics.loops import xp

# Households weigh prices about this many years ahead, so they overlook that much drift past the horizon.
YEARS_WEIGHED = 25
_MOST_GMRES_STEPS = 1000


class Newton(NamedTuple):
    """The LU factors of the conditions' Jacobian in the unknowns, near a steady state."""

    factors: Array
    pivots: Array
    # If some unknowns are cleared, what turns a sweep's gaps into those of the conditions.
    mixing: Array | None = None

    def step(self, gaps: Array) -> Array:
        """Return the change in the flattened unknowns that would cause a sweep's `gaps`."""
        return dense.lu_solve(self[:2], gaps if self.mixing is None else self.mixing @ gaps)

    def transposed_step(self, cotangent: Array) -> Array:
        """Return the transpose of `step`, applied to a `cotangent`."""
        found = dense.lu_solve(self[:2], cotangent, transposed=True)
        return found if self.mixing is None else found @ self.mixing


class ForesightSolution(NamedTuple):
    """The end of the search for a perfect-foresight path, from which a warm search can start."""

    unknowns: Array  # by [unknown, period]
    last_value: Any
    error: Array
    sweeps: Array
    winding: Array
    horizon_effect: Array  # by period: about how far a longer horizon would move the unknowns
    newton: Newton | None  # kept for derivatives, unless it is large and was found cheaply


@stepwise
def perfect_foresight_path(
    equations: PathEquations, around: Equilibrium, guess: ForesightSolution | None, wanted: Array
) -> tuple[ForesightSolution, PathRecord]:
    """Solve for the perfect-foresight unknowns, and return them with the record of their path.

    Quasi-Newton steps start from `guess` if it converged, or else from the steady state `around`.
    """
    levels, scales, last = loops.fetched((equations.levels, equations.scales, equations.value))
    shape = (len(levels), equations.periods)
    start, nothing = xp.broadcast_to(levels[:, None], shape), xp.zeros(equations.periods)
    if guess is not None:
        start, last = loops.either(
            xp.asarray(guess.error) <= equations.tolerance, loops.fetched(guess[:2]), (start, last)
        )
    if not len(levels):
        record = sweep(equations, start, last)[1]
        return ForesightSolution(
            start, _last(record), xp.zeros(()), xp.int32(0), xp.zeros(()), nothing, None
        ), record
    newton, winding, at_once = newton_near(equations, around)
    scales = xp.repeat(scales, equations.periods)

    def evaluate(point: Array, record: PathRecord) -> tuple[Array, PathRecord]:
        gaps, record = sweep(equations, (point * scales).reshape(shape), _last(record))
        # The Newton step is judged, which suits gaps of any size.
        return newton.step(xp.asarray(gaps).ravel()) / scales, record

    def by_period(array: Array) -> Array:
        return xp.broadcast_to(xp.asarray(array), (equations.periods, *array.shape))

    table = xp.full((equations.periods + 2, len(equations.steady.names)), xp.nan, float)
    root = anderson(
        evaluate,
        start.ravel() / scales,
        PathRecord(table, jax.tree.map(by_period, last), by_period(equations.mass)),
        precondition=lambda step: step,
        tolerance=equations.tolerance,
        max_evaluations=xp.where(xp.asarray(wanted) & (winding == 0), equations.solver.max_evaluations, 0),
    )
    unknowns, effect = (root.point * scales).reshape(shape), nothing
    if equations.after is None:
        drift = (
            YEARS_WEIGHED * (unknowns[:, -1:] - unknowns[:, -2:-1]) * (np.arange(shape[1]) == shape[1] - 1)
        )
        moved = dense.lu_solve(newton[:2], at_once @ drift.ravel()) - drift.ravel()
        effect = xp.abs(moved / scales).reshape(shape).max(0)
    kept = None if equations.cleared else newton
    return ForesightSolution(
        unknowns, _last(root.inner), root.residual, root.evaluations, winding, effect, kept
    ), root.inner


def newton_near(equations: PathEquations, around: Equilibrium) -> tuple[Newton, Array, Array]:
    """Return the Jacobian at the steady state `around`, its winding number, and its part with values fixed.

    All three come from the coarse grids, if the solver starts on those.
    """
    periods, ends_there = equations.periods, equations.after is not None
    if equations.solver.coarse_start:
        coarse, sought = around.problem.coarse(), around.sought()
        value, mass = regridded(around.problem, coarse, sought, around.value, around.mass)
        around = dataclasses.replace(around, problem=coarse, value=value, mass=mass)
    linear = linearized(around)
    households = linear.households(
        around, max(periods, ENOUGH_PERIODS) if ends_there else periods, not ends_there
    )
    places = {name: place for place, name in enumerate(linear.conditions.rows)}
    order = np.array(list(in_order_of(equations.unknowns, equations.cleared, places).values()))
    gaps = linear.gaps(households)
    matrix, mixing = square(gaps[order, :periods, :, :periods]), None
    at_once = matrix
    if equations.cleared or not ends_there:
        # With values fixed, a cause acts from its own period on, as one in period 0 does.
        lags = np.arange(periods)[:, None] - np.arange(periods)
        at_once = square(linear.gaps(households[..., 0][..., np.maximum(lags, 0)] * (lags >= 0))[order])
    if equations.cleared:
        mixing = xp.where(np.repeat(equations.is_cleared, periods), at_once, xp.eye(len(matrix)))
    winding = bounded_paths(linear, households) if ends_there else xp.zeros(())
    return Newton(*dense.lu_factor(matrix), mixing), winding, at_once


@eqx.filter_custom_jvp
def with_derivatives(
    equations: PathEquations, around: Equilibrium, found: ForesightSolution, record: PathRecord
) -> PathRecord:
    """Return the `record` that a search `found`, with its implicit derivatives in the `equations`."""
    return record


@with_derivatives.def_jvp
def _with_derivatives_jvp(
    primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[PathRecord, PathRecord]:
    around, found = stop_gradient(primals[1:3])

    def residual(unknowns: Array, given: tuple[PathEquations, Equilibrium, ForesightSolution]) -> Array:
        equations, _, found = given
        return sweep(equations, unknowns.reshape(found.unknowns.shape), found.last_value)[0].ravel()

    def swept(equations: PathEquations) -> PathRecord:
        unknowns = found.unknowns
        if unknowns.size:
            unknowns = implicit_root(residual, unknowns.ravel(), (equations, around, found), _solvers)
        return sweep(equations, unknowns.reshape(found.unknowns.shape), found.last_value)[1]

    return with_derivatives(*primals), eqx.filter_jvp(swept, primals[:1], tangents[:1])[1]


def _solvers(
    _: Array, given: tuple[PathEquations, Equilibrium, ForesightSolution]
) -> tuple[LinearSolver, LinearSolver]:
    equations, around, found = given
    newton = newton_near(equations, around)[0] if found.newton is None else found.newton
    budget = xp.where(found.error <= equations.tolerance, _MOST_GMRES_STEPS, 0)
    loose = equations.solver.prices == "continuation"
    tolerance, slack = (min(10 * equations.tolerance, 1e-4), 10) if loose else (1e-10, 100)
    forward, reverse = (
        gmres_solver(step, tolerance, slack=slack, max_iterations=budget)
        for step in (newton.step, newton.transposed_step)
    )
    return forward, reverse


def _last(record: PathRecord) -> Any:
    return jax.tree.map(lambda rows: xp.asarray(rows)[-1], record.values)
