"""Local means of a broken line that may jump, which move smoothly as a jump passes a node."""

import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import around
from hetjax.numerics.kernels.barrier import fusion_barrier


def tent_means(knots: Array, nodes: Array, points: Array) -> Array:
    """Return the mean, under the tent of each inner point, of the line that reaches `nodes` at `knots`.

    The line is 0 before the first knot, where it starts, and may jump. Past the last it goes on straight.
    The means have continuous slopes in the knots, even as a jump passes a point. A tent stands on a point
    and its two neighbours along the last axis.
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
    low, high, before, after, area, _, volume, _ = around(points, knots, values, once, twice)
    past = jnp.maximum(points - low, 0.0)
    slope = (after - before) / jnp.where(high > low, high - low, 1.0)
    at_points = fusion_barrier(volume + past * (area + past * (before / 2 + past * slope / 6)))
    means = 2 * jnp.diff(jnp.diff(at_points) / jnp.diff(points)) / (points[..., 2:] - points[..., :-2])
    return jnp.where(points[..., 2:] > first, tent_centres(points) + means, 0.0)


def tent_centres(points: Array) -> Array:
    """Return the centre of mass of the tent on each of the inner `points`."""
    return (points[..., :-2] + points[..., 1:-1] + points[..., 2:]) / 3


def running_sums(steps: Array) -> Array:
    """Return the running sums of `steps` along the last axis, starting from 0."""
    return fusion_barrier(jnp.cumsum(jnp.concatenate([jnp.zeros_like(steps[..., :1]), steps], -1), -1))
