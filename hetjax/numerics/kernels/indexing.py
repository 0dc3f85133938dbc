"""Gathers, scatters and broadcasts, in the forms that XLA runs fastest."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def pick(values: Array | np.ndarray, index: Array | np.ndarray) -> Array:
    """Return `values[index]` without checking the bounds, for indices that are known to be in range."""
    rest = tuple(range(index.ndim, index.ndim + values.ndim - 1))
    numbers = jax.lax.GatherDimensionNumbers(rest, (0,), (0,))
    return jax.lax.gather(values, index[..., None], numbers, (1, *values.shape[1:]), mode="promise_in_bounds")


def pick_pairs(table: Array, index: Array) -> Array:
    """Return rows `index` and `index + 1` of `table`, on two new last axes.

    One gather is faster than a gather for each column.
    """
    numbers = jax.lax.GatherDimensionNumbers((index.ndim, index.ndim + 1), (), (0,))
    return jax.lax.gather(table, index[..., None], numbers, (2, table.shape[1]), mode="promise_in_bounds")


def added_in_fours(size: int, first: Array, amounts: Array) -> Array:
    """Return `size` zeros, to which the four `amounts[i]` have been added from place `first[i]` on."""
    numbers, zeros = jax.lax.ScatterDimensionNumbers((1,), (), (0,)), jnp.zeros(size, amounts.dtype)
    return jax.lax.scatter_add(
        zeros, first.reshape(-1, 1), amounts.reshape(-1, 4), numbers, mode="promise_in_bounds"
    )


def folded(landed: Array, shifts: Sequence[int] = range(4)) -> Array:
    """Return each node's total, where `landed[i, k]` is meant for node i + `shifts[k]`.

    Adding straight to the nodes takes three times as long, as each addition waits for the one it overlaps.
    """
    # In reverse mode one slice for each column would become a sum of as many whole arrays.
    columns, rest = jnp.unstack(landed, axis=1), [(0, 0)] * (landed.ndim - 2)
    moved = [
        jnp.pad(column[: len(landed) - by], [(by, 0), *rest])
        for column, by in zip(columns, shifts, strict=True)
    ]
    return functools.reduce(jnp.add, moved)


def repeated(values: Array, times: int) -> Array:
    """Return `values`, repeated a number of `times` along a new last axis.

    In reverse mode a plain broadcast becomes a short sum, which a CPU runs far slower.
    """
    return jax.lax.platform_dependent(
        values[..., None],
        cpu=lambda column: jnp.matmul(column, np.ones((1, times), values.dtype), precision="highest"),
        default=lambda column: jnp.broadcast_to(column, (*values.shape, times)),
    )


def scattered(first: Array | np.ndarray, amounts: Array, shifts: list[int]) -> Array:
    """Return an array shaped like `first`, which sums each `amounts[..., k]` at `first + shifts[k]`.

    The places count through the flattened array. As in `folded`, the additions do not overlap.
    """
    rows = amounts.reshape(first.size, -1)
    landed = jnp.zeros_like(rows).at[first.ravel()].add(rows, mode="promise_in_bounds")
    return folded(landed, shifts).reshape(first.shape)
