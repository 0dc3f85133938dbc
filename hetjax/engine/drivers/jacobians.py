"""Sequence-space Jacobians: of households at given prices, and then with markets clearing.

A response is an array by [..., t, s]: the effect in period t of a change in period s. Its source is an
unknown or a parameter. The conditions' responses to the unknowns, their `gaps`, are by [condition, t,
unknown, s].
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Input(NamedTuple):
    """`name`, read `shift` periods ahead. Before period `first` it comes through a price that is past."""

    name: str
    shift: int = 0
    first: int = 0


def by_source(responses: Mapping[Input, Array], sources: Sequence[str]) -> dict[str, Array]:
    """The response to each of the `sources` that has one, from the `responses` to what households read."""
    found: dict[str, Array] = {}
    for (name, shift, first), matrix in responses.items():
        if name in sources:
            moved = shifted(matrix * (np.arange(matrix.shape[-1]) >= first), -shift, -1)
            found[name] = found[name] + moved if name in found else moved
    return found


def in_unknowns(gaps: Array) -> Array:
    """The square matrix of the conditions' responses, from [condition, t] to [unknown, s]."""
    return gaps.reshape((len(gaps) * gaps.shape[1],) * 2)


def clearing(gaps: Array, pushed: Array) -> Array:
    """The changes in the unknowns that undo those `pushed` on the conditions. Both by [..., t, column]."""
    matrix = in_unknowns(gaps)
    return -jnp.linalg.solve(matrix, pushed.reshape(len(matrix), pushed.shape[-1])).reshape(pushed.shape)


def shifted(values: Array, shift: int, axis: int) -> Array:
    """Entry t along `axis` is `values[t + shift]`, or zero if there is none."""
    pads = [(-shift, shift, 0) if i == axis % values.ndim else (0, 0, 0) for i in range(values.ndim)]
    return jax.lax.pad(values, 0.0, pads)
