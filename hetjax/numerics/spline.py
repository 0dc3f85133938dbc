"""A cubic interpolant that is cheap to differentiate many times over, for up to a few hundred nodes."""

import jax.numpy as jnp
from jax import Array

from hetjax.numerics.implicit import stop_gradient


def spline(at: Array, nodes: Array, values: Array) -> list[Array]:
    """Return each row of `values` on `nodes`, interpolated at the points `at`.

    The slope is continuous, and constant beyond the nodes. Slopes at the nodes are those of parabolas through
    neighbours, so the result is linear in `values`.
    """
    width = jnp.diff(nodes)
    secant = jnp.diff(values) / width[None]
    left, right = jnp.hstack([secant[:, :1], secant]), jnp.hstack([secant, secant[:, -1:]])
    before, after = jnp.append(width[:1], width), jnp.append(width, width[-1:])
    slope = left + (right - left) * (before / (before + after))[None]
    start, end = slope[:, :-1] - secant, slope[:, 1:] - secant
    bends = jnp.vstack([-(2 * start + end) / width[None], (start + end) / width[None] ** 2])
    lines = jnp.vstack([values, slope])

    # A matrix product looks up each point's cell. XLA would fuse a gather with the lines above, and so
    # repeat them for every point; and the product's transpose needs no scatter.
    edges = jnp.concatenate([jnp.array([-jnp.inf]), stop_gradient(nodes), jnp.array([jnp.inf])])[:, None]
    inside = ((edges[:-1] < at[None]) & (at[None] <= edges[1:])).astype(float)
    step = at - jnp.append(nodes[:1], nodes) @ inside
    level, rise = jnp.split(jnp.hstack([lines[:, :1], lines]) @ inside, 2)
    square, cube = jnp.split(bends @ inside[1:-1], 2)
    return [level[k] + step * (rise[k] + step * (square[k] + step * cube[k])) for k in range(len(values))]
