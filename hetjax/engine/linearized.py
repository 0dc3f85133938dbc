"""A model's equations near its steady state, as matrices over periods."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.parameter_keys import get, replace
from hetjax.engine.drivers.jacobians import Input, by_source, shifted, unit
from hetjax.engine.equations import Equations, aggregates, joined, numbers, people_of, stepped
from hetjax.engine.now import Now, parameter_of
from hetjax.engine.people import inequality
from hetjax.engine.stationary import State, Stationary, as_vector
from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.fake_news import Links, fake_news

# Stands for the parameter that moves. No aggregate can have this name.
SHOCK = ""
# The fewest periods from which the count of bounded paths can be read.
ENOUGH_PERIODS = 100


Deviation = Callable[[Input], Any]


class Near(NamedTuple):
    """The equations as functions of `deviation`s in the unknowns, the aggregates and the parameter `key`."""

    model: Equations
    known: dict[str, Array]
    prices: frozenset[str]
    key: str | None
    deviation: Deviation

    def model_at(self, shift: int, first: int = 0) -> Equations:
        if self.key is None:
            return self.model
        return replace(self.model, {self.key: get(self.model, self.key) + self._change(SHOCK, shift, first)})

    def now(self, shift: int = 0) -> Now:
        def read(name: str, ahead: int | None) -> Array:
            if name not in self.known:
                model = self.model if ahead is None else self.model_at(shift + ahead, -shift)
                return parameter_of(model, name, self.known)
            if ahead is None:
                return self.known[name]
            if name in self.prices:
                return numbers(self.model_at(ahead), "prices", self.now(ahead))[name]
            return self.known[name] + self._change(name, shift + ahead, -shift)

        return Now(read)

    def _change(self, name: str, shift: int, first: int) -> Any:
        return self.deviation(Input(name, shift, first if first > max(-shift, 0) else 0))


class Linearized:
    """The responses over `periods`, to the unknowns and to the parameter `key`, if there is one."""

    def __init__(self, problem: Stationary, state: State, periods: int, key: str | None = None) -> None:
        before = problem.period(state.unknowns)
        self._step = before.step(state.value)
        self._period, self._people = before.after(self._step, state.mass)
        self._before, self._state, self.periods = before, state, periods
        self.unknowns = list(before.model.unknowns)
        prices = frozenset(before.known.keys() - self.unknowns)
        self._near = functools.partial(Near, before.model, self._period.known, prices, key)
        self._sources = self.unknowns + [SHOCK] * (key is not None)
        self._conditions = self._slopes(lambda near: numbers(near.model_at(0), "conditions", near.now()))
        read = {entry.name for slopes in self._conditions.values() for entry in slopes}
        self.in_conditions = [name for name in self._period.known if name in read - before.known.keys()]

    def gaps(self, households: Mapping[str, Array]) -> Array:
        """The conditions' responses, stacked."""
        found = [self._chained(slopes, households) for slopes in self._conditions.values()]
        return jnp.array(found).reshape(len(found), self.periods, len(self._sources), self.periods)

    def moments(self, households: Mapping[str, Array], everything: bool) -> dict[str, Array]:
        def read(near: Near) -> dict[str, Array]:
            own = numbers(near.model_at(0), "moments", near.now()) if everything else {}
            return {name: getattr(near.now(), name) for name in self._before.known} | own

        found = {name: self._chained(slopes, households) for name, slopes in self._slopes(read).items()}
        return dict(households) | found

    def households(self, everything: bool = False) -> dict[str, Array]:
        """Of the aggregates that the conditions read, or of `everything` that households determine."""
        state, moves = self._state, self._step.moves
        value, as_value = ravel_pytree(state.value)
        names: list[str] = [] if everything else self.in_conditions

        def period(deviation: Deviation, value: Array, mass: Array) -> tuple[Array, Array, Array]:
            near = self._near(deviation)
            model, now = near.model_at(0), near.now()
            step = stepped(model, as_value(value), now)
            people = people_of(model, step, mass)
            found = aggregates(model, people, now)
            if everything:
                found = joined(found, inequality(people, {**self._period.known, **found}))
                names[:] = found
            outputs = as_vector({name: found[name] for name in names})
            return ravel_pytree(step.value)[0], step.moves.spread(mass), outputs

        inputs = _inputs(lambda deviation: period(deviation, value, state.mass))
        if not (inputs and names):
            return {name: self._chained({}, {}) for name in names}

        def steady(value: Array) -> tuple[Array, Array]:
            step = self._before.step(as_value(value))
            return ravel_pytree(step.value)[0], step.moves.spread(state.mass)

        push = jax.linearize(steady, value)[1]
        expect = transpose_of(jax.linearize(moves.spread, state.mass)[1], state.mass)
        links = Links(lambda change: push(change)[0], expect, transpose_of(lambda it: push(it)[1], value))

        def step(value: Array, mass: Array, changes: Array) -> tuple[Array, Array, Array]:
            return period(lambda entry: changes[inputs.index(entry)], value, mass)

        # Nobody alive reacts to news of a time that they cannot reach.
        ahead = None if self._before.model.life_span is None else len(state.mass)
        news = fake_news(step, links, value, state.mass, jnp.zeros(len(inputs)), self.periods, ahead)
        return dict(zip(names, by_source(news, inputs, self._sources), strict=True))

    def _slopes(self, equations: Callable[[Near], Mapping[str, Array]]) -> dict[str, dict[Input, Array]]:
        """Of each of the `equations` in each input that any of them reads."""
        inputs = _inputs(lambda deviation: equations(self._near(deviation)))
        slopes = jax.jacfwd(lambda at: equations(self._near(lambda entry: at[inputs.index(entry)])))
        return {
            name: dict(zip(inputs, row, strict=True)) for name, row in slopes(jnp.zeros(len(inputs))).items()
        }

    def _chained(self, slopes: Mapping[Input, Array], households: Mapping[str, Array]) -> Array:
        count = len(self._sources)
        found = jnp.zeros((self.periods, count, self.periods))
        for (name, shift, first), slope in slopes.items():
            own = (
                unit(self._sources.index(name), count, self.periods)
                if name in self._sources
                else households[name]
            )
            found += slope * (np.arange(self.periods) >= first)[:, None, None] * shifted(own, shift, 0)
        return found


def bounded_paths(gaps: Array) -> Array:
    """0 if the linear system has one bounded solution, less if it has many, and more if it has none.

    This is the winding number of Onatski, "Winding Number Criterion for Existence and Uniqueness of
    Equilibrium in Linear Rational Expectations Models". Far from both ends, the matrix is one of lags alone.
    """
    count, periods = gaps.shape[:2]
    by_lag = gaps[:, :, :count, periods // 2].swapaxes(0, 1)
    padded = jnp.roll(jnp.pad(by_lag, [(0, 15 * periods), (0, 0), (0, 0)]), -(periods // 2), 0)
    symbol = jnp.linalg.det(jnp.fft.rfft(padded, axis=0))
    return -jnp.round(jnp.angle(symbol[1:] / symbol[:-1]).sum() / jnp.pi)


def indeterminacy(winding: float) -> str:
    if winding < 0:
        return (
            "The path is indeterminate: near the steady state, many bounded paths meet the conditions. Check "
            "each lag and lead, and whether a policy rule reacts strongly enough."
        )
    return (
        "Near the steady state, no bounded path meets the conditions: some aggregate, such as debt, explodes "
        "after a shock, or is not set by any condition. Check each lag and lead, and the policy rules."
    )


def _inputs(function: Callable[[Deviation], Any]) -> list[Input]:
    read: dict[Input, float] = {}
    jax.eval_shape(lambda: function(lambda entry: read.setdefault(entry, 0.0)))
    return list(read)
