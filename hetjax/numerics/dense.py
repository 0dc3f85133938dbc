"""Dense linear systems for the outer loops of `loops`. A singular one gives NaN or infinity, and no error."""

import contextlib
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array
from threadpoolctl import ThreadpoolController

from hetjax.numerics.loops import in_python

_WORTH_THREADS = 1500
_pools = functools.cache(ThreadpoolController)


def solve(matrix: Array, rhs: Array) -> Any:
    """Return the x with `matrix` x = `rhs`."""
    if not in_python():
        return jnp.linalg.solve(matrix, rhs) if len(rhs) else rhs
    try:
        return np.linalg.solve(matrix, rhs)
    except np.linalg.LinAlgError:
        return np.full_like(rhs, np.nan)


def solve_triangular(matrix: Array, rhs: Array) -> Any:
    """Return the x with `matrix` x = `rhs`, where `matrix` is upper triangular."""
    return solve(matrix, rhs) if in_python() else jax.scipy.linalg.solve_triangular(matrix, rhs)


def lu_factor(matrix: Array) -> tuple[Any, Any]:
    """Return the LU factors of `matrix`, and their pivots."""
    if not in_python():
        return jax.scipy.linalg.lu_factor(matrix)
    # NumPy and SciPy each have a pool of threads. One that still spins can stall the other for 0.1 seconds.
    with _pools().limit(limits=1) if len(matrix) < _WORTH_THREADS else contextlib.nullcontext():
        return scipy.linalg.lapack.dgetrf(matrix)[:2]


def lu_solve(factors: tuple[Array, Array], rhs: Array, transposed: bool = False) -> Any:
    """Return the solution for `rhs` of the system that has these `factors`, or of its transpose."""
    if not in_python():
        return jax.scipy.linalg.lu_solve(factors, rhs, int(transposed))
    return scipy.linalg.lu_solve(factors, rhs, int(transposed), check_finite=False)
