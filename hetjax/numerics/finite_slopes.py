"""Derivatives that an infinite slope in one entry does not spoil in all the others."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

Found = TypeVar("Found")


def with_finite_slopes(compute: Callable[[], Found]) -> Found:
    """Return `compute()`, whose derivatives take every slope that is not finite as 0.

    `jnp.where` keeps a NaN out of a value, but not out of a gradient, which multiplies it by 0.
    """
    return _evaluated(eqx.filter_closure_convert(lambda: compute()))


@eqx.filter_custom_jvp
def _evaluated(compute: Any) -> Any:
    return compute()


@_evaluated.def_jvp
def _with_change(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    (compute,), (change,) = primals, tangents
    is_moving = jax.tree.map(lambda leaf: leaf is not None, change, is_leaf=lambda leaf: leaf is None)
    moving, fixed = eqx.partition(compute, is_moving)

    def floats_and_rest(moving: Any) -> Any:
        return eqx.partition(eqx.combine(moving, fixed)(), eqx.is_inexact_array)

    # The leaves of a linearized function are the slopes of its operations.
    floats, push, rest = jax.linearize(floats_and_rest, moving, has_aux=True)
    return eqx.combine(floats, rest), jax.tree.map(_finite, push)(change)


def _finite(slope: Any) -> Any:
    return jnp.where(jnp.isfinite(slope), slope, 0) if eqx.is_inexact_array(slope) else slope
