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

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.engine.language.equations import people_of
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.moves import Branches, Choice, InTurn, Lottery, Markov, Move, Rebirth
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.numerics.draws import drawn_from


class _Household(NamedTuple):
    place: Array
    newborn: Array | bool


@compiled
def panel(problem: Stationary, state: State, key: Array, households: int, periods: int) -> dict[str, Array]:
    period = problem.period(state.unknowns)
    model, step = period.model, period.step(state.value)
    people, labels = people_of(model, step, state.mass), [axis.labels for axis in model.axes.values()]
    # The dead are replaced one for one, so in a growing population the old stand for fewer people.
    growth = 0.0 if model.life_span is None else model.life_span.population_growth
    weight = (1 + growth) ** -jnp.indices(model.shape, float, sparse=True)[0]
    columns = OrderedDict(zip(model.axes, jnp.meshgrid(*labels, indexing="ij", sparse=True), strict=True))
    columns |= {"wealth": people["wealth"]} if people.has_wealth else {}
    columns |= people.outputs | ({} if model.life_span is None else {"weight": weight})

    def life(key: Array) -> dict[str, Array]:
        def advance(one: _Household, key: Array) -> tuple[_Household, dict[str, Any]]:
            row = OrderedDict((name, _at(array, one.place)) for name, array in columns.items())
            moved = _Drawing(labels, state.mass, None).after(step.moves, one._replace(newborn=False), key)
            return moved._replace(newborn=jnp.asarray(moved.newborn)), row | {"newborn": one.newborn}

        keys = jax.random.split(key, periods + 1)
        first = jnp.array(drawn_from(state.mass / weight, keys[0]), float)
        return jax.lax.scan(advance, _Household(first, jnp.array(False)), keys[1:])[1]

    return jax.vmap(life, out_axes=1)(jax.random.split(key, households))


class _Drawing(NamedTuple):
    """With an `age`, each of a move's arrays has a first axis for it, and `place` has none."""

    labels: list[Array]
    mass: Array
    age: Array | None

    def after(self, move: Move, one: _Household, key: Array) -> _Household:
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

    def _older(self, move: Generations, one: _Household, key: Array) -> _Household:
        age, place, keys = jnp.round(one.place[0]).astype(int), one.place[1:], jax.random.split(key, 3)
        aged = _Drawing(self.labels[1:], self.mass, age)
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
    """`array`, which broadcasts to the states, at a place between the nodes."""
    array = jnp.asarray(array, float)
    return map_coordinates(array, list(place[-array.ndim :]), 1, "nearest") if array.ndim else array


def _born(shares: Array, place: Array, keep: list[int], key: Array) -> _Household:
    """A draw from `shares`, in the parent's `place` on the axes to `keep`."""
    order = np.array([*keep, *(axis for axis in range(len(place)) if axis not in keep)])
    kept = [jnp.round(place[axis]).astype(int) for axis in keep]
    found = drawn_from(shares.transpose(order), key, kept)
    return _Household(jnp.array(found, float)[np.argsort(order)], jnp.array(True))
