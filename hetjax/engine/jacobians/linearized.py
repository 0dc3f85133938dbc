"""A model's equations near its steady state, as matrices over periods.

A response is an array by [..., t, s]: the effect in period t of a change in period s. Its source is an
unknown or a parameter.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.compiling import part
from hetjax.core.parameter_keys import get, replace
from hetjax.engine.jacobians.fake_news import Impact, Links, household_jacobians
from hetjax.engine.jacobians.slopes import Deviation, Input, Series, Slopes, inputs_of
from hetjax.engine.language.calls import aggregates, joined, people_of, stepped
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.moves import Move
from hetjax.engine.language.now import Now, parameter_of
from hetjax.engine.language.tuning import Slope
from hetjax.engine.language.wiring import numbers, unknowns_of
from hetjax.engine.steady_state.equations import Equilibrium, as_vector
from hetjax.engine.steady_state.slopes import PeriodSlopes
from hetjax.engine.steady_state.value import AutodiffSlope
from hetjax.numerics.loops import xp
from hetjax.numerics.relative import relative_unit

# Put before the key of a parameter that moves. No aggregate's name can start with it.
SHOCK = "="


class PerturbedEquations(NamedTuple):
    """The equations as functions of `deviation`s in the unknowns, aggregates and the parameters `keys`."""

    model: EngineModel
    known: dict[str, Array]
    keys: tuple[str, ...]
    prices: frozenset[str]  # those that are computed, and not taken as they are
    deviation: Deviation

    def model_at(self, shift: int, first: int = 0) -> EngineModel:
        """Return the model with its parameters as they are `shift` periods ahead.

        `first` is as in `Input`.
        """
        moved = {key: get(self.model, key) + self._change(SHOCK + key, shift, first) for key in self.keys}
        return replace(self.model, moved) if moved else self.model

    def now(self, shift: int = 0) -> Now:
        """Return the aggregates as the period that is `shift` periods ahead reads them."""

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


class Groups(NamedTuple):
    """The mean of an `output`, over everyone and then between each pair of `ranks` in wealth."""

    output: str
    ranks: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        """The names under which the means are outputs, none of which a model can give."""
        return [f"{SHOCK}{index}" for index in range(len(self.ranks))]


class Linearized(eqx.Module):
    """The slopes of a period's equations, in the unknowns, the households' aggregates and some parameters."""

    unknowns: tuple[str, ...] = eqx.field(static=True)
    outputs: tuple[str, ...] = eqx.field(static=True)  # the households' aggregates that are needed
    conditions: Slopes
    moments: Slopes  # of those that are wanted, and are no aggregates of households
    causes: Slopes  # of the few things that move households
    impact: Impact | None
    scales: Array  # against which a change in each unknown is measured
    lifetime: int | None = eqx.field(static=True)

    def households(self, at: Equilibrium, periods: int, lasting: bool = False) -> Array:
        """Return the response of each of `outputs` to each cause, by [output, cause, t, s]."""
        if self.impact is None:
            return xp.zeros((len(self.outputs), len(self.causes.rows), periods, periods))
        return household_jacobians(_links(at), self.impact, periods, self.lifetime, lasting)

    def gaps(self, households: Array) -> Array:
        """Return the conditions' responses to the unknowns, by [condition, t, unknown, s]."""
        periods, read = households.shape[-1], [name for name in self.outputs if name in self.conditions.names]
        direct = self.conditions.in_sources(self.unknowns, periods)
        if not read:
            return direct
        responses = self.causes.chained(
            households[np.array([self.outputs.index(it) for it in read])], self.unknowns
        )
        series = dict(zip(read, responses.reshape(len(read), periods, -1), strict=True))
        return direct + self.conditions.applied(series, series[read[0]]).reshape(direct.shape)

    def with_households(self, households: Array, series: Series, like: Array) -> dict[str, Array]:
        """Return `series`, together with the responses of the households' aggregates to it."""
        moved = (households @ self.causes.applied(series, like)).sum(1)
        return {**series, **dict(zip(self.outputs, moved, strict=True))}


@part
def linearized(
    at: Equilibrium, keys: tuple[str, ...] = (), wanted: tuple[str, ...] = (), groups: Groups | None = None
) -> Linearized:
    """Return the slopes that the moments `wanted` need, when the parameters `keys` move.

    With `groups`, their means are outputs too, and the causes are the very prices that households read.
    """
    before, steady = at.period, at.aggregates.as_dict()
    model, unknowns = before.model, tuple(unknowns_of(before.model))
    known = {name: value for name, value in steady.items() if name not in at.problem.calibrated}
    perturbed = functools.partial(
        PerturbedEquations, model, known, keys, frozenset(before.known.keys() - set(unknowns))
    )

    def conditions(deviation: Deviation) -> dict[str, Array]:
        return numbers(perturbed(deviation).model_at(0), "conditions", perturbed(deviation).now())

    def simple_moments(deviation: Deviation) -> dict[str, Array]:
        now = perturbed(deviation).now()
        found = {name: getattr(now, name) for name in before.known}
        found |= numbers(perturbed(deviation).model_at(0), "moments", now)
        return {name: found[name] for name in wanted if name in found}

    in_conditions, in_moments = Slopes.of(conditions), Slopes.of(simple_moments)
    read = [name for name in (*in_conditions.names, *in_moments.names) if name in known.keys() - before.known]
    further = [name for name in wanted if name not in in_moments.rows]
    outputs = tuple(dict.fromkeys([*read, *further, *(groups.names if groups else ())]))

    def period(deviation: Deviation, value: Any, mass: Array) -> tuple[Any, Array, Array]:
        given = PerturbedEquations(model, known, keys, frozenset(), deviation)
        moved, now = given.model_at(0), given.now()
        step = stepped(moved, value, now)
        people = people_of(moved, step, mass, now)
        found = aggregates(moved, people, now)
        if groups:
            means = jnp.append(people.mean(groups.output), people.by_wealth(*groups))
            found = joined(found, dict(zip(groups.names, means, strict=True)))
        if not found.keys() >= set(outputs):
            prices = {name: getattr(now, name) for name in before.known}
            found = moved.reported_moments(prices | found, people, now) | found
        return step.value, step.moves.spread(mass), as_vector({name: found[name] for name in outputs})

    causes, impact = (
        _impact(at, period, perturbed, by_price=groups is not None)
        if outputs
        else (Slopes.identity(()), None)
    )
    lifetime = None if model.life_span is None else len(model.life_span)
    return Linearized(unknowns, outputs, in_conditions, in_moments, causes, impact, at.levels()[1], lifetime)


def _impact(
    at: Equilibrium,
    period: Callable[..., Any],
    perturbed: Callable[[Deviation], PerturbedEquations],
    by_price: bool,
) -> tuple[Slopes, Impact | None]:
    """Return the causes that move the households of a `period`, and its derivatives in them."""
    read = inputs_of(lambda deviation: period(deviation, at.value, at.mass))
    causes = Slopes.of(
        lambda deviation: {entry: _reading(perturbed(deviation), entry) for entry in read}, moving=True
    )
    if not causes.rows:
        return causes, None
    readings, directions = causes.rows, jnp.eye(len(causes.rows))
    # The work grows with the number of causes, so they are whichever are fewer.
    if not by_price and len(causes.inputs) < len(readings):
        causes, directions = Slopes.identity(causes.inputs), causes.matrix.T
    (flat, whole), unit = ravel_pytree(at.value), relative_unit(at.value)
    shape = at.value.shape if isinstance(at.value, Array) else flat.shape

    def in_causes(changes: Array) -> tuple[Array, Array, Array]:
        moved = dict(zip(readings, changes, strict=True))
        value, mass, outputs = period(lambda entry: moved.get(entry, 0.0), at.value, at.mass)
        return (ravel_pytree(value)[0] / unit).reshape(shape), mass, outputs

    def in_states(change: Array, mass: Array) -> Array:
        return period(lambda entry: 0.0, whole(flat + unit * change.ravel()), mass)[2]

    zero = jnp.zeros(len(readings))
    values, masses, direct = jax.vmap(lambda way: jax.jvp(in_causes, (zero,), (way,))[1])(directions)
    return causes, Impact(values, masses, direct.T, *jax.jacrev(in_states, (0, 1))(jnp.zeros(shape), at.mass))


class _Flow(Slope):
    """The slope of next period's mass in this period's, where `moves` are linear."""

    moves: Move

    def pull(self, cotangent: Array) -> Array:
        return self.moves.expect(cotangent)


@part
def _links(at: Equilibrium) -> Links:
    step = (period := at.period).step(at.value)
    backward = PeriodSlopes.at(period, step, at.value, at.mass).together()
    if period.model.life_span is None:
        return Links(backward, _Flow(step.moves))
    return Links(backward, AutodiffSlope(jax.linearize(step.moves.spread, at.mass)[1], at.mass))


def _reading(perturbed: PerturbedEquations, entry: Input) -> Array:
    return (
        perturbed.deviation(entry)
        if entry.name.startswith(SHOCK)
        else perturbed.now().lead(entry.name, entry.shift)
    )


def square(gaps: Array) -> Array:
    """Return the conditions' responses as one matrix, from [condition, t] to [unknown, s]."""
    return gaps.reshape((len(gaps) * gaps.shape[1],) * 2)
