"""The search for a year's equilibrium, in strides from a setting whose solution is nearly known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled_lean
from hetjax.models.portfolio.equilibrium import EQUATION, Setting, prices_move
from hetjax.numerics.loops import either
from hetjax.numerics.projection import LinearRule, Projection

TOLERANCE = 1e-10
FIRST_STRIDE = 0.1
_INTERMEDIATE_TOLERANCE = 0.03  # the tolerance at intermediate points
_MAX_SEARCHES = 36


class _Continuation(NamedTuple):
    """The state of a continuation: how far along it is, and what its next search starts from."""

    found: Projection  # the latest search
    safe: LinearRule  # the rule at `done`
    done: Array
    stride: Array
    sloped: Array  # whether the next search finds slopes too
    always_sloped: Array  # whether those on the way do
    finished: Array
    searches: Array


@compiled_lean
def solve_by_continuation(
    start: Setting, end: Setting, guess: Projection, fallback: LinearRule, stride: Array, tolerance: Array
) -> Projection:
    """Return the equilibrium at `end`, found by continuation from `start`.

    The first search starts from `guess`, a fraction `stride` of the way along; a `stride` of 0 skips the
    search. If it fails, shorter strides start from `fallback`, which should nearly solve `start`. If its
    prices are constant, they stay so until the end is reached. This one compiled program finds the steady
    state and every year of a path.
    """
    yes, no = jnp.bool_(True), jnp.bool_(False)

    def advance(state: _Continuation) -> _Continuation:
        goal = _goal(state.done, state.stride)
        last = (goal == 1) & state.sloped
        setting = jax.tree.map(lambda a, b: b + (1 - goal) * (a - b), start, end)
        found = EQUATION.search(
            state.found,
            setting,
            jnp.where(last, tolerance, _INTERMEDIATE_TOLERANCE),
            jnp.where(last, 20, 15),
            state.sloped,
        )
        was_quick = found.evaluations - state.found.evaluations <= 4
        taken, state = goal - state.done, state._replace(searches=state.searches + 1)
        stride = jnp.maximum(taken, 0.01) * jnp.where(was_quick, 1.35, 1.0)
        # The path of solutions bends, so the next guess goes only part of the way along its secant.
        reach = jnp.where(state.done > 0, 0.6 * (_goal(goal, stride) - goal) / jnp.maximum(taken, 1e-3), 0.0)
        ahead = found.rule.with_level(found.rule.level + reach * (found.rule.level - state.safe.level))
        onward = state._replace(
            found=found._replace(rule=ahead, stale=found.stale | ((goal == 1) & ~last)),
            safe=found.rule,
            done=goal,
            stride=stride,
            sloped=state.sloped | (goal == 1),
            finished=last,
        )
        # With many households at the borrowing limit, slopes are steep and cannot be found in one leap.
        restart = state._replace(
            safe=fallback, done=jnp.float64(0), stride=jnp.float64(FIRST_STRIDE), always_sloped=yes
        )
        back = either(state.done == 1, restart, state._replace(stride=taken / 4))
        back = back._replace(found=found._replace(rule=back.safe, stale=yes), sloped=back.always_sloped)
        return either(found.converged, onward, back)

    def unfinished(state: _Continuation) -> Array:
        return ~state.finished & (state.stride > 2e-3) & (state.searches < _MAX_SEARCHES)

    none = jnp.int32(0)
    guess = guess._replace(evaluations=none, krylov_steps=none)
    first = _Continuation(
        guess, fallback, jnp.float64(0), stride, prices_move(guess.rule), prices_move(fallback), no, none
    )
    state = jax.lax.while_loop(unfinished, advance, first)
    return state.found._replace(converged=state.finished)


def _goal(done: Array, stride: Array) -> Array:
    """Return the fraction of the way that the next search aims for, one `stride` beyond `done`.

    A stride that nearly reaches the end goes all the way, since the remainder would cost a whole search.
    """
    return jnp.where(done + 1.1 * stride < 1, done + stride, 1.0)
