"""The best savings at any cash where the Euler equation has several solutions, for any utility.

Each interval of savings offers one candidate: its solution of the Euler equation, or else its nearest end.
The best is found without derivatives, and is then valued with them. Under concave utility the best savings
never fall as cash rises, so N nodes take N log N time.

Where savings jump, so does the marginal value of cash, and the people of one node fall on both sides of the
jump. The value itself is continuous, and by the envelope theorem its rise across a cell of cash is the mean
marginal utility there. The consumption with that marginal utility moves continuously as the jump passes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.interpolation import extended_cubic, hermite
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.indexing import pick_pairs
from hetjax.numerics.monotone_search import Worth, monotone_argmax

Felicity = Callable[[Array], Array]
# Finds the best of so many candidates at each cash, by their worth.
Search = Callable[[Worth, Array, int], Array]
# Of the most that can be consumed: the widest that a cell reaches either way, and the reach of the first.
# The people of the first node all jump at once, so any less would make markets too steep for a search.
_WIDEST_REACH, _FIRST_REACH, _LEAST_REACH = 0.05, 0.015, 1e-4
_NEWTON_STEPS = 3


class SavingProblem(NamedTuple):
    """The choice of savings among `nodes`, for the `utility` of the rest plus a continuation value.

    The arrays are given at the nodes, along their last axis. Their other axes broadcast with those of cash.
    """

    nodes: Array
    needed: Array  # the cash with which saving each node meets the Euler equation
    continuation: Array
    slopes: Array  # of the continuation value
    utility: Felicity
    search: Search = monotone_argmax

    @classmethod
    def from_marginal_value(
        cls, nodes: Array, needed: Array, marginal_value: Array, utility: Felicity
    ) -> "SavingProblem":
        """Return the problem whose continuation has this mean `marginal_value` in the cell of each node."""
        edges = cell_edges(nodes)
        levels = extended_cubic(nodes, edges, _sums_from_least(marginal_value * jnp.diff(edges)))
        return cls(nodes, needed, levels, marginal_value, utility)

    def best(self, cash: Array) -> tuple[Array, Array]:
        """Return the best savings at each `cash`, and their value, or −inf if nothing can be consumed."""
        columns = jnp.broadcast_arrays(self.nodes, self.needed, self.continuation, self.slopes)
        table, (*rows, count) = fusion_barrier(jnp.stack(columns, -1)).reshape(-1, 4), columns[0].shape
        starts = jnp.arange(0, len(table), count, dtype=jnp.int32).reshape(*rows, 1)

        def candidate(cash: Array, interval: Array) -> tuple[Array, Array]:
            ends = jnp.moveaxis(pick_pairs(table, starts + interval), (-2, -1), (0, 1))
            (low, first, start, start_slope), (high, last, end, end_slope) = ends
            # Where `needed` falls the Euler equation gives a minimum, and the lower end takes its place.
            rises, width = last > first, high - low
            share = jnp.where(
                rises & (cash > first), (cash - first) / jnp.where(rises, last - first, 1.0), 0.0
            )
            inside = jnp.where(share > 1, 1.0, share)
            # Savings beyond the last node go on in a straight line, so that a grid that is too short shows.
            beyond = jnp.where(interval == count - 2, share - inside, 0.0)
            savings = low + (inside + beyond) * width
            value = self.utility(jnp.where(cash > savings, cash - savings, 1.0)) + beyond * width * end_slope
            value += hermite(inside, start, end, width * start_slope, width * end_slope)
            return savings, jnp.where(cash > savings, value, -jnp.inf)

        cash = jnp.broadcast_to(cash, jnp.broadcast_shapes(cash.shape, (*rows, 1)))
        best = self.search(lambda *at: candidate(*at)[1], jax.lax.stop_gradient(cash), count - 1)
        return candidate(cash, best)

    def mean_savings(self, cash: Array) -> Array:
        """Return the mean savings in the cell around each `cash`, whose neighbours are on the last axis."""
        room = cash - self.nodes[0]
        is_open = room > 0
        room = jnp.where(is_open, room, 1.0)
        reach = jnp.abs(jnp.asarray(jnp.gradient(cash, axis=-1))) / 2 if cash.shape[-1] > 1 else 0 * cash
        reach = jnp.clip(reach, _LEAST_REACH * room, _WIDEST_REACH * room)
        reach = jnp.where(jnp.arange(cash.shape[-1]) == 0, _FIRST_REACH * room, reach)
        centre = self.nodes[0] + room
        (lower, upper), values = jax.vmap(self.best)(jnp.stack([centre - reach, centre + reach]))
        marginal_utility = (values[1] - values[0]) / (2 * reach)
        is_known = marginal_utility > 0
        guess = jax.lax.stop_gradient(centre - (lower + upper) / 2)
        consumption = _consumption_at(self.utility, jnp.where(is_known, marginal_utility, 1.0), guess)
        mean = jnp.where(is_known & jnp.isfinite(consumption), centre - consumption, (lower + upper) / 2)
        # Rounding and curvature must not take the mean outside the savings at the cell's two ends.
        mean = jnp.where(mean > upper, upper, mean)
        return jnp.where(is_open, jnp.where(mean < lower, lower, mean), self.nodes[0])


def cell_edges(nodes: Array) -> Array:
    """Return the edges of the cells around `nodes`, along the last axis. The end nodes are edges too."""
    return jnp.concatenate([nodes[..., :1], (nodes[..., 1:] + nodes[..., :-1]) / 2, nodes[..., -1:]], -1)


def _consumption_at(utility: Felicity, marginal_utility: Array, guess: Array) -> Array:
    """Return the consumption with this `marginal_utility`. In logs, one Newton step is exact under CRRA."""

    def log_marginal_utility(log: Array) -> Array:
        return jnp.log(jax.jvp(utility, (jnp.exp(log),), (jnp.ones_like(log),))[1])

    def newton_step(_: Array, log: Array) -> Array:
        level, slope = jax.jvp(log_marginal_utility, (log,), (jnp.ones_like(log),))
        return log - (level - jnp.log(marginal_utility)) / jnp.where(slope < 0, slope, -1.0)

    return jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, jnp.log(guess)))


def _sums_from_least(steps: Array) -> Array:
    """Return running sums that are 0 at the least step, so that their differences keep their digits."""
    above = jnp.arange(steps.shape[-1]) >= jnp.argmin(steps, -1, keepdims=True)
    zero, rising, falling = jnp.zeros_like(steps[..., :1]), steps * above, steps * ~above
    from_top = jax.lax.cumsum(jnp.concatenate([falling, zero], -1), steps.ndim - 1, reverse=True)
    return jnp.cumsum(jnp.concatenate([zero, rising], -1), -1) - from_top
