"""Perfect foresight: the prices that come true when households expect them.

A sweep plans backwards under the expected prices, and then moves the distribution forwards at the prices
that clear each year's markets. So wealth and prices agree in every trial, and only expectations can be wrong.
Chosen hours depend on the plans, so labour and the transfer are taken as expected, and recorded as found.
At the horizon, households take that year's prices to last for ever.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.models.aiyagari.coarse import coarse_year, coarser_mass, regridded_log_value
from hetjax.models.aiyagari.course import (
    PeriodRecord,
    TransitionProblem,
    believed,
    cleared,
    expected,
    lived,
    planned,
    split,
    stocks_of,
)
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.household import Household
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.policy import Policy
from hetjax.numerics.anderson import anderson
from hetjax.numerics.fake_news import Links, accumulated, fake_news, lasting
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import LinearSolver, gmres_solver, implicit_root, stop_gradient

_MOST_SWEEPS = 80
# Households weigh prices about this many years ahead, so they overlook that much drift past the horizon.
YEARS_WEIGHED = 25


class ExpectedPrices(NamedTuple):
    unknowns: Array  # by [period, unknown]
    last_log_value: Array
    error: Array
    sweeps: Array
    horizon_effect: Array  # by period: about how far a longer horizon would move the unknowns


def tolerance_of(course: TransitionProblem) -> float:
    return min(1000 * course.steady.economy.grid.tolerance, 1e-3)


def sweep(course: TransitionProblem, unknowns: Array, last_log_value: Array) -> tuple[PeriodRecord, Array]:
    """The path that follows if `unknowns` are expected, and the marginal value after its last year."""
    last = expected(course.setting(course.periods[-1]), unknowns[-1])
    last_log_value = Household.for_ever(last, last_log_value, tolerance_of(course) / 1000)

    @jax.checkpoint
    def backward(log_value: Array, at: tuple[Array, Array]) -> tuple[Array, Policy]:
        return planned(expected(course.setting(at[0]), at[1]), log_value)

    @jax.checkpoint
    def forward(stocks: Array, at: tuple[Array, Policy, Array]) -> tuple[Array, PeriodRecord]:
        return lived(cleared(believed(course.setting(at[0]), at[2]), stocks), at[1], stocks)

    _, policies = jax.lax.scan(backward, last_log_value, (course.periods, unknowns), reverse=True)
    return jax.lax.scan(forward, course.stocks, (course.periods, policies, unknowns))[1], last_log_value


@compiled
def find_beliefs(
    course: TransitionProblem, guess: ExpectedPrices, wanted: Array
) -> tuple[ExpectedPrices, PeriodRecord]:
    """And their path. From `guess` if it converged, or else from the starting prices. Not differentiable."""
    steady, shape = course.steady, guess.unknowns.shape
    warm = guess.error <= tolerance_of(course)
    start = jnp.where(warm, guess.unknowns, Markets.during(steady).unknowns(steady.prices))
    precondition = _newton(course)

    def evaluate(
        unknowns: Array, last: tuple[PeriodRecord, Array]
    ) -> tuple[Array, tuple[PeriodRecord, Array]]:
        record, last_log_value = sweep(course, unknowns.reshape(shape), last[1])
        return unknowns - record.unknowns.ravel(), (record, last_log_value)

    years, states = shape[0], course.log_value.shape
    policies = Policy(jnp.zeros((years, states[-1])), jnp.zeros((years, *states)))

    root = anderson(
        evaluate,
        start.ravel(),
        (
            PeriodRecord(start, policies, jnp.zeros(years)),
            jnp.where(warm, guess.last_log_value, course.log_value),
        ),
        precondition=precondition,
        tolerance=tolerance_of(course),
        max_evaluations=jnp.where(wanted, _MOST_SWEEPS, 0),
    )
    unknowns = root.point.reshape(shape)
    overlooked = jnp.zeros(shape).at[-1].set(YEARS_WEIGHED * (unknowns[-1] - unknowns[-2])).ravel()
    effect = jax.vmap(largest)((precondition(overlooked) - overlooked).reshape(shape))
    return ExpectedPrices(unknowns, root.inner[1], root.residual, root.evaluations, effect), root.inner[0]


@eqx.filter_custom_jvp
def foreseen(course: TransitionProblem, beliefs: ExpectedPrices, record: PeriodRecord) -> PeriodRecord:
    """The `record` found with these beliefs, given its implicit derivatives in everything in `course`."""
    return record


@foreseen.def_jvp
def _foreseen_jvp(
    primals: tuple[TransitionProblem, ExpectedPrices, PeriodRecord],
    tangents: tuple[TransitionProblem, Any, Any],
) -> tuple[PeriodRecord, PeriodRecord]:
    course, beliefs = primals[0], stop_gradient(primals[1])

    def swept(course: TransitionProblem) -> PeriodRecord:
        unknowns = implicit_root(_residual, beliefs.unknowns, (course, beliefs), _solvers)
        return sweep(course, unknowns, beliefs.last_log_value)[0]

    return foreseen(*primals), eqx.filter_jvp(swept, (course,), (tangents[0],))[1]


def _residual(unknowns: Array, given: tuple[TransitionProblem, ExpectedPrices]) -> Array:
    return unknowns - sweep(given[0], unknowns, given[1].last_log_value)[0].unknowns


def _solvers(
    unknowns: Array, given: tuple[TransitionProblem, ExpectedPrices]
) -> tuple[LinearSolver, LinearSolver]:
    course, beliefs = given
    newton, tolerance = _newton(course), min(10 * tolerance_of(course), 1e-4)
    budget = jnp.where(beliefs.error <= tolerance_of(course), _MOST_SWEEPS, 0)

    def solver(transposed: bool) -> LinearSolver:
        def precondition(vector: Array) -> Array:
            return newton(vector.ravel(), transposed).reshape(vector.shape)

        return gmres_solver(precondition, tolerance, max_iterations=budget)

    return solver(False), solver(True)


def _newton(course: TransitionProblem) -> Callable[..., Array]:
    """Divides by the Jacobian of a sweep's residual at the start, on a coarse grid if that is cheaper."""
    year, log_value, mass = course.steady, course.log_value, course.mass
    if (coarse := coarse_year(year)) is not None:
        log_value, mass = regridded_log_value(year, coarse, log_value), coarser_mass(year, coarse, mass)
        year = coarse
    stocks = stocks_of(mass, course.public_debt)

    def step(next_log_value: Array, stocks: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        log_value, policy = planned(expected(year, unknowns), next_log_value)
        next_stocks, record = lived(cleared(believed(year, unknowns), stocks), policy, stocks)
        return log_value, next_stocks, record.unknowns

    unknowns = Markets.during(year).unknowns(year.prices)
    _, policy, in_values = Household.facing(expected(year, unknowns)).linearized(log_value)
    shift = ForwardOperator.under(cleared(year, stocks), policy).in_next_values(
        mass, policy, in_values.policy
    )
    # Masses move prices too, so this is more than the flow's own expectation.
    _, pull = jax.vjp(lambda stocks: lived(cleared(year, stocks), policy, stocks)[0], stocks)
    links = Links(
        in_values.apply, lambda worth: pull(worth)[0], lambda worth: shift.pull(split(year, worth)[0])
    )
    news = fake_news(step, links, log_value, stocks, unknowns, len(course.periods))
    response = accumulated(news).at[:, :, -1].set(lasting(news))
    size = response.shape[0] * response.shape[1]
    factors = jax.scipy.linalg.lu_factor(jnp.eye(size) - response.reshape(size, size))
    return lambda vector, transposed=False: jax.scipy.linalg.lu_solve(factors, vector, trans=int(transposed))
