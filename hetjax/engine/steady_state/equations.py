"""The equations of a steady state: of the value, of the mass, and of the unknowns."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import small_part
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.parameter_keys import replace
from hetjax.core.schema import as_parameter, is_traced
from hetjax.engine.language.calls import aggregates, first_value, joined, people_of, stepped
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.now import Now, for_ever
from hetjax.engine.language.people import People
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.engine.language.unknown import Unknown
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.language.wiring import calibrated_of, numbers, unknowns_of
from hetjax.numerics.loops import xp
from hetjax.numerics.records import Record


class State(NamedTuple):
    """The value, the mass and the unknowns of a steady state."""

    value: Any
    mass: Array
    unknowns: dict[str, Array]  # with the calibrated parameters, by their dotted paths


class Numbers(Record):
    """Single numbers by name, held as one array. Each array that leaves a program costs it a kernel."""

    names: tuple[str, ...] = eqx.field(static=True)
    values: Array  # by [..., name]

    @classmethod
    def of(cls, named: Mapping[str, Array]) -> "Numbers":
        """Return the `named` numbers, packed into one array."""
        return cls(tuple(named), as_vector(named))

    def as_dict(self) -> dict[str, Array]:
        """Return the numbers by name, in their order."""
        return OrderedDict(zip(self.names, xp.moveaxis(xp.asarray(self.values), -1, 0), strict=True))


class StationaryPeriod(NamedTuple):
    """A period that repeats for ever, at given unknowns, before households act."""

    model: EngineModel  # with the calibrated parameters in place
    known: dict[str, Array]
    anchor: dict[str, Array] | None = None  # the steady state that lays the grids, if it is another

    @property
    def now(self) -> Now:
        """The aggregates, as the model's equations read them."""
        return for_ever(self.model, self.known, self.anchor)

    @property
    def grid(self) -> WealthGrid | None:
        """The wealth nodes, if the model has an asset."""
        return self.model.wealth_grid(self.now)

    def first_value(self) -> Any:
        """Return the value from which a search starts."""
        return first_value(self.model, self.now)

    def step(self, value: Any) -> Step:
        """Return the households' step, given next period's `value`."""
        return stepped(self.model, value, self.now)

    def after(self, step: Step, mass: Array) -> tuple["StationaryPeriod", People]:
        """Return this period with the households' aggregates known too, and its people."""
        people = people_of(self.model, step, mass, self.now)
        return self._replace(known=joined(self.known, aggregates(self.model, people, self.now))), people


class Stationary(Record):
    """The problem of finding the steady state of `model`, or of its households alone at `fixed` prices."""

    model: EngineModel
    solver: Solver
    tolerance: Any  # an array, so that solves to different ones share their programs
    fixed: dict[str, Array] | None = None
    calibrating: bool = eqx.field(default=True, static=True)

    @classmethod
    def of(
        cls,
        model: EngineModel,
        prices: Mapping[str, Any] | None = None,
        solver: Any = None,
        tolerance: Any = None,
        retry: bool = True,
        check: bool = True,
    ) -> "Stationary":
        """Return the problem that `hj.solve` poses with these options. The last two steer the search."""
        solver = model.solver if solver is None else solver
        if not isinstance(solver, Solver):
            raise ModelError(f"must be an hj.Solver, not {type(solver).__name__}", "solver")
        if tolerance is None:
            tolerance = solver.tolerance
        elif not is_traced(tolerance):
            tolerance = dataclasses.replace(solver, tolerance=tolerance).tolerance  # which checks its range
        tolerance = jnp.asarray(tolerance, float) if is_traced(tolerance) else np.asarray(tolerance, float)
        if prices is None:
            return cls(model, solver, tolerance, calibrating=not model.calibration_held)
        if not isinstance(prices, Mapping):
            raise ModelError("must be a dict of unknowns or prices, with their values", "prices")
        fixed = {name: as_parameter(price, f"prices.{name}", (0,)) for name, price in prices.items()}
        model.completed_prices(dict(fixed))  # which refuses bad ones while their values are known
        return cls(model, solver, tolerance, fixed)

    @property
    def calibrated(self) -> dict[str, Any]:
        """The first guess of each parameter to solve for."""
        return calibrated_of(self.model) if self.calibrating and self.fixed is None else {}

    @property
    def reported_parameters(self) -> tuple[str, ...]:
        """The keys of the calibrated parameters, which are moments whether they are solved for or held."""
        return tuple(dataclasses.replace(self, calibrating=True).calibrated)

    @property
    def ends_in_steady_state(self) -> bool:
        """Whether a path of this model ends in a steady state.

        A path whose grid follows prices keeps its first grid, and so cannot.
        """
        follows = any(grid.follows_prices for grid in self.model.asset_grids.values())
        return self.solver.terminal == "steady_state" and not follows

    def coarse(self) -> "Stationary":
        """Return the same problem on the model's coarser grids."""
        solver = dataclasses.replace(self.solver, coarse_start=False, precondition=False)
        return dataclasses.replace(self, model=replace(self.model, self.model.coarser_grids()), solver=solver)

    def guesses(self) -> dict[str, Unknown]:
        """Return each unknown that is not fixed, and each calibrated parameter."""
        given = joined(unknowns_of(self.model), self.calibrated)
        found = ((name, Unknown.of(guess, name)) for name, guess in given.items())
        return OrderedDict((name, it) for name, it in found if self.fixed is None or it.at_fixed_prices)

    def sought(self) -> dict[str, Unknown]:
        """Return the guesses that have no closed form. Closed forms lapse with the calibration."""
        return OrderedDict(
            item for item in self.guesses().items() if not (item[1].meets and self.calibrating)
        )

    def completed(self, sought: Array) -> dict[str, Array]:
        """Return all the unknowns by name, from the vector of those that are `sought`."""
        found, given = dict(zip(self.sought(), sought, strict=True)), self.guesses().items()
        return OrderedDict((name, jnp.asarray(found.get(name, it.guess), float)) for name, it in given)

    def sought_in(self, unknowns: Mapping[str, Array]) -> Array:
        """Return the vector of those among all the `unknowns` that are sought."""
        return as_vector({name: unknowns[name] for name in self.sought()})

    def period(
        self, unknowns: Mapping[str, Array], anchor: dict[str, Array] | None = None
    ) -> StationaryPeriod:
        """Return the period at these `unknowns`."""
        if self.fixed is not None:
            fixed = self.model.completed_prices(dict(self.fixed))
            return StationaryPeriod(self.model, self._fixed_prices(fixed | dict(unknowns)), anchor)
        found = {key: unknowns[key] for key in self.calibrated}
        model = replace(self.model, found) if found else self.model
        known = OrderedDict((name, unknowns[name]) for name in unknowns_of(model))
        return StationaryPeriod(
            model, joined(known, numbers(model, "prices", for_ever(model, known, anchor))), anchor
        )

    def gaps(self, period: StationaryPeriod) -> dict[str, Array]:
        """Return the conditions and targets of a `period` in which the aggregates are known."""
        if self.fixed is not None:
            found = numbers(period.model, "conditions", period.now) if (names := self.guesses()) else {}
            return OrderedDict((name, found[name]) for name in names)
        found = _matched(period, "conditions", unknowns_of(period.model), "unknowns")
        if not self.calibrating:
            return found
        return joined(found, _matched(period, "targets", self.calibrated, "calibrated parameters"))

    def open_gaps(self, period: StationaryPeriod) -> tuple[Array, dict[str, Array]]:
        """Return the gaps that the search must close, and those that closed forms should have."""
        gaps, sought, met = self.gaps(period), self.sought(), {}
        for name, unknown in self.guesses().items():
            if name not in sought:
                if unknown.meets not in gaps:
                    advice = suggestion(str(unknown.meets), gaps)
                    raise ModelError(f"meets {unknown.meets!r}, which is no gap that is left. {advice}", name)
                met[name] = gaps.pop(unknown.meets)
        return as_vector(gaps), met

    def _fixed_prices(self, fixed: dict[str, Array]) -> dict[str, Array]:
        """Return the `fixed` values, with the prices that follow from them.

        Prices follow from the unknowns only if all of those are given, so that no guess passes for one.
        """
        guesses = {
            name: jnp.asarray(Unknown.of(guess, name).guess)
            for name, guess in unknowns_of(self.model).items()
        }
        prices = numbers(self.model, "prices", for_ever(self.model, guesses | fixed))
        for name in fixed.keys() - {*guesses, *prices}:
            raise ModelError(f"is no unknown or price. {suggestion(name, [*guesses, *prices])}", name)
        return OrderedDict(prices | fixed if guesses.keys() <= fixed.keys() else fixed)


class Equilibrium(Record):
    """A solved steady state, with its derivatives, as the parts that build on one take it."""

    problem: Stationary
    value: Any
    mass: Array
    aggregates: Numbers  # with the calibrated parameters, by their dotted paths

    @property
    def unknowns(self) -> dict[str, Array]:
        """The unknowns and the calibrated parameters, by name."""
        known = self.aggregates.as_dict()
        return OrderedDict((name, known[name]) for name in self.problem.guesses())

    @property
    def period(self) -> StationaryPeriod:
        """The period that repeats, before households act."""
        return self.problem.period(self.unknowns)

    def sought(self) -> Array:
        """Return the vector of the unknowns that were searched for."""
        return _sought(self)

    def levels(self) -> tuple[Array, Array]:
        """Return the model's unknowns, and the size against which a change in each is measured."""
        known, guesses = self.aggregates.as_dict(), self.problem.guesses()
        levels = {name: known[name] for name in unknowns_of(self.problem.model)}
        return as_vector(levels), as_vector({name: guesses[name].scale(it) for name, it in levels.items()})

    def settled(self) -> tuple[StationaryPeriod, Step, People]:
        """Return the period, with every aggregate known, and its step and its people."""
        step = (period := self.period).step(self.value)
        after, people = period.after(step, self.mass)
        return after, step, people


@small_part
def _sought(at: Equilibrium) -> Array:
    return at.problem.sought_in(at.unknowns)


@small_part
def unknown_names(model: EngineModel) -> tuple[str, ...]:
    """Return the names of the unknowns.

    Call `unknown_names.shapes`, so that costly guesses are only traced.
    """
    return tuple(unknowns_of(model))


@small_part
def price_names(at: Equilibrium) -> tuple[str, ...]:
    """Return the names of the unknowns and the prices.

    Call `price_names.shapes`, which compiles nothing.
    """
    return tuple(at.period.known)


def as_vector(named: Mapping[str, Array]) -> Array:
    """Return the `named` numbers as one vector, in their order."""
    return xp.array(list(named.values()), float)


def _matched(period: StationaryPeriod, method: str, names: Mapping[str, Any], kind: str) -> dict[str, Array]:
    gaps = numbers(period.model, method, period.now)
    if len(gaps) != len(names):
        raise ModelError(
            f"{method} must give one gap for each of the {kind} ({', '.join(names) or 'none'}), but gives "
            f"{len(gaps)} ({', '.join(gaps) or 'none'})."
        )
    return gaps
