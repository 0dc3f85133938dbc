"""The parts of the economy, each against a second route, and the user's own Modules in their place."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

import hetjax as hj
from hetjax.models.aiyagari import EarningsProcess, Prices, Technology
from tests.expected_warnings import AT_THE_CAP, COARSE_GRID, JUST_CONSTRAINED

PRICES = Prices(*map(jnp.asarray, (5.0, 0.03, 0.2, np.linspace(1, 7, 13), 1.2, 0.06, 1.6)))


@given(st.floats(-5, 80))
def test_the_tax_is_the_integral_of_the_marginal_rate(income):
    taxes = hj.replace(hj.load("hks-1967").taxes, {"wealth": [1, 4], "wealth_marginal": [0.01, 0.03]})
    knots, rates = 1.6 * np.asarray(taxes.income), np.asarray(taxes.marginal)
    on_income = quad(np.interp, 0, max(income, 0), (knots, rates), points=knots)[0]
    on_wealth = 0.01 * (20 - 5) + 0.03 * (30 - 20)
    assert float(taxes.owed(jnp.array(income), jnp.array(30.0), PRICES)) == pytest.approx(
        on_income + on_wealth
    )


def test_returns_follow_scipys_pchip_between_inner_knots(small_hks):
    scale = np.linspace(PRICES.knots[1], PRICES.knots[-2], 50)
    excess, _ = small_hks.returns.schedule(np.sinh(scale) * PRICES.capital / 10, PRICES)
    assert np.asarray(excess) == pytest.approx(PchipInterpolator(PRICES.knots, small_hks.returns.mean)(scale))


@pytest.mark.parametrize("substitution", [0.5, 1.0, 1.00001, 1.25])
def test_ces_prices_are_marginal_products_and_cobb_douglas_at_the_reference(substitution):
    technology = Technology(substitution=substitution, reference_capital=5.0)
    wage, rate, net_output = technology.factor_prices(8.0)
    assert float(jax.grad(lambda capital: technology.factor_prices(capital)[2])(8.0)) == pytest.approx(
        float(rate)
    )
    assert float(wage + 8 * rate) == pytest.approx(float(net_output))
    assert np.array(technology.factor_prices(5.0)) == pytest.approx(np.array(Technology().factor_prices(5.0)))


def test_the_appendix_chain_inflates_the_variance_that_the_default_keeps():
    def innovation_variance(chains):
        economy = hj.replace(hj.load("hks-1967"), {"grid.chains": chains})
        values, transition, weights = map(np.asarray, economy.preferences.process(economy.grid))
        innovations = (values - 0.944) - 0.992 * (values[:, None] - 0.944)
        return weights @ (transition * innovations**2).sum(1) / 0.0006**2

    assert innovation_variance("reversible") == pytest.approx(1, abs=1e-6)
    assert innovation_variance("appendix") > 2


class FlatTax(eqx.Module):
    rate: float
    transfer_share: float = 1.0

    def owed(self, income, wealth, prices):
        return self.rate * income


class Premium(eqx.Module):
    size: float

    def schedule(self, wealth, prices):
        return self.size * jnp.ones_like(wealth), None


class TwoStates(eqx.Module):
    low: float

    def process(self, grid):
        return EarningsProcess.of_chain(jnp.array([self.low, 1.0]), jnp.array([[0.8, 0.2], [0.1, 0.9]]))


@pytest.mark.full
@COARSE_GRID
@JUST_CONSTRAINED
def test_a_users_own_modules_solve_and_differentiate(textbook):
    own = hj.replace(textbook, {"taxes": FlatTax(0.2), "returns": Premium(0.01), "earnings": TwoStates(0.4)})
    steady = hj.solve(own)
    net_output = steady.moments["capital"] / steady.moments["capital_to_net_output"]
    assert float(steady.moments["transfer"]) == pytest.approx(0.2 * float(net_output))
    keys = ["taxes.rate", "returns.size", "earnings.low"]
    found = hj.sensitivity(own, of=["capital"], to=keys).jacobian["capital"]
    # A premium that everyone earns only lowers the base return.
    assert found["returns.size"] == pytest.approx(0, abs=1e-4)
    for key in ("taxes.rate", "earnings.low"):
        up, down = (
            hj.solve(hj.replace(own, {key: hj.get(own, key) + h})).moments["capital"] for h in (1e-5, -1e-5)
        )
        assert found[key] == pytest.approx(float(up - down) / 2e-5, rel=1e-3)


def test_a_module_without_the_method_is_refused(textbook):
    with pytest.raises(hj.ModelError, match=r"taxes must be a Module with the method owed"):
        hj.replace(textbook, {"taxes": Premium(0.1)})


@pytest.mark.full
@AT_THE_CAP
@COARSE_GRID
def test_a_pareto_tail_stands_in_for_a_far_higher_cap(textbook):
    risky = {
        "returns.wealth": [1.0],
        "returns.sd": [0.13],
        "preferences.crra": 1.5,
        "preferences.beta_mean": 0.94,
    }
    economy = hj.replace(textbook, risky)
    far = hj.solve(hj.replace(economy, {"grid.top": 1e13, "grid.distribution_points": 400})).moments
    near = hj.solve(hj.replace(economy, {"grid.top": 1e3, "grid.tail": "pareto"}))
    assert near.diagnostics["wealth_at_cap"] > 0.01, "the case must have a tail that matters"
    for name in ("capital", "top_1", "top_0_01", "pareto_exponent"):
        assert float(near.moments[name]) == pytest.approx(float(far[name]), rel=0.02), name


@pytest.mark.full
@AT_THE_CAP
def test_the_appendix_chains_make_wealth_more_unequal():
    economy = hj.load("hks-1967")
    appendix = hj.solve(hj.replace(economy, {"grid.chains": "appendix"})).moments
    assert appendix["top_1"] > hj.solve(economy).moments["top_1"] + 0.01


@pytest.mark.full
def test_a_warm_up_changes_no_answer_and_leaves_little_to_search_for(textbook):
    cold, warm = hj.solve(textbook), hj.solve(hj.replace(textbook, {"grid.warm_up_years": 1000}))
    assert jax.tree.map(float, warm.moments) == pytest.approx(jax.tree.map(float, cold.moments), rel=1e-7)
    assert warm.diagnostics["evaluations"] < cold.diagnostics["evaluations"] / 2


@pytest.mark.full
def test_a_warm_up_changes_no_answer_at_fixed_prices(small_hks):
    prices = hj.solve(small_hks).prices
    fixed = {name: getattr(prices, name) for name in ("capital", "base_return", "transfer")}
    warm = hj.solve(hj.replace(small_hks, {"grid.warm_up_years": 500}), prices=fixed)
    assert np.asarray(warm.prices.knots) == pytest.approx(np.asarray(prices.knots), abs=1e-6)


@pytest.mark.full
@AT_THE_CAP
@COARSE_GRID
@JUST_CONSTRAINED
def test_a_warm_up_finds_the_economy_without_earnings_risk_on_two_grids():
    riskless = {
        f"earnings.{key}": None for key in ("persistence", "persistent_sd", "pareto", "transitory_sd")
    }
    economy = hj.replace(
        hj.load("hks-1967"), riskless | {"earnings.zero_probability": 0.0, "grid.warm_up_years": 1000}
    )
    doubled = hj.replace(economy, {"grid.policy_points": 320, "grid.distribution_points": 400})
    steady, finer = hj.solve(economy), hj.solve(doubled)
    assert abs(steady.diagnostics["resource_residual"]) < 1e-7
    assert steady.distribution.mass[0] > 0.75
    for name in ("top_10", "top_1", "top_0_1"):
        assert float(steady.moments[name]) == pytest.approx(float(finer.moments[name]), abs=0.01)
