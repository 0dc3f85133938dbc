"""Elimination for linear systems on arrays by [..., node], in which most moves reach only nearby nodes.

Krylov steps need about as many passes as the slowest mode needs periods, which can be millions. Elimination
does not depend on that, but its cost grows with the cube of the number of states.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from hetjax.numerics.krylov import LinearMap, LinearSolution, gmres

_MOST_STATES, _MOST_ENTRIES = 32, 12_000
_FEWEST_NODES, _LARGEST_BLOCK = 8, 384


def is_affordable(shape: tuple[int, ...]) -> bool:
    """Return whether `eliminate` takes no more than about a second on arrays of this `shape`."""
    return math.prod(shape[:-1]) <= _MOST_STATES and math.prod(shape) <= _MOST_ENTRIES


def eliminate(apply: LinearMap, rhs: Array) -> LinearSolution:
    """Solve apply(x) = rhs, in 64 bits.

    The nodes are cut into blocks, and the entries that join a block to itself or a neighbour are solved for
    exactly. GMRES makes up for those that reach further.
    """
    states, nodes = math.prod(rhs.shape[:-1]), rhs.shape[-1]
    width = max(min(nodes // 12, _LARGEST_BLOCK // states), _FEWEST_NODES)
    count, size = -(-nodes // width), width * states

    def blocks(array: Array) -> Array:
        by_node = array.reshape(states, nodes).T
        return jnp.pad(by_node, [(0, count * width - nodes), (0, 0)]).reshape(count, size)

    def whole(blocks: Array) -> Array:
        return blocks.reshape(-1, states)[:nodes].T.reshape(rhs.shape)

    def column(place: Array) -> Array:
        """Return the matrix's column `place`, within its own block and the blocks before and after it."""
        unit = (jnp.arange(count * size) == place).astype(float)
        # The nodes that fill the last block stand alone.
        image = blocks(apply(whole(unit))).ravel() + unit * (place >= states * nodes)
        return jax.lax.dynamic_slice_in_dim(jnp.pad(image, size), place // size * size, 3 * size)

    band = jax.lax.map(column, jnp.arange(count * size)).reshape(count, size, 3, size)
    above, own, below = jnp.moveaxis(band, 2, 0).mT
    solve = _factored(jnp.roll(above, -1, 0), own, jnp.roll(below, 1, 0))
    return gmres(
        apply,
        rhs,
        precondition=lambda vector: whole(solve(blocks(vector))),
        tolerance=1e-9,
        max_iterations=80,
    )


def _factored(after: Array, own: Array, before: Array) -> LinearMap:
    """Return the inverse of a block tridiagonal matrix, as a function.

    The matrix's row of blocks k is `before[k]`, `own[k]` and `after[k]`.
    """

    def factor(carried: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        after, own, before = row
        factors = lu_factor(own - before @ carried)
        carried = lu_solve(factors, after)
        return carried, (*factors, carried)

    _, (triangles, pivots, links) = jax.lax.scan(factor, jnp.zeros_like(own[0]), (after, own, before))

    def down(last: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        triangles, pivots, before, rhs = row
        found = lu_solve((triangles, pivots), rhs - before @ last)
        return found, found

    def up(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        found = row[1] - row[0] @ last
        return found, found

    def solve(rhs: Array) -> Array:
        nothing = jnp.zeros_like(rhs[0])
        partial = jax.lax.scan(down, nothing, (triangles, pivots, before, rhs))[1]
        return jax.lax.scan(up, nothing, (links, partial), reverse=True)[1]

    return solve
