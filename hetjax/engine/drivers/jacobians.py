"""Sequence-space Jacobians: of households at given prices, and then with markets clearing.

A response is an array by [..., t, source, s]: the effect in period t of a change in period s. The sources are
the unknowns, and after them a parameter, if one moves.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.fake_news import accumulated


class Input(NamedTuple):
    """`name`, read `shift` periods ahead. Before period `first` it comes through a price that is past."""

    name: str
    shift: int = 0
    first: int = 0


def by_source(news: Array, inputs: Sequence[Input], sources: Sequence[str]) -> Array:
    """The response of each output, from `fake_news` in the `inputs` that households read."""
    partial, found = accumulated(news).transpose(1, 0, 3, 2), []
    for (shift, first), group in itertools.groupby(sorted(inputs, key=lambda it: it[1:]), lambda it: it[1:]):
        places = {entry.name: inputs.index(entry) for entry in group}
        columns = [
            partial[:, :, places[name]] if name in places else 0 * partial[:, :, 0] for name in sources
        ]
        found.append(shifted(jnp.stack(columns, 2) * (np.arange(len(news)) >= first), -shift, -1))
    return sum(found[1:], found[0])


def unit(source: int | np.ndarray, count: int, periods: int) -> Array:
    """The response of one of `count` sources itself, or of several."""
    return jnp.eye(periods)[:, None] * np.eye(count)[source][..., None, :, None]


def in_unknowns(gaps: Array) -> Array:
    """The square matrix of the conditions' responses, from [condition, t] to [unknown, s]."""
    count, periods = gaps.shape[:2]
    return gaps[:, :, :count].reshape(count * periods, count * periods)


def clearing(gaps: Array) -> Array:
    """The changes, by [unknown, t, s], that keep the conditions' `gaps` at zero when the parameter moves."""
    count, periods = gaps.shape[:2]
    found = jnp.linalg.solve(in_unknowns(gaps), gaps[:, :, count].reshape(count * periods, periods))
    return -found.reshape(count, periods, periods)


def in_equilibrium(response: Array, unknowns: Array) -> Array:
    """A moment's Jacobian in the parameter, when the `unknowns` move as `clearing` has them."""
    count, periods = unknowns.shape[:2]
    through = response[:, :count].reshape(periods, count * periods) @ unknowns.reshape(
        count * periods, periods
    )
    return response[:, count] + through


def shifted(values: Array, shift: int, axis: int) -> Array:
    """Entry t along `axis` is `values[t + shift]`, or zero if there is none."""
    pads = [(-shift, shift, 0) if i == axis % values.ndim else (0, 0, 0) for i in range(values.ndim)]
    return jax.lax.pad(values, 0.0, pads)
