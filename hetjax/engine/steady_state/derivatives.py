"""A steady state's derivatives, by the implicit function theorem.

Values, masses and unknowns are one root of one residual. The value does not depend on the mass, so the
residual's Jacobian is triangular but for the few unknowns, and one pass through its blocks inverts it. With
many unknowns that pass is loose, takes the search's estimate of how markets respond, and preconditions GMRES.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.compiling import hot_part, part, stepwise
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.engine.language.unknown import Coordinates
from hetjax.engine.steady_state import cohorts
from hetjax.engine.steady_state.distribution import LawOfMotion, series_sum, solve_distribution, summed
from hetjax.engine.steady_state.equations import State, Stationary, StationaryPeriod
from hetjax.engine.steady_state.search import Search
from hetjax.engine.steady_state.slopes import PeriodSlopes
from hetjax.numerics import dense, loops
from hetjax.numerics.arrays import cast, transpose_of
from hetjax.numerics.fixed_point import Elimination, LinearOperator, largest
from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root, stop_gradient
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.loops import xp
from hetjax.numerics.records import Record
from hetjax.numerics.relative import relative_unit

_BLOCK_TOLERANCE = 4e-2
# An inner residual moves markets far more than its own size, so under GMRES it counts for more.
_INNER_WEIGHT = 100.0
# Masses under this share of the mean one are measured as if they were that large. The preconditioner of
# the slow modes helps little where nobody is, so those places count for less under it.
_RARE, _RARE_WITH_SLOW_MODES = 1e-2, 1e-8
# Reverse mode has as many right digits as forward mode at a residual this many times as large.
_REVERSE_SLACK = 30
# Markets that are steeper in prices mean that wealth takes thousands of years to settle. A residual then
# leaves a larger error, so it must be smaller, and Krylov steps do not see the slowest modes.
_STEEP, _VERY_STEEP, _LEAST_RESIDUAL = 50.0, 300.0, 1e-12


class _Root(Record):
    """The solution that a search `found`, and the units in which changes from it are measured."""

    found: Search
    value_unit: Array  # flat
    mass_unit: Array
    unknown_unit: Array
    by_gmres: bool = eqx.field(static=True)

    @classmethod
    def of(cls, problem: Stationary, found: Search) -> "_Root":
        """Return the solution `found` for `problem`, with the units that suit its solver."""
        problem, sought = stop_gradient(problem), found.unknowns.values
        value_unit, unknown_unit = relative_unit(found.value), jnp.ones_like(sought)
        period = problem.period(problem.completed(sought))
        weights = LawOfMotion.weights_in(period, problem.solver)
        if not (problem.solver.prices == "continuation" and problem.solver.is_tuned):
            return cls(found, value_unit, 1 / weights, unknown_unit, False)
        # Dividing masses by their square roots makes a period's step a contraction, and its transpose too.
        held, rare = jnp.abs(found.mass) * weights, _RARE if found.slow is None else _RARE_WITH_SLOW_MODES
        mass_unit = jnp.sqrt(held + rare / held.size) / weights
        return cls(found, value_unit, mass_unit, Coordinates.of(problem.sought()).stretch(sought), True)

    @property
    def value_size(self) -> float:
        """The factor that gives a typical relative change in the value a Euclidean norm near 1."""
        return 5 / math.sqrt(self.value_unit.size) if self.by_gmres else 1.0

    @property
    def weight(self) -> float:
        """The weight of the value's and the mass's gaps, beside those of the markets."""
        return _INNER_WEIGHT if self.by_gmres else 1.0

    def parts(self, flat: Array) -> tuple[Array, Array, Array]:
        """Return the value, the mass and the unknowns of a `flat` vector, or the gaps in their equations."""
        first, shape = self.value_unit.size, self.found.mass.shape
        second = first + math.prod(shape)
        return flat[:first], flat[first:second].reshape(shape), flat[second:]

    def state(self, change: Array, problem: Stationary) -> State:
        """Return the state that lies a `change` away from the root."""
        (value, mass, sought), found = self.parts(change), self.found
        flat, whole = ravel_pytree(found.value)
        return State(
            whole(flat + value * (self.value_unit / self.value_size)),
            found.mass + mass * self.mass_unit,
            problem.completed(found.unknowns.values + sought * self.unknown_unit),
        )

    def zero(self) -> Array:
        """Return the flat vector that stands for no change from the root."""
        return xp.zeros(self.value_unit.size + self.found.mass.size + self.unknown_unit.size)


class _Blocks(NamedTuple):
    """The diagonal blocks of the residual's Jacobian, and the mass's effect on markets if GMRES needs it."""

    root: _Root
    solver: Solver
    tolerance: Array
    slopes: PeriodSlopes
    law: LawOfMotion  # in the search's weights
    markets: Any


def with_derivatives(problem: Stationary, found: Search) -> State:
    """Return the state that a search `found`, as a function of the parameters of its `problem`."""
    found = stop_gradient(found)
    if problem.model.life_span is not None:
        return cohorts.with_derivatives(problem, found.value, found.mass, found.unknowns.values)
    root = _Root.of(problem, found)

    def residual(change: Array, given: tuple[Stationary, _Root]) -> tuple[Array, Any]:
        gaps, period, step = _gaps(change, *given)
        return gaps, (given, period, step)

    def solvers(zero: Array, known: Any) -> tuple[LinearSolver, LinearSolver]:
        (problem, root), period, step = known
        blocks = _blocks(problem, root, period, step)
        if root.by_gmres:
            return _by_gmres(blocks, transposed=False), _by_gmres(blocks, transposed=True)
        push = jax.linearize(lambda change: _gaps(change, problem, root)[0], zero)[1]
        inverse = _DirectInverse(blocks, push)
        pull = transpose_of(push, zero)
        return (lambda _, rhs: inverse.apply(rhs)), (lambda _, rhs: inverse.transposed(rhs, pull))

    return root.state(implicit_root(residual, root.zero(), (problem, root), solvers, has_aux=True), problem)


@stepwise
def moment_jacobian(pose: Any, measure: Any, values: Array, found: Search) -> Array:
    """Return the derivative of some moments in some `values`, by [moment, value], at the solution `found`.

    The pytrees `pose(values)` and `measure(values, problem, state, step)` give the problem and the moments.
    Unlike a transformation of `with_derivatives`, this runs part by part, and shares the search's.
    """
    push, blocks = _linearized(pose, measure, values, found)
    root, still = blocks.root, xp.zeros(len(values))

    def in_root(change: Array) -> Array:
        return xp.asarray(_change_in_gaps(push, change, still))

    solve: LinearMap
    if root.by_gmres:
        solve = functools.partial(_by_gmres(blocks, transposed=False), in_root)
    else:
        solve = _DirectInverse(blocks, in_root).apply

    def column(direction: Array) -> Array:
        change = solve(-xp.asarray(_change_in_gaps(push, root.zero(), direction)))
        return _change_in_moments(push, change, direction)

    return loops.each(column, xp.eye(len(values))).T


@part
def _linearized(pose: Any, measure: Any, values: Array, found: Search) -> tuple[Any, _Blocks]:
    """Return the derivative of the gaps and the moments in the root and the values, and the blocks."""
    problem = pose(values)
    root = _Root.of(problem, found)

    def system(change: Array, values: Array) -> tuple[tuple[Array, Array], tuple[StationaryPeriod, Step]]:
        problem = pose(values)
        gaps, period, step = _gaps(change, problem, root)
        return (gaps, measure(values, problem, root.state(change, problem), step)), (period, step)

    _, push, (period, step) = jax.linearize(system, root.zero(), values, has_aux=True)
    return push, _blocks(problem, root, period, step)


@part
def _change_in_gaps(push: Any, change: Array, direction: Array) -> Array:
    return push(change, direction)[0]


@part
def _change_in_moments(push: Any, change: Array, direction: Array) -> Array:
    return push(change, direction)[1]


def _gaps(change: Array, problem: Stationary, root: _Root) -> tuple[Array, StationaryPeriod, Step]:
    """Return the residual a `change` away from the root, with its period and its step."""
    state = root.state(change, problem)
    step = (period := problem.period(state.unknowns)).step(state.value)
    law = dataclasses.replace(LawOfMotion.of(period, step, problem.solver), weights=jnp.ones(()))
    in_value = (ravel_pytree(state.value)[0] - ravel_pytree(step.value)[0]) * (
        root.value_size / root.value_unit
    )
    in_mass = (state.mass - law.apply(state.mass) - law.constant) * (1 / root.mass_unit)
    markets = problem.open_gaps(period.after(step, state.mass)[0])[0]
    return _joined(root.weight * in_value, root.weight * in_mass, markets), period, step


def _blocks(problem: Stationary, root: _Root, period: StationaryPeriod, step: Step) -> _Blocks:
    found, markets = root.found, None
    if root.by_gmres:
        markets = jax.linearize(lambda mass: problem.open_gaps(period.after(step, mass)[0])[0], found.mass)[1]
    slopes = PeriodSlopes.at(period, step, found.value, found.mass, with_mass=root.by_gmres)
    law = LawOfMotion.of(period, step, problem.solver)
    return _Blocks(root, problem.solver, problem.tolerance, slopes, law, markets)


def _joined(*parts: Array) -> Array:
    return xp.concatenate([xp.ravel(it) for it in parts])


class _DirectInverse:
    """The exact inverse of the Jacobian `push`, which costs one pass through the blocks for each unknown."""

    def __init__(self, blocks: _Blocks, push: LinearMap) -> None:
        self.blocks, self.push, self.root = blocks, push, blocks.root
        self.no_value, self.no_mass, self.no_unknowns = self.root.parts(self.root.zero())

        def response(unit: Array) -> tuple[Array, Array]:
            value_gap, mass_gap, direct = self._pushed(self.no_value, self.no_mass, unit)
            value, mass, moved = self._at_fixed_unknowns(-value_gap, -mass_gap)
            return direct + moved, _joined(value, mass, self.no_unknowns)

        count = len(self.no_unknowns)
        self.markets, self.through = xp.zeros((0, 0)), xp.zeros((0, self.root.zero().size))
        if count:
            rows, self.through = loops.each(response, xp.eye(count))
            self.markets = rows.T

    def apply(self, rhs: Array) -> Array:
        """Return the x at which `push(x)` is `rhs`."""
        value_gap, mass_gap, markets = self.root.parts(rhs)
        value, mass, moved = self._at_fixed_unknowns(value_gap, mass_gap)
        unknowns = dense.solve(self.markets, markets - moved)
        return _joined(value, mass, unknowns) + unknowns @ self.through

    def transposed(self, rhs: Array, pull: LinearMap) -> Array:
        """Return the transpose of `apply` at `rhs`, given `pull`, which is the transpose of `push`."""
        (on_value, on_mass, on_unknowns), blocks = self.root.parts(rhs), self.blocks
        markets = dense.solve(self.markets.T, on_unknowns + self.through @ rhs)
        in_value, in_mass, _ = self.root.parts(pull(_joined(self.no_value, self.no_mass, markets)))
        mass = self._summed(blocks.law.pull, on_mass - in_mass)
        shifted = self.root.parts(pull(_joined(self.no_value, mass, self.no_unknowns)))[0]
        cotangent = (on_value - in_value - shifted).reshape(blocks.slopes.shape)
        return _joined(self._summed(blocks.slopes.value.pull, cotangent), mass, markets)

    def _at_fixed_unknowns(self, value_gap: Array, mass_gap: Array) -> tuple[Array, Array, Array]:
        """Return the value and the mass that give these gaps, and their effect on markets."""
        solver, law, slopes = self.blocks.solver, self.blocks.law, self.blocks.slopes
        value = xp.asarray(_value_response(solver, slopes.value, value_gap.reshape(slopes.shape))).ravel()
        mass = summed(
            lambda unit, tolerance: solve_distribution(solver, law, unit, unit, tolerance, None),
            mass_gap - self._pushed(value, self.no_mass, self.no_unknowns)[1],
            solver.tolerance,
        )
        return value, mass, self._pushed(value, mass, self.no_unknowns)[2]

    def _pushed(self, *parts: Array) -> tuple[Array, Array, Array]:
        return self.root.parts(self.push(_joined(*parts)))

    def _summed(self, apply: LinearMap, constant: Array) -> Array:
        return series_sum(self.blocks.solver, apply, constant)


@hot_part
def _value_response(solver: Solver, slope: Any, gap: Array) -> Array:
    return series_sum(solver, slope.apply, gap)


def _by_gmres(blocks: _Blocks, *, transposed: bool) -> LinearSolver:
    """Return a GMRES solver that gives six digits by default, and fewer under a looser search."""
    found = blocks.root.found
    asked, jacobian, status = loops.fetched((blocks.tolerance, found.jacobian, found.status))
    tolerance = xp.minimum((_REVERSE_SLACK if transposed else 1) * xp.clip(3e-7, asked, 100 * asked), 1e-2)
    steepness = largest(jacobian)
    tolerance = xp.maximum(tolerance / xp.maximum(steepness / _STEEP, 1.0) ** 2, _LEAST_RESIDUAL)

    def precondition(rhs: Array) -> Array:
        return xp.asarray(_rough_inverse(blocks, rhs, transposed))

    return gmres_solver(precondition, tolerance, restart=12, max_iterations=xp.where(status == 0, 120, 0))


@hot_part
def _rough_inverse(blocks: _Blocks, rhs: Array, transposed: bool) -> Array:
    """Return a digit or two of the inverse of the residual's Jacobian, or of its transpose."""
    root, slopes = blocks.root, blocks.slopes
    values, masses = _operators(blocks, transposed)
    (in_value, in_mass, in_markets), estimate = root.parts(rhs), root.found.jacobian
    in_value, to_mass = in_value.reshape(slopes.shape), 1 / (root.value_size * root.mass_unit)
    assert slopes.mass is not None
    if not transposed:
        value = _loosely(values, in_value / _INNER_WEIGHT)
        mass = _loosely(masses, in_mass / _INNER_WEIGHT + to_mass * slopes.mass.apply(value))
        return _joined(
            value, mass, jnp.linalg.solve(estimate, in_markets - blocks.markets(mass * root.mass_unit))
        )
    markets = jnp.linalg.solve(estimate.T, in_markets)
    in_mass -= root.mass_unit * transpose_of(blocks.markets, in_mass)(markets)
    mass = _loosely(masses, in_mass / _INNER_WEIGHT)
    return _joined(
        _loosely(values, in_value / _INNER_WEIGHT + slopes.mass.pull(to_mass * mass)), mass, markets
    )


def _operators(blocks: _Blocks, transposed: bool) -> tuple[LinearOperator, LinearOperator]:
    """Return the slopes of the value and of the mass, in the root's units, ready for Krylov steps."""
    root, slope, slow = blocks.root, blocks.slopes.value, blocks.root.found.slow
    law = dataclasses.replace(blocks.law, weights=1 / root.mass_unit)
    exact = (slope.pull, law.pull) if transposed else (slope.apply, law.apply)
    values = (
        slope.low_precision(transposed=transposed)
        if blocks.solver.single_precision
        else LinearOperator(exact[0])
    )
    always = largest(root.found.jacobian) > _VERY_STEEP
    values, masses = (
        block._replace(elimination=Elimination(apply, jnp.array(True), always))
        for block, apply in zip(
            (values, law.operator(blocks.solver, transposed=transposed)), exact, strict=True
        )
    )
    if slow is None:
        return values, masses
    to_weights = blocks.law.weights * root.mass_unit
    up, down = cast(
        (1 / to_weights, to_weights) if transposed else (to_weights, 1 / to_weights), masses.dtype
    )
    in_masses = slow.masses.in_values if transposed else slow.masses.in_masses
    return (
        values._replace(correction=slow.values.in_masses if transposed else slow.values.in_values),
        masses._replace(correction=lambda change: in_masses(change * up) * down),
    )


def _loosely(block: LinearOperator, rhs: Array) -> Array:
    def size(vector: Array) -> Array:
        return jnp.linalg.norm(vector.ravel())

    return block.solve(rhs, size=size, tolerance=_BLOCK_TOLERANCE * size(rhs), max_iterations=1000).value
