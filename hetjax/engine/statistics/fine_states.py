"""The states of a steady state with further nodes between those of its asset grids.

A lottery puts people on nodes, and so forgets where within a cell they are. That hardly matters to a
distribution, but a year's saving is often less than a cell, so it decides who seems to cross a rank. On the
fine states, people follow the policy between the nodes as they do in a panel, with no random draws.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.engine.language.generations import Generations
from hetjax.engine.language.iid_shocks import ShockLottery
from hetjax.engine.language.moves import Branches, Choice, InTurn, Lottery, Move, Rebirth, on_axis
from hetjax.numerics.geometric import GeometricNodes

# The last grid's intervals are cut into at most this many parts, and fewer if the model is large: the fine
# states, times the shocks of a period, are about this many at most.
_MOST_PARTS, _FEWEST_PARTS, _MOST_STATES = 64, 4, 1_000_000


class FineStates(NamedTuple):
    """States of this `shape`, with each interval between the `nodes` of some axes cut into `parts`.

    Axes are counted from the end, so that they are the same within one age.
    """

    shape: tuple[int, ...]
    nodes: dict[int, Array]
    parts: dict[int, int]

    @classmethod
    def of(cls, shape: tuple[int, ...], nodes: dict[int, Array], moves: Move) -> "FineStates":
        """Return as fine a division of the `nodes` of each asset's axis as these `moves` leave room for."""
        leaves = jax.tree.leaves(moves, is_leaf=lambda move: isinstance(move, ShockLottery))
        shocks = max((it.chances.shape[-1] for it in leaves if isinstance(it, ShockLottery)), default=1)
        room = _MOST_STATES / (math.prod(shape) * shocks)
        # The last grid is that of most wealth, and so counts twice.
        each = room ** (1 / (len(nodes) + 1))
        parts = dict.fromkeys(nodes, int(np.clip(each, 1, _MOST_PARTS)))
        parts |= {last: int(np.clip(each**2, _FEWEST_PARTS, _MOST_PARTS)) for last in sorted(nodes)[-1:]}
        return cls(shape, nodes, parts)

    def values(self, by_state: Array) -> Array:
        """Return an array by state on the fine states, linear between the nodes."""
        values = jnp.broadcast_to(by_state, self.shape)
        for axis, parts in self.parts.items():
            values = _between(values, axis, parts)
        return values

    def mass(self, by_state: Array) -> Array:
        """Return a mass on the fine states, with a density that is linear between the inner nodes.

        The people of an end node stay there: they are at the limit, or stand for all beyond the top.
        """
        mass = jnp.broadcast_to(by_state, self.shape)
        for axis, parts in self.parts.items():
            size = self.shape[axis]
            inner, fine_inner = (
                on_axis(np.arange(count) % (count - 1) > 0, axis % mass.ndim, mass.ndim)
                for count in (size, (size - 1) * parts + 1)
            )
            mass = jnp.where(
                fine_inner, _between(mass * inner, axis, parts) / parts, _between(mass, axis, parts)
            )
        return mass

    def move(self, move: Move) -> Move:
        """Return `move` on the fine states."""
        match move:
            case InTurn():
                return self._in_turn(move)
            case Lottery():
                lotteries = map(self._lottery, move.points, move.axes)
                return functools.reduce(Lottery.joined, lotteries)
            case ShockLottery():
                savings = jnp.moveaxis(_savings_by_shock(move), -2, 0)
                return _AfterShock(move.chances, jax.vmap(lambda points: self._lottery(points, -1))(savings))
            case Choice():
                return dataclasses.replace(move, probabilities=jax.vmap(self.values)(move.probabilities))
            case Branches():
                return Branches(*zip(map(self.values, move.chances), map(self.move, move.moves), strict=True))
            case Rebirth():
                return dataclasses.replace(move, newborn=self.mass(move.newborn))
            case Generations():
                age = self._replace(shape=self.shape[1:])
                return dataclasses.replace(
                    move,
                    moves=jax.vmap(age._in_turn)(move.moves),
                    heirs=move.heirs and jax.vmap(age._in_turn)(move.heirs),
                    survival=self.values(move.survival),
                    at_birth=age.mass(move.at_birth),
                )
        # What is left, such as a Markov move, is the same at any wealth.
        return move

    def _in_turn(self, move: InTurn) -> InTurn:
        return InTurn([self.move(each) for each in move.moves])

    def _lottery(self, points: Array, axis: int) -> Lottery:
        """Return the lottery among the fine nodes around each of `points`."""
        axis = axis % len(self.shape) - len(self.shape)
        nodes, parts, points = self.nodes[axis], self.parts[axis], self.values(points)
        size = (len(nodes) - 1) * parts + 1
        # The fine nodes lie evenly in this place. Rounded corners keep mobility's derivatives continuous.
        place = jnp.interp(points, nodes, np.linspace(0, 1, len(nodes)))
        first, weights = GeometricNodes(size, 0.0).rounded_weights(place)
        return Lottery((first,), (weights,), (points,), (jnp.zeros((), bool),), (axis,), (size,))


class _AfterShock(Move):
    """The move that draws a shock by its `chances`, and then that shock's one of the stacked `lotteries`."""

    chances: Array
    lotteries: Lottery

    def spread(self, mass: Array, newborn: bool = True) -> Array:
        # One shock at a time, as all of them side by side would fill the memory.
        def add(total: Array, shock: tuple[Array, Lottery]) -> tuple[Array, None]:
            return total + shock[0] * shock[1].spread(mass), None

        return jax.lax.scan(add, jnp.zeros_like(mass), (self.chances, self.lotteries))[0]


def _savings_by_shock(move: ShockLottery) -> Array:
    """Return the savings by [..., shock, wealth]."""
    if move.shared is None:
        return move.savings.reshape(*move.savings.shape[:-1], -1, move.landing.size)
    nodes, cash = move.shared
    return jax.vmap(jax.vmap(jnp.interp, (None, None, 0)))(cash, nodes, move.savings)


def _between(values: Array, axis: int, parts: int) -> Array:
    """Return `values`, with each interval along `axis` cut into `parts` by a straight line."""
    values = jnp.moveaxis(values, axis, -1)
    cut = values[..., :-1, None] + jnp.diff(values)[..., None] * (np.arange(parts) / parts)
    return jnp.moveaxis(
        jnp.concatenate([cut.reshape(*values.shape[:-1], -1), values[..., -1:]], -1), -1, axis
    )
