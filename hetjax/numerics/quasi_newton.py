"""A safeguarded search for the root of a few equations, whose evaluation is an inexact inner solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics import dense
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.loops import either, while_loop, xp

_PROBE, _LONGEST_STEP, _FIRST_TIME_STEP = 3e-3, 1.0, 0.5
_MOST_RETREATS, _MOST_FAILURES = 8, 8
WIDEST = 300.0


class Evaluation(NamedTuple):
    """The residual at one point, with its accuracy and the inner solution behind it."""

    residual: Array
    noise: Array  # about how far the inner solve leaves `residual` from its true value
    failure: Array  # 0, or the caller's code for why this point has no residual
    inner: Any  # the inner solution, from which the next evaluation starts


class Search(NamedTuple):
    """The state of a search for a root: its point, the evaluation there, and its estimate of the Jacobian."""

    point: Array
    found: Evaluation
    jacobian: Array
    converged: Array
    evaluations: Array
    obstacle: Array  # the failure code of the latest trial that failed


class _State(NamedTuple):
    search: Search
    covariance: Array  # the covariance of the error in a row of the Jacobian
    time_step: Array
    column: Array  # the next column of the Jacobian to measure; −1 before, and the number of unknowns after
    failures: Array


def quasi_newton(
    evaluate: Callable[[Array, Any, Array], Evaluation],
    point: Array,
    inner: Any,
    jacobian: Array,
    *,
    retreat: Array,
    tolerance: Array | float,
    max_evaluations: ArrayLike,
    measure_at_root: bool = False,
    widest: ArrayLike = WIDEST,
    shortened: Callable[[Array, Array], Array] = lambda point, step: step,
) -> Search:
    """Find a root by pseudo-transient continuation with secant updates, from `point` and its `jacobian`.

    The unknowns and the residuals should be of order 1. A step solves (J + I/Δt) δ = −F. With a small time
    step Δt each unknown moves against its own residual, which must rise with it; that passes the local minima
    of |F| at which a line search stalls. Δt grows as J predicts well, and the steps become Newton's.

    Args:
        evaluate: A function of the point, `inner` and the noise allowed, which returns an `Evaluation`. It is
            traced once, and asked for no more accuracy than the next step needs.
        point: A first guess at the root.
        inner: The inner solution from which the first evaluation starts.
        jacobian: A first guess at J.
        retreat: The move to make if the first point fails. If it is zero, that failure ends the search.
        tolerance: The largest residual accepted. It widens with slopes above 3, as rounding does.
        max_evaluations: The most calls of `evaluate` in the search.
        measure_at_root: Whether to measure J by differences once the root is found.
        widest: The most by which the tolerance may be multiplied.
        shortened: A function of the point and a step, which may cut that step short.
    """
    count = len(point)
    prior = xp.diag(xp.maximum((jacobian**2).sum(0), 1.0))

    def steepness(jacobian: Array) -> Array:
        return xp.clip(largest(jacobian) / 3, 1.0, widest)

    def advance(state: _State) -> _State:
        search, base = state.search, state.search.found
        started, size, steep = base.failure == 0, largest(base.residual), steepness(search.jacobian)
        probing = state.column >= 0
        needed = xp.where(probing, _PROBE / 30, xp.maximum(size / steep, tolerance) / 10)
        refining = ~started | ((base.noise > needed) & (probing | (base.noise > tolerance)))
        probing, stepping = probing & ~refining, ~probing & ~refining

        newton = -dense.solve(search.jacobian + xp.eye(count) / state.time_step, base.residual)
        newton = xp.where(xp.isfinite(newton).all(), newton, -base.residual)
        probe = _PROBE * (probing & (xp.arange(count) == state.column))
        newton = shortened(search.point, newton * xp.minimum(_LONGEST_STEP / largest(newton), 1.0))
        step = xp.where(stepping, newton, probe)
        step = xp.where(started | (search.evaluations == 0), step, retreat)
        noise = xp.where(stepping, xp.maximum(size / steep / 300, tolerance / 5), needed / 4)
        trial = evaluate(search.point + step, base.inner, xp.minimum(noise, 1e-3))
        worked = trial.failure == 0

        prediction_error = trial.residual - base.residual - search.jacobian @ step
        gain, covariance = _secant_gain(xp.where(probing, prior, state.covariance), prior, step)
        learned = worked & ~refining
        jacobian = search.jacobian + xp.where(learned, xp.outer(prediction_error, gain), 0.0)
        before, after = xp.linalg.norm(base.residual), xp.linalg.norm(trial.residual)
        accepted = worked & (refining | (stepping & (after < xp.maximum(3 * before, 0.3))))
        time_step = state.time_step * xp.where(
            stepping, xp.clip(before / xp.linalg.norm(prediction_error) / 2, 0.5, 2.5), 1
        )
        time_step = xp.where(accepted, xp.clip(xp.maximum(time_step, 1 / after), 0.0, 1e15), state.time_step)
        # After a setback, a time step of 1/|J| about halves the step.
        slower = xp.minimum(state.time_step / 2, largest(step) / size)
        time_step = xp.where(stepping & ~accepted, slower, time_step)

        found = either(accepted, trial, base)
        found = found._replace(failure=xp.where(started, 0, trial.failure))
        close = largest(found.residual) <= tolerance * steepness(jacobian)
        converged = search.converged | ((found.failure == 0) & close & (found.noise <= tolerance))
        point = xp.where(accepted | ~started, search.point + step, search.point)
        obstacle = xp.where(worked, search.obstacle, trial.failure)
        giving_up = xp.where(started, refining, (search.evaluations >= _MOST_RETREATS) | ~retreat.any())
        return _State(
            Search(point, found, jacobian, converged, search.evaluations + 1, obstacle),
            xp.where(learned & stepping, covariance, state.covariance),
            time_step,
            xp.where(converged & (state.column < 0), 0 if measure_at_root else count, state.column + probing),
            state.failures + ~worked * xp.where(giving_up, _MOST_FAILURES, started),
        )

    def unfinished(state: _State) -> Array:
        budget = max_evaluations + count * state.search.converged
        return (
            (state.column < count) & (state.failures < _MOST_FAILURES) & (state.search.evaluations < budget)
        )

    zero = xp.int32(0)
    nothing = Evaluation(xp.ones(count), xp.ones(()), xp.int32(-1), inner)
    search = Search(point, nothing, jacobian, xp.array(False), zero, zero)
    first = _State(search, prior, xp.array(_FIRST_TIME_STEP), xp.int32(-1), zero)
    return while_loop(unfinished, advance, first).search


def _secant_gain(covariance: Array, prior: Array, step: Array) -> tuple[Array, Array]:
    """Return the gain of Broyden's update as a Kalman filter, and the covariance after the `step`.

    Short steps keep what earlier ones taught, and long ones forget it.
    """
    forgotten = xp.minimum(0.2 * xp.sqrt(step @ prior @ step) + 1e-3, 1.0)
    covariance = (1 - forgotten) * covariance + forgotten * prior
    along = covariance @ step
    gain = along / xp.maximum(step @ along, 1e-300)
    return gain, covariance - xp.outer(gain, along)
