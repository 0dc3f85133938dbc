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
_ON_THE_WAY = 0.03  # the tolerance at intermediate points
_MAX_SEARCHES = 36


class _Walk(NamedTuple):
    found: Projection  # the latest search
    safe: LinearRule  # the rule at `done`
    done: Array
    stride: Array
    sloped: Array  # whether the next search finds slopes too
    always_sloped: Array  # whether those on the way do
    finished: Array
    searches: Array


@compiled_lean
def follow(
    start: Setting, end: Setting, guess: Projection, fallback: LinearRule, stride: Array, tolerance: Array
) -> Projection:
    """The equilibrium at `end`, by continuation from `start`. A `stride` of 0 skips the search.

    The first search starts from `guess`, a fraction `stride` of the way along. If it fails, shorter strides
    start from `fallback`, which should nearly solve `start`. If its prices are constant, they stay so
    until the end is reached. This one compiled program finds the steady state and every year of a path.
    """
    yes, no = jnp.bool_(True), jnp.bool_(False)

    def advance(walk: _Walk) -> _Walk:
        goal = _goal(walk.done, walk.stride)
        last = (goal == 1) & walk.sloped
        setting = jax.tree.map(lambda a, b: b + (1 - goal) * (a - b), start, end)
        found = EQUATION.search(
            walk.found, setting, jnp.where(last, tolerance, _ON_THE_WAY), jnp.where(last, 20, 15), walk.sloped
        )
        quick = found.evaluations - walk.found.evaluations <= 4
        taken, walk = goal - walk.done, walk._replace(searches=walk.searches + 1)
        stride = jnp.maximum(taken, 0.01) * jnp.where(quick, 1.35, 1.0)
        # The path of solutions bends, so the next guess goes only part of the way along its secant.
        reach = jnp.where(walk.done > 0, 0.6 * (_goal(goal, stride) - goal) / jnp.maximum(taken, 1e-3), 0.0)
        ahead = found.rule.with_level(found.rule.level + reach * (found.rule.level - walk.safe.level))
        onward = walk._replace(
            found=found._replace(rule=ahead, stale=found.stale | ((goal == 1) & ~last)),
            safe=found.rule,
            done=goal,
            stride=stride,
            sloped=walk.sloped | (goal == 1),
            finished=last,
        )
        # With many households at the borrowing limit, slopes are steep and cannot be found in one leap.
        anew = walk._replace(
            safe=fallback, done=jnp.float64(0), stride=jnp.float64(FIRST_STRIDE), always_sloped=yes
        )
        back = either(walk.done == 1, anew, walk._replace(stride=taken / 4))
        back = back._replace(found=found._replace(rule=back.safe, stale=yes), sloped=back.always_sloped)
        return either(found.converged, onward, back)

    def unfinished(walk: _Walk) -> Array:
        return ~walk.finished & (walk.stride > 2e-3) & (walk.searches < _MAX_SEARCHES)

    none = jnp.int32(0)
    guess = guess._replace(evaluations=none, krylov_steps=none)
    first = _Walk(
        guess, fallback, jnp.float64(0), stride, prices_move(guess.rule), prices_move(fallback), no, none
    )
    walk = jax.lax.while_loop(unfinished, advance, first)
    return walk.found._replace(converged=walk.finished)


def _goal(done: Array, stride: Array) -> Array:
    """A sliver left at the end would cost a whole search."""
    return jnp.where(done + 1.1 * stride < 1, done + stride, 1.0)
