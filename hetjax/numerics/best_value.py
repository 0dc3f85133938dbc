"""The value of the best savings at any cash, from the marginal value of saving alone.

Where savings jump, so does the marginal value of cash. Read at nodes, it misplaces each jump by up to half a
cell, and the errors add up to values that no plan can reach. Differences of the value itself across each cell
have no such error, and iterating on them is value iteration, which has one fixed point.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import extended_cubic, hermite, unit_clip
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.indexing import pick_pairs
from hetjax.numerics.monotone_search import monotone_argmax


def cell_edges(nodes: Array) -> Array:
    """Return the edges of the cells around `nodes`, along the last axis. The end nodes are edges too."""
    return jnp.concatenate([nodes[..., :1], (nodes[..., 1:] + nodes[..., :-1]) / 2, nodes[..., -1:]], -1)


def best_value(
    nodes: Array, later: Array, needed: Array, cash: Array, utility: Callable[[Array], Array]
) -> Array:
    """Return the most that each `cash` is worth, up to a constant in each row.

    Args:
        nodes: The levels of savings.
        later: The discounted marginal value of saving, as its mean over the cell around each node.
        needed: The cash with which saving each node meets the Euler equation. It may fall.
        cash: Any levels of cash, along the last axis. The other axes are those of `later`.
        utility: The utility of what is not saved, which must be concave.
    """
    edges = cell_edges(nodes)
    levels = extended_cubic(nodes, edges, _sums_from_least(later * jnp.diff(edges)))
    table = fusion_barrier(jnp.stack(jnp.broadcast_arrays(nodes, needed, levels, later), -1))
    rows = jnp.arange(0, later.size, len(nodes), dtype=jnp.int32).reshape(*later.shape[:-1], 1)

    def objective(cash: Array, interval: Array) -> Array:
        """Return the value of `cash` when savings lie within one `interval` of the nodes.

        Savings solve the Euler equation there, or else are at the interval's nearest end.
        """
        ends = pick_pairs(table.reshape(-1, 4), rows + interval)
        (low, first, start, start_slope), (high, last, end, end_slope) = jnp.moveaxis(ends, (-2, -1), (0, 1))
        t, width = unit_clip((cash - first) / jnp.where(last == first, 1.0, last - first)), high - low
        # Where `needed` falls that solution is a minimum, and the lower end takes its place.
        t = jnp.where(last > first, t, 0.0)
        consumption = cash - low - t * width
        found = utility(jnp.where(consumption > 0, consumption, 1.0))
        found += hermite(t, start, end, width * start_slope, width * end_slope)
        return jnp.where(consumption > 0, found, -jnp.inf)

    cash = jnp.broadcast_to(cash, (*later.shape[:-1], cash.shape[-1]))
    return objective(cash, monotone_argmax(objective, jax.lax.stop_gradient(cash), len(nodes) - 1))


def _sums_from_least(steps: Array) -> Array:
    """Return running sums that are 0 at the least step, so that their differences keep their digits."""
    above = jnp.arange(steps.shape[-1]) >= jnp.argmin(steps, -1, keepdims=True)
    zero, rising, falling = jnp.zeros_like(steps[..., :1]), steps * above, steps * ~above
    from_top = jax.lax.cumsum(jnp.concatenate([falling, zero], -1), steps.ndim - 1, reverse=True)
    return jnp.cumsum(jnp.concatenate([zero, rising], -1), -1) - from_top
