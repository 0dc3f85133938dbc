"""Keeping a CPU from computing an array more than once."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")


def fusion_barrier(values: Array) -> Array:
    """Return `values` unchanged, but make a CPU compute them and their derivatives only once.

    On a CPU, XLA copies the arithmetic behind an array into each of its readers, and into a gather once for
    every entry read. On a GPU that costs less than another kernel, so this does nothing.
    """
    return _barrier.bind(values) if values.size > 1 else values


def computed_once(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """Return `function` with a `fusion_barrier` on each array that it returns."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        return jax.tree.map(fusion_barrier, function(*arguments, **keywords))

    return wrapped


def transposed(matrices: Array) -> Array:
    """Return the transposes of `matrices`, stored for use in a matrix product.

    XLA would fold a plain transpose into the product, which a CPU then runs far slower.
    """
    return fusion_barrier(matrices.mT)


def _scattered(values: Array) -> Array:
    """Return `values` through a scatter that changes nothing, which is the barrier on a CPU.

    XLA drops `optimization_barrier` before it fuses, but it cannot see through a scatter.
    """
    axes = tuple(range(values.ndim))
    # One update would become a slice, and equal ones a kernel of their own. The second is out of range.
    places, factors = np.outer([0, 1], values.shape).astype(np.int32), np.array([1, 2], values.dtype)
    numbers = jax.lax.ScatterDimensionNumbers((), axes, axes)
    return jax.lax.scatter_mul(values, places, factors, numbers, unique_indices=True, mode="drop")


def _batched(arrays: tuple[Array], axes: tuple[Any]) -> tuple[Array, Any]:
    return _barrier.bind(*arrays), axes[0]


# A primitive of its own is traced far faster than the scatter, or than a choice of platform around that.
_barrier = Primitive("fusion_barrier")
_barrier.def_impl(jax.numpy.asarray)
_barrier.def_abstract_eval(lambda values: values)
ad.deflinear2(_barrier, lambda cotangent, _: [_barrier.bind(cotangent)])
batching.primitive_batchers[_barrier] = _batched
mlir.register_lowering(_barrier, lambda _, values: [values])
mlir.register_lowering(_barrier, mlir.lower_fun(_scattered, multiple_results=False), platform="cpu")
