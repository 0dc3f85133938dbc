"""Helpers for households whose choice the endogenous grid alone does not give."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.engine.language.grid import AssetGrid, interp
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.kernels.elementwise import pointwise

Felicity = Callable[[Array], Array]
# Of the way from the borrowing limit to spending nothing: the most that is ever saved.
_NEARLY_ALL = 1 - 1e-9


def crra_utility(consumption: ArrayLike, crra: ArrayLike) -> Array:
    """Return (c^(1−γ) − 1) / (1 − γ) for `consumption` c and `crra` γ. It is log c, smoothly, at γ = 1."""
    return _crra_utility(jnp.asarray(consumption, float), jnp.asarray(crra, float))


@pointwise
def _crra_utility(consumption: Array, crra: Array) -> Array:
    log = jnp.log(consumption)
    exponent = (1 - crra) * log
    small = jnp.abs(exponent) < 1e-4
    series = 1 + exponent / 2 * (1 + exponent / 3 * (1 + exponent / 4))
    return log * jnp.where(small, series, jnp.expm1(exponent) / jnp.where(small, 1.0, exponent))


def logit(values: ArrayLike, scale: ArrayLike) -> tuple[Array, Array]:
    """Return the expected best of the options' `values`, and each option's chance, under taste shocks.

    The options are on the first axis, and their shocks are Gumbel with this `scale`, which must be positive.
    """
    scale = jnp.asarray(scale)
    scaled = jnp.asarray(values) / scale
    return scale * jax.nn.logsumexp(scaled, 0), jax.nn.softmax(scaled, 0)


def maximize(
    grid: AssetGrid, cash: Array, utility: Felicity, continuation: Array, price: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """Return the best savings on `grid` and their value, for a model that has no Euler equation.

    Consumption is `cash` less `price` times savings. The value is its `utility`, which acts entry by entry,
    plus `continuation`, the discounted and expected value of saving each node, along the last axis. Every
    node is tried, so the problem need not be concave, and the best is then refined between its neighbours.
    """
    nodes = grid.nodes
    cash = jnp.broadcast_to(cash, jnp.broadcast_shapes(cash.shape, (*continuation.shape[:-1], 1)))

    def worth(savings: Array) -> Array:
        return utility(cash - price * savings) + interp(savings, nodes, continuation)

    def at_node(j: Array) -> Array:
        spent = cash - price * nodes[j]
        return jnp.where(spent > 0, utility(spent) + continuation[..., j, None], -jnp.inf)

    def slope(savings: Array) -> Array:
        return jax.jvp(worth, (savings,), (jnp.ones_like(savings),))[1]

    best = _best(at_node, len(grid), cash.shape)
    most = grid.low + _NEARLY_ALL * (cash / price - grid.low)
    rising = slope(nodes[best]) > 0
    other = jnp.minimum(nodes[jnp.clip(best + jnp.where(rising, 1, -1), 0, len(grid) - 1)], most)
    low, high = jnp.minimum(nodes[best], other), jnp.maximum(nodes[best], other)
    inside = (slope(low) > 0) & (slope(high) < 0)
    savings = bracketed_root(lambda at: jnp.where(inside, slope(at), nodes[best] - at), low, high)
    return savings, worth(savings)


def upper_envelope(
    grid: AssetGrid, cash: Array, needed: Array, utility: Felicity, continuation: Array
) -> tuple[Array, Array]:
    """Return the best savings on `grid` and their value, where the Euler equation has several solutions.

    Entry j of `needed` is the cash with which saving node j meets the Euler equation; it may fall with j.
    Each solution for a household's `cash`, and the borrowing limit, is valued by the `utility` of the rest
    plus `continuation`, the discounted and expected value of saving each node. The best is kept.
    """
    nodes, last = grid.nodes, len(grid) - 2
    rows = jnp.broadcast_shapes(cash.shape[:-1], needed.shape[:-1], continuation.shape[:-1])
    cash, needed, continuation = (
        jnp.broadcast_to(array, (*rows, array.shape[-1])) for array in (cash, needed, continuation)
    )

    def place(start: Array, end: Array) -> Array:
        return (cash - start) / jnp.where(end == start, 1.0, end - start)

    def on_segment(candidate: Array) -> Array:
        """Candidate 0 is the limit, and candidate j + 1 the segment from node j."""
        j = jnp.maximum(candidate - 1, 0)
        t = jnp.where(candidate == 0, 0.0, place(needed[..., j, None], needed[..., j + 1, None]))
        spent = cash - nodes[j] - t * (nodes[j + 1] - nodes[j])
        later = (1 - t) * continuation[..., j, None] + t * continuation[..., j + 1, None]
        binds = (candidate > 0) | (cash <= needed[..., :1])
        solves = (t >= 0) & ((t <= 1) | (j == last)) & (spent > 0) & binds
        return jnp.where(solves, utility(spent) + later, -jnp.inf)

    best = _best(on_segment, last + 2, cash.shape)
    j = jnp.maximum(best - 1, 0)
    t = place(*(jnp.take_along_axis(needed, index, -1) for index in (j, j + 1)))
    savings = grid.limited(nodes[j] + jnp.where(best == 0, 0.0, t) * (nodes[j + 1] - nodes[j]))
    return savings, utility(cash - savings) + interp(savings, nodes, continuation)


def _best(worth: Callable[[Array], Array], count: int, shape: tuple[int, ...]) -> Array:
    """The candidate of the highest worth in each state. One is tried at a time, to save memory."""

    def compare(candidate: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        found = jax.lax.stop_gradient(worth(candidate))
        return jnp.where(found > best[1], candidate, best[0]), jnp.fmax(found, best[1])

    return jax.lax.fori_loop(0, count, compare, (jnp.zeros(shape, int), jnp.full(shape, -jnp.inf)))[0]
