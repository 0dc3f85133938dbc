"""A path's change in wealth, split into what budgets do and what saving rules do."""

from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.engine.language.calls import people_of, stepped
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.now import Now
from hetjax.engine.language.people import inequality
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.engine.transition.equations import PathEquations, PathRecord


class PathSplit(Displayed, eqx.Module):
    """The result of a path's `split`: statistics of wealth by year. To first order, the two changes add up.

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


@part
def split(equations: PathEquations, record: PathRecord, first: Equilibrium, years: Array) -> PathSplit:
    """Return the split of a path from the steady state `first`. A rule is next period's value."""
    steady = first.period

    def statistics(model: EngineModel, step: Step, mass: Array, now: Now) -> dict[str, Array]:
        people = people_of(model, step, mass, now)
        return OrderedDict(mean_wealth=people.mean("wealth"), **inequality(people, ()))

    def followed(rules: bool, budgets: bool) -> dict[str, Array]:
        @jax.checkpoint
        def advance(mass: Array, at: tuple[Array, Any]) -> tuple[Array, dict[str, Array]]:
            model, now = (
                (equations.model_in(at[0]), equations.now(record.table, at[0]))
                if budgets
                else (steady.model, steady.now)
            )
            step = stepped(model, at[1] if rules else first.value, now)
            return step.moves.spread(mass), statistics(model, step, mass, now)

        shown = len(years) - equations.first_row
        rows = jax.tree.map(lambda it: it[:shown], (jnp.arange(equations.periods), record.values))
        found = jax.lax.scan(advance, equations.mass, rows)[1]
        if not equations.first_row:
            return found
        return jax.tree.map(
            jnp.append, statistics(steady.model, steady.step(first.value), equations.mass, steady.now), found
        )

    return PathSplit(years, followed(True, True), followed(False, True), followed(True, False))
