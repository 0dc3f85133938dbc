"""NaN in place of a derivative that is not computed, or does not exist. A zero would pass for a right one."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import LinearSolver


def nan_derivatives(tree: Any, inputs: Any, where: ArrayLike = True) -> Any:
    """Return `tree` with its values unchanged, and NaN derivatives in `inputs` wherever `where` holds.

    This holds in both modes and to any order. A zero tangent or cotangent stays zero, so a Jacobian is NaN
    only in the rows of `tree` and the columns of `inputs`, and no other output's gradient is spoilt.
    """
    traced = [leaf for leaf in jax.tree.leaves(inputs) if _is_traced_float(leaf)]
    if not traced:
        return tree
    floats, rest = eqx.partition(tree, eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    return eqx.combine(jax.tree.unflatten(structure, _marked(leaves, traced, where)), rest)


def _is_traced_float(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.floating)


@jax.jit
def _marked(leaves: list[Array], inputs: list[Array], where: Array) -> list[Array]:
    """Return `leaves` with NaN derivatives in `inputs` wherever `where` holds.

    A change becomes 1 where it enters, so that no two cancel, and NaN only where it leaves.
    """
    flat = jnp.concatenate([leaf.ravel() for leaf in inputs])
    link = jnp.exp(_zero(flat, 1.0, jnp.nan).sum())  # no derivative of it vanishes
    links = [jnp.broadcast_to(link.astype(leaf.dtype), leaf.shape) for leaf in leaves]
    return [
        leaf + jnp.where(where, _zero(link, jnp.nan, 1.0), 0)
        for leaf, link in zip(leaves, links, strict=True)
    ]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _zero(values: Array, forward: float, reverse: float) -> Array:
    """Return zeros shaped like `values`, whose derivative marks every change that reaches them.

    Each tangent that is not zero becomes `forward`, and each such cotangent `reverse`.
    """
    return jnp.where(False, values, 0)  # under vmap, it must have the batch axis that its tangent has


@_zero.defjvp
def _zero_jvp(forward: float, reverse: float, primals: tuple[Array], tangents: Any) -> tuple[Array, Array]:
    def marking(mark: float) -> LinearSolver:
        return lambda _, change: jnp.where(change == 0, change, mark)

    # No product does this, as 0 × NaN is NaN. A linear solve may be any function, and JAX will still
    # transpose, batch and differentiate it.
    marked = jax.lax.custom_linear_solve(lambda same: same, tangents[0], marking(forward), marking(reverse))
    return _zero(*primals, forward, reverse), marked
