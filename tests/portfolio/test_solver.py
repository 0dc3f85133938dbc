"""Everything that needs the compiled solver, in one file so that one process compiles it once.

The grid is small: these tests hold the solver to its equations, and `test_full.py` to published values.
"""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.models.portfolio import match_price_earnings
from hetjax.models.portfolio.continuation import solve_by_continuation
from hetjax.models.portfolio.distribution import Holdings
from hetjax.models.portfolio.equilibrium import Setting, first_guess, prices_and_policy
from hetjax.models.portfolio.household import Policy
from hetjax.models.portfolio.moments import year_moments
from hetjax.models.portfolio.primitives import primitives
from hetjax.numerics.projection import Projection
from hetjax.numerics.quadrature import gauss_hermite
from hetjax.replication.fvl import lower_discount_rate

SHARES = ("bottom_50", "top_10", "top_1", "top_0_1")
CAUTION, BETA, LUCK = "preferences.risk_aversion.1", "preferences.beta", "assets.equity_sd"


def near(value, **tolerance):
    return pytest.approx(np.asarray(value).tolist(), **tolerance)


def output_moment(economy, power):
    """E[y′^power], in closed form."""
    output = economy.output
    disaster = 1 + output.disaster_probability * ((1 - output.disaster_size) ** power - 1)
    return float(np.exp(power * output.growth + (power * output.sd) ** 2 / 2) * disaster)


def surprise(economy, steady, change, periods):
    columns = {key: np.stack([hj.get(economy, key), value]) for key, value in change.items()}
    return hj.transition(economy, {"year": [0, 1], **columns}, periods=periods, start=steady)


def test_markets_clear_and_the_diagnostics_are_small(steady):
    found = steady.diagnostics
    assert max(abs(found[name]) for name in ("equity_market", "bond_market", "residual")) < 1e-9
    # Goods are not among the equations solved: they clear by Walras's law, but for wealth lost at the cap.
    assert abs(found["goods_market"]) < 1e-3
    assert found["euler_error_mean"] < 1e-3
    assert found["state_persistence"] < 1
    assert -0.05 < found["disaster_price_change"] < -0.02
    assert abs(found["disaster_forecast_error"]) < 0.01
    np.testing.assert_allclose(steady.by_state.sum(-1).sum(1), [0.9, 0.1], atol=1e-6)
    assert steady.distribution.mean == near((1 + steady.prices.equity) / 3, rel=2e-3)


@pytest.mark.parametrize("theta", [0.5, 2.0])
def test_identical_households_have_the_lucas_tree_prices(economy, theta):
    gamma, beta = 4.0, float(economy.preferences.beta)
    # Labour income is small: one who had nothing else would sit exactly on the borrowing limit's kink.
    changes = {"preferences.inverse_ies": theta, CAUTION: gamma, "preferences.risk_aversion.0": gamma}
    changes |= {"output.capital_share": 0.9, "labor.shock": [0.0, 0.0]}
    model = primitives(hj.replace(economy, changes))._replace(luck=jnp.ones(3))
    setting = Setting.of(model, Holdings.equal(model), jnp.exp(model.trend))
    guess = first_guess(model._replace(beta=model.beta - 0.002, risk_aversion=model.risk_aversion + 0.2))
    found = solve_by_continuation(
        setting, setting, Projection.starting_at(guess), guess, jnp.float64(1), jnp.float64(1e-9)
    )

    discount = beta * output_moment(economy, 1 - gamma) ** ((1 - theta) / (1 - gamma))
    bond = discount * output_moment(economy, -gamma) / output_moment(economy, 1 - gamma)
    assert found.converged
    np.testing.assert_allclose(np.exp(found.rule.level[:2]), [discount / (1 - discount), bond], rtol=2e-4)


def test_policies_meet_the_papers_first_order_conditions(patience):
    """Equations 19 to 21, 28 and 29, written out in NumPy with β shocks, away from the policy's nodes."""
    economy, steady = patience
    year, model = steady.year, jax.tree.map(np.asarray, steady.year.model)
    gamma, beta = float(economy.preferences.risk_aversion), model.beta
    cash = np.tile([3.0, 11.0, 60.0, 900.0], (4, 1))
    choose = jax.jit(lambda state, cash: prices_and_policy(year.model, year.rule, state)[1].choose(cash))
    now = jax.tree.map(np.asarray, jax.jit(Policy.choose)(year.policy, cash))
    luck, chance = gauss_hermite(3)
    safe, totals = 1 / float(year.prices.bond), np.zeros((3, 4, 4))
    for node, growth in enumerate(model.growth):
        risky = growth * float((1 + year.prices.next_equity[node]) / year.prices.equity)
        for draw, weight in zip(luck, chance * model.growth_probability[node], strict=True):
            excess = risky * (1 + float(economy.assets.equity_sd) * draw) - safe
            wealth = now.savings * (safe + now.equity_share * excess) / growth
            then = choose(year.next_states[node], model.labor_income[:, None, None] + wealth[None])
            for j in range(4):
                consumption, continuation = np.asarray(then.consumption[j]), np.asarray(then.continuation[j])
                gain = consumption ** (1 - beta[j]) * continuation ** beta[j] / now.continuation
                patience_now = (beta * (1 - beta[j]) / (1 - beta))[:, None]
                kernel = patience_now * now.consumption / consumption * gain ** (1 - gamma) * growth**-gamma
                terms = [
                    (gain * growth) ** (1 - gamma),
                    kernel * wealth * growth / now.savings,
                    kernel * excess,
                ]
                totals += weight * model.switching[None, :, j, None] * np.array(terms)
    free = now.equity_share < 1.9
    np.testing.assert_allclose(totals[:2], 1, atol=3e-3)
    np.testing.assert_allclose(totals[2][free], 0, atol=1e-3)
    assert free.any() and (~free).any() and (totals[2][~free] > -1e-3).all()


def test_a_simulated_panel_stays_in_the_stationary_distribution(steady):
    year, model = steady.year, jax.tree.map(np.asarray, steady.year.model)
    random, count, growth = np.random.default_rng(0), 20_000, np.exp(model.trend)
    mass = np.asarray(steady.by_state).swapaxes(0, 1).ravel()
    kind, node = np.divmod(random.choice(mass.size, count, p=mass / mass.sum()), len(model.wealth_grid))
    wealth, fine = model.wealth_grid[node], np.append(0, np.geomspace(1e-3, 1e5, 3000))
    choice = jax.tree.map(np.asarray, jax.jit(Policy.choose)(year.policy, model.cash(fine)))
    safe, risky = 1 / float(year.prices.bond), growth * (1 + 1 / float(year.prices.equity))
    for _ in range(150):
        own = risky * random.choice(model.luck, count, p=model.luck_probability)
        for i in range(4):
            here = kind == i
            savings, share = (
                np.interp(wealth[here], fine, v[i]) for v in (choice.savings, choice.equity_share)
            )
            wealth[here] = savings * (safe + share * (own[here] - safe)) / growth
        kind = (random.random((count, 1)) > model.switching.cumsum(1)[kind, :3]).sum(1)
    levels = np.array([5.0, 20.0, 100.0])
    np.testing.assert_allclose(
        (wealth[:, None] > levels).mean(0), steady.distribution.survival(levels), rtol=0.1
    )


def test_choices_keep_their_bounds_and_the_rich_consume_one_less_beta(economy, steady):
    cash = np.geomspace(0.3, 1e5, 200)
    policy = steady.policy
    choices = jax.jit(lambda at: (policy.consumption(at), policy.savings(at), policy.equity_share(at)))
    consumption, savings, share = map(np.asarray, choices(cash))
    assert savings.min() == 0 and share.min() == 0 and share.max() == 2
    assert (np.diff(consumption) > 0).all()
    np.testing.assert_allclose(consumption[..., -1] / cash[-1], 1 - economy.preferences.beta, rtol=2e-3)
    assert (share[:, 0, -1] > 1).all() and (share[:, 1, -1] < 0.5).all()
    assert 0 <= steady.moments["equity_share_bottom_50"] < 0.1


def test_growth_moves_returns_but_no_share_at_unit_elasticity(economy, steady):
    faster = hj.solve(hj.replace(economy, {"output.growth": 0.03}), guess=steady).moments
    for name in (*SHARES, "dividend_yield"):
        assert faster[name] == near(steady.moments[name], abs=1e-4)
    assert 1 + faster["bond_return"] == near((1 + steady.moments["bond_return"]) * np.exp(0.01))


def test_with_labour_shocks_alone_everyone_holds_the_market(small):
    """Column 2 of Table 4. Half of all households are at the borrowing limit: the hardest search."""
    economy = small("fvl-gamma", {"preferences.risk_aversion": 7.16, LUCK: 0.0})
    steady = hj.solve(economy)
    np.testing.assert_allclose(steady.year.choice.equity_share, 1, atol=1e-6)
    ratio = output_moment(economy, 1 - 7.16) / output_moment(economy, -7.16)
    assert 1 / steady.prices.bond == near((1 + 1 / steady.prices.equity) * ratio, rel=1e-6)
    assert all(np.isfinite(value) for value in steady.moments.values())


def test_a_guess_does_not_change_the_answer(small, steady):
    other = small("us-1960s-gamma", {CAUTION: 9.0, BETA: 0.955})
    cold, warm = hj.solve(other), hj.solve(other, guess=steady)
    assert warm.diagnostics["evaluations"] < cold.diagnostics["evaluations"]
    for name, value in cold.moments.items():
        assert warm.moments[name] == near(value, abs=1e-7), name
    with pytest.raises(hj.ModelError, match="guess"):
        hj.solve(other, guess="steady")


@pytest.mark.full
def test_derivatives_match_central_differences_and_drive_an_estimate(economy, steady, monkeypatch):
    """One test, as the two share a compiled Jacobian. It runs only a few times, so it is not optimised."""
    options = steady.compiler_options | {"xla_backend_optimization_level": 0}
    monkeypatch.setattr(type(steady), "compiler_options", options)
    paths, names = [CAUTION, BETA, "preferences.inverse_ies"], ["equity_return", "bond_return", "top_1"]
    found = hj.sensitivity(economy, of=names, to=paths, guess=steady)
    # Short steps: on this coarse grid slopes jump by 4% where the holders of bonds alone cross a node.
    for path, step in zip(paths, (2e-4, 2e-6, 1e-4), strict=True):
        up, down = (
            hj.solve(hj.replace(economy, {path: hj.get(economy, path) + move}), guess=steady).moments
            for move in (step, -step)
        )
        for name in names:
            assert found.jacobian[name][path] == near((up[name] - down[name]) / (2 * step), rel=5e-3)

    away = hj.replace(economy, dict(zip(paths, (9.5, 0.957, 0.9), strict=True)))
    bounds = dict(zip(paths, [(6, 16), (0.94, 0.975), (0.5, 1.5)], strict=True))
    fit = hj.estimate(away, bounds, {name: float(steady.moments[name]) for name in names})
    for path in paths:
        assert fit.parameters[path] == near(hj.get(economy, path), rel=1e-3)


def test_totals_over_everyone_keep_their_digits_in_reverse_if_nobody_is_poorest(steady):
    year = steady.year
    mass = np.asarray(year.reported_mass) * (np.arange(year.mass.shape[1]) > 2)
    noise = np.random.default_rng(0).normal(size=(8, *mass.shape))

    def saving_rate(x, noise):
        changed = mass * jnp.exp(0.01 * noise * (1 + x))
        moved = year._replace(mass=changed / changed.sum())
        return year_moments(moved, moved, 1.02, year.prices.equity)[0]["saving_rate_bottom_50"]

    both = jax.jit(jax.value_and_grad(saving_rate), compiler_options={"xla_backend_optimization_level": 0})
    for draw in noise:
        slope = (both(1e-4, draw)[0] - both(-1e-4, draw)[0]) / 2e-4
        assert both(0.0, draw)[1] == near(slope, rel=1e-4)


def test_infinite_utility_is_refused_with_its_reason(economy, cli, small_options):
    changes = {"preferences.inverse_ies": 0.2, BETA: 0.99, "output.growth": 0.06}
    with pytest.raises(hj.SolveError, match="utility is not finite") as refusal:
        hj.solve(hj.replace(economy, changes))
    assert refusal.value.result.diagnostics["evaluations"] == 0
    options = [word for path, value in changes.items() for word in ("--set", f"{path}={value}")]
    result = cli("solve", "fvl-gamma", *small_options, *options, "--json")
    assert (result.exit_code, result.data["status"]) == (3, "infinite_utility")


def test_a_path_with_no_news_is_flat(economy, steady):
    path = hj.transition(economy, {"year": [1960]}, periods=4, start=steady)
    assert list(path.years) == [1960, 1961, 1962, 1963]
    for name in (*SHARES, "equity_return", "bond_return", "saving_term_top_10"):
        np.testing.assert_allclose(path.moments[name], steady.moments[name], atol=1e-7)


def test_a_disaster_hurts_the_leveraged_rich_and_a_path_can_be_resumed(economy, steady):
    disaster = float(jnp.log1p(-economy.output.disaster_size))
    path = hj.transition(
        economy, {"year": [0, 1, 2], "output.shock": [0, disaster, 0]}, periods=4, start=steady
    )
    top, price = path.moments["top_10"], path.moments["price_dividend"]
    assert top[1] < top[0] - 0.02 and top[1] < top[3] < top[0]
    forecast = price[0] * (1 + steady.diagnostics["disaster_price_change"])
    assert forecast / price[1] - 1 == near(steady.diagnostics["disaster_forecast_error"], abs=1e-6)
    assert path.diagnostics["goods_market"] < 1e-3
    assert path.distribution(3).top_share(0.1) == near(top[3])

    half = hj.transition(economy, {"year": [0, 1], "output.shock": [0, disaster]}, periods=2, start=steady)
    rest = hj.transition(economy, {"year": [1]}, periods=3, start=half)
    np.testing.assert_allclose(rest.moments["top_10"], top[1:], atol=1e-8)


def test_periods_that_end_before_a_change_alter_no_year_shown(economy, steady):
    changes = {"year": [0, 1, 2], "output.shock": [0, 0.01, -0.05]}
    short, whole = (hj.transition(economy, changes, periods=count, start=steady) for count in (2, 4))
    np.testing.assert_allclose(short.masses, whole.masses[:2], atol=1e-14)


def test_a_lower_discount_rate_raises_top_shares_through_portfolios(economy, steady):
    path = surprise(economy, steady, lower_discount_rate(economy), 3).moments
    assert path["price_dividend"][1] > 1.3 * path["price_dividend"][0]
    assert path["top_10"][1] > path["top_10"][0] + 0.02
    assert path["consumption_top_10"][1] > path["consumption_top_10"][0] + 0.02
    saving, portfolio, between = (path[f"{term}_term_top_10"] for term in ("saving", "portfolio", "between"))
    compounded = (1 + saving) * (1 + portfolio) * (1 + between)
    np.testing.assert_allclose(compounded[1:], path["top_10"][1:] / path["top_10"][:-1])
    assert portfolio[1] > 5 * max(abs(saving[1]), abs(between[1]))


def test_discount_factor_shocks_reverse_the_pattern(steady, patience):
    economy, reversed_ = patience
    groups = [f"excess_return_{group}" for group in ("bottom_50", "middle_40", "top_10")]
    assert (np.diff([steady.moments[group] for group in groups]) > 0).all()
    assert (np.diff([reversed_.moments[group] for group in groups]) < 0).all()
    path = surprise(economy, reversed_, lower_discount_rate(economy), 2).moments
    for name in ("top_10", "top_1", "consumption_top_10"):
        assert path[name][1] < path[name][0] - 0.005


def test_matched_discount_rates_give_the_series_back(economy, steady):
    years, ratio = [1960, 1961, 1962, 1963], np.array([17.0, 19.0, 16.0, 16.5])
    matched = match_price_earnings(economy, years, ratio, start=steady).moments
    np.testing.assert_allclose(matched["price_dividend"], steady.prices.equity * ratio / ratio[0])
    betas = 1 / (1 + matched["discount_rate"])
    replayed = hj.transition(economy, {"year": years, BETA: betas}, periods=4, start=steady).moments
    for name in ("price_dividend", "top_10"):
        np.testing.assert_allclose(replayed[name], matched[name], rtol=1e-7)


def test_a_crash_that_bankrupts_borrowers_is_refused_in_its_year(economy, steady):
    with pytest.raises(hj.SolveError, match="In year 1961: .* owing more than they own"):
        match_price_earnings(economy, [1960, 1961, 1962], [20, 9, 9], start=steady)


def test_the_price_earnings_command_builds_the_composite(cli, small_options, tmp_path):
    series = tmp_path / "parts.csv"
    header = "year,stocks,housing,bonds,earnings_yield,rent_yield,real_rate\n"
    series.write_text(header + "1961,50,30,20,0.05,0.05,0.01\n1960,50,30,20,0.06,0.05,0.01\n")
    command = ("price-earnings", "us-1960s-gamma", "--series", series, *small_options, "--json")
    data = cli(*command, "--out", tmp_path / "out").data
    assert data["years"] == [1960, 1961]
    assert data["price_earnings"] == near([100 / 4.7, 100 / 4.2])
    assert data["moments"]["top_10"][1] > data["moments"]["top_10"][0]
    assert (tmp_path / "out" / "path.png").exists()
    assert "no row for 1950" in cli(*command, "--from", 1950).data["error"]


def test_a_saved_steady_state_is_a_warm_start(economy, steady, tmp_path):
    hj.save(steady, tmp_path / "steady.npz")
    again = hj.solve(economy, guess=hj.restore(tmp_path / "steady.npz"))
    assert again.diagnostics["evaluations"] == 1


def test_the_solve_and_its_gradient_export_for_cuda_without_callbacks(economy):
    def top_1(beta):
        return hj.solve(hj.replace(economy, {BETA: beta})).moments["top_1"]

    exported = jax.export.export(jax.jit(jax.value_and_grad(top_1)), platforms=["cuda"])(jnp.float64(0.959))
    targets = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert any(target.startswith("cu") for target in targets)
    assert not [target for target in targets if "callback" in target or "lapack" in target]
