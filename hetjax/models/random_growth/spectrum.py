"""The eigenvalues of one type's operator, and the speed of convergence that they imply (Appendix F)."""

import math

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.models.random_growth.walk import TYPES, Walk

MAX_NODES = 10_000_000


class Spectrum(Displayed, eqx.Module):
    """The eigenvalues of one type's walk, and the speed at which its distribution converges.

    A gap is −log(second eigenvalue)/Δt, per year.

    Attributes:
        eigenvalues: Those of one step, from 1 down.
        upper_limit: All but the first lie below this (equation F24).
        lower_limit: All lie above this (equation F25).
        gap: The gap on this grid.
        limit_gap: Its limit on an ever longer grid.
        continuous_gap: The limit μ²/2σ² of `limit_gap` as the time step shrinks.
    """

    eigenvalues: Array
    upper_limit: Array
    lower_limit: Array
    gap: Array
    limit_gap: Array
    continuous_gap: Array

    @property
    def half_life(self) -> Array:
        """The years in which the slowest mode halves, on an unbounded grid."""
        return math.log(2) / self.limit_gap

    def tables(self) -> list[Table]:
        names = "upper_limit", "lower_limit", "gap", "limit_gap", "continuous_gap", "half_life"
        values = {"second_eigenvalue": self.eigenvalues[1]} | {name: getattr(self, name) for name in names}
        return [Table.of_values("Spectrum", values)]


def spectrum(walk: Walk, of: str, top_node: int | None = None) -> Spectrum:
    """Return the spectrum of one type's walk, if it never switched.

    The boundary condition F35 is solved by θ = πk/(N + 1), so the eigenvalues are 1 and 1 − p_u − p_d + 2
    √(p_u p_d) cos θ, for k from 1 to N.

    Args:
        walk: The law of motion, from `Economy.walk`.
        of: The type: "family" or "diversified".
        top_node: The last node N of a grid that starts at 0. By default, 50/√Δt.
    """
    if of not in TYPES:
        raise ModelError(f"there is no type {of!r}. {suggestion(str(of), TYPES)}")
    if not walk.steps:
        raise ModelError("must be above 0 for a finite grid to have eigenvalues", "grid.time_step")
    top_node = round(50 * math.sqrt(walk.steps)) if top_node is None else top_node
    if not (1 <= top_node <= MAX_NODES and top_node == int(top_node)):
        raise ModelError(f"must be a whole number from 1 to {MAX_NODES:,}, not {top_node!r}", "top_node")
    index = TYPES.index(of)
    up, down = (chance[index] for chance in walk.probabilities())
    # Distances from 1 keep their digits when the time step is tiny.
    least, width = (jnp.sqrt(down) - jnp.sqrt(up)) ** 2, 4 * jnp.sqrt(up * down)
    distances = least + width * jnp.sin(jnp.pi * jnp.arange(1, top_node + 1) / (2 * top_node + 2)) ** 2
    return Spectrum(
        eigenvalues=jnp.append(1.0, 1 - distances),
        upper_limit=1 - least,
        lower_limit=1 - least - width,
        gap=-jnp.log1p(-distances[0]) * walk.steps,
        limit_gap=-jnp.log1p(-least) * walk.steps,
        continuous_gap=(walk.drift[index] / walk.sd[index]) ** 2 / 2,
    )
