"""The households' sequence-space Jacobians, by the fake-news algorithm.

Auclert, Bardóczy, Rognlie and Straub, "Using the Sequence-Space Jacobian to Solve and Estimate
Heterogeneous-Agent Models". Its two scans are parts that run a block of periods for one cause or one
output, so they serve every horizon, shock and moment of a model.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.engine.language.tuning import Slope
from hetjax.numerics import loops
from hetjax.numerics.loops import xp

_BLOCK = 50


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
    ahead = min(ahead or periods, periods)

    def value_changes(first: Array) -> Array:
        blocks = loops.scan(lambda change: _earlier_values(links.value, change), first, _blocks(ahead - 1))
        return blocks.reshape(-1, first.size)[: ahead - 1]

    changes = loops.each(value_changes, impact.values)

    def jacobians_of(output: tuple[Array, Array, Array]) -> Array:
        direct, in_value, in_mass = output
        blocks = loops.scan(
            lambda it: _expectations(links.shift, links.flow, it), in_mass, _blocks(periods - 1)
        )
        later = [block.reshape(-1, block.shape[-1])[: periods - 1] for block in blocks]
        return _accumulated(direct, in_value, *later, impact.masses, changes, lasting)

    return xp.asarray(loops.each(jacobians_of, impact[2:]))


def _blocks(periods: int) -> int:
    return -(-periods // _BLOCK)


@part
def _earlier_values(slope: Slope, change: Array) -> tuple[Array, Array]:
    """Return the change in the value a block of periods earlier, and those on the way."""
    return jax.lax.scan(lambda change, _: (slope.apply(change), change.ravel()), change, length=_BLOCK)


@part
def _expectations(shift: Slope, flow: Slope, in_mass: Array) -> tuple[Array, tuple[Array, Array]]:
    """Return an output's derivative in the mass a block earlier, and those on the way, with the value's.

    Carrying expectations to next period's value is cheaper than carrying each change in it to masses.
    """

    def earlier(in_mass: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        return flow.pull(in_mass), (in_mass.ravel(), shift.pull(in_mass).ravel())

    return jax.lax.scan(earlier, in_mass, length=_BLOCK)


@part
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

    That is the effect in period t of news, given in period 0 and withdrawn in period 1, about period s.
    """
    periods, causes = len(in_masses) + 1, len(masses)
    at_once = jnp.concatenate([direct[None], in_masses @ masses.reshape(causes, -1).T])
    in_values = jnp.concatenate([first.reshape(1, -1), in_values])
    foreseen = (in_values @ changes.reshape(-1, first.size).T).reshape(periods, causes, -1)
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
