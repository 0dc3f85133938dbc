"""The stochastic steady state: households price every shock, and no aggregate shock ever comes."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import LargeDerivatives, compiled_lean
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.results import Solution
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status, first_failure
from hetjax.models.portfolio import accuracy, moments
from hetjax.models.portfolio.continuation import FIRST_STRIDE, TOLERANCE, solve_by_continuation
from hetjax.models.portfolio.distribution import Holdings
from hetjax.models.portfolio.equilibrium import EquilibriumYear, Setting, first_guess, year_of
from hetjax.models.portfolio.household import Policy, Prices
from hetjax.models.portfolio.parameters import Parameters
from hetjax.models.portfolio.primitives import Primitives, effective_discount, primitives
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.projection import Projection

_ADVICE = {
    Status.INFINITE_UTILITY: (
        "Lifetime utility is not finite: β times certainty-equivalent growth to the power 1 − inverse_ies "
        "is 1 or more. Lower preferences.beta, or move preferences.inverse_ies toward 1."
    ),
    Status.INFEASIBLE: (
        "A fall in the price of equity leaves borrowers owing more than they own, and the model has no "
        "default. Lower assets.max_leverage, or make the disaster or the shock smaller."
    ),
    Status.NO_STATIONARY_DISTRIBUTION: (
        "Wealth piles up at grid.top: the richest never stop gaining on the rest, or the cap is too low. "
        "Raise grid.top, or lower preferences.stay."
    ),
}


def advice(status: Status) -> str:
    """Return what to tell the user when a steady state or a year of a path ends with this `status`."""
    return _ADVICE.get(status, status.advice)


class SteadyState(LargeDerivatives, Solution):
    """The steady state of a `portfolio` economy, in which aggregate shocks are priced but do not come.

    Attributes:
        distribution: The distribution of financial wealth with dividends, in multiples of mean output.
        year: The steady year in full, from which `policy`, `prices` and `by_state` are read.
        projection: The solver's own arrays, from which a warm solve starts.
        economy: The model that was solved.
    """

    distribution: WealthDistribution = eqx.field(kw_only=True)
    year: EquilibriumYear = eqx.field(kw_only=True)
    projection: Projection = eqx.field(kw_only=True)
    economy: Any = eqx.field(default=None, kw_only=True)
    kept_on_failure: ClassVar[tuple[str, ...]] = ("projection",)

    @property
    def policy(self) -> Policy:
        """The households' consumption, savings and portfolios, as functions of cash on hand."""
        return self.year.policy

    @property
    def prices(self) -> Prices:
        """The prices of equity and bonds."""
        return self.year.prices

    @property
    def by_state(self) -> Array:
        """The share of people by labour state, preference state and node of `distribution`."""
        return self.year.reported_mass.reshape(2, 2, -1).swapaxes(0, 1)

    @property
    def warnings(self) -> list[str]:
        found = {name: float(value) for name, value in self.diagnostics.items()}
        checks = [
            (
                found["wealth_at_cap"] < 1e-3,
                f"{found['wealth_at_cap']:.1%} of wealth is at the cap: raise grid.top.",
            ),
            (found["euler_error_mean"] < 2e-3, "Euler errors are large: raise grid.policy_points."),
            (
                found["state_persistence"] < 1,
                "The steady state is unstable under its own law of motion, so a path may lead away from it.",
            ),
            (
                abs(found["disaster_forecast_error"]) < 0.01,
                "The linear rule misses the price after a disaster by more than 1%, or that year has no "
                "equilibrium, so returns are less accurate than usual.",
            ),
        ]
        return [message for passed, message in checks if not passed]

    def with_derivatives(self, economy: Parameters) -> "SteadyState":
        """Return this steady state as a differentiable function of `economy`, at the values solved.

        No search is compiled.
        """
        setting = _continuation_ends(economy)[1]
        year = year_of(stop_gradient(self.projection), setting)
        reported, distribution = moments.year_moments(year, year, setting.growth, year.prices.equity)
        found = dataclasses.replace(
            self, moments=reported, distribution=distribution, year=year, economy=economy
        )
        return nan_on_failure(_without_search_derivatives(found, economy), economy)

    def explain(self) -> str:
        return advice(Status.of(self.status))


def steady_state(economy: Parameters, guess: Any = None) -> SteadyState:
    """Return the stochastic steady state of `economy`, searched for from any `guess`.

    The search lengthens the distribution's memory from one year to for ever at constant prices, and then adds
    the slopes. Its stages are compiled apart, so that it is compiled once for all its uses.
    """
    start, end, feasible = _continuation_ends(economy)
    cold = first_guess(stop_gradient(end.model))
    first, stride = Projection.starting_at(cold), FIRST_STRIDE
    if guess is not None:
        if not isinstance(guess, SteadyState) or guess.year.rule.level.shape != cold.level.shape:
            raise ModelError("must be a steady state of a portfolio model with the same policy grid", "guess")
        first, stride = stop_gradient(guess.projection), 1.0
    found = solve_by_continuation(
        *stop_gradient((start, end, first, cold, feasible * jnp.float64(stride), jnp.float64(TOLERANCE)))
    )
    year = year_of(found, end)
    status, diagnostics = _status_and_diagnostics(*stop_gradient((economy, found, year)))

    calm, disaster, forecast, errors = _accuracy_checks(stop_gradient(year))
    after = solve_by_continuation(
        calm, disaster, found, found.rule, jnp.where(status == 0, 1.0, jnp.float64(0)), jnp.float64(1e-7)
    )
    errors["disaster_forecast_error"] = jnp.where(
        after.converged, forecast / jnp.exp(after.rule.level[0]) - 1, jnp.nan
    )
    reported, distribution = moments.year_moments(year, year, end.growth, year.prices.equity)
    steady = SteadyState(
        reported,
        status=status,
        diagnostics=diagnostics | errors,
        distribution=distribution,
        year=year,
        projection=found,
        economy=economy,
    )
    return _without_search_derivatives(steady, economy)


def _without_search_derivatives(steady: SteadyState, economy: Parameters) -> SteadyState:
    """Return `steady` with NaN derivatives for its search and diagnostics, which are not differentiated."""
    found, diagnostics = nan_derivatives(stop_gradient((steady.projection, steady.diagnostics)), economy)
    return dataclasses.replace(steady, projection=found, diagnostics=diagnostics)


def utility_status(model: Primitives) -> tuple[Array, Array]:
    """Return whether some type would have finite utility if it never changed, and whether all would."""
    finite = effective_discount(model, model.risk_aversion, model.beta) < 1
    return finite.any(), finite.all()


@compiled_lean
def _continuation_ends(economy: Parameters) -> tuple[Setting, Setting, Array]:
    """Return the settings at the start and the end of the search, and whether it is worth running."""
    model = primitives(economy)
    start = Setting.of(model, Holdings.equal(model), jnp.exp(economy.output.growth + economy.output.shock))
    return start, start._replace(settled=jnp.float64(1.0)), economy.is_valid() & utility_status(model)[0]


@compiled_lean
def _status_and_diagnostics(
    economy: Parameters, found: Projection, year: EquilibriumYear
) -> tuple[Array, dict[str, Array]]:
    """Return the status of the steady `year` that a search `found`, and its market errors and work."""
    markets = accuracy.market_errors(year)
    possible, certain = utility_status(year.model)
    status = first_failure(
        (economy.is_valid(), Status.INVALID_PARAMETERS),
        (possible & (certain | found.converged), Status.INFINITE_UTILITY),
        (found.converged, Status.MARKETS_NOT_CLEARED),
        (accuracy.insolvent_share(year) < 1e-8, Status.INFEASIBLE),
        (markets["wealth_at_cap"] < 0.2, Status.NO_STATIONARY_DISTRIBUTION),
    )
    work = {"residual": found.residual, "evaluations": found.evaluations, "krylov_steps": found.krylov_steps}
    return status, markets | work


@compiled_lean
def _accuracy_checks(year: EquilibriumYear) -> tuple[Setting, Setting, Array, dict[str, Array]]:
    """Return next year's calm and disaster settings, the forecast of the latter's price, and diagnostics."""
    model, forecast = year.model, year.prices.next_equity[year.model.disaster_node]
    calm, disaster = (
        Setting.of(model, year.holdings, model.growth[node])
        for node in (model.calm_node, model.disaster_node)
    )
    diagnostics = accuracy.euler_errors(year) | {
        "state_persistence": accuracy.state_persistence(year),
        "disaster_price_change": forecast / year.prices.equity - 1,
    }
    return calm, disaster, forecast, diagnostics
