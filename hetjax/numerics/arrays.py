"""Small operations on arrays and pytrees."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike


def transpose_of(linear: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
    """Return the transpose of the map `linear`, whose argument has the shape and type of `like`."""
    return lambda vector: jax.vjp(linear, jnp.zeros_like(like))[1](vector)[0]


def cast(tree: Any, dtype: DTypeLike) -> Any:
    """Return `tree` with its floating-point arrays in `dtype`."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)
