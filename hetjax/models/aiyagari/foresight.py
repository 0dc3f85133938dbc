"""The years of `aiyagari` under perfect foresight, for the engine's driver of paths.

The distribution moves at the prices that clear each year's markets, and not at those that were expected.
So wealth and prices agree in every trial, and only expectations can be wrong.
Chosen hours depend on the plans, so labour and the transfer are taken as expected, and recorded as found.
At the horizon, households take that year's prices to last for ever.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.engine.drivers import paths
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
from hetjax.numerics.fake_news import Links, accumulated, fake_news, lasting
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient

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


class _Years(paths.Periods):
    """The unknowns are by [year, unknown]."""

    course: TransitionProblem

    def ends(self, unknowns: Array, guess: Array) -> tuple[Array, Array, Array, int]:
        last = expected(self.course.setting(self.course.periods[-1]), unknowns[-1])
        log_value = Household.for_ever(last, guess, tolerance_of(self.course) / 1000)
        return unknowns, log_value, self.course.stocks, len(unknowns)

    def planned(self, unknowns: Array, index: Array, value: Array) -> tuple[Array, Policy]:
        return planned(expected(self.course.setting(self.course.first + index), unknowns[index]), value)

    def lived(self, unknowns: Array, index: Array, plan: Policy, stocks: Array) -> tuple[Array, PeriodRecord]:
        setting = believed(self.course.setting(self.course.first + index), unknowns[index])
        return lived(cleared(setting, stocks), plan, stocks)

    def gaps(self, unknowns: Array, record: PeriodRecord) -> Array:
        return unknowns - record.unknowns


def sweep(course: TransitionProblem, unknowns: Array, last_log_value: Array) -> tuple[PeriodRecord, Array]:
    """The path that follows if `unknowns` are expected, and the marginal value after its last year."""
    return paths.sweep(_Years(course), unknowns, last_log_value)


@compiled
def find_beliefs(
    course: TransitionProblem, guess: ExpectedPrices, wanted: Array
) -> tuple[ExpectedPrices, PeriodRecord]:
    """And their path. From `guess` if it converged, or else from the starting prices. Not differentiable."""
    steady, shape = course.steady, guess.unknowns.shape
    warm = guess.error <= tolerance_of(course)
    start = jnp.where(warm, guess.unknowns, Markets.during(steady).unknowns(steady.prices))
    newton, years, states = _newton(course), shape[0], course.log_value.shape
    policies = Policy(jnp.zeros((years, states[-1])), jnp.zeros((years, *states)))
    root = paths.search(
        _Years(course),
        start,
        newton,
        tolerance=tolerance_of(course),
        max_sweeps=jnp.where(wanted, _MOST_SWEEPS, 0),
        kept=(
            PeriodRecord(start, policies, jnp.zeros(years)),
            jnp.where(warm, guess.last_log_value, course.log_value),
        ),
    )
    unknowns = root.point
    overlooked = jnp.zeros(shape).at[-1].set(YEARS_WEIGHED * (unknowns[-1] - unknowns[-2]))
    effect = jax.vmap(largest)(newton.step(overlooked) - overlooked)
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
        last = beliefs.last_log_value
        unknowns = paths.with_derivatives(_Years(course), beliefs.unknowns, beliefs.error, _solving, last)
        return sweep(course, unknowns, last)[0]

    return foreseen(*primals), eqx.filter_jvp(swept, (course,), (tangents[0],))[1]


def _solving(years: Any, error: Array) -> tuple[paths.Newton, dict[str, Any]]:
    tolerance = tolerance_of(years.course)
    budget = jnp.where(error <= tolerance, _MOST_SWEEPS, 0)
    return _newton(years.course), {"tolerance": min(10 * tolerance, 1e-4), "max_iterations": budget}


def _newton(course: TransitionProblem) -> paths.Newton:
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
    return paths.Newton(*jax.scipy.linalg.lu_factor(jnp.eye(size) - response.reshape(size, size)))
