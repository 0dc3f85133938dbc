"""Checks on a transition matrix that a user has typed, which name the row at fault."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, is_traced

_MOST_STATES = 1000


def matrix_requirements(
    transition: Array, states: int, masses: Array | None = None
) -> tuple[list[Requirement], Array]:
    """Return what a `transition` among so many `states` must meet, and which states last in the long run.

    Rows may be rounded to four digits. A chain with permanent types needs their starting `masses`.
    """
    if transition.shape != (states, states) or states > _MOST_STATES:
        raise ModelError(
            f"must be {states} by {states}, as the levels are (at most {_MOST_STATES})", "transition"
        )
    if masses is not None and len(masses) != states:
        raise ModelError(f"must have {states} entries, one for each level", "masses")
    # Four printed digits can leave each entry 5e-5 off, but such errors rarely add up.
    bad = (transition < 0).any(1) | (abs(transition.sum(1) - 1) > min(5.1e-5 * states, 9e-4))
    rows = Requirement(~bad, "transition", "" if is_traced(bad) else _row_problem(transition, bad))
    reach = jnp.linalg.matrix_power((transition + jnp.eye(states)) / 2, 1024) > 0
    lasting = (reach <= reach.T).all(1)
    if masses is not None:
        peopled = Requirement(masses.sum() > 0, "masses", "must not all be zero")
        return [rows, peopled], lasting & (masses @ reach > 0)
    problem = "has no unique stationary law: give the sizes of its permanent types in masses"
    return [rows, Requirement(reach.all(0).any(), "transition", problem)], lasting


def _row_problem(transition: Array, bad: Array) -> str:
    matrix, row = np.asarray(transition), int(np.argmax(bad))
    where = f"row {row} (counting from 0)"
    if matrix[row].min() < 0:
        return f"has a negative entry in {where}"
    hint = " Its columns sum to 1: is it transposed?" if np.allclose(matrix.sum(0), 1, atol=1e-3) else ""
    return f"must have rows that sum to 1, but {where} sums to {matrix[row].sum():.6g}.{hint}"
