"""Small operations on arrays and pytrees. Those that are tuned to a device are defined in `kernels`."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike


def either(condition: ArrayLike, chosen: Any, other: Any) -> Any:
    """`jnp.where`, for two pytrees of one structure."""
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), chosen, other)


def transpose_of(linear: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
    """`like` has the shape and type of the argument of `linear`."""
    return lambda vector: jax.vjp(linear, jnp.zeros_like(like))[1](vector)[0]


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """`tree`, with its floating-point arrays in `dtype`."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)
