"""A safeguarded search for the root of a few equations, each evaluation of which is an inexact inner solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.fixed_point import largest

_PROBE = 3e-3
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.5, 1.5, 1e-4
_MOST_RETREATS = 10


class Evaluation(NamedTuple):
    residual: Array
    noise: Array  # about how far the inner solve leaves `residual` from its true value
    failure: Array  # 0, or the caller's code for why this point has no residual
    inner: Any  # the inner solution, from which the next evaluation starts


class Search(NamedTuple):
    point: Array
    found: Evaluation
    jacobian: Array
    converged: Array
    evaluations: Array
    obstacle: Array  # the failure code of the latest trial that failed, if it was recent


class _State(NamedTuple):
    search: Search
    radius: Array
    column: Array  # the next column of the Jacobian to measure; the number of unknowns if none
    setbacks: Array
    measured: Array  # whether the Jacobian has been measured near the current point
    stuck: Array


def quasi_newton(
    evaluate: Callable[[Array, Any, Array], Evaluation],
    point: Array,
    inner: Any,
    jacobian: Array,
    *,
    retreat: Array,
    tolerance: float,
    max_evaluations: ArrayLike,
    measure_at_root: bool = False,
) -> Search:
    """Broyden's method in a trust region, for unknowns and residuals scaled to be of order 1.

    `evaluate(point, inner, noise)` is asked for no more accuracy than the next step needs, and is traced
    once. A trial that fails or does not help shrinks the region; repeated setbacks have the Jacobian
    measured by differences. A failed first point moves by `retreat` until one can be evaluated.
    """
    count = len(point)

    def advance(state: _State) -> _State:
        search, base = state.search, state.search.found
        started, size = base.failure == 0, largest(base.residual)
        probing = state.column < count
        needed = jnp.where(probing, _PROBE / 30, jnp.maximum(size, tolerance) / 4)
        refining = ~started | (base.noise > needed)
        probing, stepping = probing & ~refining, ~probing & ~refining

        newton = -jnp.linalg.solve(search.jacobian, base.residual)
        newton = jnp.where(jnp.isfinite(newton).all(), newton, -base.residual)
        fraction = jnp.minimum(state.radius / largest(newton), 1.0)
        step = jnp.where(
            stepping, fraction * newton, _PROBE * (probing & (jnp.arange(count) == state.column))
        )
        step = jnp.where(started | (search.evaluations == 0), step, retreat)
        noise = jnp.where(stepping, jnp.clip(size / 60, tolerance / 5, 3e-3), jnp.minimum(needed / 4, 3e-3))
        trial = evaluate(search.point + step, base.inner, noise)
        worked = trial.failure == 0

        surprise = trial.residual - base.residual - search.jacobian @ step
        updated = search.jacobian + jnp.outer(surprise, step) / jnp.maximum(step @ step, 1e-300)
        before, after = jnp.linalg.norm(base.residual), jnp.linalg.norm(trial.residual)
        # A far worse point says little about the slope here.
        informative = worked & (probing | (stepping & (after < 4 * before + 1e-2)))
        helped = worked & (after < before * (1 - 0.1 * fraction))
        accepted = (refining & worked) | (stepping & worked & (after < before))
        length = largest(step)
        good = after < before * (1 - 0.4 * fraction)
        radius = jnp.where(good & worked, jnp.maximum(state.radius, 2 * length), state.radius)
        radius = jnp.where(helped, radius, jnp.maximum(length / 2, state.radius / 4))
        radius = jnp.where(stepping, jnp.minimum(radius, _LARGEST_RADIUS), state.radius)
        setbacks = jnp.where(stepping, jnp.where(helped, 0, state.setbacks + 1), state.setbacks)

        found = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), trial, base)
        found = found._replace(failure=jnp.where(started, 0, trial.failure))
        converged = (found.failure == 0) & (largest(found.residual) <= tolerance) & (found.noise <= tolerance)
        measured = state.measured & ~(stepping & accepted & (length > 10 * _PROBE))
        measure = stepping & (setbacks >= 3) & (setbacks % 3 == 0) & ~(measured & ~worked)
        measure |= measure_at_root & converged & ~measured
        return _State(
            Search(
                jnp.where(accepted | ~started, search.point + step, search.point),
                found,
                jnp.where(informative, updated, search.jacobian),
                converged,
                search.evaluations + 1,
                jnp.where(worked, jnp.where(helped & (fraction == 1), 0, search.obstacle), trial.failure),
            ),
            radius,
            jnp.where(measure, 0, state.column + probing),
            setbacks,
            measured | measure,
            jnp.where(
                started,
                (refining & ~worked) | (setbacks >= 12) | ((radius < _SMALLEST_RADIUS) & ~worked),
                ~worked & ((search.evaluations >= _MOST_RETREATS) | ~retreat.any()),
            ),
        )

    def unfinished(state: _State) -> Array:
        done = state.search.converged & (state.column == count)
        return ~done & ~state.stuck & (state.search.evaluations < max_evaluations)

    no, zero = jnp.array(False), jnp.int32(0)
    nothing = Evaluation(jnp.ones(count), jnp.ones(()), jnp.int32(-1), inner)
    search = Search(point, nothing, jacobian, no, zero, zero)
    first = _State(search, jnp.array(_FIRST_RADIUS), jnp.int32(count), zero, no, no)
    return jax.lax.while_loop(unfinished, advance, first).search
