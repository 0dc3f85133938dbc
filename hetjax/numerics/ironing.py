"""The best savings on an endogenous grid that folds back, as a smooth function of cash.

Savings jump from a₁ to a₂ at the cash x where both are worth the same: ∫ u′(x − a) − u′(c(a)) da = 0 over
[a₁, a₂]. That is an isotonic regression weighted by the secant slopes of u′, so it needs no value function.
"""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import around
from hetjax.numerics.isotonic import isotonic, pool_totals
from hetjax.numerics.kernels.barrier import fusion_barrier


def ironed(needed: Array, savings: Array, crra: Array) -> Array:
    """The cash at which each of `savings` is best, or is jumped over. It never falls along the last axis.

    The first round takes u″ for the secant. The second leaves an error of the third order in a fold's depth.
    """
    consumption, widths, level = needed - savings, jnp.asarray(jnp.gradient(savings)), needed
    for _ in range(2):
        midpoint = jnp.maximum(consumption + (level - needed) / 2, consumption / 4)
        relative = midpoint / jax.lax.stop_gradient(consumption[..., -1:])
        weights = widths * jnp.exp(jnp.minimum(-(crra + 1) * jnp.log(relative), 300.0))
        pools = isotonic(*jax.lax.stop_gradient((needed, weights)))[1]
        level = pool_totals(weights / pool_totals(weights, pools) * needed, pools)
    return level


def tent_means(knots: Array, nodes: Array) -> Array:
    """Under the tent of each inner node, the mean of the broken line that reaches `nodes` at `knots`.

    The line is 0 before the first knot, where it starts, and may jump. Past the last it goes on straight.
    The means have continuous slopes in the knots, even as a jump passes a node.
    """
    start, top = 7 * len(nodes) // 8, knots[..., -1:]
    run = top - knots[..., start, None]
    last = jnp.maximum(nodes[-1], top) + run
    beyond = nodes[-1] + (last - top) * (nodes[-1] - nodes[start]) / run
    # The line less the identity is integrated, as it is far smaller, and second differences lose digits.
    origin, rise = jnp.zeros_like(top), jnp.broadcast_to(nodes, knots.shape)
    first, knots = knots[..., :1], fusion_barrier(jnp.concatenate([origin, knots, last], -1))
    values = fusion_barrier(jnp.concatenate([origin, rise, beyond], -1) - knots)
    widths, before, after = jnp.diff(knots), values[..., :-1], values[..., 1:]
    once = running_sums(widths * (before + after) / 2)
    twice = running_sums(widths * (once[..., :-1] + widths * (2 * before + after) / 6))
    low, high, before, after, area, _, volume, _ = around(jnp.asarray(nodes), knots, values, once, twice)
    past = jnp.maximum(nodes - low, 0.0)
    slope = (after - before) / jnp.where(high > low, high - low, 1.0)
    at_nodes = fusion_barrier(volume + past * (area + past * (before / 2 + past * slope / 6)))
    means = 2 * jnp.diff(jnp.diff(at_nodes) / jnp.diff(nodes)) / (nodes[2:] - nodes[:-2])
    return jnp.where(nodes[2:] > first, tent_centres(nodes) + means, 0.0)


def tent_centres(nodes: Array) -> Array:
    return (nodes[:-2] + nodes[1:-1] + nodes[2:]) / 3


def running_sums(steps: Array) -> Array:
    """Along the last axis, from 0."""
    return fusion_barrier(jnp.cumsum(jnp.concatenate([jnp.zeros_like(steps[..., :1]), steps], -1), -1))
