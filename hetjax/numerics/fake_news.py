"""Sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.arrays import each
from hetjax.numerics.krylov import LinearMap

# (next period's value, this period's distribution, inputs) to (this value, the next distribution, outputs).
Step = Callable[[Array, Array, Array], tuple[Array, Array, Array]]

# Expectation vectors are made in blocks of at most this many numbers, and used up, to save memory.
_BLOCK_SIZE = 2**23


def fake_news(
    step: Step, value: Array, mass: Array, inputs: Array, periods: int, expect: LinearMap | None = None
) -> Array:
    """F[t, output, s, input] around a stationary `value` and `mass`.

    It is the effect in period t of news, given in period 0 and withdrawn in period 1, that an input will
    change in period s. `expect` may be a quicker form of the transposed step from mass to mass.
    """
    _, in_inputs = jax.linearize(lambda inputs: step(value, mass, inputs), inputs)
    _, in_value = jax.linearize(lambda value: step(value, mass, inputs)[:2], value)
    values, masses, direct = jax.vmap(in_inputs)(jnp.eye(len(inputs)))
    by_value, by_mass = jax.jacrev(lambda value, mass: step(value, mass, inputs)[2], (0, 1))(value, mass)
    outputs = len(by_mass)

    def earlier(carry: tuple[Array, Array, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        value, mass, direct = carry
        return (*in_value(value), by_value.reshape(outputs, -1) @ value.ravel()), (mass.ravel(), direct)

    shifts, impacts = each(
        lambda first: jax.lax.scan(earlier, first, length=periods)[1], (values, masses, direct)
    )
    if expect is None:
        _, pull = jax.vjp(lambda mass: step(value, mass, inputs)[1], mass)
        expect = lambda vector: pull(vector)[0]  # noqa: E731

    def later(expected: Array, _: None) -> tuple[Array, Array]:
        return jax.vmap(expect)(expected), expected

    blocks = -(-(periods - 1) * by_mass.size // _BLOCK_SIZE)

    def block(expected: Array, _: None) -> tuple[Array, Array]:
        expected, vectors = jax.lax.scan(later, expected, length=-(-(periods - 1) // blocks))
        return expected, vectors.reshape(-1, mass.size) @ shifts.reshape(-1, mass.size).T

    rest = jax.lax.scan(block, by_mass, length=blocks)[1].reshape(-1, outputs, len(inputs), periods)
    return jnp.concatenate([impacts.transpose(2, 0, 1)[None], rest[: periods - 1]]).swapaxes(2, 3)


def accumulated(news: Array) -> Array:
    """The Jacobian J[t, output, s, input], which sums `news` down each diagonal."""

    def next_row(above: Array, row: Array) -> tuple[Array, Array]:
        row = row + jnp.pad(above[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return row, row

    return jax.lax.scan(next_row, jnp.zeros_like(news[0]), news)[1]


def lasting(news: Array) -> Array:
    """J[t, output, input] for an input that changes in the last period, and stays changed."""
    return accumulated(jnp.cumsum(news[:, :, ::-1], 2)[:, :, ::-1])[:, :, -1]
