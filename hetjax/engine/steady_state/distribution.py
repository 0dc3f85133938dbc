"""The stationary mass of people, and any other linear fixed point on the states."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr
from jax.typing import ArrayLike

from hetjax.core.compiling import hot_part, part
from hetjax.core.errors import ModelError
from hetjax.engine.language.axes import Chain, Types
from hetjax.engine.language.calls import type_shares
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.moves import InTurn, on_axis
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.engine.language.tuning import Renewal
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.steady_state.equations import StationaryPeriod
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.arrays import cast
from hetjax.numerics.fixed_point import (
    ROUNDING_CEILING,
    Elimination,
    FixedPoint,
    LinearOperator,
    Map,
    affine_fixed_point,
    total,
)
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.loops import xp
from hetjax.numerics.neumann import by_iteration, by_powers


class LawOfMotion(eqx.Module):
    """A period's moves, changed by a `renewal` so that their only fixed point is the stationary mass.

    It acts on masses times `weights`, in which errors are measured.
    """

    moves: InTurn
    renewal: Renewal
    weights: Array

    @classmethod
    def of(cls, period: StationaryPeriod, step: Step, solver: Solver) -> "LawOfMotion":
        """Return the law of motion under a `period`'s `step`, with the weights that suit the `solver`."""
        return cls(step.moves, renewal_of(period, step, solver), cls.weights_in(period, solver))

    @staticmethod
    def weights_in(period: StationaryPeriod, solver: Solver) -> Array:
        """Return the weight of an error in each state's mass."""
        if (grid := period.grid) is None or not _weighs_wealth(grid, solver):
            return jnp.ones(())
        return on_axis(grid.error_weights, grid.axis, len(period.model.shape))

    @property
    def constant(self) -> Array:
        """What each period adds, whatever the mass."""
        return self.weights * self.renewal.shares * self.renewal.entry

    def apply(self, change: Array) -> Array:
        """Return next period's change in the mass, after this `change` today."""
        mass = self._times(change, 1 / self.weights)
        left = mass.sum(self.renewal.mixing, keepdims=True) * self.renewal.entry
        return self.renewal.staying * self.weights * (self._stored(self.moves.spread(mass)) - left)

    def pull(self, cotangent: Array) -> Array:
        """Return the transpose of `apply`, applied to a `cotangent` that has a weight for each mass."""
        values = self._times(cotangent, self.weights)
        entering = (values * self.renewal.entry).sum(self.renewal.mixing, keepdims=True)
        return (
            self.renewal.staying * (1 / self.weights) * (self._stored(self.moves.expect(values)) - entering)
        )

    def operator(self, solver: Solver, *, transposed: bool = False) -> LinearOperator:
        """Return `apply`, or `pull` if `transposed`, in the precision of the `solver`'s Krylov steps."""
        law, dtype = self, self.moves.quick_type if solver.single_precision else float
        if solver.single_precision:
            moves = self.moves.low_precision(expecting=transposed)
            law = LawOfMotion(moves, *cast((self.renewal, self.weights), dtype))
        return LinearOperator(law.pull if transposed else law.apply, dtype)

    def _times(self, values: Array, factors: Array) -> Array:
        return self._stored(values * factors) if factors.ndim else values

    def _stored(self, values: Array) -> Array:
        return fusion_barrier(values) if self.weights.ndim else values


class Limits(NamedTuple):
    """The limits and the aids of a tuned solve of masses, which discounts each period by `theta`."""

    max_steps: ArrayLike
    theta: ArrayLike
    slow: CoarsePreconditioner | None
    # Whether to turn to elimination where Krylov steps stall, and whether to do so at once.
    eliminating: tuple[Array, Array] | None


@hot_part
def solve_distribution(
    solver: Solver, law: LawOfMotion, constant: Array, start: Array, tolerance: Array, limits: Limits | None
) -> FixedPoint:
    """Solve x = θ law(x) + `constant` for x, to within `tolerance` in the sum of the gaps."""
    if limits is None:
        return linear_fixed_point(solver, law.apply, constant, start, tolerance)
    slope = law.operator(solver)._replace(correction=limits.slow and limits.slow.in_masses)
    if limits.eliminating is not None:
        slope = slope._replace(elimination=Elimination(law.apply, *limits.eliminating))
    return affine_fixed_point(
        lambda mass: limits.theta * law.apply(mass) + constant,
        slope,
        start,
        tolerance=tolerance,
        max_steps=jnp.asarray(limits.max_steps),
        theta=limits.theta,
    )


@part
def slow_modes_of(model: EngineModel, solver: Solver, law: LawOfMotion, mass: Array) -> CoarsePreconditioner:
    """Return the preconditioner of `solve_distribution`, for a weighted `mass` near this one."""
    return CoarsePreconditioner.of(law.operator(solver, transposed=True), chains_of(model), mass)


def linear_fixed_point(
    solver: Solver, apply: Map, constant: Array, start: Array, tolerance: ArrayLike, by_newton: bool = True
) -> FixedPoint:
    """Solve x = apply(x) + `constant` for x, by the method that the `solver` asks for."""
    method = by_powers if by_newton and solver.method != "iteration" else by_iteration
    return method(apply, constant, start, tolerance, solver.max_steps)


def summed(solve: Any, constant: Array, tolerance: ArrayLike) -> Array:
    """Return the sum `constant` + A `constant` + A² `constant` + …, or NaN if it is not found.

    `solve(b, tolerance)` must solve x = Ax + b, starting from b.
    """
    size = total(constant)
    found = solve(constant / xp.where(size > 0, size, 1.0), xp.asarray(tolerance / 10, float))
    enough = xp.maximum(100 * ROUNDING_CEILING, tolerance)
    return xp.where(xp.asarray(found.residual) <= enough, size * xp.asarray(found.value), xp.nan)


def series_sum(solver: Solver, apply: Map, constant: Array, by_newton: bool = True) -> Array:
    """Return `constant` + apply(`constant`) + …, or NaN if that is not found."""

    def solve(unit: Array, tolerance: Array) -> FixedPoint:
        return linear_fixed_point(solver, apply, unit, unit, tolerance, by_newton)

    return summed(solve, constant, solver.tolerance)


def renewal_of(period: StationaryPeriod, step: Step, solver: Solver) -> Renewal:
    """Return the model's own renewal, or else one that keeps the share of each permanent type."""
    model, grid = period.model, period.grid
    if (own := model.stationary_renewal(step)) is not None:
        return own
    shares = type_shares(model)
    count = math.prod(size for size, kept in zip(model.shape, shares.shape, strict=True) if kept == 1)
    if grid is None or not _weighs_wealth(grid, solver):
        return Renewal(shares, 1 / count)
    # A person more at the top of a wide grid would weigh as much as everyone else.
    lowest = (jnp.arange(len(grid.nodes)) == 0) * (len(grid.nodes) / count)
    return Renewal(shares, on_axis(lowest, grid.axis, shares.ndim))


def first_mass(period: StationaryPeriod, renewal: Renewal, solver: Solver, *, unequal: bool = False) -> Array:
    """Return a start for a search. On a wide grid wealth is exponential, or lognormal if `unequal`."""
    shape, grid = period.model.shape, period.grid
    profile = jnp.ones(())
    if grid is not None and _weighs_wealth(grid, solver):
        above, ordinary = grid.nodes - grid.nodes[0], grid.ordinary_wealth
        profile = jnp.asarray(jnp.gradient(above)) * jnp.exp(-above / ordinary)
        if unequal:
            mean = jnp.maximum(ordinary - grid.nodes[0], 1e-3 * ordinary)
            below = ndtr(jnp.log((above[1:] + above[:-1]) / (2 * mean)) / 1.3 + 0.65)
            profile = jnp.diff(below, prepend=0.0, append=1.0)
        profile = on_axis(profile, grid.axis, len(shape))
    profile = jnp.broadcast_to(profile, shape)
    return renewal.shares * profile / profile.sum(renewal.mixing, keepdims=True)


def chains_of(model: EngineModel) -> tuple[Array, Array]:
    """Return the transitions of the first axis, and of all those between it and the asset's."""
    matrices = []
    for name, axis in list(model.axes.items())[:-1]:
        if not isinstance(axis, Chain | Types):
            raise ModelError("must be a chain or types, for a solver with a preconditioner", name)
        matrices.append(axis.matrix if isinstance(axis, Chain) else jnp.eye(len(axis)))
    first, second = (*matrices, jnp.eye(1))[0], jnp.eye(1)
    for matrix in matrices[1:]:
        second = jnp.kron(second, matrix)
    return first, second


def _weighs_wealth(grid: WealthGrid, solver: Solver) -> bool:
    return solver.is_tuned or grid.scale is not None
