"""Helpers for households whose choice the endogenous grid alone does not give."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.engine.language.axes import Axis
from hetjax.engine.language.chosen import chances_in_cells
from hetjax.engine.language.grid import AssetGrid, GridAbove, interp
from hetjax.numerics.bracketed import bracketed_root
from hetjax.numerics.interpolation import monotone_slopes
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.monotone_search import Worth, exhaustive_argmax, monotone_argmax
from hetjax.numerics.upper_envelope import Envelope, Felicity

# Of the way from the borrowing limit to spending nothing: the most that is ever saved.
_NEARLY_ALL = 1 - 1e-9
# Utility is tested for concavity at these shares of the most that anyone in a row can spend.
_TESTED = np.geomspace(1e-9, 1.0, 400)
_nodes_on_last_axis = contextvars.ContextVar[int | None]("nodes_on_last_axis", default=None)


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
    An option whose value is −inf is barred: nobody takes it, and it has no part in any derivative. Where all
    are barred the best is −inf, and the chances are equal.

    In `household`, where the last axis is an asset grid, the people of a node are shared out as a threshold
    passes it, however small the `scale`. The derivatives of moments would otherwise be noise from the grid.
    """
    if not is_traced(scale) and np.min(scale) <= 0:
        raise ModelError(f"The scale of hj.logit must be positive, not {np.min(scale):g}.")
    values, scale = jnp.asarray(values, float), jnp.asarray(scale, float)
    barred = jnp.isneginf(values)
    hopeless = barred.all(0)
    # A barred value is left out before the division, whose derivative in the scale would be infinite.
    scaled = jnp.where(barred, 0.0, values) / jnp.where(scale > 0, scale, jnp.nan)
    scaled = jnp.where(barred & ~hopeless, -jnp.inf, scaled)
    chances = jax.nn.softmax(scaled, 0)
    if values.ndim > 1 and values.shape[-1] == _nodes_on_last_axis.get():
        odds = chances_in_cells(
            jnp.where(barred, 0.0, values), ~barred | hopeless, jnp.where(scale > 0, scale, jnp.nan)
        )
        chances = odds / odds.sum(0)
    return jnp.where(hopeless, -jnp.inf, scale * jax.nn.logsumexp(scaled, 0)), chances


@contextlib.contextmanager
def on_states(axes: Sequence[Axis]) -> Iterator[None]:
    """Tell `logit` within the block that its arrays are by states with these `axes`."""
    token = _nodes_on_last_axis.set(len(axes[-1]) if axes and isinstance(axes[-1], AssetGrid) else None)
    try:
        yield
    finally:
        _nodes_on_last_axis.reset(token)


def maximize(
    grid: AssetGrid, cash: Array, utility: Felicity, continuation: Array, price: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """Return the best savings on `grid` and their value, for a model that has no Euler equation.

    Consumption is `cash` less `price` times savings. The value is its `utility`, which acts entry by entry,
    plus `continuation`, the discounted and expected value of saving each node, along the last axis. The
    best of all the nodes is found, so the problem need not be concave, and is refined between its neighbours.
    For N nodes that takes N log N time; or N² if `utility` is not concave, or it or `price` differs by node.
    """
    nodes = grid.nodes
    cash = jnp.broadcast_to(cash, jnp.broadcast_shapes(cash.shape, (*continuation.shape[:-1], 1)))

    def worth(savings: Array) -> Array:
        return utility(cash - price * savings) + interp(savings, nodes, continuation)

    def at_node(cash: Array, j: Array) -> Array:
        spent = cash - price * nodes[j]
        return jnp.where(spent > 0, utility(spent) + _at(continuation, j), -jnp.inf)

    def slope(savings: Array) -> Array:
        return jax.jvp(worth, (savings,), (jnp.ones_like(savings),))[1]

    best = _best(at_node, len(grid), cash, utility, grid.low * price)
    most = grid.low + _NEARLY_ALL * (cash / price - grid.low)
    rising = slope(nodes[best]) > 0
    other = jnp.minimum(nodes[jnp.clip(best + jnp.where(rising, 1, -1), 0, len(grid) - 1)], most)
    low, high = jnp.minimum(nodes[best], other), jnp.maximum(nodes[best], other)
    inside = (slope(low) > 0) & (slope(high) < 0)
    savings = bracketed_root(lambda at: jnp.where(inside, slope(at), nodes[best] - at), low, high)
    return savings, worth(savings)


def upper_envelope(
    grid: AssetGrid | GridAbove, cash: Array, needed: Array, utility: Felicity, continuation: Array
) -> tuple[Array, Array]:
    """Return the best savings on `grid` and their value, where the Euler equation has several solutions.

    Entry j of `needed` is the cash with which saving node j meets the Euler equation; it may fall with j.
    Each solution for a household's `cash`, and the borrowing limit, is valued by the `utility` of the rest
    plus `continuation`, the discounted and expected value of saving each node. The best is kept, and its
    value is −inf where cash does not reach the limit.

    The savings are the mean in the cell around each cash, so that they move smoothly as a jump passes it. For
    N nodes that takes about N log N time.
    """
    if isinstance(grid, GridAbove):
        savings, value = upper_envelope(
            grid.grid, cash - grid.shift, needed - grid.shift, utility, continuation
        )
        return savings + grid.shift, value
    nodes, rows = grid.nodes, jnp.broadcast_shapes(*(it.shape[:-1] for it in (cash, needed, continuation)))
    cash = jnp.broadcast_to(cash, (*rows, cash.shape[-1]))
    problem = Envelope(nodes, needed, continuation, monotone_slopes(nodes, continuation), utility)
    return grid.limited(problem.in_cells(cash).mean), problem.best(cash)[1]


def _best(worth: Worth, count: int, cash: Array, utility: Felicity, least_saved: Array) -> Array:
    """Return the best of `count` rising candidates for savings, at each `cash`.

    If a whole row has one concave utility and one price, its best savings never fall as cash rises.
    """
    cash, least_saved = jax.lax.stop_gradient((cash, least_saved))
    column = jax.eval_shape(lambda: utility(cash[..., :1] - least_saved))
    if column.shape != cash[..., :1].shape:
        return exhaustive_argmax(worth, cash, count)
    spent = (cash - least_saved).max(-1, keepdims=True) * _TESTED
    levels, share = jax.lax.stop_gradient(utility(spent)), _TESTED[0] / (_TESTED[0] + _TESTED[1])
    chords = (1 - share) * levels[..., :-2] + share * levels[..., 2:]
    is_convex = levels[..., 1:-1] < chords - 1e-12 * jnp.abs(chords)
    return jax.lax.cond(
        unvmap_any(is_convex.any()),
        lambda: exhaustive_argmax(worth, cash, count),
        lambda: monotone_argmax(worth, cash, count),
    )


def _at(rows: Array, index: Array) -> Array:
    """Return the entries of `rows` at each `index` along the last axis. The other axes broadcast."""
    return jnp.take_along_axis(jnp.broadcast_to(rows, (*index.shape[:-1], rows.shape[-1])), index, -1)
