"""The best savings at any cash where the Euler equation has several solutions, for any utility.

The cash that each saving needs rises in runs, between which it falls back. Each run that spans a household's
cash offers it one solution, found by bisection. The best is found without derivatives, and is then valued
with them. So N nodes take N log N time, times the number of runs that overlap, which is seldom over three.

Where savings jump, so does the marginal value of cash, and the people of one node fall on both sides of the
jump. The value itself is continuous, and by the envelope theorem its rise across a cell of cash is the mean
marginal utility there. The consumption with that marginal utility moves continuously as the jump passes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.interpolation import extended_cubic, hermite
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.indexing import pick, pick_pairs
from hetjax.numerics.kernels.searching import locate_in_rows

Felicity = Callable[[Array], Array]
# Of the most that can be consumed: the widest that a cell reaches either way, and the reach of the first.
# The people of the first node all jump at once, so any less would make markets too steep for a search.
_WIDEST_REACH, _FIRST_REACH, _LEAST_REACH = 0.05, 0.015, 1e-4
# Savings count as clear of the limit from the reach of a cell over this number.
_OFF_THE_LIMIT = 10.0
_NEWTON_STEPS = 3


class CellSavings(NamedTuple):
    """The mean savings in a cell of cash, and those on each side of a jump in it.

    As a jump leaves the cell, the side that stays reaches the mean. So a lottery between the two sides that
    keeps the mean changes continuously.
    """

    below: Array
    mean: Array
    above: Array


class Envelope(NamedTuple):
    """The choice of savings among `nodes`, for the `utility` of the rest plus a continuation value.

    The arrays are given at the nodes, along their last axis. Their other axes broadcast with those of cash.
    """

    nodes: Array
    needed: Array  # the cash with which saving each node meets the Euler equation
    continuation: Array
    slopes: Array  # of the continuation value
    utility: Felicity
    is_capped: bool = False  # whether savings stop at the last node

    @classmethod
    def from_marginal_value(
        cls, nodes: Array, needed: Array, marginal_value: Array, utility: Felicity
    ) -> "Envelope":
        """Return the problem whose continuation has this mean `marginal_value` in the cell of each node."""
        edges = cell_edges(nodes)
        levels = extended_cubic(nodes, edges, _sums_from_least(marginal_value * jnp.diff(edges)))
        return cls(nodes, needed, levels, marginal_value, utility)

    def best(self, cash: Array) -> tuple[Array, Array]:
        """Return the best savings at each `cash`, and their value, or −inf if nothing can be consumed."""
        columns = jnp.broadcast_arrays(self.needed, self.continuation, self.slopes)
        (*rows, count), table = columns[0].shape, fusion_barrier(jnp.stack(columns, -1)).reshape(-1, 3)
        starts = jnp.arange(0, len(table), count, dtype=jnp.int32).reshape(*rows, 1)

        def candidate(cash: Array, interval: Array) -> tuple[Array, Array]:
            low, high = pick(self.nodes, interval), pick(self.nodes, interval + 1)
            ends = pick_pairs(table, starts + interval)
            (first, last), (start, end), slopes = ((ends[..., 0, i], ends[..., 1, i]) for i in range(3))
            # Savings beyond the last node go on in a straight line, so that a grid that is too short shows.
            most = jnp.where((interval == count - 2) & (not self.is_capped), jnp.inf, 1.0)
            share = _share_of_interval(cash, first, last, most)
            savings = low + share * (high - low)
            value = self.utility(jnp.where(cash > savings, cash - savings, 1.0))
            value += _continued(share, high - low, start, end, *slopes)
            return savings, fusion_barrier(jnp.where(cash > savings, value, -jnp.inf))

        cash = jnp.broadcast_to(cash, jnp.broadcast_shapes(cash.shape, (*rows, 1)))
        best = _best_interval(lambda *at: candidate(*at)[1], *jax.lax.stop_gradient((cash, columns[0])))
        return candidate(cash, best)

    def in_cells(self, cash: Array, *, keeps_marginal_utility: bool = False) -> CellSavings:
        """Return the savings in the cell around each `cash`, whose neighbours are on the last axis.

        If it `keeps_marginal_utility`, the mean is instead what leaves the cell's mean marginal utility, as
        a model that iterates on the marginal value needs. The two differ only in a cell that holds a jump.
        """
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
        if not keeps_marginal_utility:
            ends = centre - reach - lower, centre + reach - upper
            consumption = _across_jump(self.utility, consumption, *ends)
        mean = jnp.where(is_known & jnp.isfinite(consumption), centre - consumption, (lower + upper) / 2)
        # Rounding and curvature must not take the mean outside the savings at the cell's two ends.
        mean = jnp.where(mean > upper, upper, mean)
        mean = jnp.where(mean < lower, lower, mean)
        # Away from a jump savings rise by less than cash does, and at the limit they do not rise at all.
        below = jnp.minimum(mean, lower + jnp.minimum(reach, _OFF_THE_LIMIT * (lower - self.nodes[0])))
        above = jnp.maximum(mean, upper - reach)
        return CellSavings(*(jnp.where(is_open, it, self.nodes[0]) for it in (below, mean, above)))


def cell_edges(nodes: Array) -> Array:
    """Return the edges of the cells around `nodes`, along the last axis. The end nodes are edges too."""
    return jnp.concatenate([nodes[..., :1], (nodes[..., 1:] + nodes[..., :-1]) / 2, nodes[..., -1:]], -1)


@pointwise
def _share_of_interval(cash: Array, first: Array, last: Array, most: Array) -> Array:
    """Return how far `cash` lies from the `first` that is needed to the `last`, from 0 up to `most`."""
    # Where the cash needed falls the Euler equation gives a minimum, and the lower end takes its place.
    rises = last > first
    share = jnp.where(rises & (cash > first), (cash - first) / jnp.where(rises, last - first, 1.0), 0.0)
    return jnp.where(share > most, 1.0, share)


@pointwise
def _continued(
    share: Array, width: Array, start: Array, end: Array, start_slope: Array, end_slope: Array
) -> Array:
    """Return the continuation value at a `share` of an interval: a cubic within it, and a line beyond."""
    inside = jnp.where(share > 1, 1.0, share)
    return (
        hermite(inside, start, end, width * start_slope, width * end_slope)
        + (share - inside) * width * end_slope
    )


def _best_interval(worth: Callable[[Array, Array], Array], cash: Array, needed: Array) -> Array:
    """Return the interval of savings with the highest `worth` at each `cash`, of one from each rising run."""
    count, axis = needed.shape[-1], needed.ndim - 1
    starts = jnp.arange(0, needed.size, count, dtype=jnp.int32).reshape(*needed.shape[:-1], 1)
    # The lowest solution is where `needed` first passes cash, and the highest where it last does.
    bounds = jnp.stack([jax.lax.cummax(needed, axis), jax.lax.cummin(needed, axis, reverse=True)])
    lowest, highest = jax.vmap(locate_in_rows, (None, 0))(cash, bounds)
    # With too little cash for any saving, the limit is a solution too.
    lowest = jnp.where(cash < needed[..., :1], 0, jnp.minimum(lowest, highest))

    nodes, rises = np.arange(count, dtype=np.int32), jnp.diff(needed, append=-jnp.inf) > 0
    marks = jnp.stack([jnp.where(rises, count, nodes), jnp.where(rises, nodes, count)])
    run_end, next_run = (it.ravel() for it in jax.lax.cummin(marks, axis + 1, reverse=True))

    def try_run(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        first, best, most = state
        is_left, first = first <= highest, jnp.minimum(first, highest)
        end = pick(run_end, starts + first)
        interval = (
            _bisected(needed.ravel(), cash, starts + first, starts + jnp.minimum(end - 1, highest)) - starts
        )
        found = jnp.where(is_left, jax.lax.stop_gradient(worth(cash, interval)), -jnp.inf)
        following = jnp.where(is_left, pick(next_run, starts + end), count)
        return following, jnp.where(found > most, interval, best), jnp.fmax(found, most)

    start = lowest, lowest, jnp.full(cash.shape, -jnp.inf)
    return jax.lax.while_loop(lambda state: (state[0] <= highest).any(), try_run, start)[1]


def _bisected(rising: Array, points: Array, first: Array, last: Array) -> Array:
    """Return the last index from `first` to `last` at which `rising` is not above each point, or `first`."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low + high + 1) >> 1
        is_under = pick(rising, middle) <= points
        return jnp.where(is_under, middle, low), jnp.where(is_under, high, jnp.maximum(middle - 1, low))

    return jax.lax.while_loop(
        lambda ends: (ends[0] < ends[1]).any(), halve, (first, jnp.maximum(last, first))
    )[0]


def _marginal_utility(utility: Felicity, consumption: Array) -> Array:
    """Return the slope of `utility`, which acts entry by entry, at `consumption`."""
    return jax.jvp(utility, (consumption,), (jnp.ones_like(consumption),))[1]


def _consumption_at(utility: Felicity, marginal_utility: Array, guess: Array) -> Array:
    """Return the consumption with this `marginal_utility`. In logs, one Newton step is exact under CRRA."""

    def log_marginal_utility(log: Array) -> Array:
        return jnp.log(_marginal_utility(utility, jnp.exp(log)))

    def newton_step(_: Array, log: Array) -> Array:
        level, slope = jax.jvp(log_marginal_utility, (log,), (jnp.ones_like(log),))
        return log - (level - jnp.log(marginal_utility)) / jnp.where(slope < 0, slope, -1.0)

    return jnp.exp(jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, jnp.log(guess)))


def _across_jump(utility: Felicity, consumption: Array, before: Array, after: Array) -> Array:
    """Return a cell's mean consumption, from the `consumption` that has its mean marginal utility.

    Where consumption falls from `before` to `after` across the cell, that marginal utility tells the share of
    people on each side of the jump.
    """
    holds_jump = (after > 0) & (after < consumption) & (consumption < before)
    levels = (jnp.where(holds_jump, it, 1.0) for it in (before, consumption, after))
    low, mean, high = (_marginal_utility(utility, it) for it in levels)
    holds_jump &= high > low
    share = (mean - low) / jnp.where(holds_jump, high - low, 1.0)
    return jnp.where(holds_jump, before + share * (after - before), consumption)


def _sums_from_least(steps: Array) -> Array:
    """Return running sums that are 0 at the least step, so that their differences keep their digits."""
    above = jnp.arange(steps.shape[-1]) >= jnp.argmin(steps, -1, keepdims=True)
    zero, rising, falling = jnp.zeros_like(steps[..., :1]), steps * above, steps * ~above
    from_top = jax.lax.cumsum(jnp.concatenate([falling, zero], -1), steps.ndim - 1, reverse=True)
    return jnp.cumsum(jnp.concatenate([zero, rising], -1), -1) - from_top
