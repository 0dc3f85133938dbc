"""Piecewise interpolation in one dimension."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.indexing import pick, pick_pairs
from hetjax.numerics.kernels.searching import locate, locate_in_rows
from hetjax.numerics.roots import bisect


def hermite(t: Array, start: Array | float, end: Array, start_slope: Array, end_slope: Array) -> Array:
    """Return, at `t`, the cubic on [0, 1] that has these values and slopes at its start and its end."""
    rise = end - start
    return start + t * (rise + (1 - t) * ((start_slope - rise) * (1 - t) - (end_slope - rise) * t))


def monotone_slopes(nodes: Array, values: Array, *, flat_ends: bool = False) -> Array:
    """Return slopes at the `nodes` that keep a Hermite cubic through `values` monotone.

    They are Fritsch and Butland's harmonic means, as in SciPy's PCHIP. With `flat_ends`, the first and the
    last are zero.
    """
    width, rise = jnp.diff(nodes), jnp.diff(values)
    inner = _harmonic_slope(width[..., :-1], width[..., 1:], rise[..., :-1], rise[..., 1:])
    ends = 0.0 if flat_ends else 1.0
    first, last = (ends * rise[..., end] / width[..., end] for end in (slice(1), slice(-1, None)))
    return fusion_barrier(jnp.concatenate([first, inner, last], -1))


def slopes_in_widths(nodes: Array, values: Array) -> tuple[Array, Array]:
    """Return the derivatives of `monotone_slopes` in the widths of the intervals beside each node.

    The first is for the interval before the node, and the second for the one after it.
    """
    width, rise = jnp.diff(nodes), jnp.diff(values)
    before, after = jax.grad(lambda *widths: _harmonic_slope(*widths, rise[:-1], rise[1:]).sum(), (0, 1))(
        width[:-1], width[1:]
    )
    ends, zero = -rise / width**2, jnp.zeros(1)
    return fusion_barrier(jnp.concatenate([zero, before, ends[-1:]])), fusion_barrier(
        jnp.concatenate([ends[:1], after, zero])
    )


@pointwise
def _harmonic_slope(before: Array, after: Array, rise_before: Array, rise_after: Array) -> Array:
    left, right = rise_before / before, rise_after / after
    left_weight, right_weight = 2 * after + before, after + 2 * before
    # The floor keeps the derivative of the quotient from overflowing in an empty tail.
    monotone = left * right > 1e-150
    denominator = jnp.where(monotone, left_weight * right + right_weight * left, 1.0)
    return jnp.where(monotone, (left_weight + right_weight) * left * (right / denominator), 0.0)


def monotone_cubic(points: ArrayLike, nodes: Array, values: Array, *, flat_ends: bool = False) -> Array:
    """Return the shape-preserving cubic through (`nodes`, `values`), at `points`.

    It is constant outside the nodes. With `flat_ends`, its slope is zero at the first and the last node.
    """
    slopes = monotone_slopes(nodes, values, flat_ends=flat_ends)
    i = locate(points, nodes)
    return _between(jnp.asarray(points, float), *ends_of(i, nodes, values, slopes))


def ends_of(interval: Array, *rows: Array) -> list[Array]:
    """Return the values of each of `rows` at the start and at the end of each `interval`."""
    return [pick(row, index) for row in rows for index in (interval, interval + 1)]


@pointwise
def _between(point: Array, low: Array, high: Array, start: Array, end: Array, *slopes: Array) -> Array:
    width = high - low
    return hermite(unit_clip((point - low) / width), start, end, width * slopes[0], width * slopes[1])


def extended_cubic(points: Array, nodes: Array, values: Array, interval: Array | None = None) -> Array:
    """Return the monotone cubic through (`nodes`, `values`) at `points`, continued by straight lines.

    It works along the last axis, and is NaN unless the nodes rise. Any `interval` saves the search for it.
    """
    nodes, values = fusion_barrier(nodes), fusion_barrier(values)
    slopes = jnp.where(jnp.diff(nodes).min(-1, keepdims=True) > 0, monotone_slopes(nodes, values), jnp.nan)
    return fusion_barrier(_beyond(points, *around(points, nodes, values, slopes, interval=interval)))


def around(points: Array, nodes: Array, *rows: Array, interval: Array | None = None) -> list[Array]:
    """Return `nodes` and each of `rows` at both ends of the intervals that hold `points`.

    The search is along the last axis, and the other axes broadcast. Any `interval` takes its place.
    """
    columns = jnp.broadcast_arrays(nodes, *rows)
    shape, count = columns[0].shape, nodes.shape[-1]
    starts = np.arange(0, columns[0].size, count, dtype=np.int32).reshape(*shape[:-1], 1)
    table = fusion_barrier(jnp.stack(columns, -1).reshape(-1, len(columns)))
    ends = pick_pairs(table, (locate_in_rows(points, nodes) if interval is None else interval) + starts)
    return [ends[..., end, column] for column in range(len(columns)) for end in (0, 1)]


@pointwise
def _beyond(point: Array, low: Array, high: Array, start: Array, end: Array, *slopes: Array) -> Array:
    """Return the Hermite cubic of one interval at `point`, continued outside it by a straight line.

    The slope at an end node is that of its interval, so the line joins smoothly.
    """
    width = high - low
    t = (point - low) / width
    inside = unit_clip(t)
    return hermite(inside, start, end, width * slopes[0], width * slopes[1]) + (t - inside) * (end - start)


def invert_monotone_cubic(targets: Array, nodes: Array, values: Array) -> Array:
    """Return the points at which the `monotone_cubic` through rising `values` equals `targets`.

    A target that it never reaches gives an end of the `nodes`.
    """
    slopes = monotone_slopes(nodes, values)
    i = locate(targets, values)
    low, high, start, end, start_slope, end_slope = ends_of(i, nodes, values, slopes)
    width, rise = high - low, jnp.where(end - start > 1e-100, end - start, 1.0)
    level = unit_clip((targets - start) / rise)
    t = _unit_root(level, width * start_slope / rise, width * end_slope / rise)
    return low + width * jnp.where(targets >= values[-1], 1.0, t)


def broken_line_integral(points: Array, knots: Array, heights: Array) -> Array:
    """Return the integral from 0 to `points` of the broken line with these `heights` at a few `knots`.

    The line is flat outside the knots.
    """
    total = heights[0] * points
    # Each stretch adds a quadratic and then a line.
    for start, width, slope in zip(knots, jnp.diff(knots), jnp.diff(heights) / jnp.diff(knots), strict=False):
        beyond = jnp.maximum(points - start, 0.0)
        within = jnp.minimum(beyond, width)
        total = total + slope * within * (beyond - within / 2)
    return total


def unit_clip(t: Array) -> Array:
    """Return `t` clipped to [0, 1]. Unlike `jnp.clip`, this keeps the whole derivative at 0 and at 1."""
    return jnp.where(t < 0, 0.0, jnp.where(t > 1, 1.0, t))


@jax.custom_jvp
def _unit_root(level: Array, start_slope: Array, end_slope: Array) -> Array:
    """Return the point at which a rising Hermite cubic from 0 to 1 reaches `level`, found by bisection."""

    def shortfall(t: Array) -> Array:
        return level - hermite(t, 0.0, jnp.ones(()), start_slope, end_slope)

    return jnp.where(level > 0, bisect(shortfall, jnp.zeros_like(level), jnp.ones_like(level), 52), 0.0)


@_unit_root.defjvp
def _unit_root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, start, end), (d_level, d_start, d_end) = primals, tangents
    t = _unit_root(*primals)
    slope = 6 * t * (1 - t) + start * (1 - t) * (1 - 3 * t) + end * t * (3 * t - 2)
    moved = d_level - t * (1 - t) * ((1 - t) * d_start - t * d_end)
    return t, moved / jnp.maximum(slope, 1e-8)
