"""A steady state's derivatives, by the implicit function theorem.

Values, masses and unknowns are one root of one residual. The value does not depend on the mass, so its
Jacobian is triangular but for the few unknowns, and one pass through the blocks nearly inverts it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.numerics.implicit import LinearSolver, implicit_root
from hetjax.numerics.kernels.control import each
from hetjax.numerics.krylov import LinearMap

# The values, the masses and the unknowns; or the gaps in their equations.
Parts = tuple[Array, Array, Array]


class Inner(NamedTuple):
    """The inverses of the value's and the mass's own blocks, and how a value moves next period's mass."""

    values: LinearMap
    masses: LinearMap
    shift: LinearMap


class Slopes(NamedTuple):
    """The residual's Jacobian by blocks, with their transposes.

    A model gives the exact `columns` of a change in the unknowns. Or it gives an `estimate` of how markets
    respond to them once households have, and `refined`, which makes a solver of a rough inverse, or of its
    transpose. Its inner solves may then be loose.
    """

    inner: Inner
    inner_transposed: Inner
    markets: Callable[[Array, Array], Array]
    markets_transposed: Callable[[Array], tuple[Array, Array]]
    columns: Callable[[Array], Parts] | None = None
    estimate: Array | None = None
    refined: Callable[[LinearMap, bool], LinearSolver] = lambda inverse, _: lambda _, rhs: inverse(rhs)

    def respond(self, value_gap: Array, mass_gap: Array) -> Parts:
        """The value and the mass that give these gaps at fixed unknowns, and their effect on markets."""
        value = self.inner.values(value_gap)
        mass = self.inner.masses(mass_gap + self.inner.shift(value))
        return value, mass, self.markets(value, mass)


def with_derivatives(
    gaps: Callable[[Parts, Any], tuple[Parts, Any]],
    root: Parts,
    given: Any,
    slopes_at: Callable[[Parts, Any], Slopes],
) -> Parts:
    """`root`, at which `gaps` are zero, as a function of `given`. Their second result goes to `slopes_at`."""
    flat, parts = ravel_pytree(root)

    def residual(flat: Array, given: Any) -> tuple[Array, Any]:
        found, known = gaps(parts(flat), given)
        return ravel_pytree(found)[0], known

    def solvers(flat: Array, known: Any) -> tuple[LinearSolver, LinearSolver]:
        slopes = slopes_at(parts(flat), known)
        jacobian, through = _responses(slopes, len(root[2]))

        def inverse(rhs: Array) -> Array:
            value_gap, mass_gap, markets = parts(rhs)
            value, mass, moved = slopes.respond(value_gap, mass_gap)
            unknowns = jnp.linalg.solve(jacobian, markets - moved)
            found = ravel_pytree((value, mass, unknowns))[0]
            return found if through is None else found + unknowns @ through

        def inverse_transposed(rhs: Array) -> Array:
            on_value, on_mass, on_unknowns = parts(rhs)
            markets = jnp.linalg.solve(
                jacobian.T, on_unknowns if through is None else on_unknowns + through @ rhs
            )
            inner, (in_value, in_mass) = slopes.inner_transposed, slopes.markets_transposed(markets)
            mass = inner.masses(on_mass - in_mass)
            return ravel_pytree((inner.values(on_value - in_value + inner.shift(mass)), mass, markets))[0]

        return slopes.refined(inverse, False), slopes.refined(inverse_transposed, True)

    return parts(implicit_root(residual, flat, given, solvers, has_aux=True))


def _responses(slopes: Slopes, count: int) -> tuple[Array, Array | None]:
    """The markets' Jacobian, and if it is exact, the value's and the mass's response to each unknown."""
    if (columns := slopes.columns) is None:
        assert slopes.estimate is not None
        return slopes.estimate, None

    def response(unit: Array) -> tuple[Array, Array]:
        value_gap, mass_gap, direct = columns(unit)
        value, mass, moved = slopes.respond(-value_gap, -mass_gap)
        return direct + moved, ravel_pytree((value, mass, jnp.zeros(count)))[0]

    rows, through = each(response, jnp.eye(count))
    return rows.T, through
