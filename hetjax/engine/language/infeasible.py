"""States in which a household has no solution, which do no harm as long as nobody reaches them.

A grid holds states such as no wealth at an age with no pay, or a renter with a mortgage. What `household`
gives there is often not finite, and would spoil every sum that gives it a weight of 0.
"""

import dataclasses
from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.chosen import Choosing
from hetjax.engine.language.moves import by_state
from hetjax.engine.language.step import Step
from hetjax.numerics.kernels.barrier import fusion_barrier

# The share of people that lotteries may spill into such states.
MOST_STRANDED = 1e-4
# It stands for an infinite value, and its square is still finite.
_HUGE = 1e100


def with_infeasible_marked(step: Step, shape: tuple[int, ...], *, has_ages: bool) -> Step:
    """Return `step`, whose states have this `shape`, with the infeasible ones marked and made finite."""
    # Without the barriers, XLA would compute the value again for every array that is mended.
    value = jax.tree.map(fusion_barrier, step.value)
    infeasible = fusion_barrier(_infeasible(step, value, shape).astype(float)) > 0

    def value_of(leaf: Array) -> Array:
        if jnp.shape(leaf) != shape:
            return leaf
        return jnp.where(infeasible, _worst(leaf, infeasible, has_ages), leaf)

    def finite(array: Array) -> Array:
        return jnp.where(infeasible & ~jnp.isfinite(array), 0.0, array)

    utility = step.utility
    if utility is not None and (has_ages or not step.by_shock):
        consumption = jnp.where(infeasible, 1.0, by_state(utility.consumption, shape, "Utility"))
        other = finite(by_state(utility.other, shape, "Utility"))
        utility = dataclasses.replace(utility, consumption=consumption, other=other)
    return Step(
        jax.tree.map(value_of, value),
        step.moves.moves,
        OrderedDict((name, finite(output)) for name, output in step.outputs.items()),
        utility,
        heirs=step.heirs and step.heirs.moves,
        survival=step.survival,
        by_shock=step.by_shock,
        details=step.details,
        infeasible=infeasible,
    )


def strands_people(step: Step, mass: Array) -> Array:
    """Return whether `mass` has people in states in which the `step` has no solution."""
    if step.infeasible is None:
        return jnp.array(False)
    return jnp.where(step.infeasible, mass, 0.0).sum() > MOST_STRANDED


def _infeasible(step: Step, value: Any, shape: tuple[int, ...]) -> Array:
    """Return whether the household has no solution in each state.

    A NaN alone does not count: it is more often a mistake, which people would then learn to avoid.
    """
    found = by_state(False if step.infeasible is None else step.infeasible, shape, "infeasible")
    if step.moves.moves and isinstance(choosing := step.moves.moves[0], Choosing):
        found |= by_state(choosing.stuck, shape, "Each option's chance")
    if step.utility is not None and step.utility.function is None and not step.by_shock:
        found |= by_state(step.utility.consumption, shape, "Utility") <= 0
    for leaf in jax.tree.leaves(value):
        if jnp.shape(leaf) == shape:
            found |= jnp.isinf(leaf)
            if "consumption" in step.outputs:
                found |= jnp.isnan(leaf) & (step.outputs["consumption"] <= 0)
    return found


def _worst(leaf: Array, infeasible: Array, has_ages: bool) -> Array:
    """Return a value that people avoid: a high one if it falls with assets, as a marginal value does."""
    both = ~(infeasible[..., 1:] | infeasible[..., :-1])
    falls = jnp.where(both, jnp.sign(jnp.diff(jax.lax.stop_gradient(leaf))), 0.0).sum() < 0
    sign = jnp.where(falls, 1.0, -1.0)
    if has_ages:
        return jnp.where(jnp.isinf(leaf), jnp.sign(leaf), sign) * _HUGE
    # A search for a fixed point measures its errors against the values' size, so this one must be of theirs.
    return leaf.ravel()[jnp.argmax(jnp.where(infeasible, -jnp.inf, sign * leaf))]
