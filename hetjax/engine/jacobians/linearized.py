"""A model's equations near its steady state, as matrices over periods."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.interpreters.partial_eval import dce_jaxpr

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import get, replace
from hetjax.engine.drivers.jacobians import Input, by_source, shifted
from hetjax.engine.language.equations import Equations, aggregates, joined, numbers, people_of, stepped
from hetjax.engine.language.now import Now, parameter_of
from hetjax.engine.language.people import People, inequality
from hetjax.engine.steady_state.equations import State, Stationary, as_vector
from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.fake_news import Links, accumulated, fake_news

# Put before the key of a parameter that moves. No aggregate's name can start with it.
SHOCK = "="
_MOST_INPUTS = 500

Deviation = Callable[[Input], Any]
Slopes = dict[Input, Any]
# By name and [period, experiment]. What is left out does not move.
Series = Mapping[str, Array]


class Near(NamedTuple):
    """The equations as functions of `deviation`s in the unknowns, aggregates and the parameters `keys`."""

    model: Equations
    known: dict[str, Array]
    keys: tuple[str, ...]
    prices: frozenset[str]  # those that are computed, and not taken as they are
    deviation: Deviation

    def model_at(self, shift: int, first: int = 0) -> Equations:
        moved = {key: get(self.model, key) + self._change(SHOCK + key, shift, first) for key in self.keys}
        return replace(self.model, moved) if moved else self.model

    def now(self, shift: int = 0) -> Now:
        @functools.cache
        def prices(ahead: int) -> dict[str, Array]:
            return numbers(self.model_at(ahead), "prices", self.now(ahead))

        def read(name: str, ahead: int | None) -> Array:
            if name not in self.known:
                model = self.model if ahead is None else self.model_at(shift + ahead, -shift)
                return parameter_of(model, name, self.known)
            if ahead is None:
                return self.known[name]
            if name in self.prices:
                return prices(ahead)[name]
            return self.known[name] + self._change(name, shift + ahead, -shift)

        return Now(read)

    def _change(self, name: str, shift: int, first: int) -> Any:
        return self.deviation(Input(name, shift, first if first > max(-shift, 0) else 0))


class Households(NamedTuple):
    """How their aggregates respond to each of a few `causes`, which the unknowns and parameters move."""

    responses: dict[str, Array]  # by [cause, t, s]
    causes: dict[Input, Slopes]

    def effects(self, name: str, series: Series) -> dict[Input, Array]:
        """The part of the aggregate `name` that is due to each cause that `series` moves."""
        paths = [chained(slopes, series) for slopes in self.causes.values()]
        found = zip(self.causes, self.responses[name], paths, strict=True)
        return {cause: matrix @ path for cause, matrix, path in found if path is not None}

    def under(self, series: Series, names: Sequence[str]) -> dict[str, Array]:
        """`series`, with what it does to the aggregates of these `names`."""
        parts = {name: list(self.effects(name, series).values()) for name in names}
        return {**series, **{name: sum(it[1:], it[0]) for name, it in parts.items() if it}}

    def in_sources(self, name: str, sources: Sequence[str]) -> dict[str, Array]:
        """The matrix of `name` in each of `sources` that moves it."""
        by_input: dict[Input, Array] = {}
        for slopes, matrix in zip(self.causes.values(), self.responses[name], strict=True):
            by_input |= {entry: by_input.get(entry, 0.0) + slope * matrix for entry, slope in slopes.items()}
        return by_source(by_input, sources)


class Linearized:
    """The responses over `periods`, to the unknowns and to the parameters `keys`."""

    def __init__(self, problem: Stationary, state: State, periods: int, keys: tuple[str, ...] = ()) -> None:
        before = problem.period(state.unknowns)
        self._step = before.step(state.value)
        self._period, self._people = before.after(self._step, state.mass)
        self._before, self._state, self.periods = before, state, periods
        self.unknowns = list(before.model.unknowns)
        self._given = functools.partial(Near, before.model, self._period.known, keys)
        self._prices = frozenset(before.known.keys() - self.unknowns)
        self.conditions = self._slopes(lambda near: numbers(near.model_at(0), "conditions", near.now()))

    def moments(self) -> dict[str, Slopes]:
        """Those of the unknowns, the prices and the model's own moments."""

        def read(near: Near) -> dict[str, Array]:
            now = near.now()
            own = numbers(near.model_at(0), "moments", now)
            return {name: getattr(now, name) for name in self._before.known} | own

        return self._slopes(read)

    def read_by(self, *equations: Slopes) -> list[str]:
        """The households' aggregates that the conditions, or any of `equations`, depend on."""
        read = {entry.name for slopes in (*self.conditions.values(), *equations) for entry in slopes}
        return [name for name in self._period.known if name in read - self._before.known.keys()]

    def gaps(self, households: Households) -> Array:
        """The conditions' responses to the unknowns, by [condition, t, unknown, s]."""
        aggregates = {name: households.in_sources(name, self.unknowns) for name in self.read_by()}
        eye, blocks = jnp.eye(self.periods), []
        for source in self.unknowns:
            series = {source: eye} | {name: it[source] for name, it in aggregates.items() if source in it}
            blocks.append([or_zeros(chained(slopes, series), eye) for slopes in self.conditions.values()])
        if not blocks:
            return jnp.zeros((0, self.periods) * 2)
        return jnp.stack([jnp.stack(row, 1) for row in zip(*blocks, strict=True)])

    def households(
        self,
        names: Sequence[str],
        further: Callable[[People], Mapping[str, Array]] | None = None,
    ) -> Households:
        """The responses of the aggregates of these `names`.

        With `further` aggregates, the causes are the very prices that households read.
        """
        state, moves, names = self._state, self._step.moves, list(names)
        value, as_value = ravel_pytree(state.value)

        def period(deviation: Deviation, value: Array, mass: Array) -> tuple[Array, Array, Array]:
            near = self._given(frozenset(), deviation)
            model, now = near.model_at(0), near.now()
            step = stepped(model, as_value(value), now)
            people = people_of(model, step, mass)
            found = joined(aggregates(model, people, now), further(people) if further else {})
            if not found.keys() >= set(names):
                found = joined(found, inequality(people, {**self._period.known, **found}))
            outputs = as_vector({name: found[name] for name in names})
            return ravel_pytree(step.value)[0], step.moves.spread(mass), outputs

        read = _inputs(lambda deviation: period(deviation, value, state.mass))
        causes = self._slopes(lambda near: {entry: _reading(near, entry) for entry in read})
        causes = {entry: causes[entry] for entry in read if causes[entry]}
        directions, inputs = causes, list(dict.fromkeys(entry for it in causes.values() for entry in it))
        if not (causes and names):
            return Households({name: jnp.zeros((0, self.periods, self.periods)) for name in names}, {})
        # The work grows with the number of causes, so they are whichever are fewer.
        if further is None and len(inputs) < len(causes):
            causes = {entry: {entry: 1.0} for entry in inputs}
        else:
            directions = {entry: {entry: 1.0} for entry in causes}

        def steady(value: Array) -> tuple[Array, Array]:
            step = self._before.step(as_value(value))
            return ravel_pytree(step.value)[0], step.moves.spread(state.mass)

        push = jax.linearize(steady, value)[1]
        expect = transpose_of(jax.linearize(moves.spread, state.mass)[1], state.mass)
        links = Links(lambda change: push(change)[0], expect, transpose_of(lambda it: push(it)[1], value))

        def step(value: Array, mass: Array, changes: Array) -> tuple[Array, Array, Array]:
            moved = dict(zip(causes, changes, strict=True))

            def deviation(entry: Input) -> Any:
                return sum(slope * moved[cause] for cause, slope in directions.get(entry, {}).items())

            return period(deviation, value, mass)

        # Nobody alive reacts to news of a time that they cannot reach.
        ahead = None if self._before.model.life_span is None else len(state.mass)
        news = fake_news(step, links, value, state.mass, jnp.zeros(len(causes)), self.periods, ahead)
        return Households(dict(zip(names, accumulated(news).transpose(1, 3, 0, 2), strict=True)), causes)

    def _slopes(self, equations: Callable[[Near], Mapping[Any, Array]]) -> dict[Any, Slopes]:
        """Of each of the `equations`, in the inputs that it depends on."""
        names: list[Any] = []

        def evaluated(deviation: Deviation) -> list[Array]:
            found = equations(self._given(self._prices, deviation))
            names[:] = found
            return [jnp.asarray(value, float) for value in found.values()]

        jaxpr, inputs = _traced(evaluated)
        rows = jax.jacfwd(lambda at: jax.core.eval_jaxpr(jaxpr.jaxpr, jaxpr.consts, *at, *_spare(inputs)))(
            jnp.zeros(len(inputs))
        )
        found = {}
        for index, (name, row) in enumerate(zip(names, rows, strict=True)):
            used = dce_jaxpr(jaxpr.jaxpr, [other == index for other in range(len(names))])[1]
            found[name] = {entry: row[i] for i, entry in enumerate(inputs) if used[i]}
        return found


def chained(slopes: Slopes, series: Series) -> Array | None:
    """The response of an equation with these `slopes`, or None if nothing that it reads moves."""
    terms = [
        slope * (np.arange(len(series[name])) >= first)[:, None] * shifted(series[name], shift, 0)
        for (name, shift, first), slope in slopes.items()
        if name in series
    ]
    return sum(terms[1:], terms[0]) if terms else None


def or_zeros(response: Array | None, like: Array) -> Array:
    return jnp.zeros_like(like) if response is None else response


def _reading(near: Near, entry: Input) -> Array:
    return near.deviation(entry) if entry.name.startswith(SHOCK) else near.now().lead(entry.name, entry.shift)


def _traced(function: Callable[[Deviation], Any]) -> tuple[Any, list[Input]]:
    """The program of `function`, and what its arguments stand for. Those that are not needed are spare."""
    read: dict[Input, int] = {}

    def deviation(given: Sequence[Array], entry: Input) -> Array:
        if read.setdefault(entry, len(read)) >= _MOST_INPUTS:
            raise ModelError(f"The equations may read at most {_MOST_INPUTS} leads and lags.")
        return given[read[entry]]

    jaxpr = jax.make_jaxpr(lambda *given: function(functools.partial(deviation, given)))(*_spare([]))
    return jaxpr, list(read)


def _spare(inputs: Sequence[Input]) -> list[Any]:
    return [np.zeros(())] * (_MOST_INPUTS - len(inputs))


def _inputs(function: Callable[[Deviation], Any]) -> list[Input]:
    """Those on which the results of `function` depend."""
    jaxpr, inputs = _traced(function)
    used = dce_jaxpr(jaxpr.jaxpr, [True] * len(jaxpr.out_avals))[1]
    return [entry for entry, is_used in zip(inputs, used, strict=False) if is_used]
