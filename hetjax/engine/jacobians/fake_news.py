"""The households' sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models". Its two scans are parts that run a block of periods for one cause or one
output, so they serve every horizon, shock and moment of a model.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import LARGE, hot_part
from hetjax.engine.language.tuning import Slope
from hetjax.numerics import loops
from hetjax.numerics.loops import xp

# In a large model, the periods that are left over in a last block cost more than further calls do.
_BLOCK, _BLOCK_IF_LARGE = 50, 5

# In reverse mode, storing a period's dozens of intermediate arrays takes longer than computing them again.
_recomputed = functools.partial(jax.checkpoint, prevent_cse=False)
Backward = Callable[[Array], tuple[Array, Array]]


class Links(NamedTuple):
    """The derivatives of a stationary period, which are applied once for each period."""

    backward: Backward  # from a change in the next value to those in this value and in the next mass
    flow: Slope  # of the next mass in this one


class Impact(NamedTuple):
    """The derivatives of a stationary period in each cause, and of each output."""

    values: Array  # [cause, ...]: of this period's value
    masses: Array  # [cause, ...]: of next period's mass
    direct: Array  # [output, cause]
    in_value: Array  # [output, ...]: in next period's value
    in_mass: Array  # [output, ...]: in this period's mass


def household_jacobians(
    links: Links, impact: Impact, periods: int, ahead: int | None = None, lasting: bool = False
) -> Array:
    """Return J[output, cause, t, s], the effect in period t of a change in period s that is known from 0.

    Nobody reacts to news of a time that is `ahead` periods away, or more. If `lasting`, a change in the last
    period stays for ever.
    """
    ahead, causes = min(ahead or periods, periods), len(impact.values)
    block = _BLOCK if impact.masses.size / causes < LARGE else _BLOCK_IF_LARGE

    in_values = xp.asarray(impact.in_value).reshape(len(impact.direct), -1)

    def recorded(scanning: Callable[[Array], tuple[Array, Any]], first: Array, count: int) -> Any:
        blocks = loops.scan(scanning, first, -(-count // block))
        return jax.tree.map(lambda rows: rows.reshape(-1, rows.shape[-1])[:count], blocks)

    def earlier(change: Array) -> tuple[Array, tuple[Array, Array]]:
        change, (values, masses) = _earlier_changes(links.backward, change, block)
        return change, (xp.asarray(values) @ in_values.T, masses)

    def news_of(cause: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return what news of a cause does at once to the outputs and to the mass, by how far ahead it is."""
        outputs, masses = recorded(earlier, cause[0], ahead - 1)
        return outputs, xp.concatenate([cause[1].reshape(1, -1), masses])

    foreseen, masses = loops.each(news_of, impact[:2])
    at_once = xp.concatenate([xp.asarray(impact.direct)[..., None], xp.moveaxis(foreseen, -1, 0)], -1)
    # Each output's part would otherwise copy it.
    masses = jax.device_put(masses)

    def jacobians_of(output: tuple[Array, Array]) -> Array:
        in_masses = recorded(lambda later: _expectations(links.flow, later, block), output[1], periods - 1)
        return _accumulated(output[0], in_masses, masses, lasting)

    return xp.asarray(loops.each(jacobians_of, (at_once, impact.in_mass)))


@hot_part
def _earlier_changes(backward: Backward, change: Array, block: int) -> tuple[Array, tuple[Array, Array]]:
    """Return the change in the value a `block` of periods earlier, and the history on the way.

    That holds each period's change in the next value, and the change in the next mass that comes of it.
    """

    def earlier(change: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        value, mass = backward(change)
        return value, (change.ravel(), mass.ravel())

    return jax.lax.scan(_recomputed(earlier), change, length=block)


@hot_part
def _expectations(flow: Slope, in_mass: Array, block: int) -> tuple[Array, Array]:
    """Return an output's derivative in the mass a `block` of periods earlier, and that in each on the way."""

    def earlier(in_mass: Array, _: None) -> tuple[Array, Array]:
        return flow.pull(in_mass), in_mass.ravel()

    return jax.lax.scan(_recomputed(earlier), in_mass, length=block)


@hot_part
def _accumulated(at_once: Array, in_masses: Array, masses: Array, lasting: bool) -> Array:
    """Return one output's J[cause, t, s], which sums the fake news down each diagonal.

    The fake news is the effect in period t of news about period s, given in period 0 and withdrawn in period
    1. `at_once` is its first row, by [cause, s], and the rest comes through the `masses` of period 1.
    """
    periods = len(in_masses) + 1
    later = (in_masses @ masses.reshape(at_once.size, -1).T).reshape(-1, *at_once.shape)
    news = jnp.concatenate([at_once[None], later])
    news = jnp.pad(news, [(0, 0), (0, 0), (0, periods - news.shape[-1])])
    jacobians = _down_diagonals(news)
    if lasting:
        from_then_on = jnp.cumsum(news[..., ::-1], -1)[..., ::-1]
        jacobians = jacobians.at[..., -1].set(_down_diagonals(from_then_on)[..., -1])
    return jacobians.swapaxes(0, 1)


def _down_diagonals(news: Array) -> Array:
    def next_row(above: Array, row: Array) -> tuple[Array, Array]:
        row = row + jnp.pad(above[:, :-1], ((0, 0), (1, 0)))
        return row, row

    return jax.lax.scan(next_row, jnp.zeros_like(news[0]), news)[1]
