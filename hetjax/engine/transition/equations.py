"""The equations of a path, over all its periods at once.

A sweep plans backwards under the expected unknowns, and then moves the distribution forwards. Aggregates
are held in a table by [period, name], with a row before the first period and one after the last.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import hot_part, small_part
from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.engine.language.axes import Types
from hetjax.engine.language.block import kinds_of
from hetjax.engine.language.calls import aggregates, people_of, stepped
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.now import Now, parameter_of
from hetjax.engine.language.people import People
from hetjax.engine.language.solver import Solver
from hetjax.engine.language.step import Step
from hetjax.engine.language.wiring import numbers, unknowns_of
from hetjax.engine.steady_state.equations import Equilibrium, Numbers, StationaryPeriod, as_vector
from hetjax.engine.steady_state.value import lasting_value
from hetjax.engine.transition.start import Inherited, starting_mass

# The Jacobian is dense: this many unknowns take 0.8 GB a copy.
_MOST_UNKNOWNS = 10_000


class PathRecord(NamedTuple):
    """A path's `table` of aggregates, with each period's next value and starting mass."""

    table: Array
    values: Any
    masses: Array


class PathEquations(eqx.Module):
    """The equations of a path, whose news comes in period 0, when people are at `mass`.

    After the last period they expect `value` and the aggregates `after`. If there are none, they take the
    last period to repeat for ever, and `value` is only a guess. Each parameter in `moving` has a row for
    each year until it stops moving, of which `first_row` is that of period 0.
    """

    model: EngineModel
    solver: Solver
    moving: dict[str, Array]
    steady: Numbers  # the first steady state's unknowns, prices and aggregates of households, in that order
    before: Array | None  # None if a bare distribution starts the path, and the model cannot tell
    after: Array | None
    mass: Array
    value: Any
    levels: Array  # of the unknowns, where a search starts
    scales: Array
    periods: int = eqx.field(static=True)
    first_row: int = eqx.field(static=True)
    prices: int = eqx.field(static=True)  # their number, with the unknowns
    cleared: tuple[str, ...] = eqx.field(static=True)

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The names of the unknowns."""
        return self.steady.names[: self.levels.shape[-1]]

    @property
    def is_cleared(self) -> np.ndarray:
        """Whether each unknown is one of the model's `clearing_prices`."""
        return np.array([name in self.cleared for name in self.unknowns], bool)

    @property
    def tolerance(self) -> float:
        """The largest error allowed in a path's unknowns, relative to their scales.

        Under continuation the solver's own tolerance is on gaps, and far tighter than a path needs.
        """
        tolerance = self.solver.tolerance
        return min(1000 * tolerance, 1e-3) if self.solver.prices == "continuation" else tolerance

    def model_in(self, period: Array | int) -> EngineModel:
        """Return the model with the parameters of a `period`."""
        row = period + self.first_row
        rows = {key: values[jnp.clip(row, 0, len(values) - 1)] for key, values in self.moving.items()}
        return replace(self.model, rows)

    def blank_table(self) -> Array:
        """Return the table in which every period is like the first steady state."""
        steady = self.steady.values
        before, after = (steady if row is None else row for row in (self.before, self.after))
        return jnp.concatenate([before[None], jnp.tile(steady, (self.periods, 1)), after[None]])

    def now(self, table: Array, period: Array | int, *, myopic: bool = False) -> Now:
        """Return the `Now` of a `period`. If it is `myopic`, later periods are expected to be the same."""
        names, last = self.steady.names, self.periods + (self.after is not None)
        today = table[period + 1]

        def read(name: str, shift: int | None) -> Array:
            shift = min(shift, 0) if myopic and shift else shift
            if name not in names:
                return parameter_of(self.model_in(-1 if shift is None else period + shift), name, names)
            if shift is None:
                return self.steady.values[names.index(name)]
            if shift < 0 and self.before is None:
                raise ModelError(
                    f"A distribution alone does not say what {name} was in the period before it. Start from "
                    "a steady state, or give the model the method inherited_aggregates."
                )
            return (table[jnp.clip(period + shift + 1, 0, last)] if shift else today)[names.index(name)]

        return Now(read)

    def each_period(self, function: Callable[[EngineModel, Now], Any], table: Array) -> Any:
        """Return `function(model, now)` of every period."""
        return jax.vmap(lambda at: function(self.model_in(at), self.now(table, at)))(jnp.arange(self.periods))

    def step(self, table: Array, period: Array | int, value: Any) -> Step:
        """Return the households' step in a `period` of `table`, given next period's `value`."""
        return stepped(self.model_in(period), value, self.now(table, period))

    def people(self, record: PathRecord, period: Array | int) -> tuple[Step, People]:
        """Return the step and the people of a `period` on `record`."""
        step = self.step(record.table, period, jax.tree.map(lambda rows: rows[period], record.values))
        return step, people_of(
            self.model_in(period), step, record.masses[period], self.now(record.table, period)
        )

    def repeating(self, table: Array, period: Array | int) -> StationaryPeriod:
        """Return a `period` as those see it who take it to last for ever."""
        known = Numbers(self.steady.names[: self.prices], table[period + 1, : self.prices]).as_dict()
        return StationaryPeriod(self.model_in(period), known, self.steady.as_dict())

    def with_unknowns(self, table: Array, period: Array, levels: Array, *, myopic: bool = False) -> Array:
        """Return `table` with these `levels` of the unknowns in a `period`, and the prices that follow."""
        count = len(levels)
        table = table.at[period + 1, :count].set(levels)
        prices = numbers(self.model_in(period), "prices", self.now(table, period, myopic=myopic))
        return table.at[period + 1, count : self.prices].set(as_vector(prices))

    def with_clearing(self, table: Array, period: Array, mass: Array, *, myopic: bool = False) -> Array:
        """Return `table` with the prices that clear the markets of a `period` that inherits `mass`."""
        model, now = self.model_in(period), self.now(table, period, myopic=myopic)
        found = numbers(model, "clearing_prices", People(mass, {}, model.wealth_grid(now)), now)
        levels = as_vector({name: found.get(name, getattr(now, name)) for name in self.unknowns})
        return self.with_unknowns(table, period, levels, myopic=myopic)

    def conditions(self, model: EngineModel, now: Now) -> dict[str, Array]:
        """Return a period's gaps, with each cleared unknown's gap in the place of that unknown."""
        return in_order_of(self.unknowns, self.cleared, numbers(model, "conditions", now))


def in_order_of(
    unknowns: tuple[str, ...], cleared: tuple[str, ...], gaps: Mapping[str, Any]
) -> dict[str, Any]:
    """Return `gaps`, with each of those `cleared` in the place of the unknown of its name."""
    others = iter(name for name in gaps if name not in cleared)
    names = [name if name in cleared else next(others) for name in unknowns]
    return OrderedDict((name, gaps[name]) for name in names)


@small_part
def path_equations(
    first: Equilibrium,
    last: Equilibrium | None,
    moving: dict[str, Array],
    start: Inherited | None,
    periods: int,
) -> PathEquations:
    """Return the equations of a path from the steady state `first`, or from `start`, and to any `last`."""
    period, mass = first.period, first.mass
    steady = Numbers.of(
        {k: it for k, it in first.aggregates.as_dict().items() if k not in first.problem.calibrated}
    )
    cleared = tuple(numbers(period.model, "clearing_prices", People(mass, {}, period.grid), period.now))
    conditions = numbers(period.model, "conditions", period._replace(known=steady.as_dict()).now)
    for name in cleared:
        if name not in conditions or name not in unknowns_of(period.model):
            raise ModelError("is among the clearing_prices, so it must be an unknown and a condition", name)

    def in_order(given: Mapping[str, Array]) -> Array:
        return as_vector({name: given.get(name, usual) for name, usual in steady.as_dict().items()})

    before: Array | None = steady.values
    if start is not None:
        mass, before = (
            starting_mass(start, period.grid, mass),
            None if start.lagged is None else in_order(start.lagged),
        )
    after, end = None if last is None else in_order(last.aggregates.as_dict()), last or first
    counts = periods, int(start is None), len(period.known)
    return PathEquations(
        period.model,
        first.problem.solver,
        moving,
        steady,
        before,
        after,
        mass,
        end.value,
        *end.levels(),
        *counts,
        cleared,
    )


@hot_part
def sweep(equations: PathEquations, unknowns: Array, guess: Any) -> tuple[Array, PathRecord]:
    """Return the gaps, by [unknown, period], and the record of the path on which `unknowns` are expected.

    A cleared unknown's gap is its expected level less the one that clears. `guess` is the value after the
    last period, as it was last found.
    """
    count, periods = len(unknowns), jnp.arange(equations.periods)
    table = equations.blank_table().at[1:-1, :count].set(unknowns.T)
    prices = equations.each_period(lambda model, now: as_vector(numbers(model, "prices", now)), table)
    expected, last = table.at[1:-1, count : equations.prices].set(prices), equations.value
    if equations.after is None:
        final = equations.repeating(expected, equations.periods - 1)
        last = lasting_value(equations.solver, final, guess, max(equations.tolerance / 1000, 1e-13))

    @jax.checkpoint
    def backward(value: Any, period: Array) -> tuple[Any, tuple[Any, Step | None]]:
        step = equations.step(expected, period, value)
        return step.value, (value, None if equations.cleared else step.for_markets())

    @jax.checkpoint
    def forward(
        carry: tuple[Array, Array | None], at: tuple[Array, tuple[Any, Step | None]]
    ) -> tuple[Any, Any]:
        (mass, table), (period, (value, step)) = carry, at
        table = None if table is None else equations.with_clearing(table, period, mass)
        model, now = equations.model_in(period), equations.now(expected if table is None else table, period)
        step = stepped(model, value, now) if step is None else step
        totals = as_vector(aggregates(model, people_of(model, step, mass, now), now))
        return (step.moves.spread(mass), table), (mass, totals)

    plans = jax.lax.scan(backward, last, periods, reverse=True)[1]
    first = equations.mass, expected if equations.cleared else None
    (_, actual), (masses, totals) = jax.lax.scan(forward, first, (periods, plans))
    table = (expected if actual is None else actual).at[1:-1, equations.prices :].set(totals)
    gaps = equations.each_period(lambda model, now: as_vector(equations.conditions(model, now)), table).T
    if equations.cleared:
        gaps = jnp.where(equations.is_cleared[:, None], unknowns - table[1:-1, :count].T, gaps)
    return gaps, PathRecord(table, plans[0], masses)


def require_movable(model: EngineModel, key: str) -> None:
    """Refuse the parameter `key` if it cannot move along a path: a grid's key, or a type's share."""
    table, _, rest = key.partition(".")
    if table in model.asset_grids:
        raise ModelError(
            "sets the grid's nodes, so it cannot move along a path. For a limit that moves, keep the grid "
            "at the loosest one, and give household a parameter of its own",
            key,
        )
    is_type = isinstance(getattr(model, table, None), Types) and rest.startswith("shares")
    if is_type or (table in kinds_of(model) and rest == "share"):
        raise ModelError("cannot move along a path, as nobody changes type", key)


def most_periods(unknowns: int) -> int:
    """Return the most periods that a path with so many `unknowns` in each can be solved for."""
    return _MOST_UNKNOWNS // max(unknowns, 1)


def require_small(unknowns: int, periods: int) -> None:
    """Refuse a path whose dense Jacobian would be too large, with so many `unknowns` and `periods`."""
    if periods * unknowns > _MOST_UNKNOWNS:
        raise ModelError(
            f"With {unknowns} unknowns a period, at most {most_periods(unknowns)} periods can be solved "
            f"for, not {periods}. Ask for fewer, or give a path myopic foresight."
        )
