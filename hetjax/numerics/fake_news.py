"""Sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

# (next period's value, this period's distribution, inputs) to (this value, the next distribution, outputs).
Step = Callable[[Array, Array, Array], tuple[Array, Array, Array]]

# Expectation vectors are made this many periods at a time, and used up, to save memory.
_BLOCK = 20


def fake_news(step: Step, value: Array, mass: Array, inputs: Array, periods: int) -> Array:
    """F[t, output, s, input] around a stationary `value` and `mass`.

    It is the effect in period t of news, given in period 0 and withdrawn in period 1, that an input will
    change in period s.
    """
    (_, _, outputs), linear = jax.linearize(step, value, mass, inputs)
    no_value, no_mass = jnp.zeros_like(value), jnp.zeros_like(mass)
    values, masses, direct = jax.vmap(lambda unit: linear(no_value, no_mass, unit))(jnp.eye(len(inputs)))
    _, in_value = jax.linearize(lambda value: step(value, mass, inputs)[:2], value)

    def outputs_of(value: Array, mass: Array) -> Array:
        return step(value, mass, inputs)[2]

    by_value, by_mass = jax.jacrev(outputs_of, (0, 1))(value, mass)

    def earlier(carry: tuple[Array, Array, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        values, masses, direct = carry
        ahead = jnp.tensordot(values, by_value, 2 * [tuple(range(1, values.ndim))])
        return (*jax.vmap(in_value)(values), ahead), (masses.reshape(len(inputs), -1), direct)

    _, (shifts, impacts) = jax.lax.scan(earlier, (values, masses, direct), length=periods)
    _, pull = jax.vjp(lambda mass: step(value, mass, inputs)[1], mass)

    def later(expected: Array, _: None) -> tuple[Array, Array]:
        return jax.vmap(pull)(expected)[0], expected.reshape(len(outputs), -1)

    def block(expected: Array, _: None) -> tuple[Array, Array]:
        expected, vectors = jax.lax.scan(later, expected, length=_BLOCK)
        return expected, jnp.einsum("tom,sim->tosi", vectors, shifts)

    _, rest = jax.lax.scan(block, by_mass, length=-(-periods // _BLOCK))
    rest = rest.reshape(-1, *rest.shape[2:])[: periods - 1]
    return jnp.concatenate([impacts.transpose(2, 0, 1)[None], rest])


def accumulated(news: Array) -> Array:
    """The Jacobian J[t, output, s, input], which sums `news` down each diagonal."""

    def next_row(above: Array, row: Array) -> tuple[Array, Array]:
        row = row + jnp.pad(above[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return row, row

    return jax.lax.scan(next_row, jnp.zeros_like(news[0]), news)[1]


def lasting(news: Array) -> Array:
    """J[t, output, input] for an input that changes in the last period, and stays changed."""
    return accumulated(jnp.cumsum(news[:, :, ::-1], 2)[:, :, ::-1])[:, :, -1]
