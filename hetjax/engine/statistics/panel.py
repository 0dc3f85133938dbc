"""A simulated panel of a `HetModel`'s households.

A household's `place` is its index on each axis of the states. On an asset grid that lies between the nodes.
"""

import functools
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from hetjax.core.compiling import part
from hetjax.core.errors import ModelError
from hetjax.engine.language.calls import with_nodes
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.iid_shocks import ShockLottery
from hetjax.engine.language.moves import Branches, Choice, InTurn, Lottery, Markov, Move, Rebirth
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.numerics.draws import drawn_from
from hetjax.numerics.roots import bisect


class _Household(NamedTuple):
    place: Array
    newborn: Array | bool


@part
def panel(at: Equilibrium, key: Array, households: int, periods: int) -> dict[str, Array]:
    """Return the columns of a panel drawn from the steady state `at`, each by [period, household]."""
    period, step, people = at.settled()
    model, mass = with_nodes(period.model, period.now), at.mass
    labels = [axis.labels for axis in model.axes.values()]
    if people.grid is not None:
        labels[people.axis] = people.grid.nodes
        mass = people.grid.smoothed_by_state(mass) if people.grid.ripples else mass
    # The dead are replaced one for one, so in a growing population the old stand for fewer people.
    growth = 0.0 if model.life_span is None else model.life_span.population_growth
    weight = (1 + growth) ** -jnp.indices(model.shape, float, sparse=True)[0]
    columns = OrderedDict(zip(model.axes, jnp.meshgrid(*labels, indexing="ij", sparse=True), strict=True))
    columns |= {"wealth": people["wealth"]} if people.has_wealth else {}
    columns |= people.outputs | ({} if model.life_span is None else {"weight": weight})
    sampler = _Sampler(labels, mass, None)

    def life(key: Array) -> dict[str, Array]:
        def advance(one: _Household, key: Array) -> tuple[_Household, dict[str, Any]]:
            row = OrderedDict((name, _at(array, one.place)) for name, array in columns.items())
            if step.by_shock:
                row |= sampler.by_shock(step, one.place, key)
            moved = sampler.after(step.moves, one._replace(newborn=False), key)
            return moved._replace(newborn=jnp.asarray(moved.newborn)), row | {"newborn": one.newborn}

        keys = jax.random.split(key, periods + 1)
        first = jnp.array(drawn_from(mass / weight, keys[0]), float)
        return jax.lax.scan(advance, _Household(first, jnp.array(False)), keys[1:])[1]

    return jax.vmap(life, out_axes=1)(jax.random.split(key, households))


class _Sampler(NamedTuple):
    """The random draws that take one household through a period's moves.

    With an `age`, each of a move's arrays has a first axis for it, and `place` has none.
    """

    labels: list[Array]
    mass: Array
    age: Array | None

    def after(self, move: Move, one: _Household, key: Array) -> _Household:
        """Return the household `one` after a `move`, whose outcome is drawn with `key`."""
        place, ages = one.place, () if self.age is None else (self.age,)
        match move:
            case InTurn():
                keyed = zip(move.moves, jax.random.split(key, len(move.moves)), strict=True)
                return functools.reduce(lambda one, it: self.after(it[0], one, it[1]), keyed, one)
            case Markov():
                row = move.transition[(*ages, jnp.round(place[move.axis]).astype(int))]
                return one._replace(place=place.at[move.axis].set(drawn_from(row, key)[0]))
            case Choice():
                chances = jax.vmap(self._read, (len(ages), None))(move.probabilities, place)
                return one._replace(place=place.at[move.axis].set(drawn_from(chances, key)[0]))
            case Lottery():
                for points, axis, size in zip(move.points, move.axes, move.sizes, strict=True):
                    index = jnp.interp(
                        self._read(points, one.place), self.labels[axis], np.arange(size * 1.0)
                    )
                    place = place.at[axis].set(index)
                return one._replace(place=place)
            case ShockLottery():
                savings = self.after_shock(move, move.savings, place, key, at_cash_nodes=True)
                index = jnp.interp(savings, self.labels[-1], np.arange(move.landing.size * 1.0))
                return one._replace(place=place.at[-1].set(index))
            case Branches():
                choosing, moving = jax.random.split(key)
                (taken,) = drawn_from(jnp.array([self._read(it, place) for it in move.chances]), choosing)
                ends = [self.after(branch, one, moving) for branch in move.moves]
                return jax.tree.map(lambda *options: jnp.array(options)[taken], *ends)
            case Rebirth() if self.age is None:
                keep = [axis % len(place) for axis in move.keep]
                return _born(jnp.broadcast_to(move.newborn, self.mass.shape), place, keep, key)
            case Generations():
                return self._older(move, one, key)
        raise ModelError(f"A panel cannot be drawn with the move {type(move).__name__}.")

    def by_shock(self, step: Step, place: Array, key: Array) -> dict[str, Array]:
        """Return the `step`'s outputs by shock at a `place`, for the shock that its moves draw from `key`."""
        sampler, moves = self, step.moves.moves
        key = jax.random.split(key, len(moves))[0]
        if isinstance(moves[0], Generations):
            sampler, place = self._within_age(place), place[1:]
            key = jax.random.split(jax.random.split(key, 3)[2], len(moves[0].moves.moves))[0]
        return {
            name: sampler.after_shock(step.first_move, it, place, key) for name, it in step.by_shock.items()
        }

    def _within_age(self, place: Array) -> "_Sampler":
        return _Sampler(self.labels[1:], self.mass, jnp.round(place[0]).astype(int))

    def after_shock(
        self, move: Any, values: Array, place: Array, key: Array, at_cash_nodes: bool = False
    ) -> Array:
        """Return `values`, by shock or by the cash nodes of `move`, at a `place` and a drawn shock."""
        (shock,) = drawn_from(move.chances if self.age is None else move.chances[self.age], key)
        if move.shared is None and at_cash_nodes:
            values = values.reshape(*values.shape[:-1], -1, move.landing.size)
        if move.shared is None or values.ndim > len(place):
            return self._read(values, jnp.concatenate([place[:-1], shock[None], place[-1:]]))
        nodes, by_shock = move.shared
        group = jnp.round(place[0]).astype(int)
        cash = _at(by_shock, jnp.array([group, shock, place[-1]]))
        # A search by bisection reads a few of the group's nodes, where interpolation would copy them all.
        top = jnp.array(nodes.shape[-1] - 1.0)
        node = bisect(lambda node: cash - _at(nodes, jnp.array([group, node])), jnp.zeros(()), top, 44)
        return _at(values, place.at[-1].set(node))

    def _older(self, move: Generations, one: _Household, key: Array) -> _Household:
        age, place, keys = jnp.round(one.place[0]).astype(int), one.place[1:], jax.random.split(key, 3)
        aged = self._within_age(one.place)
        lives = jax.random.uniform(keys[0]) < aged._read(move.survival, place)
        types = [axis for axis in range(len(place)) if axis - len(place) not in move.mixing]
        child = _born(jnp.broadcast_to(move.newborn(self.mass), self.mass.shape[1:]), place, types, keys[1])
        older = aged.after(move.moves, one._replace(place=place), keys[2])
        return _Household(
            jnp.where(lives, jnp.append(age + 1, older.place), jnp.append(0, child.place)), ~lives
        )

    def _read(self, array: Array, place: Array) -> Array:
        if self.age is None:
            return _at(array, place)
        return _at(array, jnp.append(self.age, place[len(place) - (array.ndim - 1) :]))


def _at(array: Array, place: Any) -> Array:
    """Return `array`, which broadcasts to the states, interpolated at a `place` between the nodes."""
    array = jnp.asarray(array, float)
    return map_coordinates(array, list(place[-array.ndim :]), 1, "nearest") if array.ndim else array


def _born(shares: Array, place: Array, keep: list[int], key: Array) -> _Household:
    """Return a newborn drawn from `shares`, who takes the parent's `place` on the axes to `keep`."""
    order = np.array([*keep, *(axis for axis in range(len(place)) if axis not in keep)])
    kept = [jnp.round(place[axis]).astype(int) for axis in keep]
    found = drawn_from(shares.transpose(order), key, kept)
    return _Household(jnp.array(found, float)[np.argsort(order)], jnp.array(True))
