"""A path's change in wealth, split into what budgets do and what saving rules do."""

from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.engine.language.equations import people_of
from hetjax.engine.language.people import inequality
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import State, Stationary
from hetjax.engine.transition.equations import Course, Record


class PathSplit(Displayed, eqx.Module):
    """What a path's `split` gives: statistics of wealth by year. To first order, the two changes add up.

    Attributes:
        years: The years.
        total: The path's own.
        direct: With the path's parameters and prices, but the saving rules of its starting steady state.
        behaviour: With the path's saving rules, but the starting parameters and prices.
    """

    years: Array
    total: dict[str, Array]
    direct: dict[str, Array]
    behaviour: dict[str, Array]

    def tables(self) -> list[Table]:
        parts = {"total": self.total, "direct": self.direct, "behaviour": self.behaviour}
        changes = {part: [it[-1] - it[0] for it in moments.values()] for part, moments in parts.items()}
        by_year = {f"{name}: {part}": moments[name] for name in self.total for part, moments in parts.items()}
        return [
            Table.of_columns("Split of the change", {"moment": list(self.total), **changes}),
            Table.of_columns("Split by year", {"year": self.years, **by_year}),
        ]


@compiled
def split(course: Course, record: Record, start: tuple[Stationary, State], years: Array) -> PathSplit:
    """A rule is what next period's value makes a household do with its cash."""
    steady, value = start[0].period(start[1].unknowns), start[1].value

    def statistics(step: Step, mass: Array) -> dict[str, Array]:
        people = people_of(course.model, step, mass)
        return OrderedDict(mean_wealth=people.mean("wealth"), **inequality(people, ()))

    def followed(rules: bool, budgets: bool) -> dict[str, Array]:
        @jax.checkpoint
        def advance(mass: Array, at: tuple[Array, Any]) -> tuple[Array, dict[str, Array]]:
            later = at[1] if rules else value
            step = course.step(record.series, at[0], later) if budgets else steady.step(later)
            return step.moves.spread(mass), statistics(step, mass)

        rows = jax.tree.map(lambda it: it[: len(years) - 1], (jnp.arange(course.periods), record.values))
        first, rest = statistics(steady.step(value), course.mass), jax.lax.scan(advance, course.mass, rows)[1]
        return jax.tree.map(jnp.append, first, rest)

    return PathSplit(years, followed(True, True), followed(False, True), followed(True, False))
