"""The steady state as users get it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import LargeDerivatives, compiled_lean
from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.results import Request, Solution
from hetjax.core.schema import as_parameter, is_traced
from hetjax.core.solving import nan_on_failure
from hetjax.core.status import Status
from hetjax.engine.language.people import People
from hetjax.engine.statistics.mobility import Followed
from hetjax.engine.welfare.social import Worth
from hetjax.models.aiyagari.budget import Period
from hetjax.models.aiyagari.derivatives import with_derivatives
from hetjax.models.aiyagari.diagnostics import cap_warnings, cliff_cause, diagnose, grid_warnings
from hetjax.models.aiyagari.distribution import ForwardOperator
from hetjax.models.aiyagari.equilibrium import State, blank_state, find_state
from hetjax.models.aiyagari.household import best_policy
from hetjax.models.aiyagari.households import chances_of_moving, cross_section, panel
from hetjax.models.aiyagari.impulses import Jacobians
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.moments import all_moments, levelled, wealth_distribution
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.policy import Policy
from hetjax.models.aiyagari.preferences import has_hours
from hetjax.models.aiyagari.technology import Prices
from hetjax.models.aiyagari.welfare import steady_worth
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

_PRICES = ("capital", "base_return", "transfer")
_STALLED = (Status.HOUSEHOLDS_NOT_CONVERGED, Status.DISTRIBUTION_NOT_CONVERGED, Status.MARKETS_NOT_CLEARED)


class ByState(eqx.Module):
    """The joint distribution of earnings, patience and wealth.

    Attributes:
        wealth: The wealth at each node.
        mass: The share of all people, by [earnings, β, node].
        earnings: The level of each earnings state.
        beta: The discount factor of each β state.
        hours: The mean hours over the year's shocks, shaped as `mass`, if they are chosen.
    """

    wealth: Array
    mass: Array
    earnings: Array
    beta: Array
    hours: Array | None = None

    def among(self, earnings: Any = slice(None), beta: Any = slice(None)) -> WealthDistribution:
        """The wealth distribution among the states that `earnings` and `beta` pick, by an index or slice."""
        mass = self.mass[earnings][..., beta, :].reshape(-1, len(self.wealth)).sum(0)
        return WealthDistribution(self.wealth, mass / mass.sum())


class SteadyState(Followed, LargeDerivatives, Solution):
    """The steady state of an `aiyagari` economy.

    Attributes:
        economy: The model that was solved.
        prices: The prices and aggregates.
        policy: Savings and consumption, as functions of cash on hand.
        distribution: The distribution of wealth at the beginning of the year.
        by_state: The same people, by earnings and patience too.
        state: The solver's own arrays, from which a warm solve starts.
    """

    economy: Any
    prices: Prices
    policy: Policy
    distribution: WealthDistribution
    by_state: ByState
    state: State
    # Forward mode fits in 2 GB without the lean options, and an estimate runs it again and again.
    lean_forward: ClassVar[bool] = False
    kept_on_failure: ClassVar[tuple[str, ...]] = ("state",)

    @property
    def warnings(self) -> list[str]:
        at_cap = float(self.diagnostics["wealth_at_cap"])
        return cap_warnings(at_cap, self.economy.grid.tail) + grid_warnings(self.diagnostics)

    def explain(self) -> str:
        status, rate = Status.of(self.status), float(self.prices.base_return)
        if np.isnan(rate):  # as it is after a failure under a transformation
            return status.advice
        if status == Status.NO_STATIONARY_DISTRIBUTION:
            factor = float(self.economy.preferences.beta_mean) * (1 + rate)
            return f"At these prices β (1 + r) = {factor:.4f}. {status.advice}"
        if status == Status.INFEASIBLE:
            limit = float(self.economy.assets.borrowing_limit)
            return (
                f"A household at assets.borrowing_limit = {limit:g} with the worst shocks cannot stay above "
                f"it at the returns needed (the search stopped at r = {rate:.2%}). {status.advice}"
            )
        return (status in _STALLED and cliff_cause(self.diagnostics)) or status.advice

    def with_derivatives(
        self,
        economy: Parameters,
        prices: Mapping[str, Any] | None = None,
        tolerance: Any = None,
        retry: bool = True,
    ) -> "SteadyState":
        """This steady state as a function of `economy`, at the values solved. It compiles no search.

        `prices`, `tolerance` and `retry` repeat what was given to `solve`.
        """
        fixed = None if prices is None else _fixed_prices(economy, prices)
        described = _describe(economy, self.state, fixed, economy.grid.tolerance_or(tolerance))
        return nan_on_failure(described, (economy, fixed))

    def cross_section(self) -> People:
        """The people in each state, with their mean consumption, savings, mpc, income and tax."""
        return cross_section(*self._households)

    def worth(self) -> Worth:
        """Lifetime utility by state, from which `hj.compare` and `hj.optimize` measure welfare."""
        return steady_worth(*self._households)

    def _mobility(self, years: int, start: tuple[float, ...], end: tuple[float, ...]) -> Array:
        return chances_of_moving(*self._households, years, start, end)

    def _panel(self, key: Array, households: int, periods: int) -> dict[str, Any]:
        return panel(*self._households, key, households, periods)

    @property
    def _households(self) -> tuple[Period, Policy, Array]:
        return _year(self.economy, self.prices), self.policy, self.by_state.mass

    def request(self) -> Request:
        """What `hj.check` solves again."""
        if "capital_residual" in self.diagnostics:
            return Request(self.economy, None, {})
        return Request(
            self.economy,
            None,
            {"prices": {name: getattr(self.prices, name) for name in _fixable(self.economy)}},
        )

    def jacobians(self, periods: int) -> Jacobians:
        """The sequence-space Jacobians over `periods` years. Call it through `hj.jacobians`."""
        return Jacobians(self, periods)


def steady_state(
    economy: Parameters, guess: Any, prices: Mapping[str, Any] | None, tolerance: Any, retry: bool = True
) -> SteadyState:
    tolerance = economy.grid.tolerance_or(tolerance)
    fixed = None if prices is None else _fixed_prices(economy, prices)
    start = blank_state(stop_gradient(economy), stop_gradient(fixed))
    if guess is not None and not isinstance(guess, SteadyState):
        raise ModelError(
            f"must be an earlier steady state of this model, not {type(guess).__name__}", "guess"
        )
    start = start if guess is None else guess.state.fitted_to(start)
    given = (economy, start, fixed, tolerance)
    return _describe(economy, find_state(given, retry, (_describe, *given)), fixed, tolerance)


@compiled_lean
def _describe(economy: Parameters, state: State, fixed: Array | None, tolerance: Array) -> SteadyState:
    markets = Markets.of(economy, fixed)
    log_value, mass, unknowns = with_derivatives(markets, *stop_gradient((state, tolerance)))
    year = markets.year(unknowns)
    policy = best_policy(year, log_value)
    flow, marginal = ForwardOperator.under(year, policy), mass.sum((0, 1))
    diagnostics = diagnose(*stop_gradient((markets, flow, policy, mass))) | state.work
    state, diagnostics = nan_derivatives(stop_gradient((state, diagnostics)), (economy, fixed))
    levels, betas = year.risks.earnings.chain.values, year.risks.patience.values
    hours = flow.outcomes.work and flow.cash.expect(flow.outcomes.work.hours.reshape(flow.savings.shape))
    distribution = levelled(wealth_distribution(year, flow.wealth, marginal), flow.is_riskless())
    return SteadyState(
        all_moments(flow, mass) | distribution.inequality(),
        economy,
        year.prices,
        policy,
        distribution,
        ByState(flow.wealth, year.risks.reported(flow.wealth, mass), levels, betas, hours),
        state,
        status=state.status,
        diagnostics=diagnostics,
    )


@compiled_lean
def _year(economy: Parameters, prices: Prices) -> Period:
    return Markets.of(economy).year_at(prices)


def _fixable(economy: Parameters) -> tuple[str, ...]:
    return (*_PRICES, "labour") if has_hours(economy.preferences) else _PRICES


def _fixed_prices(economy: Parameters, prices: Mapping[str, Any]) -> Array:
    """Capital sets the wage and the scale of knots; without it, firms pay the base return."""
    names = _fixable(economy)
    for name in prices:
        if name not in names:
            raise ModelError(f"is not a price. {suggestion(name, names)}", f"prices.{name}")
    given = {name: as_parameter(value, f"prices.{name}", (0,)) for name, value in prices.items()}
    if "base_return" not in given and "capital" not in given:
        raise ModelError("needs base_return, capital or both", "prices")
    labour = given.setdefault("labour", jnp.ones(())) if "labour" in names else 1.0
    if not is_traced(labour) and not labour > 0:
        raise ModelError("must be above 0", "prices.labour")
    if "capital" not in given:
        given["capital"] = economy.technology.capital_near(given["base_return"]) * labour
    if "base_return" not in given:
        given["base_return"] = economy.technology.factor_prices(given["capital"] / labour)[1]
    fixed = jnp.array([given.get(name, 0.0) for name in names])
    if not is_traced(fixed) and not (np.isfinite(fixed).all() and fixed[0] > 0 and fixed[1] > -1):
        raise ModelError("must be finite, with capital above 0 and base_return above −1", "prices")
    return fixed
