"""The households' value when a period repeats for ever, and the derivatives of their backward step."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.tuning import BackwardStep, Linearization, Slope
from hetjax.engine.steady_state import cohorts
from hetjax.engine.steady_state.distribution import chains_of
from hetjax.engine.steady_state.equations import StationaryPeriod
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.fixed_point import (
    Elimination,
    FixedPoint,
    LinearOperator,
    differentiable,
    largest,
    newton_steps,
)
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.relative import relative_fixed_point, relative_unit

# A preconditioner is made once log values change by less than this share of their reach in a step.
_NEAR = 0.01


class AutodiffSlope(Slope):
    """A derivative from `jax.linearize`, whose argument has the shape of `like`.

    If `push` returns a pair, `entry` picks one of the two.
    """

    push: Any
    like: Array
    entry: int | None = eqx.field(default=None, static=True)

    def apply(self, change: Array) -> Array:
        return self.push(change) if self.entry is None else self.push(change)[self.entry]

    def pull(self, cotangent: Array) -> Array:
        return transpose_of(self.apply, self.like)(cotangent)


class _AutodiffStep(BackwardStep):
    period: StationaryPeriod

    def linearized(self, next_log_value: Array) -> Linearization:
        image, push = jax.linearize(
            lambda logs: jnp.log(self.period.step(jnp.exp(logs)).value), next_log_value
        )
        return Linearization(image, AutodiffSlope(push, next_log_value))


def backward_step(period: StationaryPeriod) -> BackwardStep:
    """Return the model's own tuned step, or else its `household` in logs."""
    own = period.model.backward_step(period.now)
    return _AutodiffStep(period) if own is None else own


def require_tunable(period: StationaryPeriod, value: Any) -> None:
    """Refuse a model whose states or `value` a tuned solver cannot take."""
    model, grid = period.model, period.grid
    fits = isinstance(value, Array) and value.shape[:-1] == model.shape[:-1]
    if not (fits and model.life_span is None and grid is not None and grid.axis == value.ndim - 1):
        raise ModelError(
            "has precondition, single_precision or stages. Those need a model without ages, whose last axis "
            "is an asset grid, and whose value is one positive array by state",
            "solver",
        )


def solve_value(
    solver: Solver,
    period: StationaryPeriod,
    start: Any,
    tolerance: ArrayLike,
    slow: CoarsePreconditioner | None = None,
    careful: Array | None = None,
) -> tuple[FixedPoint, CoarsePreconditioner | None]:
    """Return the value that `period` repeats, to a relative `tolerance`, and the preconditioner `slow`.

    The preconditioner is made here if it is blank or stale. A `careful` solve turns to elimination where
    Krylov steps stall.
    """
    if not solver.is_tuned:
        newton = solver.method != "iteration"
        options: dict[str, Any] = {"tolerance": tolerance, "max_steps": solver.max_steps, "newton": newton}
        return relative_fixed_point(lambda value: period.step(value).value, start, **options), None
    step = backward_step(period)

    def linearized(value: Array, slow: CoarsePreconditioner | None) -> tuple[Array, LinearOperator, Any]:
        image, exact, rounding = step.linearized(value)
        image = jnp.where(jnp.abs(image - value) < rounding, value, image)
        slope = exact.low_precision() if solver.single_precision else LinearOperator(exact.apply)
        if careful is not None:
            slope = slope._replace(elimination=Elimination(exact.apply, careful))
        if slow is not None:
            near, chains = largest(image - value) < _NEAR * step.reach, chains_of(period.model)
            slow = slow.or_else(lambda: CoarsePreconditioner.of(slope, chains, jnp.ones_like(value)), near)
        return image, slope._replace(correction=slow and slow.in_values), slow

    logs, plain_until = step.start(jnp.log(start))
    found, slow = newton_steps(
        linearized, logs, slow, tolerance=tolerance * step.reach, reach=step.reach, plain_until=plain_until
    )
    return FixedPoint(jnp.exp(found.value), found.residual / step.reach, found.steps), slow


def lasting_value(solver: Solver, period: StationaryPeriod, start: Any, tolerance: float) -> Any:
    """Return the value if `period` lasts for ever, with its derivatives. It is NaN if it is not found."""
    if period.model.life_span is not None:
        return cohorts.lifetime(period).value
    found = solve_value(solver, stop_gradient(period), stop_gradient(start), tolerance)[0]
    flat, whole = ravel_pytree(found.value)
    scale = relative_unit(found.value)

    def relative_step(multiples: Array, given: tuple[StationaryPeriod, Array]) -> Array:
        period, scale = given
        return ravel_pytree(period.step(whole(multiples * scale)).value)[0] / scale

    multiples = differentiable(relative_step, found._replace(value=flat / scale), (period, scale), tolerance)
    return whole(multiples * scale)
