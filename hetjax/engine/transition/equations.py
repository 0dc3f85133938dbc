"""The equations of a path between two steady states, over all its periods at once."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import replace
from hetjax.engine.drivers.paths import Periods
from hetjax.engine.language.axes import Types
from hetjax.engine.language.equations import Equations, aggregates, joined, numbers, people_of, stepped
from hetjax.engine.language.grid import AssetGrid
from hetjax.engine.language.now import Now, parameter_of
from hetjax.engine.language.people import People
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import as_vector

# The Jacobian is dense: this many unknowns take 0.8 GB a copy.
_MOST_UNKNOWNS = 10_000

Series = dict[str, Array]


class Record(NamedTuple):
    """By period: the aggregates, the value of the period after, and the mass at the start."""

    series: Series
    values: Any
    masses: Array


class Course(Periods):
    """The news comes in period 0, when people are at `mass`. After the last period they expect `value`.

    `before` and `after` hold the aggregates of the two steady states. Each parameter in `moving` has a row
    for the first of them, and then one for each period until it stops moving.
    """

    model: Equations
    moving: dict[str, Array]
    before: dict[str, Array]
    after: dict[str, Array]
    mass: Array
    value: Any
    periods: int = eqx.field(static=True)

    def model_in(self, period: Array | int) -> Equations:
        rows = {key: values[jnp.clip(period + 1, 0, len(values) - 1)] for key, values in self.moving.items()}
        return replace(self.model, rows)

    def now(self, series: Series, period: Array | int) -> Now:
        def read(name: str, shift: int | None) -> Array:
            at = -1 if shift is None else period + shift
            if name not in series:
                return parameter_of(self.model_in(at), name, series)
            inside = series[name][jnp.clip(at, 0, self.periods - 1)]
            return jnp.where(
                at < 0, self.before[name], jnp.where(at >= self.periods, self.after[name], inside)
            )

        return Now(read)

    def each_period(self, function: Callable[..., Any], series: Series, *rows: Any) -> Any:
        """`function(model, now, *rows)` in every period."""

        def one(period: Array, *rows: Any) -> Any:
            return function(self.model_in(period), self.now(series, period), *rows)

        return jax.vmap(one)(jnp.arange(self.periods), *rows)

    def of(self, method: str, series: Series) -> Series:
        return self.each_period(lambda model, now: numbers(model, method, now), series)

    def step(self, series: Series, period: Array | int, value: Any) -> Step:
        return stepped(self.model_in(period), value, self.now(series, period))

    def ends(self, unknowns: Array, guess: Any) -> tuple[Series, Any, Array, int]:
        series: Series = OrderedDict(zip(self.model.unknowns, unknowns, strict=True))
        return joined(series, self.of("prices", series)), self.value, self.mass, self.periods

    def planned(self, expected: Series, index: Array, value: Any) -> tuple[Any, tuple[Any, Step]]:
        step = self.step(expected, index, value)
        return step.value, (value, step)

    def lived(
        self, expected: Series, index: Array, plan: tuple[Any, Step], stocks: Array
    ) -> tuple[Array, Array]:
        return plan[1].moves.spread(stocks), stocks

    def recorded(
        self, expected: Series, plans: tuple[Any, Step], records: Array
    ) -> tuple[Record, People, Array]:
        """With the people, and the share off the grid, by period."""

        def counted(model: Equations, now: Now, step: Step, mass: Array) -> tuple[Series, People, Array]:
            people = people_of(model, step, mass)
            return aggregates(model, people, now), people, step.moves.off_grid(mass)

        totals, people, off_grid = self.each_period(counted, expected, plans[1], records)
        return Record(joined(expected, totals), plans[0], records), people, off_grid

    def gaps(self, unknowns: Array, record: tuple[Record, People, Array]) -> Array:
        """By [condition, period]."""
        return as_vector(self.of("conditions", record[0].series)).reshape(-1, self.periods)


def require_movable(model: Equations, key: str) -> None:
    table, _, rest = key.partition(".")
    axis = model.axes.get(table)
    if isinstance(axis, AssetGrid):
        raise ModelError(
            "sets the grid's nodes, so it cannot move along a path. For a limit that moves, keep the grid "
            "at the loosest one, and give household a parameter of its own",
            key,
        )
    if isinstance(axis, Types) and rest.startswith("shares"):
        raise ModelError("cannot move along a path, as nobody changes type", key)


def require_small(model: Equations, periods: int) -> None:
    if periods * (count := len(model.unknowns)) > _MOST_UNKNOWNS:
        raise ModelError(
            f"With {count} unknowns a period, at most {_MOST_UNKNOWNS // count} periods can be solved for, "
            f"not {periods}."
        )
