"""The slopes of a steady state of `aiyagari`, for the engine's driver of derivatives.

The blocks are written out, and solved loosely in 32 bits. With the search's own estimate of how markets
respond to prices, they precondition GMRES.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine.drivers import derivatives
from hetjax.engine.drivers.derivatives import Inner, Parts, Slopes
from hetjax.models.aiyagari.distribution import ForwardOperator, StationarySystem, error_weights_in
from hetjax.models.aiyagari.equilibrium import State
from hetjax.models.aiyagari.household import Household, best_policy
from hetjax.models.aiyagari.markets import Markets
from hetjax.numerics.arrays import cast, transpose_of
from hetjax.numerics.fixed_point import Elimination, LinearOperator, largest
from hetjax.numerics.implicit import LinearSolver, gmres_solver, stop_gradient
from hetjax.numerics.krylov import LinearMap

_BLOCK_TOLERANCE = 4e-2
# An inner residual moves markets far more than its own size, so it counts for more.
_INNER_WEIGHT = 100.0
# Masses under this share of the mean one are measured as if they were that large. The preconditioner of
# the slow modes helps little where nobody is, so those places count for less under it.
_RARE, _RARE_WITH_SLOW_MODES = 1e-2, 1e-8
# Reverse mode has as many right digits as forward mode at a residual this many times as large.
_REVERSE_SLACK = 30
# Markets that are steeper in prices mean that wealth takes thousands of years to settle. A residual then
# leaves a larger error, so it must be smaller, and Krylov steps do not see the slowest modes.
_STEEP, _VERY_STEEP, _LEAST_RESIDUAL = 50.0, 300.0, 1e-12


class _Given(NamedTuple):
    markets: Markets
    state: State
    error_weights: Array
    tolerance: Array

    @property
    def scales(self) -> tuple[float, Array]:
        """Factors that give a typical change in either array a Euclidean norm near 1.

        Dividing masses by their square roots makes a year's step a contraction, and its transpose too.
        """
        held = jnp.abs(self.state.mass) * self.error_weights
        rare = _RARE if self.state.slow is None else _RARE_WITH_SLOW_MODES
        return 5 / math.sqrt(self.state.log_value.size), self.error_weights / jnp.sqrt(
            held + rare / held.size
        )

    def unscaled(self, root: Parts) -> Parts:
        return root[0] / self.scales[0], root[1] / self.scales[1], root[2]


_Known = tuple[_Given, Household, ForwardOperator]


class _Blocks(NamedTuple):
    """The slopes of the two inner steps, on scaled arrays, or their transposes."""

    values: LinearOperator
    masses: LinearOperator

    def backed_by(self, values: LinearMap, masses: LinearMap, always: Array) -> "_Blocks":
        """With elimination, on the same slopes in 64 bits, where Krylov steps stall or `always`."""
        backed = (
            block._replace(elimination=Elimination(exact, jnp.array(True), always))
            for block, exact in zip(self, (values, masses), strict=True)
        )
        return _Blocks(*backed)

    def corrected(self, values: LinearMap, masses: LinearMap, scale: Array) -> "_Blocks":
        """`masses` is for those times `scale`."""
        up, down = cast((scale, 1 / scale), self.masses.dtype)
        return _Blocks(
            self.values._replace(correction=values),
            self.masses._replace(correction=lambda change: masses(change * up) * down),
        )


def with_derivatives(markets: Markets, state: State, tolerance: Array) -> tuple[Array, Array, Array]:
    """The log marginal values, masses and unknowns of `state`, as functions of the parameters."""
    year = stop_gradient(markets).year(state.unknowns)
    given = _Given(markets, state, error_weights_in(year), tolerance)
    value_scale, mass_scale = given.scales
    root = state.log_value * value_scale, state.mass * mass_scale, state.unknowns
    return given.unscaled(derivatives.with_derivatives(_gaps, root, given, _slopes))


def _gaps(root: Parts, given: _Given) -> tuple[Parts, _Known]:
    value_scale, mass_scale = given.scales
    log_value, mass, unknowns = given.unscaled(root)
    year = given.markets.year(unknowns)
    policy = best_policy(year, log_value)
    household, flow = Household.facing(year), ForwardOperator.under(year, policy)
    gaps = (
        _INNER_WEIGHT * value_scale * (log_value - household.log_value(policy)),
        _INNER_WEIGHT * mass_scale * (mass - StationarySystem.of(flow).step(mass)),
        given.markets.residual(year, flow.wealth, flow.outcomes, flow.outcomes.earners(mass)),
    )
    return gaps, (given, household, flow)


def _slopes(root: Parts, known: _Known) -> Slopes:
    given, household, flow = known
    markets, state, year = given.markets, given.state, flow.year
    value_scale, mass_scale = given.scales
    log_value, mass, _ = given.unscaled(root)
    _, policy, in_values = household.linearized(log_value)
    shift = flow.in_next_values(mass, policy, in_values.policy)
    _, in_mass = jax.linearize(
        lambda mass: markets.residual(year, flow.wealth, flow.outcomes, flow.outcomes.earners(mass)), mass
    )

    def mass_to_markets(change: Array) -> Array:
        return in_mass(change / mass_scale)

    renewal = StationarySystem.of(flow)
    plain = _Blocks(in_values.low_precision(), renewal.forward(mass_scale))
    turned = _Blocks(in_values.low_precision_transposed(), renewal.backward(mass_scale))
    in_masses, steepness = renewal.slope(mass_scale), largest(state.jacobian)
    plain = plain.backed_by(in_values.apply, in_masses.apply, steepness > _VERY_STEEP)
    turned = turned.backed_by(in_values.pull, in_masses.pull, steepness > _VERY_STEEP)
    if (slow := state.slow) is not None:
        plain = plain.corrected(
            slow.values.in_values, slow.masses.in_masses, given.error_weights / mass_scale
        )
        turned = turned.corrected(
            slow.values.in_masses, slow.masses.in_values, mass_scale / given.error_weights
        )

    def inner(blocks: _Blocks, shift: LinearMap) -> Inner:
        return Inner(
            lambda gap: _loosely(blocks.values, gap / _INNER_WEIGHT),
            lambda gap: _loosely(blocks.masses, gap / _INNER_WEIGHT),
            lambda change: _INNER_WEIGHT * shift(change),
        )

    def refined(precondition: LinearMap, transposed: bool) -> LinearSolver:
        tolerance = jnp.minimum(
            (_REVERSE_SLACK if transposed else 1) * _wanted_residual(given.tolerance), 1e-2
        )
        tolerance = jnp.maximum(tolerance / jnp.maximum(steepness / _STEEP, 1.0) ** 2, _LEAST_RESIDUAL)
        budget = jnp.where(state.status == 0, 120, 0)
        return gmres_solver(precondition, tolerance, restart=12, max_iterations=budget)

    return Slopes(
        inner(plain, lambda value: mass_scale * shift.apply(value / value_scale)),
        inner(turned, lambda worth: shift.pull(mass_scale * worth) / value_scale),
        markets=lambda _, mass: mass_to_markets(mass),
        markets_transposed=lambda worth: (jnp.zeros(()), transpose_of(mass_to_markets, mass)(worth)),
        estimate=state.jacobian,
        refined=refined,
    )


def _wanted_residual(tolerance: Array) -> Array:
    """For six digits by default, and five under a looser solve, until that has fewer itself."""
    return jnp.clip(3e-7, tolerance, 100 * tolerance)


def _loosely(block: LinearOperator, rhs: Array) -> Array:
    def size(vector: Array) -> Array:
        return jnp.linalg.norm(vector.ravel())

    return block.solve(rhs, size=size, tolerance=_BLOCK_TOLERANCE * size(rhs), max_iterations=1000).value
