"""Elementwise functions whose values and derivatives are cheap."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.kernels.barrier import fusion_barrier


def pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise `function` whose derivative is one factor for each argument, not a chain of them.

    Linear solves apply that derivative hundreds of times.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, jax.custom_derivatives.SymbolicZero)]
        full = jnp.broadcast_arrays(*primals)
        value, pull = jax.vjp(
            lambda moved: function(*(moved.get(i, known) for i, known in enumerate(full))),
            {i: full[i] for i in moving},
        )
        (factors,) = pull(jnp.ones_like(value))
        return value, functools.reduce(jnp.add, [factors[i] * tangents[i] for i in moving])

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def power(base: Array, exponent: Array) -> Array:
    """For a positive `base`. A CPU's logarithm is a scalar call, which must stand apart from vector code."""
    return jnp.exp(exponent * fusion_barrier(jnp.log(base)))
