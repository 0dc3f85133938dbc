"""Stacks of 2 × 2 matrices, by formula: XLA fuses these, where it would call a library once a matrix."""

import jax.numpy as jnp
from jax import Array


def determinant(matrix: Array) -> Array:
    return matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]


def adjugate(matrix: Array) -> Array:
    return jnp.swapaxes(matrix[..., ::-1, ::-1], -1, -2) * jnp.array([[1.0, -1.0], [-1.0, 1.0]])


def inverse(matrix: Array) -> Array:
    return adjugate(matrix) / determinant(matrix)[..., None, None]


def product(left: Array, right: Array) -> Array:
    return left[..., :, :1] * right[..., :1, :] + left[..., :, 1:] * right[..., 1:, :]


def apply(matrix: Array, vector: Array) -> Array:
    """Return each `matrix` times its `vector`."""
    return matrix[..., 0] * vector[..., :1] + matrix[..., 1] * vector[..., 1:]


def shifted(frequency: Array, matrix: Array) -> Array:
    """Return s I − `matrix`, for each `frequency` s."""
    return frequency[..., None, None] * jnp.eye(2) - matrix
