"""The one derivative rule for roots and fixed points: the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.krylov import LinearMap, gmres
from hetjax.numerics.loops import xp

# Takes the Jacobian as a function, and a right-hand side. Must return NaN if it does not converge.
LinearSolver = Callable[[LinearMap, Array], Array]
SolverFactory = Callable[[Array, Any], tuple[LinearSolver, LinearSolver]]
# Gives the tangent of any function of the parameters.
Change = Callable[[Callable[[Any], Any]], Any]


def stop_gradient(tree: Any) -> Any:
    """Return a copy of `tree` with no derivative.

    Hand the copy to a root's search, so that the search is not differentiated.
    """
    return jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree
    )


def dense_solvers(root: Array, parameters: Any) -> tuple[LinearSolver, LinearSolver]:
    """Return solvers for `implicit_root` that form the Jacobian and factor it.

    They are the right choice for up to a few hundred unknowns.
    """

    def solve(jacobian: LinearMap, rhs: Array) -> Array:
        columns = jax.vmap(jacobian)(jnp.eye(rhs.size).reshape(rhs.size, *rhs.shape))
        return jnp.linalg.solve(columns.reshape(rhs.size, rhs.size).T, rhs.ravel()).reshape(rhs.shape)

    return solve, solve


def gmres_solver(
    precondition: LinearMap, tolerance: ArrayLike, *, slack: float = 10, **limits: Any
) -> LinearSolver:
    """Return a solver for large systems, which runs `gmres` with `precondition` and any other `limits`.

    The solver gives NaN if its residual ends above `slack` times the `tolerance`.
    """

    def solve(jacobian: LinearMap, rhs: Array) -> Array:
        found = gmres(jacobian, rhs, precondition=precondition, tolerance=tolerance, **limits)
        return xp.where(found.residual <= slack * tolerance, found.value, jnp.nan)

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

    def with_aux(point: Array, given: Any) -> tuple[Array, Any]:
        return residual(point, given) if has_aux else (residual(point, given), None)

    def tangent(root: Array, given: Any, change_in: Change) -> Array:
        shift = change_in(lambda moved: with_aux(root, moved)[0])
        _, jacobian, aux = jax.linearize(lambda point: with_aux(point, given), root, has_aux=True)
        solve, solve_transposed = solvers(stop_gradient(root), stop_gradient(aux if has_aux else given))
        return jax.lax.custom_linear_solve(jacobian, -shift, solve, solve_transposed)

    return _with_tangent(root, parameters, tangent)


def implicit_results(
    equations: Callable[[Array, Any], tuple[Array, Any]], root: Array, results: Any, parameters: Any
) -> tuple[Array, Any]:
    """Return a `root` of a few unknowns and its `results`, with their derivatives in `parameters`.

    This is `implicit_root` for `equations` that give costly results beside their residual. The results are
    known already, and get their derivatives from the same passes as the root.
    """

    def tangent(found: tuple[Array, Any], given: Any, change_in: Change) -> tuple[Array, Any]:
        shift, direct = change_in(lambda moved: equations(found[0], moved))
        if not root.size:
            return shift, direct
        jacobian, slopes = jax.jacfwd(equations)(found[0], given)
        change = -jnp.linalg.inv(jacobian) @ shift
        return change, jax.tree.map(lambda own, slope: own + slope @ change, direct, slopes)

    return _with_tangent((root, results), parameters, tangent)


def _with_tangent(found: Any, parameters: Any, tangent: Callable[[Any, Any, Change], Any]) -> Any:
    """Return `found`, with `tangent(found, parameters, change_in)` as its derivative."""
    leaves, structure = jax.tree.flatten(parameters)
    arrays, others = eqx.partition(leaves, eqx.is_array)

    def rebuilt(arrays: list[Any]) -> Any:
        return jax.tree.unflatten(structure, eqx.combine(arrays, others))

    @jax.custom_jvp
    def attach(found: Any, arrays: list[Any]) -> Any:
        return found

    def rule(primals: tuple[Any, list[Any]], tangents: tuple[Any, list[Any]]) -> tuple[Any, Any]:
        found, arrays = attach(*primals), primals[1]
        zero = jax.custom_derivatives.SymbolicZero
        moving = {i: t for i, t in enumerate(tangents[1]) if t is not None and not isinstance(t, zero)}
        if not moving:
            return found, jax.tree.map(jnp.zeros_like, found)

        def change_in(function: Callable[[Any], Any]) -> Any:
            def of_moving(moved: dict[int, Array]) -> Any:
                return function(rebuilt([moved.get(i, array) for i, array in enumerate(arrays)]))

            return jax.jvp(of_moving, ({i: arrays[i] for i in moving},), (moving,))[1]

        return found, tangent(found, rebuilt(arrays), change_in)

    attach.defjvp(rule, symbolic_zeros=True)
    return attach(stop_gradient(found), arrays)
