"""Finding the interval of a grid that holds a point."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.kernels.control import short_scan
from hetjax.numerics.kernels.indexing import pick

_FEW_INTERVALS, _LONGEST_TABLE = 16, 2**18


def locate(points: ArrayLike, nodes: Array | np.ndarray) -> Array:
    """Return, for each of `points`, the index of the interval of `nodes` that holds it, or is nearest."""
    if isinstance(nodes, np.ndarray) and (found := _looked_up(points, nodes)) is not None:
        return found
    return locate_in_rows(jnp.asarray(points), jnp.asarray(nodes))


def locate_in_rows(points: Array, nodes: Array) -> Array:
    """Return the interval that holds each of `points`, along the last axis of `nodes`.

    The other axes of `nodes` broadcast with those of `points`.
    """
    points, nodes = jax.lax.stop_gradient((points, nodes))
    count = nodes.shape[-1]
    if count - 1 <= _FEW_INTERVALS:
        inner = nodes[1:-1] if nodes.ndim == 1 else nodes[..., None, 1:-1]
        return (inner <= points[..., None]).sum(-1, dtype=jnp.int32)
    flat = nodes.ravel()
    starts = np.arange(0, nodes.size, count, dtype=np.int32).reshape(
        nodes.shape[:-1] + (1,) * (nodes.ndim > 1)
    )

    # One index is the whole state of this bisection, which makes it twice as fast as `searchsorted`.
    def halve(low: Array, half: Array) -> Array:
        return jax.lax.select(pick(flat, low + half) <= points, low + half, low)

    first = jnp.broadcast_to(starts, jnp.broadcast_shapes(points.shape, starts.shape))
    found = short_scan(halve, first, _halves(count - 1))
    return found if nodes.ndim == 1 else found - starts


def _halves(count: int) -> np.ndarray:
    """Return the steps of a bisection among `count` intervals."""
    left = -(-count // 2 ** np.arange((count - 1).bit_length()))
    return (left // 2).astype(np.int32)


def _looked_up(points: ArrayLike, nodes: np.ndarray) -> Array | None:
    """Return the interval of each of `points` from a look-up table, or None if that would be too long.

    A float's leading bits rise with it, and are about its logarithm. Enough of them tell the nodes apart.
    """
    centre, width = nodes[np.diff(nodes).argmin()], np.diff(nodes).min()

    def key(values: Any, dropped: int, xp: Any) -> Any:
        bits = (xp.abs(values - centre) + width).view(np.int64) - np.float64(width).view(np.int64)
        return xp.where(values < centre, -(bits >> dropped) - 1, bits >> dropped)

    for dropped in range(52, 36, -1):
        keys = key(nodes, dropped, np)
        if np.diff(keys).all() and keys[-1] - keys[0] < _LONGEST_TABLE:
            table = np.searchsorted(keys[1:-1], np.arange(keys[0], keys[-1] + 1)).astype(np.int32)
            at = jax.lax.stop_gradient(jnp.asarray(points, float))
            below = pick(
                table, jnp.clip(key(at, dropped, jnp) - keys[0], 0, len(table) - 1).astype(jnp.int32)
            )
            return below + (at >= pick(np.append(nodes[1:-1], np.nan), below))
    return None
