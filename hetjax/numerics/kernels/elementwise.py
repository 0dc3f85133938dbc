"""Elementwise functions whose values and derivatives are cheap."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.kernels.barrier import fusion_barrier


def pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the elementwise `function`, with a derivative that is one factor for each argument.

    Autodiff would give a chain of factors, and linear solves apply the derivative hundreds of times.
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
    """Return a positive `base` to the power `exponent`.

    A CPU's logarithm is a scalar call, so it is kept apart from the vector code around it.
    """
    return jnp.exp(exponent * fusion_barrier(jnp.log(base)))
