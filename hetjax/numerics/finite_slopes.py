"""Derivatives that an infinite slope in one entry does not spoil in all the others."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

Found = TypeVar("Found")
# It stands for a divisor of 0.
_TINY = 1e-100


def with_finite_slopes(compute: Callable[[], Found]) -> Found:
    """Return `compute()`, whose derivatives have a finite number in place of each slope that is not.

    `jnp.where` keeps a NaN out of a value, but not out of a gradient, which multiplies it by 0.
    """
    return _evaluated(eqx.filter_closure_convert(lambda: compute()))


@eqx.filter_custom_jvp
def _evaluated(compute: Any) -> Any:
    return compute()


@_evaluated.def_jvp
def _evaluated_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    (compute,), (change,) = primals, tangents
    is_moving = jax.tree.map(lambda leaf: leaf is not None, change, is_leaf=lambda leaf: leaf is None)
    moving, fixed = eqx.partition(compute, is_moving)

    def floats_and_rest(moving: Any) -> Any:
        return eqx.partition(eqx.combine(moving, fixed)(), eqx.is_inexact_array)

    # The leaves of a linearized function are the factors by which it multiplies or divides.
    floats, push, rest = jax.linearize(floats_and_rest, moving, has_aux=True)
    slopes, structure = jax.tree.flatten(push)
    linear = jax.make_jaxpr(lambda push, change: push(change))(push, change).jaxpr
    divisors = {id(operation.invars[1]) for operation in linear.eqns if operation.primitive.name == "div"}
    slopes = [
        _finite(slope, id(name) in divisors) for slope, name in zip(slopes, linear.invars, strict=False)
    ]
    return eqx.combine(floats, rest), jax.tree.unflatten(structure, slopes)(change)


def _finite(factor: Any, divides: bool) -> Any:
    """Return `factor` with finite entries only, and with no zeros if it `divides`."""
    if not eqx.is_inexact_array(factor):
        return factor
    factor = jnp.where(jnp.isfinite(factor), factor, 1.0 if divides else 0.0)
    return jnp.where(factor == 0, _TINY, factor) if divides else factor
