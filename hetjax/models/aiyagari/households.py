"""The households: their cross-section, their mobility and a simulated panel; and a path's split."""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from hetjax.core.compiling import compiled
from hetjax.engine.language.people import People
from hetjax.engine.results.path_split import PathSplit
from hetjax.engine.statistics.mobility import mobility
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.course import PeriodRecord, TransitionProblem, expected
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.moments import propensities, wealth_distribution
from hetjax.models.aiyagari.policy import Policy
from hetjax.numerics.draws import drawn_from
from hetjax.numerics.roots import bisect


@compiled
def cross_section(year: Period, policy: Policy, mass: Array) -> People:
    """By [earnings, β, beginning-of-year wealth], with each output's mean over the year's shocks."""
    flow = ForwardOperator.under(year, policy)
    outcomes = flow.outcomes
    at_cash = {"consumption": flow.consumption, "savings": flow.savings, "mpc": propensities(flow)[0]}
    outputs = OrderedDict((name, flow.cash.expect(values)) for name, values in at_cash.items())
    chances = year.risks.earnings.shock_weights if outcomes.work is None else outcomes.probabilities
    by_shock = {"income": outcomes.income, "tax": outcomes.tax}
    for name, values in (by_shock | ({"hours": outcomes.work.hours} if outcomes.work else {})).items():
        outputs[name] = jnp.broadcast_to(
            (chances @ values).reshape(len(mass), -1, mass.shape[-1]), mass.shape
        )
    return People(mass, outputs, flow.wealth, 2)


@compiled
def cross_section_in(course: TransitionProblem, record: PeriodRecord, period: int) -> People:
    if period < course.first:
        return cross_section(course.steady, best_policy(course.steady, course.log_value), course.mass)

    def year_of(row: Array | int) -> tuple[Period, Policy]:
        year = expected(course.setting(course.first + jnp.asarray(row)), record.unknowns[row])
        return year, jax.tree.map(lambda rows: rows[row], record.policy)

    @jax.checkpoint
    def advance(mass: Array, row: Array) -> tuple[Array, None]:
        return ForwardOperator.under(*year_of(row)).step(mass), None

    rows = period - course.first
    return cross_section(*year_of(rows), jax.lax.scan(advance, course.mass, jnp.arange(rows))[0])


@compiled
def chances_of_moving(
    year: Period, policy: Policy, mass: Array, years: int, start: tuple[float, ...], end: tuple[float, ...]
) -> Array:
    flow = ForwardOperator.under(year, policy)
    return mobility(People(mass, {}, flow.wealth, 2), flow.step, years, start, end)


@compiled
def panel(
    year: Period, policy: Policy, mass: Array, key: Array, households: int, periods: int
) -> dict[str, Array]:
    """Cash is linear in wealth between the nodes, and savings in cash."""
    flow, risks = ForwardOperator.under(year, policy), year.risks
    outcomes, count = flow.outcomes, mass.shape[-1]
    cash_nodes = jnp.broadcast_to(flow.cash.by_state, flow.savings.shape)
    indices, shocks = np.arange(count * 1.0), len(outcomes.probabilities)

    def at(array: Array, *place: Array) -> Array:
        return map_coordinates(array, [jnp.asarray(index, float) for index in place], 1, "nearest")

    def advance(state: tuple[Array, Array, Array], key: Array) -> tuple[Any, dict[str, Array]]:
        (skill, patience, wealth), keys = state, jax.random.split(key, 3)
        (shock,), node = drawn_from(outcomes.probabilities, keys[0]), jnp.interp(wealth, flow.wealth, indices)
        row = skill if outcomes.work is None else skill * mass.shape[1] + patience
        cash = at(outcomes.cash, row, shock, node)
        place = bisect(
            lambda place: cash - at(cash_nodes, skill, patience, place),
            jnp.zeros(()),
            jnp.array(count - 1.0),
            44,
        )
        savings = at(flow.savings, skill, patience, place)
        transitory = shock // (shocks // outcomes.income.shape[1])
        found = OrderedDict(earnings=risks.earnings.chain.values[skill], beta=risks.patience.values[patience])
        found |= {"wealth": wealth, "income": at(outcomes.income, row, transitory, node)}
        found |= {"tax": at(outcomes.tax, row, transitory, node), "cash": cash}
        found |= {"consumption": cash - savings, "savings": savings}
        found |= {"hours": at(outcomes.work.hours, row, shock, node)} if outcomes.work else {}
        chains = zip(risks.chains, keys[1:], (skill, patience), strict=True)
        onward = [drawn_from(matrix, key, [now])[1] for matrix, key, now in chains]
        return (*onward, jnp.minimum(savings, flow.wealth[-1])), found

    def life(key: Array) -> dict[str, Array]:
        keys = jax.random.split(key, periods + 1)
        skill, patience, node = drawn_from(mass, keys[0])
        return jax.lax.scan(advance, (skill, patience, flow.wealth[node]), keys[1:])[1]

    return jax.vmap(life, out_axes=1)(jax.random.split(key, households))


@compiled
def split(course: TransitionProblem, record: PeriodRecord, years: Array) -> PathSplit:
    """A rule gives savings by cash."""
    steady, before = course.steady, best_policy(course.steady, course.log_value)

    def statistics(year: Period, mass: Array) -> dict[str, Array]:
        held = wealth_distribution(year, year.distribution_nodes(year.inherited_limit), mass.sum((0, 1)))
        return OrderedDict(mean_wealth=held.mean, **held.inequality())

    def followed(rules: bool, budgets: bool) -> dict[str, Array]:
        @jax.checkpoint
        def advance(mass: Array, at: tuple[Array, Array, Policy]) -> tuple[Array, dict[str, Array]]:
            year = expected(course.setting(at[0]), at[1]) if budgets else steady
            return ForwardOperator.under(year, at[2] if rules else before).step(mass), statistics(year, mass)

        rows = jax.tree.map(
            lambda it: it[: len(years) - course.first], (course.periods, record.unknowns, record.policy)
        )
        found = jax.lax.scan(advance, course.mass, rows)[1]
        return jax.tree.map(jnp.append, statistics(steady, course.mass), found) if course.first else found

    return PathSplit(years, followed(True, True), followed(False, True), followed(True, False))
