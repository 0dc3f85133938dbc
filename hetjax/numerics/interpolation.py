"""Piecewise-cubic interpolation in one dimension."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def locate(points: ArrayLike, nodes: Array) -> Array:
    """The index of the interval of `nodes` that holds each point, or of the nearest interval."""
    return jnp.clip(jnp.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)


def hermite(t: Array, start: Array | float, end: Array, start_slope: Array, end_slope: Array) -> Array:
    """The cubic on [0, 1] with these end values and slopes."""
    rise = end - start
    return start + t * (rise + (1 - t) * ((start_slope - rise) * (1 - t) - (end_slope - rise) * t))


def monotone_slopes(nodes: Array, values: Array, *, flat_ends: bool = False) -> Array:
    """Slopes that keep a Hermite cubic monotone: Fritsch and Butland's harmonic mean, as in SciPy's PCHIP."""
    width = jnp.diff(nodes)
    secant = jnp.diff(values) / width
    left, right = secant[:-1], secant[1:]
    left_weight, right_weight = 2 * width[1:] + width[:-1], width[1:] + 2 * width[:-1]
    # The floor keeps the derivative of the quotient from overflowing in an empty tail.
    monotone = left * right > 1e-150
    denominator = jnp.where(monotone, left_weight * right + right_weight * left, 1.0)
    inner = jnp.where(monotone, (left_weight + right_weight) * left * (right / denominator), 0.0)
    ends = 0.0 if flat_ends else 1.0
    return jnp.concatenate([ends * secant[:1], inner, ends * secant[-1:]])


def monotone_cubic(points: ArrayLike, nodes: Array, values: Array, *, flat_ends: bool = False) -> Array:
    """The shape-preserving cubic through (`nodes`, `values`), constant outside them."""
    slopes = monotone_slopes(nodes, values, flat_ends=flat_ends)
    i = locate(points, nodes)
    width = nodes[i + 1] - nodes[i]
    t = _unit_clip((points - nodes[i]) / width)
    return hermite(t, values[i], values[i + 1], width * slopes[i], width * slopes[i + 1])


def invert_monotone_cubic(targets: Array, nodes: Array, values: Array) -> Array:
    """Where `monotone_cubic` of rising `values` equals each target; an end node if it never does."""
    slopes = monotone_slopes(nodes, values)
    i = locate(targets, values)
    width, rise = nodes[i + 1] - nodes[i], values[i + 1] - values[i]
    rise = jnp.where(rise > 1e-100, rise, 1.0)
    level = _unit_clip((targets - values[i]) / rise)
    t = _unit_root(level, width * slopes[i] / rise, width * slopes[i + 1] / rise)
    return nodes[i] + width * jnp.where(targets >= values[-1], 1.0, t)


def _unit_clip(t: Array) -> Array:
    """Unlike `jnp.clip`, this keeps the whole derivative at a point that sits exactly on a node."""
    return jnp.where(t < 0, 0.0, jnp.where(t > 1, 1.0, t))


@jax.custom_jvp
def _unit_root(level: Array, start_slope: Array, end_slope: Array) -> Array:
    """Where the rising Hermite cubic from 0 to 1 reaches `level`, by bisection."""

    def halve(step: Array, t: Array) -> Array:
        above = hermite(t, 0.0, jnp.ones(()), start_slope, end_slope) >= level
        return t + jnp.where(above, -0.25, 0.25) * 0.5**step

    return jnp.where(level > 0, jax.lax.fori_loop(0, 52, halve, jnp.full_like(level, 0.5)), 0.0)


@_unit_root.defjvp
def _unit_root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, start, end), (d_level, d_start, d_end) = primals, tangents
    t = _unit_root(*primals)
    slope = 6 * t * (1 - t) + start * (1 - t) * (1 - 3 * t) + end * t * (3 * t - 2)
    moved = d_level - t * (1 - t) * ((1 - t) * d_start - t * d_end)
    return t, moved / jnp.maximum(slope, 1e-8)
