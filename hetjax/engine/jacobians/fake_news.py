"""The households' sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models". Its two scans are parts that run a block of periods for one cause or one
output, so they serve every horizon, shock and moment of a model.
"""

import functools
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


class Links(NamedTuple):
    """The derivatives of a stationary period, which are applied once for each period."""

    value: Slope  # of this value in the next
    shift: Slope  # of the next mass in the next value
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

    def recorded(scanning: Any, first: Array, count: int) -> Any:
        blocks = loops.scan(lambda state: scanning(links, state, block), first, -(-count // block))
        return jax.tree.map(lambda rows: rows.reshape(-1, rows.shape[-1])[:count], blocks)

    changes = loops.each(lambda first: recorded(_earlier_values, first, ahead - 1), impact.values)
    # Each output's part would otherwise copy it.
    changes = jax.device_put(changes.reshape(causes * (ahead - 1), changes.shape[-1]))

    def jacobians_of(output: tuple[Array, Array, Array]) -> Array:
        direct, in_value, in_mass = output
        in_masses, in_values = recorded(_expectations, in_mass, periods - 1)
        return _accumulated(direct, in_value, in_masses, in_values, impact.masses, changes, lasting)

    return xp.asarray(loops.each(jacobians_of, impact[2:]))


@hot_part
def _earlier_values(links: Links, change: Array, block: int) -> tuple[Array, Array]:
    """Return the change in the value a `block` of periods earlier, and the change in each period between."""

    def earlier(change: Array, _: None) -> tuple[Array, Array]:
        return links.value.apply(change), change.ravel()

    return jax.lax.scan(_recomputed(earlier), change, length=block)


@hot_part
def _expectations(links: Links, in_mass: Array, block: int) -> tuple[Array, tuple[Array, Array]]:
    """Return an output's derivative in the mass a `block` of periods earlier, and its history.

    The history holds the derivatives in the mass and in the value, for each period between.

    Carrying expectations to next period's value is cheaper than carrying each change in it to masses.
    """

    def earlier(in_mass: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        return links.flow.pull(in_mass), (in_mass.ravel(), links.shift.pull(in_mass).ravel())

    return jax.lax.scan(_recomputed(earlier), in_mass, length=block)


@hot_part
def _accumulated(
    direct: Array,
    first: Array,
    in_masses: Array,
    in_values: Array,
    masses: Array,
    changes: Array,
    lasting: bool,
) -> Array:
    """Return one output's J[cause, t, s], which sums the fake news down each diagonal.

    The fake news is the effect in period t of news about period s, given in period 0 and withdrawn in period
    1.
    """
    periods, causes = len(in_masses) + 1, len(masses)
    at_once = jnp.concatenate([direct[None], in_masses @ masses.reshape(causes, -1).T])
    in_values = jnp.concatenate([first.reshape(1, -1), in_values])
    foreseen = (in_values @ changes.T).reshape(periods, causes, -1)
    news = jnp.concatenate([at_once[..., None], foreseen], -1)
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
