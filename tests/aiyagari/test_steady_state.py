import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import logsumexp

import hetjax as hj
from benchmarks import peer
from benchmarks.random_economies import outcome
from hetjax.models.aiyagari.budget import risks_of
from hetjax.models.aiyagari.markets import Markets
from hetjax.models.aiyagari.tail import growth_factors, pareto_exponent
from hetjax.numerics.quadrature import gauss_hermite
from tests.expected_warnings import AT_THE_CAP, COARSE_GRID

SHARES = ("top_10", "top_1", "top_0_1", "top_0_01", "bottom_50", "negative_share")
OF_2000 = {
    "taxes.marginal": [0.13, 0.2923, 0.3443, 0.3969, 0.4094],
    "earnings.persistent_sd": 0.53,
    "earnings.transitory_sd": 0.295,
    "earnings.pareto": 1.8,
}


def assert_accurate(moments, wanted):
    """The stated accuracy: capital to 0.2%, rates to 0.005 points, shares to 0.15 points or 3%."""
    for name, value in wanted.items():
        bound = {"capital": 2e-3 * value, "transfer": 2e-3 * value}.get(name, 5e-5)
        bound = min(1.5e-3, 0.03 * value) if name in SHARES else bound
        assert float(moments[name]) == pytest.approx(float(value), abs=float(bound)), name


def test_the_textbook_economy_agrees_with_sequence_jacobian(textbook):
    theirs, ours = peer.steady_state(points=1000), hj.solve(textbook).moments
    assert_accurate(ours, {"capital": theirs["K"], "interest_rate": theirs["r"]})
    assert float(ours["gini"]) == pytest.approx(peer.gini(theirs), abs=5e-4)
    assert float(ours["top_1"]) == pytest.approx(0.0472, abs=2e-4)


def test_markets_clear_and_resources_add_up(small_hks):
    steady = hj.solve(small_hks)
    for name in ("capital", "return", "transfer", "resource"):
        assert abs(steady.diagnostics[f"{name}_residual"]) < 1e-8, name
    knots = small_hks.returns.ranks
    placed = np.sinh(steady.prices.knots) * steady.moments["capital"] / 10
    assert np.asarray(steady.distribution.cdf(placed)) == pytest.approx(np.asarray(knots), abs=1e-7)
    assert float(steady.by_state.mass.sum()) == pytest.approx(1, abs=1e-9) and steady.by_state.mass.min() >= 0


def test_a_looser_tolerance_saves_work_and_bounds_the_error(small_hks):
    tight, loose = hj.solve(small_hks), hj.solve(small_hks, tolerance=1e-5)
    assert loose.diagnostics["distribution_steps"] < 0.8 * tight.diagnostics["distribution_steps"]
    assert float(loose.moments["top_1"]) == pytest.approx(float(tight.moments["top_1"]), abs=1e-5)
    with pytest.raises(hj.ModelError, match="tolerance must be in"):
        hj.solve(small_hks, tolerance=0.5)


def panel(steady, people, years):
    """Households who follow the solved policies, with the budget written out from the model's page."""
    economy, prices, random = steady.economy, steady.prices, np.random.default_rng(0)
    (earnings, shocks, chances), patience = jax.tree.map(np.asarray, tuple(risks_of(economy)))
    cash_nodes, saved = np.asarray(steady.policy.cash), np.asarray(steady.policy.wealth)
    fine = np.interp(np.linspace(0, len(saved) - 1, 4000), np.arange(len(saved)), saved)
    table = np.asarray(steady.policy.savings(fine + cash_nodes.min() - saved[0]))
    excess, sd = economy.returns.schedule(fine, prices)
    incomes = np.append(np.linspace(0, 20, 2001), 1e9)
    rates = np.interp(incomes, economy.taxes.income, economy.taxes.marginal)
    owed = np.append(0, np.cumsum(np.diff(incomes) * (rates[1:] + rates[:-1]) / 2))
    output, etas = float(prices.net_output), gauss_hermite(economy.grid.return_nodes)

    def moved(state, chain):
        return (random.random((people, 1)) > chain.transition.cumsum(1)[state, :-1]).sum(1)

    mass = np.asarray(steady.by_state.mass)
    p, b, node = np.unravel_index(random.choice(mass.size, people, p=mass.ravel() / mass.sum()), mass.shape)
    wealth, cash_axis = np.asarray(steady.by_state.wealth)[node], fine + cash_nodes.min() - saved[0]
    for _ in range(years):
        labour = float(prices.wage) * earnings.values[p] * random.choice(shocks, people, p=chances)
        income = (float(prices.base_return) + np.interp(wealth, fine, excess)) * wealth + labour
        gains = np.interp(wealth, fine, sd) * random.choice(etas[0], people, p=etas[1]) * wealth
        tax = output * np.interp(income / output, incomes, owed)
        cash = wealth + income - tax + (1 - float(economy.taxes.gains)) * gains + float(prices.transfer)
        i = np.clip(np.searchsorted(cash_axis, cash) - 1, 0, len(fine) - 2)
        t = np.maximum((cash - cash_axis[i]) / (cash_axis[i + 1] - cash_axis[i]), 0)
        wealth = (1 - t) * table[p, b, i] + t * table[p, b, i + 1]
        p, b = moved(p, earnings), moved(b, patience)
    return wealth


@pytest.mark.full
@COARSE_GRID
def test_a_simulated_panel_keeps_the_distribution(small_hks):
    steady = hj.solve(hj.replace(small_hks, {"returns.private_scale": 0.3}))
    wealth, ranks = panel(steady, 60_000, 150), np.array([0.1, 0.3, 0.5, 0.75, 0.9, 0.99])
    below = (wealth[:, None] <= np.asarray(steady.distribution.quantile(ranks))).mean(0)
    # Four standard errors of a share of 60,000.
    assert (np.abs(below - ranks) < 4 * np.sqrt(ranks * (1 - ranks) / len(wealth))).all()


@pytest.mark.parametrize("seed", [*range(12), 92, 348])
def test_random_economies_solve_from_no_guess(seed):
    assert outcome(seed) == "ok"


def test_the_taxes_and_earnings_of_2000_solve_from_no_guess(small_hks):
    with pytest.warns(hj.AccuracyWarning, match="of wealth sits at the cap"):
        moments = hj.solve(hj.replace(small_hks, OF_2000 | {"grid.tail": "truncate"})).moments
    assert moments["base_return"] < 0.005 and moments["top_1"] > 0.6


@pytest.mark.full
@AT_THE_CAP
def test_the_default_grids_are_accurate_where_wealth_is_very_unequal():
    economy = hj.replace(hj.load("hks-1967"), OF_2000 | {"grid.beta_nodes": 3})
    for limit in (-0.22, -0.26, -0.3, -0.4):
        steady = hj.solve(hj.replace(economy, {"assets.borrowing_limit": limit}))
        assert steady.moments["top_1"] > 0.75
        assert hj.check(steady, changes={"grid.policy_points": 320, "grid.distribution_points": 800}).ok


def test_the_pareto_exponent_is_the_slope_of_the_tail(small_hks):
    steady = hj.solve(hj.replace(small_hks, {"returns.private_scale": 0.7}))
    levels = steady.moments["capital"] * np.array([3e3, 3e4])
    slope = -np.diff(np.log(steady.distribution.survival(levels)))[0] / np.log(10)
    assert slope == pytest.approx(float(steady.moments["pareto_exponent"]), rel=0.1)


@given(beta=st.floats(0.85, 0.99), base_return=st.floats(-0.1, 0.1), sd=st.floats(0.0, 0.3))
def test_the_pareto_exponent_makes_the_mean_power_of_growth_one(textbook, beta, base_return, sd):
    changes = {"preferences.beta_mean": beta, "returns.wealth": [1.0], "returns.sd": [sd]}
    growth, chances, exponent = tail_at(hj.replace(textbook, changes), np.array([5.0, base_return, 0.0]))

    def log_mean_power(power):
        return logsumexp(power * np.log(growth[0]), b=np.asarray(chances))

    if log_mean_power(1e-3) > 0:
        assert exponent == 0
    elif log_mean_power(1e3) < 0:
        assert exponent == np.inf
    else:
        assert float(exponent) == pytest.approx(brentq(log_mean_power, 1e-3, 1e3), rel=1e-7)


@eqx.filter_jit
def tail_at(economy, prices):
    markets = Markets(economy)
    year = markets.steady_year(markets.prices(np.zeros(1))._replace(capital=prices[0], base_return=prices[1]))
    return *growth_factors(year), pareto_exponent(year)


# From a separate solver: lotteries on 700 policy and 1,800 distribution points and five discount factors.
NAMES = ("capital", "base_return", "transfer", *SHARES)
VALUES = {
    "hks-1967": (5.767, 0.03051, 0.2125, 0.7163, 0.2453, 0.0587, 0.0145, 0.0381, 0.058),
    "hks-1967-single-beta": (5.496, 0.03381, 0.2128, 0.6785, 0.2287, 0.1009, 0.0615, 0.0402, 0.068),
}


@pytest.mark.full
@pytest.mark.parametrize("preset", ["hks-1967", pytest.param("hks-1967-single-beta", marks=AT_THE_CAP)])
def test_the_default_grids_meet_a_separate_solver_and_their_own_double(preset):
    economy = hj.replace(hj.load(preset), {"grid.beta_nodes": 5})
    moments, grid = hj.solve(economy).moments, economy.grid
    assert_accurate(moments, dict(zip(NAMES, VALUES[preset], strict=True)))
    doubled = {
        "grid.policy_points": 2 * grid.policy_points,
        "grid.distribution_points": 2 * grid.distribution_points,
    }
    finer = hj.solve(hj.replace(economy, doubled)).moments
    assert_accurate(moments, {name: finer[name] for name in NAMES})
