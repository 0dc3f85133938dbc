import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from benchmarks import peer
from tests.expected_warnings import COARSE_GRID, FEW_PERIODS
from tests.grids import NOTEBOOK_YEARS

Z, LIMIT, YEARS = "technology.productivity", "assets.borrowing_limit", np.arange(61)
FALL = np.append(-0.1 * 0.8 ** np.arange(59), 0.0)


def follow(economy, shock, limit=0.0, **options):
    """Productivity is 1 + `shock` from year 1 on. One shape of path shares one compilation."""
    changes = {Z: jnp.append(1.0, 1 + jnp.broadcast_to(shock, 60)), LIMIT: np.broadcast_to(limit, 61)}
    return hj.transition(economy, {"year": YEARS, **changes}, **options)


@pytest.fixture(scope="module")
def theirs():
    return peer.steady_state(points=1000)


@pytest.mark.parametrize("foresight", ["perfect", "myopic"])
def test_no_change_is_flat_and_a_lasting_one_ends_in_the_new_steady_state(textbook, foresight):
    steady, flat = hj.solve(textbook).moments, follow(textbook, 0.0, foresight=foresight)
    for name in steady.keys() - {"pareto_exponent"}:
        assert np.asarray(flat.moments[name]) == pytest.approx(float(steady[name]), abs=1e-8), name
    path, new = follow(textbook, 0.05, foresight=foresight), hj.solve(hj.replace(textbook, {Z: 1.05})).moments
    # The path keeps its first grid, and the new steady state has its own.
    for name in ("capital", "interest_rate", "top_1", "gini"):
        assert float(path.moments[name][-1]) == pytest.approx(float(new[name]), rel=3e-4), name
    capital = np.asarray(path.moments["capital"])
    assert capital[1] == pytest.approx(capital[0], abs=1e-9) and capital[2] > capital[1] + 0.01
    assert path.diagnostics["market_residual"] < 1e-7 and path.diagnostics["resource_residual"] < 1e-8
    assert path.distribution(20).top_share(0.01) == pytest.approx(float(path.moments["top_1"][20]))


def test_a_fall_in_productivity_agrees_with_sequence_jacobian(textbook, theirs):
    wanted = peer.capital_path(theirs, np.pad(FALL, (0, 240)))
    assert np.asarray(follow(textbook, FALL).moments["capital"][2:302]) == pytest.approx(wanted, rel=2e-4)


def test_jacobians_agree_with_sequence_jacobian_and_with_small_shocks(textbook, theirs):
    jacobians = hj.jacobians(hj.solve(textbook), periods=300)
    ours, wanted = np.asarray(jacobians["capital"][Z]), peer.jacobian(theirs)
    # Their capital is dated at the end of the year.
    assert np.abs(ours[1:201, :200] - wanted[:200, :200]).max() < 2e-3 * np.abs(wanted).max()
    linear = jacobians.impulse({Z: FALL / 1000}, of=["interest_rate", "top_1"])
    up, down = follow(textbook, FALL / 1000), follow(textbook, -FALL / 1000)
    for name, response in linear.items():
        moved = (up.moments[name] - down.moments[name])[1:201] / 2
        assert np.abs(moved - response[:200]).max() < 2e-3 * np.abs(response).max(), name
    with pytest.raises(hj.ModelError, match="Did you mean top_1"):
        jacobians["top1"]


@pytest.mark.full
def test_an_impulse_that_outlasts_its_periods_is_flagged(textbook):
    steady, shock = hj.solve(textbook), {Z: 0.01 * 0.9 ** np.arange(20)}
    short, long = hj.jacobians(steady, 20), hj.jacobians(steady, 300)
    # What a jit traces is not kept for later uses.
    traced = jax.jit(lambda shock: short.impulse(shock, of="capital"))(shock)
    with pytest.warns(hj.AccuracyWarning, match="20 periods are too short a horizon"):
        found = short.impulse(shock, of="capital")["capital"]
    assert float(found[19]) == pytest.approx(float(traced["capital"][19])) == pytest.approx(0.079, abs=1e-3)
    assert float(long.impulse(shock, of="capital")["capital"][19]) == pytest.approx(0.062, abs=1e-3)
    for jacobians, outlasting in ((short, [0.01]), (long, np.full(300, 0.01)), (long, np.eye(300)[-1])):
        with pytest.warns(hj.AccuracyWarning, match="too short a horizon"):
            jacobians.impulse({Z: outlasting}, of="capital")
    assert not short.impulse({Z: np.zeros(20)}, of="capital")["capital"].any()


def test_a_failed_solve_has_no_jacobians(textbook):
    with pytest.raises(hj.SolveError) as failure:
        hj.solve(hj.replace(textbook, {"assets.borrowing_limit": 1e9}))
    with pytest.raises(hj.SolveError, match="Jacobians need a steady state"):
        hj.jacobians(failure.value.result, 20)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*cell of the grid")
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_jacobian_has_a_derivative_through_its_steady_state(textbook, mode):
    def entry(beta):
        changes = {"preferences.beta_mean": beta, "grid.policy_points": 60, "grid.distribution_points": 60}
        return hj.jacobians(hj.solve(hj.replace(textbook, changes)), 20)["capital"][Z][3, 0]

    slope = float(entry(0.96 + 1e-6) - entry(0.96 - 1e-6)) / 2e-6
    assert slope == pytest.approx(10.39, abs=0.02)
    assert float(jax.jit(mode(entry))(0.96)) == pytest.approx(slope, rel=1e-4)


@pytest.mark.full
def test_one_reverse_pass_gives_every_years_effect(textbook):
    solved = follow(textbook, FALL)

    def top_1(shock):
        path = solved.path
        moved = type(path)(
            path.first_year, path.length, {Z: jnp.append(1.0, 1 + shock), LIMIT: jnp.zeros(61)}
        )
        return solved.with_derivatives(textbook, moved).moments["top_1"][30]

    slopes = jax.jit(jax.grad(top_1))(FALL)
    for year in (0, 20, 35, 59):
        step = 1e-3 * (np.arange(60) == year)
        up, down = (follow(textbook, FALL + h).moments["top_1"][30] for h in (step, -step))
        assert float(slopes[year]) == pytest.approx(float(up - down) / 2e-3, rel=5e-3)


@pytest.mark.full
def test_a_short_horizon_is_flagged(textbook):
    with pytest.warns(hj.AccuracyWarning) as caught:
        short = hj.transition(textbook, {"year": [0, 1], Z: [1, 1.05]}, periods=15, horizon=15)
    said = " ".join(str(warning.message) for warning in caught)
    assert "horizon of 15 years is too short" in said and "15 periods are too short" in said
    true_effect = np.abs(
        np.log(short.moments["capital"] / follow(textbook, 0.05).moments["capital"][:15])
    ).max()
    assert 1 / 10 < short.diagnostics["horizon_effect"] / 4 / true_effect < 10
    flat = hj.transition(textbook, {"year": [0, 1], Z: [1, 1]}, periods=15, horizon=15)
    assert np.ptp(flat.moments["capital"]) < 1e-8


def test_welfare_is_zero_without_news_and_follows_income_with_it(textbook):
    assert np.abs(follow(textbook, 0.0).welfare().gain).max() < 1e-8
    # To first order a household gains its extra income, valued at its marginal utility.
    shock = 1e-4 * (np.arange(60) == 0)
    path, steady = follow(textbook, shock), hj.solve(textbook)
    chain = textbook.earnings.process(textbook.grid).chain
    wealth, mass = steady.by_state.wealth, steady.by_state.mass[:, 0]
    wages, rates = path.moments["wage"][1:], path.moments["interest_rate"][1:]
    random, people = np.random.default_rng(0), 20_000
    state, held = np.full(people, 3), np.full(people, float(wealth[60]))
    cash_nodes = np.linspace(0.1, 150, 6000)
    spending = np.asarray(steady.policy.consumption(cash_nodes))[:, 0]
    gained = worth = 0.0
    for year in range(200):
        labour = np.asarray(chain.values)[state]
        cash = float(1 + steady.prices.interest_rate) * held + float(steady.prices.wage) * labour
        spent = np.choose(state, [np.interp(cash, cash_nodes, row) for row in spending])
        extra = (
            float(rates[year] - steady.prices.interest_rate) * held
            + float(wages[year] - steady.prices.wage) * labour
        )
        gained, worth = (
            gained + 0.96**year * np.mean(extra / spent**3),
            worth + 0.96**year * np.mean(spent**-2),
        )
        held = cash - spent
        state = (random.random((people, 1)) > np.asarray(chain.transition).cumsum(1)[state, :-1]).sum(1)
    found = path.welfare()
    assert float(found.by_state[3, 0, 60]) == pytest.approx(gained / worth, rel=0.03)
    assert float(np.diff(found.ranks) @ found.gain) == pytest.approx(
        float((mass * found.by_state[:, 0]).sum())
    )


@pytest.mark.full
def test_welfare_is_flagged_if_the_periods_end_before_the_reform(textbook):
    late = 0.05 * (np.arange(60) == 59)
    whole = follow(textbook, late, foresight="myopic").welfare()
    short = follow(textbook, late, foresight="myopic", periods=10)
    with pytest.warns(hj.AccuracyWarning, match="horizon is too short for welfare"):
        cut = short.welfare()
    true_effect = np.abs(cut.gain - whole.gain).max()
    assert true_effect > 0.1 * np.abs(whole.gain).max() and 1 / 3 < cut.horizon_effect / true_effect < 3
    assert np.abs(follow(textbook, 0.0, foresight="myopic", periods=10).welfare().gain).max() < 1e-8


def test_a_start_of_the_users_own_converges_to_the_steady_state(textbook):
    start = hj.WealthDistribution(jnp.linspace(0, 8, 400), jnp.full(400, 1 / 400))
    path = hj.transition(textbook, {"year": [2000]}, start=start, foresight="myopic")
    assert float(path.moments["capital"][0]) == pytest.approx(4) and path.years[0] == 2000
    assert float(path.moments["gini"][0]) == pytest.approx(1 / 3, abs=5e-3)
    assert float(path.moments["gini"][-1]) == pytest.approx(
        float(hj.solve(textbook).moments["gini"]), abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"foresight": "myopia"}, "Did you mean myopic"),
        ({"periods": 1}, "periods must be a whole number"),
        ({"periods": 80, "horizon": 70}, "horizon must be a whole number from 80"),
        ({"start": [1, 2]}, "start must be a steady state"),
        (
            {"start": hj.WealthDistribution(jnp.array([-1.0, 5]), jnp.array([0.5, 0.5]))},
            "below assets.borrowing",
        ),
        ({"start": hj.WealthDistribution(jnp.array([1.0, 5]), jnp.array([50.0, 50]))}, "sum to 1"),
    ],
)
def test_bad_options_are_named(textbook, options, message):
    with pytest.raises(hj.ModelError, match=message):
        follow(textbook, 0.0, **options)


def test_a_bad_value_late_in_a_long_path_is_named_with_its_year(textbook):
    with pytest.raises(hj.ModelError, match=r"productivity must be in .* not -1 \(in year 170 of the path"):
        hj.transition(textbook, {"year": np.arange(200), Z: np.where(np.arange(200) < 170, 1.0, -1.0)})


def test_too_long_a_horizon_is_refused_at_once():
    with pytest.raises(hj.ModelError, match="at most 625 periods"):
        hj.transition(hj.load("hks-1967"), "us-1967-2012", periods=2000)


def test_a_limit_that_tightens_moves_the_grid_and_markets_still_clear(textbook):
    limits = np.interp(YEARS, [0, 1, 5], [-0.22, -0.2, -0.15])
    path = follow(hj.replace(textbook, {LIMIT: -0.22}), 0.0, limits)
    assert path.diagnostics["market_residual"] < 1e-7 and path.diagnostics["resource_residual"] < 1e-8
    assert float(path.distribution(6).wealth[0]) == pytest.approx(-0.15)


@FEW_PERIODS
@COARSE_GRID
@pytest.mark.parametrize("limit", [-0.22, pytest.param(-0.15, marks=pytest.mark.full)])
def test_a_wealth_tax_lowers_top_shares_and_costs_the_rich(small_hks, tmp_path, limit):
    """With the limit as it was, the path has the shape of the notebook's on tax reform, and its programs."""
    economy = hj.replace(small_hks, {"taxes.wealth": [10.0, 100.0], "taxes.wealth_marginal": [0.0, 0.0]})
    changes = {"year": [0, 1], "taxes.wealth_marginal.0": [0, 0.02], "taxes.wealth_marginal.1": [0, 0.02]}
    if limit != economy.assets.borrowing_limit:
        changes[LIMIT] = [-0.22, limit]
    path = hj.transition(economy, changes, periods=NOTEBOOK_YEARS)
    assert path.moments["top_0_1"][-1] < 0.85 * path.moments["top_0_1"][0]
    assert path.diagnostics["market_residual"] < 1e-7 and path.diagnostics["resource_residual"] < 1e-8
    assert float(path.distribution(6).wealth[0]) == pytest.approx(limit)
    gain = path.welfare().gain
    assert gain[-1] < -0.05 and gain[-1] < gain[0]
    hj.save(path, tmp_path / "path.npz")
    assert hj.restore(tmp_path / "path.npz").distribution(6).gini() == path.distribution(6).gini()


@pytest.mark.full
@FEW_PERIODS
@pytest.mark.parametrize("foresight", ["perfect", "myopic"])
def test_the_top_tax_rate_of_each_year_moves_the_top_share_as_differences_say(small_hks, foresight):
    def top_1(rates):
        path = {"year": np.arange(12), "taxes.marginal.4": rates}
        return hj.transition(small_hks, path, periods=20, foresight=foresight).moments["top_1"][15]

    rates = np.linspace(0.6989, 0.5, 12)
    slopes = jax.jit(jax.grad(top_1))(rates)
    for year in (0, 4, 11):
        step = 1e-3 * (np.arange(12) == year)
        assert float(slopes[year]) == pytest.approx(
            float(top_1(rates + step) - top_1(rates - step)) / 2e-3, rel=5e-3
        )


@pytest.mark.full
def test_the_jacobian_in_the_borrowing_limit_follows_a_small_change(textbook):
    key, shock = "assets.borrowing_limit", np.array([-1e-3, -2e-3, -1e-3])
    linear = hj.jacobians(hj.solve(textbook)).impulse({key: shock}, of="capital")["capital"]
    capital = hj.transition(textbook, {"year": np.arange(5), key: [0, *shock, 0]}).moments["capital"]
    assert np.abs(capital[1:101] - capital[0] - linear[:100]).max() < 0.02 * np.abs(linear).max()
