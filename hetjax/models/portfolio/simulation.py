"""Paths of the economy, on which the projection is solved afresh at each year's distribution.

Households price aggregate shocks, but each change in a parameter surprises them, and seems permanent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled_lean
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.parameter_path import MAX_YEARS, ParameterPath, in_year
from hetjax.core.progress import progress
from hetjax.core.results import Transition
from hetjax.core.schema import is_traced
from hetjax.core.status import Status, first_failure
from hetjax.models.portfolio.accuracy import market_errors
from hetjax.models.portfolio.continuation import TOLERANCE, solve_by_continuation
from hetjax.models.portfolio.equilibrium import EquilibriumYear, Setting, for_pegged_price, recentred, year_of
from hetjax.models.portfolio.moments import year_moments
from hetjax.models.portfolio.parameters import Parameters
from hetjax.models.portfolio.primitives import Primitives, primitives
from hetjax.models.portfolio.steady_state import SteadyState, advice, steady_state, utility_status
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.projection import LinearRule, Projection

YEARS_AFTER = 50  # reported by default, beyond the path's last row


class Simulation(Transition):
    """The path of a `portfolio` economy. Pass it as `start` to go on from its end.

    Attributes:
        year: The last year in full, with its `prices` and `policy`.
        masses: The share of people, by year and node of wealth.
        statuses: The `Status` code of each year.
    """

    year: EquilibriumYear = eqx.field(kw_only=True)
    masses: Array = eqx.field(kw_only=True)
    statuses: Array = eqx.field(kw_only=True)

    def distribution(self, year: int) -> WealthDistribution:
        """Return the distribution of financial wealth in `year`, in multiples of that year's mean output."""
        return WealthDistribution(self.year.model.wealth_grid, in_year(self.masses, self.years, year))

    def explain(self) -> str:
        failed = int(self.years[np.argmax(np.asarray(self.statuses) != 0)])
        return f"In year {failed}: {advice(Status.of(self.status))}"


class News(NamedTuple):
    """The parameters and the shock of a new year.

    If `log_price` is given, the discount rate moves so that log p takes that value.
    """

    model: Primitives
    shock: Array
    valid: Array
    log_price: Array | None = None


class PathState(NamedTuple):
    """The last year that a path has solved, with the search that found it and the path's status so far."""

    year: EquilibriumYear
    found: Projection
    status: Array


def transition(
    economy: Parameters,
    path: ParameterPath,
    periods: int | None = None,
    start: SteadyState | Simulation | None = None,
    foresight: str = "myopic",
) -> Simulation:
    """Follow `path` for `periods` years, from its first row's steady state or from the end of `start`."""
    if foresight != "myopic":
        raise ModelError(
            "must be myopic: in this model every change in a parameter is a surprise", "foresight"
        )
    if any(key.startswith("labor.stay") for key in path.values):
        raise ModelError("cannot move along a path, as labour income would no longer add up", "labor.stay")
    periods = min(path.length + YEARS_AFTER, MAX_YEARS) if periods is None else periods
    if not isinstance(periods, int | np.integer) or not 2 <= periods <= MAX_YEARS:
        raise ModelError(f"must be a whole number from 2 to {MAX_YEARS}, not {periods!r}", "periods")
    first = starting_point(path.at(economy, 0), start)
    return simulate(first, lambda _, period: _news(path.at(economy, period)), path.first_year, int(periods))


def starting_point(economy: Parameters, start: SteadyState | Simulation | None) -> SteadyState | Simulation:
    """Return `start` if it suits `economy`, or the economy's own steady state if it is None."""
    if start is None:
        return steady_state(economy)
    if not isinstance(start, SteadyState | Simulation) or (
        jax.tree.map(jnp.shape, start.year.model) != jax.tree.map(jnp.shape, primitives(economy))
    ):
        raise ModelError("must be a steady state or a path of a portfolio model with the same grid", "start")
    return start


def simulate(
    start: SteadyState | Simulation,
    news: Callable[[EquilibriumYear, Any], News],
    first_year: int,
    periods: int,
) -> Simulation:
    """Return the path of `periods` years whose first year is `start`.

    `news(last_year, period)` gives each later year's parameters and shock.
    """

    def step(state: PathState, period: Any) -> tuple[PathState, Any]:
        return next_year(state, news(state.year, period))

    state = PathState(start.year, Projection.starting_at(stop_gradient(start.year.rule)), start.status)
    if isinstance(start, Simulation):
        first = ({name: values[-1] for name, values in start.moments.items()}, start.masses[-1])
    else:
        first = (start.moments, start.distribution.mass)
    rows = [(*first, _errors(*stop_gradient((start.year, start.year.prices.equity))), start.status)]
    if is_traced((state, news(start.year, 1))):
        state, later = jax.lax.scan(step, state, jnp.arange(1, periods))
        stacked = jax.tree.map(lambda head, rest: jnp.concatenate([head[None], rest]), rows[0], later)
    else:
        # Stepping from Python reuses the steady state's compiled programs, and can stop at a failure.
        with progress("Simulating") as show:
            while len(rows) < periods and state.status == Status.OK.value:
                show(f"year {first_year + len(rows)}")
                state, row = step(state, len(rows))
                rows.append(row)
        stacked = jax.tree.map(lambda *values: jnp.asarray(np.stack(values)), *rows)
    moments, masses, errors, statuses = stacked
    diagnostics = {name: jnp.abs(values).max() for name, values in errors.items()}
    return Simulation(
        moments,
        status=state.status,
        diagnostics=nan_derivatives(diagnostics, (moments, state.year.model)),
        years=first_year + jnp.arange(len(statuses)),
        year=state.year,
        masses=masses,
        statuses=statuses,
    )


def next_year(state: PathState, news: News) -> tuple[PathState, Any]:
    """Return the state after a year with this `news`, and that year's moments, masses, errors and status."""
    before = state.year
    start, end, guess, stride = _continuation_problem(state, news)
    search = (start, end, state.found._replace(rule=guess), guess, stride, jnp.float64(TOLERANCE))
    found = solve_by_continuation(*stop_gradient(search))
    year = year_of(found, end)
    status, errors = _status_and_errors(*stop_gradient((state, news, end, year, found.converged)))
    moments, wealth = year_moments(before, year, end.growth, year.prices.next_equity[year.model.calm_node])
    return PathState(year, found, status), (moments, wealth.mass, errors, status)


def draw_shocks(economy: Parameters, key: Array, years: int) -> Array:
    """Return random values of `output.shock` for a path, disasters included. The first is 0.

    Args:
        economy: The model whose `output` table gives their law.
        key: A JAX random key.
        years: How many to draw.
    """
    output, (cycle, disaster) = economy.output, jax.random.split(key)
    struck = jax.random.bernoulli(disaster, output.disaster_probability, (years,))
    shocks = output.sd * jax.random.normal(cycle, (years,)) + struck * jnp.log1p(-output.disaster_size)
    # A draw jumps with the chance of a disaster.
    return nan_derivatives(shocks, output.disaster_probability).at[0].set(0.0)


@compiled_lean
def _news(economy: Parameters) -> News:
    return News(primitives(economy), economy.output.shock, economy.is_valid())


@compiled_lean
def _continuation_problem(state: PathState, news: News) -> tuple[Setting, Setting, LinearRule, Array]:
    """Return next year's setting without the `news` and with it, a guess for both, and the first stride."""
    before = state.year
    guess = recentred(before, before.model.calm_node)
    # Growth into this year was set last year: a new trend is news about the future only.
    calm = Setting.of(before.model, before.holdings, jnp.exp(before.model.trend))
    actual = calm._replace(model=news.model, growth=calm.growth * jnp.exp(news.shock))
    if news.log_price is not None:
        calm = calm._replace(pegged=jnp.float64(1), peg=jnp.log(before.prices.equity))
        actual = actual._replace(pegged=jnp.float64(1), peg=news.log_price)
        guess = for_pegged_price(guess)
    solvable = (state.status == Status.OK.value) & news.valid & utility_status(news.model)[0]
    return calm, actual, guess, solvable.astype(jnp.float64)


@compiled_lean
def _status_and_errors(
    state: PathState, news: News, setting: Setting, year: EquilibriumYear, converged: Array
) -> tuple[Array, dict[str, Array]]:
    """Return the path's status once `year` is solved, and the errors in its markets and its forecast."""
    before, held = state.year, setting.holdings
    owed = jnp.maximum(-held.wealth(year.model, year.prices.equity, setting.growth), 0.0)
    possible, certain = utility_status(year.model)
    status = first_failure(
        (news.valid, Status.INVALID_PARAMETERS),
        (possible & (certain | converged), Status.INFINITE_UTILITY),
        (~(jnp.sum(held.mass * (owed @ year.model.luck_probability)) > 1e-8), Status.INFEASIBLE),
        (converged & jnp.all(year.model.beta < 1), Status.PATH_NOT_CONVERGED),
    )
    # Last year's forecast, interpolated over the aggregate nodes, is a fair test only if no parameter moved.
    nodes = before.model.growth
    order = jnp.argsort(nodes)
    forecast = jnp.interp(
        setting.growth, nodes[order], before.prices.next_equity[order], "extrapolate", "extrapolate"
    )
    same = jax.tree.map(lambda old, new: jnp.allclose(old, new, rtol=1e-12, atol=0), before.model, year.model)
    forecast = jnp.where(jnp.array(same).all(), forecast, year.prices.equity)
    return jnp.where(state.status == Status.OK.value, status, state.status), _errors(year, forecast)


@compiled_lean
def _errors(year: EquilibriumYear, forecast: Array) -> dict[str, Array]:
    """Return the errors in a year's markets, and that of last year's `forecast` of its price of equity."""
    return market_errors(year) | {"price_forecast_error": forecast / year.prices.equity - 1}
