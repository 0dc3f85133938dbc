"""The equations of a steady state: of the value, of the mass, and of the unknowns."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import get, replace
from hetjax.engine.language.equations import (
    Equations,
    Solver,
    aggregates,
    first_value,
    joined,
    numbers,
    people_of,
    stepped,
    surplus,
)
from hetjax.engine.language.now import Now, for_ever
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.language.unknown import Unknown


class State(NamedTuple):
    """What a search finds, and another can start from."""

    value: Any
    mass: Array
    unknowns: dict[str, Array]  # with the calibrated parameters, by their dotted paths


class Period(NamedTuple):
    """A steady state's period at given unknowns, before households act."""

    model: Equations  # with the calibrated parameters in place
    known: dict[str, Array]

    @property
    def now(self) -> Now:
        return for_ever(self.model, self.known)

    def first_value(self) -> Any:
        return first_value(self.model, self.now)

    def step(self, value: Any) -> Step:
        return stepped(self.model, value, self.now)

    def after(self, step: Step, mass: Array) -> tuple["Period", People]:
        """This period with the households' aggregates known too."""
        people = people_of(self.model, step, mass)
        return Period(self.model, joined(self.known, aggregates(self.model, people, self.now))), people

    def motion(self, step: Step, mass: Array, *, of_change: bool = False) -> Array:
        """The law of motion, changed so that its only fixed point is the stationary mass."""
        return step.moves.spread(mass) - surplus(self.model, mass, of_change=of_change)


class Stationary(eqx.Module):
    """The steady state of `model`, or that of its households alone if there are `fixed` prices."""

    model: Equations
    solver: Solver
    fixed: dict[str, Array] | None = None
    calibrating: bool = eqx.field(default=True, static=True)

    @property
    def by_newton(self) -> bool:
        return self.solver.method != "iteration" and self.model.life_span is None

    @property
    def calibrated(self) -> dict[str, Any]:
        """The first guess of each parameter to solve for."""
        keys = self.model.calibrated if self.calibrating and self.fixed is None else ()
        keys = [keys] if isinstance(keys, str) else keys
        values = {key: get(self.model, key) for key in keys}
        return dict(keys) if isinstance(keys, Mapping) else values

    def guesses(self) -> dict[str, Unknown]:
        if not isinstance(self.model.unknowns, Mapping):
            raise ModelError('must be a dict of first guesses, such as {"assets": 6.0}', "unknowns")
        given = joined(self.model.unknowns if self.fixed is None else {}, self.calibrated)
        return OrderedDict((name, Unknown.of(guess, name)) for name, guess in given.items())

    def sought(self) -> dict[str, Unknown]:
        """Those with no closed form. Closed forms rest on the calibration, and so lapse with it."""
        return OrderedDict(
            item for item in self.guesses().items() if not (item[1].meets and self.calibrating)
        )

    def completed(self, sought: Mapping[str, Array]) -> dict[str, Array]:
        """All the unknowns, from those that are `sought`."""
        given = self.guesses().items()
        return OrderedDict((name, jnp.asarray(sought.get(name, it.guess), float)) for name, it in given)

    def open_gaps(self, period: Period) -> tuple[Array, dict[str, Array]]:
        """The gaps that the search must close, and those that closed forms should have."""
        gaps, sought, met = self.gaps(period), self.sought(), {}
        for name, unknown in self.guesses().items():
            if name not in sought:
                if unknown.meets not in gaps:
                    advice = suggestion(str(unknown.meets), gaps)
                    raise ModelError(f"meets {unknown.meets!r}, which is no gap that is left. {advice}", name)
                met[name] = gaps.pop(unknown.meets)
        return as_vector(gaps), met

    def levels(self, state: State) -> tuple[Array, Array]:
        """The model's unknowns in `state`, and the size against which a change in each is measured."""
        guesses = self.guesses()
        levels = as_vector({name: state.unknowns[name] for name in self.model.unknowns})
        scales = as_vector({name: guesses[name].scale for name in self.model.unknowns})
        return levels, jax.lax.stop_gradient(jnp.maximum(jnp.abs(levels), scales))

    def period(self, unknowns: Mapping[str, Array]) -> Period:
        if self.fixed is not None:
            return Period(self.model, self._fixed_prices(self.fixed))
        found = {key: unknowns[key] for key in self.calibrated}
        model = replace(self.model, found) if found else self.model
        known = OrderedDict((name, unknowns[name]) for name in model.unknowns)
        return Period(model, joined(known, numbers(model, "prices", for_ever(model, known))))

    def gaps(self, period: Period) -> dict[str, Array]:
        """The conditions and targets of a `period` in which the aggregates are known."""
        if self.fixed is not None:
            return {}
        found = _matched(period, "conditions", period.model.unknowns, "unknowns")
        if not self.calibrating:
            return found
        return joined(found, _matched(period, "targets", self.calibrated, "calibrated parameters"))

    def _fixed_prices(self, fixed: dict[str, Array]) -> dict[str, Array]:
        """Prices follow from the unknowns only if all of those are given, so that no guess passes for one."""
        guesses = {
            name: jnp.asarray(Unknown.of(guess, name).guess) for name, guess in self.model.unknowns.items()
        }
        prices = numbers(self.model, "prices", for_ever(self.model, guesses | fixed))
        for name in fixed.keys() - {*guesses, *prices}:
            raise ModelError(f"is no unknown or price. {suggestion(name, [*guesses, *prices])}", name)
        return OrderedDict(prices | fixed if guesses.keys() <= fixed.keys() else fixed)


def as_vector(named: Mapping[str, Array]) -> Array:
    return jnp.array(list(named.values()), float)


def _matched(period: Period, method: str, names: Mapping[str, Any], kind: str) -> dict[str, Array]:
    gaps = numbers(period.model, method, period.now)
    if len(gaps) != len(names):
        raise ModelError(
            f"{method} must give one gap for each of the {kind} ({', '.join(names) or 'none'}), but gives "
            f"{len(gaps)} ({', '.join(gaps) or 'none'})."
        )
    return gaps
