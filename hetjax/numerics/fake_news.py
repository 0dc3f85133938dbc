"""Sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.kernels.control import each
from hetjax.numerics.krylov import LinearMap

# (next period's value, this period's distribution, inputs) to (this value, the next distribution, outputs).
Step = Callable[[Array, Array, Array], tuple[Array, Array, Array]]

# Expectation vectors are made in blocks of at most this many numbers, and used up, to save memory.
_BLOCK_SIZE = 2**23


class Links(NamedTuple):
    """Three derivatives of a `Step`, which are applied once for each period."""

    earlier: LinearMap  # of this value in the next
    expect: LinearMap  # of the next distribution in this one, transposed
    pull: LinearMap  # of the next distribution in the next value, transposed


def fake_news(
    step: Step, links: Links, value: Array, mass: Array, inputs: Array, periods: int, ahead: int | None = None
) -> Array:
    """F[t, output, s, input] around a stationary `value` and `mass`.

    It is the effect in period t of news, given in period 0 and withdrawn in period 1, that an input will
    change in period s. It is zero if s is `ahead` or more.
    """
    ahead = min(ahead or periods, periods)
    _, in_inputs = jax.linearize(lambda inputs: step(value, mass, inputs), inputs)
    values, masses, direct = jax.vmap(in_inputs)(jnp.eye(len(inputs)))
    by_value, by_mass = jax.jacrev(lambda value, mass: step(value, mass, inputs)[2], (0, 1))(value, mass)
    outputs, masses = len(by_mass), masses.reshape(len(inputs), -1)

    def earlier(change: Array, _: None) -> tuple[Array, Array]:
        return links.earlier(change), change.ravel()

    changes = each(lambda first: jax.lax.scan(earlier, first, length=ahead - 1)[1], values)
    changes = changes.reshape(-1, value.size)

    # Expectations are carried to next period's value, which is cheaper than carrying each change to masses.
    def later(at: tuple[Array, Array, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        now, in_value, in_mass = at
        onward = (
            in_mass.reshape(outputs, -1) @ masses.T,
            *(jax.vmap(link)(in_mass) for link in (links.pull, links.expect)),
        )
        return onward, (now, in_value.ravel())

    blocks = -(-periods * by_value.size // _BLOCK_SIZE)

    def block(at: tuple[Array, Array, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        at, (now, in_value) = jax.lax.scan(later, at, length=-(-periods // blocks))
        return at, (now, in_value.reshape(-1, value.size) @ changes.T)

    now, foreseen = jax.lax.scan(block, (direct.T, by_value, by_mass), length=blocks)[1]
    parts = [
        part.reshape(-1, outputs, len(inputs), width) for part, width in ((now, 1), (foreseen, ahead - 1))
    ]
    unseen = [(0, 0)] * 3 + [(0, periods - ahead)]
    return jnp.pad(jnp.concatenate(parts, -1)[:periods], unseen).swapaxes(2, 3)


def accumulated(news: Array) -> Array:
    """The Jacobian J[t, output, s, input], which sums `news` down each diagonal."""

    def next_row(above: Array, row: Array) -> tuple[Array, Array]:
        row = row + jnp.pad(above[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return row, row

    return jax.lax.scan(next_row, jnp.zeros_like(news[0]), news)[1]


def lasting(news: Array) -> Array:
    """J[t, output, input] for an input that changes in the last period, and stays changed."""
    return accumulated(jnp.cumsum(news[:, :, ::-1], 2)[:, :, ::-1])[:, :, -1]
