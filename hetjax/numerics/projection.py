"""First-order Taylor projection (Levintal, 2018), for any system of functional equations.

The unknown functions of the state X are taken to be linear, b₀ + b₁ (X − X₀), with coefficients that make
the residuals and their derivatives in X vanish at X₀. That point need not be a steady state, and shocks
keep their full size, so risk premia and portfolios are determinate.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root, stop_gradient
from hetjax.numerics.krylov import LinearMap, gmres
from hetjax.numerics.no_derivative import nan_derivatives


class LinearRule(eqx.Module):
    """The function X ↦ level + (X − point) @ slopes. `coefficients` stacks the level on the slopes."""

    point: Array
    coefficients: Array

    @classmethod
    def constant(cls, point: ArrayLike, level: ArrayLike) -> "LinearRule":
        """Return the rule around `point` that has this `level` and no slopes."""
        point, level = (jnp.atleast_1d(jnp.asarray(value, float)) for value in (point, level))
        return cls(point, jnp.zeros((1 + len(point), len(level))).at[0].set(level))

    @property
    def level(self) -> Array:
        return self.coefficients[0]

    @property
    def slopes(self) -> Array:
        return self.coefficients[1:]

    def with_level(self, level: Array) -> "LinearRule":
        """Return this rule with a new `level`, and the same slopes."""
        return LinearRule(self.point, self.coefficients.at[0].set(level))

    def __call__(self, state: Array) -> Array:
        return self.level + (state - self.point) @ self.slopes


class Projection(NamedTuple):
    """A rule, and how its search went. Pass it to the next search to reuse its preconditioner."""

    rule: LinearRule
    residual: Array  # the norm of the conditions
    converged: Array
    evaluations: Array
    krylov_steps: Array
    inverse: Array  # of the Jacobian of the levels, at some recent point
    stale: Array  # whether `inverse` is to be rebuilt

    @classmethod
    def starting_at(cls, rule: LinearRule) -> "Projection":
        """Return the state of a search that begins at `rule`."""
        none, size = jnp.int32(0), len(rule.level)
        return cls(rule, jnp.float64(jnp.inf), jnp.bool_(False), none, none, jnp.eye(size), jnp.bool_(True))


Residual = Callable[[LinearRule, Array, Any], Array]
Prepare = Callable[[LinearRule, Any], tuple[LinearRule, Any]]


def _unchanged(rule: LinearRule, parameters: Any) -> tuple[LinearRule, Any]:
    return rule, parameters


@dataclasses.dataclass(frozen=True)
class FunctionalEquation:
    """The system `residual(rule, state, parameters) = 0`, with an equation for each output of the rule.

    `prepare(rule, parameters)` returns the two as `residual` is to see them. It is the place for what
    depends on the rule but not on the state, such as a stationary distribution. `reach` is the size of a
    typical move of the state, and weighs the conditions on slopes against those on levels.
    """

    residual: Residual
    prepare: Prepare = _unchanged
    reach: float = 1.0

    def conditions(self, rule: LinearRule, parameters: Any) -> tuple[Array, tuple[LinearRule, Any]]:
        """Return the residuals stacked on their derivatives in the state, and what `prepare` returned."""
        rule, parameters = self.prepare(rule, parameters)
        slopes, levels = jax.jacfwd(
            lambda state: (self.residual(rule, state, parameters),) * 2, has_aux=True
        )(rule.point)
        if levels.shape != rule.level.shape:
            raise ValueError(f"the residual has shape {levels.shape}, but the rule has {rule.level.shape}")
        return jnp.vstack([levels, self.reach * slopes.T]), (rule, parameters)

    def search(
        self,
        start: Projection,
        parameters: Any,
        tolerance: ArrayLike,
        max_evaluations: ArrayLike = 25,
        slopes: ArrayLike = True,
    ) -> Projection:
        """Search from `start` by Newton's method with backtracking. For derivatives, use `differentiable`.

        The Jacobian in all the coefficients is never formed. Steps come from GMRES, preconditioned by the
        Jacobian of the levels, which the slopes nearly share. With `slopes` false only the levels move.
        """
        point = start.rule.point
        active = jnp.where(slopes, 1.0, jnp.eye(1 + len(point), 1))

        def conditions(coefficients: Array) -> tuple[Array, Any]:
            value, prepared = self.conditions(LinearRule(point, coefficients), parameters)
            return active * value, prepared

        def evaluate(state: tuple[Projection, Array, Array, Array]) -> tuple[Projection, Array, Array, Array]:
            best, direction, fraction, ceiling = state
            trial = best.rule.coefficients + fraction * direction
            value, jacobian, prepared = jax.linearize(conditions, trial, has_aux=True)
            size = jnp.linalg.norm(value)
            accepted = size < ceiling  # never true of NaN
            inverse = jax.lax.cond(
                accepted & best.stale, lambda: self._level_inverse(*prepared), lambda: best.inverse
            )
            accuracy = jnp.clip(jnp.maximum(size, 0.3 * tolerance / size), 1e-6, 0.01)
            target = jnp.where(accepted & (size > tolerance), -value, 0.0)
            step, _, used = gmres(
                jacobian,
                target,
                precondition=self._by_rows(inverse.T),
                tolerance=accuracy,
                restart=80,
                max_iterations=1,
            )
            slow = used > jnp.where(slopes, 20, 8) - 7 * jnp.log10(accuracy)
            found = Projection(
                LinearRule(point, jnp.where(accepted, trial, best.rule.coefficients)),
                jnp.where(accepted, size, best.residual),
                accepted & (size <= tolerance),
                best.evaluations + 1,
                best.krylov_steps + used,
                inverse,
                jnp.where(accepted, slow, best.stale),
            )
            # Good early steps often raise the residual, so the right to do so is only gradually withdrawn.
            slack = 1 + 15 * 0.6 ** (best.evaluations - start.evaluations)
            return (
                found,
                jnp.where(accepted, step, direction),
                jnp.where(accepted, jnp.minimum(1.0, 4 * fraction), 0.3 * fraction),
                jnp.where(accepted, slack * size, ceiling),
            )

        def unfinished(state: tuple[Projection, Array, Array, Array]) -> Array:
            best, _, fraction, _ = state
            within = best.evaluations - start.evaluations < max_evaluations
            return ~best.converged & within & (fraction > 1e-3)

        first = start._replace(residual=jnp.float64(jnp.inf), converged=jnp.bool_(False))
        state = (first, jnp.zeros_like(start.rule.coefficients), jnp.float64(1.0), jnp.float64(jnp.inf))
        return jax.lax.while_loop(unfinished, evaluate, state)[0]

    def differentiable(self, found: Projection, parameters: Any) -> LinearRule:
        """Return the rule that was `found`, with its implicit derivatives in `parameters` and its point."""

        def conditions(coefficients: Array, given: Any) -> Array:
            return self.conditions(LinearRule(given[0], coefficients), given[1])[0]

        def solvers(_: Array, given: Any) -> tuple[LinearSolver, LinearSolver]:
            return _solver(self._by_rows(given[2].T)), _solver(self._by_rows(given[2]))

        given = (found.rule.point, parameters, stop_gradient(found.inverse))
        return LinearRule(
            found.rule.point, implicit_root(conditions, found.rule.coefficients, given, solvers)
        )

    def _level_inverse(self, rule: LinearRule, parameters: Any) -> Array:
        _, jacobian = jax.linearize(
            lambda level: self.residual(rule.with_level(level), rule.point, parameters), rule.level
        )
        # Whole batches of columns: they stay in the cache, and no remainder is compiled apart.
        size, batch = len(rule.level), 16
        units = jnp.eye(-(-size // batch) * batch, size).reshape(-1, batch, size)
        return jnp.linalg.inv(jax.lax.map(jax.vmap(jacobian), units).reshape(-1, size)[:size].T)

    def _by_rows(self, matrix: Array) -> LinearMap:
        return lambda rows: (rows @ matrix).at[1:].divide(self.reach)


def _solver(precondition: LinearMap) -> LinearSolver:
    return gmres_solver(precondition, 1e-9, slack=100, restart=100, max_iterations=400)


@eqx.filter_jit
def taylor_projection(
    residual: Residual, guess: LinearRule, parameters: Any = None, *, tolerance: float = 1e-10
) -> Projection:
    """Return the linear rule that solves `residual(rule, state, parameters) = 0` around `guess.point`.

    `residual` takes its own expectations, and may call `rule` at any future state. The result's rule is
    differentiable in `parameters` and in the point; it is NaN, and `converged` false, if none was found.
    """
    equation = FunctionalEquation(residual)
    found = equation.search(
        Projection.starting_at(stop_gradient(guess)), stop_gradient(parameters), tolerance, 100
    )
    found = nan_derivatives(found, (guess.point, parameters))
    found = found._replace(rule=LinearRule(guess.point, found.rule.coefficients))
    coefficients = equation.differentiable(found, parameters).coefficients
    return found._replace(
        rule=LinearRule(guess.point, coefficients * jnp.where(found.converged, 1.0, jnp.nan))
    )
