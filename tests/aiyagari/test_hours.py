"""Hours under progressive taxes and i.i.d. shocks, which the engine's `labour` model does not have."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import hetjax as hj
from hetjax.models.aiyagari.diagnostics import model_warnings
from hetjax.models.aiyagari.flow import flow_under
from hetjax.models.aiyagari.hours import regressivity
from hetjax.models.aiyagari.household import best_policy, households_in
from hetjax.models.aiyagari.markets import Markets
from tests.aiyagari.test_own_preferences import SHOCK, LumpSum, TwoPowers, numbers
from tests.aiyagari.test_slopes import first_year
from tests.expected_warnings import COARSE_GRID, FEW_PERIODS

full = pytest.mark.full


class Workers(TwoPowers):
    frisch: float = 0.5


@pytest.fixture(scope="module")
def steady(small_hks):
    return hj.solve(hj.replace(small_hks, {"preferences.frisch": 0.5, "government.debt": 0.6}))


@pytest.fixture(scope="module")
def year(steady):
    return Markets(steady.economy).steady_year(steady.prices)


def test_disutility_needs_an_elasticity(textbook):
    with pytest.raises(hj.ModelError, match="preferences.frisch is required with disutility"):
        hj.replace(textbook, {"preferences.disutility": 2})


def test_a_steep_fall_in_the_marginal_rate_warns(textbook):
    @jax.jit
    def diagnostics(economy):
        return {"regressivity": regressivity(first_year(economy))}

    for rates, warns in (([0.1, 0.6], False), ([0.6, 0.58], False), ([0.6, 0.1], True)):
        changes = {"preferences.frisch": 1, "taxes.income": [1, 1.2], "taxes.marginal": rates}
        assert bool(model_warnings(diagnostics(hj.replace(textbook, changes)), "pareto")) == warns


@full
@pytest.mark.parametrize("state", [(0, 0, 0), (3, 1, 10), (8, 2, 30), (15, 1, 45)])
@COARSE_GRID
def test_hours_meet_their_first_order_condition(steady, year, state):
    economy, prices, earnings = steady.economy, steady.prices, year.risks.earnings
    wealth = steady.by_state.wealth[state[2]]
    excess, sd = (float(part[0]) for part in economy.returns.schedule(wealth[None], prices))
    consumption = jax.jit(lambda cash: steady.policy.consumption(cash)[state[:2]])

    def gap(hours, pay, gain):
        income = (prices.base_return + excess) * wealth + pay * hours
        cash = wealth + income - economy.taxes.owed(income, wealth, prices) + gain + prices.transfer
        rate = np.interp(income / prices.net_output, economy.taxes.income, economy.taxes.marginal) * (
            income > 0
        )
        return hours**2 * float(consumption(cash)) ** 1.5 - pay * (1 - rate)

    nodes, weights = np.polynomial.hermite_e.hermegauss(economy.grid.return_nodes)
    pays = np.asarray(prices.wage * earnings.chain.values[state[0]] * earnings.shocks)
    gains = float((1 - economy.taxes.gains) * sd * wealth) * nodes
    hours = [[brentq(gap, 1e-9, 50, (pay, gain)) if pay else 0 for gain in gains] for pay in pays]
    mean = earnings.shock_weights @ np.array(hours) @ weights / weights.sum()
    assert float(steady.by_state.hours[state]) == pytest.approx(float(mean), rel=1e-4)


@full
@COARSE_GRID
def test_slopes_are_those_of_automatic_differentiation(steady, year):
    value, mass = jnp.log(steady.value), steady.people.mass
    change = jnp.asarray(np.random.default_rng(0).normal(size=value.shape))

    @jax.jit
    def both(year):
        def steps(value):
            policy = best_policy(year, jnp.exp(value))
            return jnp.log(households_in(year).value(policy)), flow_under(year, policy).moves.spread(mass)

        in_values = households_in(year).linearized(value).slope
        in_masses = flow_under(year, steady.policy).in_next_values(mass, in_values.policy)
        return (in_values.apply(change), in_masses.apply(change)), jax.jvp(steps, (value,), (change,))[1]

    for ours, automatic in zip(*both(year), strict=True):
        assert np.asarray(ours) == pytest.approx(np.asarray(automatic), abs=1e-8 * np.abs(automatic).max())


@full
@COARSE_GRID
def test_the_mpc_allows_for_the_fall_in_hours(steady, year):
    @jax.jit
    def consumption(windfall):
        richer = year.with_prices(year.prices._replace(transfer=year.prices.transfer + windfall))
        flow = flow_under(richer, steady.policy)
        return jnp.vdot(flow.cash.link.spread(steady.people.mass), flow.consumption)

    assert float(steady.moments["mpc"]) == pytest.approx(
        float(consumption(1e-6) - consumption(0.0)) / 1e-6, abs=1e-3
    )


@full
@COARSE_GRID
def test_inelastic_hours_are_fixed_hours(steady, small_hks):
    inelastic = hj.solve(hj.replace(steady.economy, {"preferences.frisch": 1e-9, "government.debt": 0}))
    for name, value in numbers(hj.solve(small_hks).moments).items():
        # The two meet their shocks on different grids.
        bound = small_hks.stated_accuracy(name, value)
        assert float(inelastic.moments[name]) == pytest.approx(value, abs=3 * bound), name


@full
@FEW_PERIODS
def test_own_preferences_take_hours_too(textbook):
    """A subsistence level acts as a lump-sum tax does under CRRA."""
    changes = {"preferences": Workers(subsistence=0.1)}, {"taxes": LumpSum(0.1), "preferences.frisch": 0.5}
    own, twin = (hj.transition(hj.replace(textbook, change), SHOCK, periods=60) for change in changes)
    for name in ("capital", "hours", "top_1", "mpc"):
        assert np.asarray(own.moments[name]) == pytest.approx(np.asarray(twin.moments[name]), rel=1e-6), name
    assert np.asarray(own.welfare().by_state) == pytest.approx(np.asarray(twin.welfare().by_state), abs=1e-6)
