"""Small operations on arrays and pytrees, in the forms that XLA compiles and runs fastest."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike


def either(condition: ArrayLike, chosen: Any, other: Any) -> Any:
    """`jnp.where`, for two pytrees of one structure."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), chosen, other)


def each(function: Callable[[Any], Any], stacked: Any) -> Any:
    """`vmap` for loops and iterative solves. A CPU runs them faster one after another, and in less memory."""
    return jax.lax.map(function, stacked, batch_size=None if jax.default_backend() == "cpu" else 8)


def pick(values: Array | np.ndarray, index: Array | np.ndarray) -> Array:
    """`values[index]` for indices known to be in range, without the checks."""
    rest = tuple(range(index.ndim, index.ndim + values.ndim - 1))
    numbers = jax.lax.GatherDimensionNumbers(rest, (0,), (0,))
    return jax.lax.gather(values, index[..., None], numbers, (1, *values.shape[1:]), mode="promise_in_bounds")


def added_in_fours(size: int, first: Array, amounts: Array) -> Array:
    """`size` zeros, with the four `amounts[i]` added from `first[i]` on."""
    numbers, zeros = jax.lax.ScatterDimensionNumbers((1,), (), (0,)), jnp.zeros(size, amounts.dtype)
    return jax.lax.scatter_add(
        zeros, first.reshape(-1, 1), amounts.reshape(-1, 4), numbers, mode="promise_in_bounds"
    )


def stored(values: Array) -> Array:
    """`values`, computed once, as are its derivatives.

    XLA copies the arithmetic behind an array into each of its readers, and into a gather once for every
    entry read. It drops `optimization_barrier` before it does so, but it cannot see through a scatter.
    """
    if values.size < 2:
        return values
    axes = tuple(range(values.ndim))
    # One update would become a slice, and equal ones a kernel of their own. The second is out of range.
    places, factors = np.outer([0, 1], values.shape).astype(np.int32), np.array([1, 2], values.dtype)
    numbers = jax.lax.ScatterDimensionNumbers((), axes, axes)
    return jax.lax.scatter_mul(values, places, factors, numbers, unique_indices=True, mode="drop")


def transposed(matrices: Array) -> Array:
    """For a matrix product. XLA would fold in a plain transpose, which a CPU runs far slower."""
    return stored(matrices.mT)


def repeated(values: Array, times: int) -> Array:
    """Along a new last axis. In reverse mode a broadcast becomes a short sum, which a CPU runs far slower."""
    return jnp.matmul(values[..., None], np.ones((1, times), values.dtype), precision="highest")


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


def transpose_of(linear: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
    """`like` has the shape and type of the argument of `linear`."""
    return lambda vector: jax.vjp(linear, jnp.zeros_like(like))[1](vector)[0]


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """`tree`, with its floating-point arrays in `dtype`."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)
