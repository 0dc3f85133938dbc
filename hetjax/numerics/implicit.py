"""The one derivative rule for roots and fixed points: the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.krylov import LinearMap, gmres

# Takes the Jacobian as a function, and a right-hand side. Must return NaN if it does not converge.
LinearSolver = Callable[[LinearMap, Array], Array]
SolverFactory = Callable[[Array, Any], tuple[LinearSolver, LinearSolver]]


def stop_gradient(tree: Any) -> Any:
    """A copy of `tree` with no derivative. Hand it to a root's search, so that this is not differentiated."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf, tree)


frozen = stop_gradient


def dense_solvers(root: Array, parameters: Any) -> tuple[LinearSolver, LinearSolver]:
    """Form the Jacobian and factor it: the right choice for up to a few hundred unknowns."""

    def solve(jacobian: LinearMap, rhs: Array) -> Array:
        columns = jax.vmap(jacobian)(jnp.eye(rhs.size).reshape(rhs.size, *rhs.shape))
        return jnp.linalg.solve(columns.reshape(rhs.size, rhs.size).T, rhs.ravel()).reshape(rhs.shape)

    return solve, solve


def gmres_solver(
    precondition: LinearMap, tolerance: ArrayLike, *, slack: float = 10, **limits: Any
) -> LinearSolver:
    """For large systems: `gmres` within its `limits`, or NaN if it ends above `slack` times `tolerance`."""

    def solve(jacobian: LinearMap, rhs: Array) -> Array:
        found = gmres(jacobian, rhs, precondition=precondition, tolerance=tolerance, **limits)
        return jnp.where(found.residual <= slack * tolerance, found.value, jnp.nan)

    return solve


def implicit_root(
    residual: Callable[[Array, Any], Any],
    root: Array,
    parameters: Any,
    solvers: SolverFactory = dense_solvers,
    *,
    has_aux: bool = False,
) -> Array:
    """Give a root, already found, the derivatives that residual(root, parameters) = 0 implies.

    They hold in forward and reverse mode and to any order, and their cost does not depend on how the root was
    found. Neither function may close over traced values: pass those in `parameters`.

    Args:
        residual: The equations, with as many entries as the root.
        root: Their solution.
        parameters: What the solution depends on, as any pytree.
        solvers: A function of the root and the parameters that returns solvers for the Jacobian in the root
            and for its transpose. It is called only when a derivative is asked for.
        has_aux: Whether the residual comes with a second result, which `solvers` gets in place of
            `parameters` and so need not compute again.
    """
    leaves, structure = jax.tree.flatten(parameters)
    arrays, others = eqx.partition(leaves, eqx.is_array)

    def rebuilt(arrays: list[Any]) -> Any:
        return jax.tree.unflatten(structure, eqx.combine(arrays, others))

    def with_aux(point: Array, given: Any) -> tuple[Array, Any]:
        return residual(point, given) if has_aux else (residual(point, given), None)

    @jax.custom_jvp
    def attach(root: Array, arrays: list[Any]) -> Array:
        return root

    def rule(primals: tuple[Array, list[Any]], tangents: tuple[Any, list[Any]]) -> tuple[Array, Array]:
        root, arrays = attach(*primals), primals[1]
        zero = jax.custom_derivatives.SymbolicZero
        moving = {i: t for i, t in enumerate(tangents[1]) if t is not None and not isinstance(t, zero)}
        if not moving:
            return root, jnp.zeros_like(root)

        def in_parameters(moved: dict[int, Array]) -> Array:
            return with_aux(root, rebuilt([moved.get(i, array) for i, array in enumerate(arrays)]))[0]

        _, shift = jax.jvp(in_parameters, ({i: arrays[i] for i in moving},), (moving,))
        _, jacobian, aux = jax.linearize(lambda point: with_aux(point, rebuilt(arrays)), root, has_aux=True)
        solve, solve_transposed = solvers(
            stop_gradient(root), stop_gradient(aux if has_aux else rebuilt(arrays))
        )
        return root, jax.lax.custom_linear_solve(jacobian, -shift, solve, solve_transposed)

    attach.defjvp(rule, symbolic_zeros=True)
    return attach(stop_gradient(root), arrays)
