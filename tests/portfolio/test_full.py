"""The default grids against two separately written solvers, and the paper's estimates. In per cent."""

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.io.files.model_file import read_document
from hetjax.models.portfolio.accuracy import euler_errors
from hetjax.replication import fvl

pytestmark = pytest.mark.full
RETURNS, SHARES = ("equity_return", "bond_return"), ("bottom_50", "top_10", "top_1", "top_0_1", "safe_share")
VALUES = {
    0.999: ((5.61, 1.17), (4.2, 79.0, 41.7, 17.9, 26.5)),
    0.9985: ((5.64, 1.42), (5.2, 71.4, 29.8, 10.0, 27.8)),
}


def per_cent(moments, names):
    return [100 * float(moments[name]) for name in names]


@pytest.mark.parametrize("stay", VALUES)
def test_the_printed_economy_meets_separate_solvers_and_its_own_double(stay):
    economy = hj.replace(hj.load("fvl-gamma"), {"preferences.stay.1": stay})
    moments, (returns, shares) = hj.solve(economy).moments, VALUES[stay]
    assert per_cent(moments, RETURNS) == pytest.approx(returns, abs=0.06)
    assert per_cent(moments, SHARES) == pytest.approx(shares, abs=1)
    doubled = {key: 2 * hj.get(economy, key) for key in ("grid.policy_points", "grid.distribution_points")}
    finer = hj.solve(hj.replace(economy, doubled)).moments
    assert per_cent(moments, SHARES) == pytest.approx(per_cent(finer, SHARES), abs=0.2)


def test_the_estimate_meets_its_six_targets_and_the_untargeted_top_1(cli):
    found = cli("estimate", "fvl-gamma", "--json").data
    targets = found["targets"]
    assert len(targets) == 6
    assert per_cent(found["moments"], targets) == pytest.approx(per_cent(targets, targets), abs=0.02)
    assert 100 * found["moments"]["top_1"] == pytest.approx(29.3, abs=0.5)


def test_the_discount_factor_model_meets_its_five_targets():
    targets = read_document("us-1960s-beta")["estimate"]["targets"]
    moments = hj.solve(hj.load("us-1960s-beta")).moments
    assert per_cent(moments, targets) == pytest.approx(per_cent(targets, targets), abs=0.02)


def test_derivatives_follow_central_differences():
    economy = hj.load("fvl-gamma")
    steady, names = hj.solve(economy), (*RETURNS, "top_10", "top_0_1")
    free = list(read_document("fvl-gamma")["estimate"]["free"])
    found = hj.sensitivity(economy, of=names, to=free, guess=steady)
    for key in free:
        value = float(hj.get(economy, key))
        step = 1e-4 * (1 - value if "stay" in key or "beta" in key else value)
        up, down = (
            hj.solve(hj.replace(economy, {key: value + h}), guess=steady).moments for h in (step, -step)
        )
        for name in names:
            assert found[name][key] == pytest.approx(float(up[name] - down[name]) / (2 * step), rel=5e-3)


def test_a_batch_of_gradients_keeps_its_failures_apart(economy, steady):
    def top_1(luck):
        return hj.solve(hj.replace(economy, {"assets.equity_sd": luck})).moments["top_1"]

    luck = float(economy.assets.equity_sd)
    batch = jax.jit(jax.vmap(jax.value_and_grad(top_1)), compiler_options=steady.compiler_options)
    values, slopes = batch(np.array([luck, -1.0]))
    assert float(values[0]) == pytest.approx(float(steady.moments["top_1"]), rel=1e-7)
    assert float(slopes[0]) == pytest.approx(float(top_1(luck + 1e-6) - top_1(luck - 1e-6)) / 2e-6, rel=5e-3)
    assert np.isnan(values[1]) and np.isnan(slopes[1])


# With no equity shock, no rule is found in year 194, after two disasters in seven years: see replication.md.
@pytest.mark.parametrize(
    "case, years", [("no equity shock", 180), ("lower discount rate", 200), ("discount factors", 200)]
)
def test_the_first_order_solution_holds_along_a_long_simulation(case, years):
    """The cases that miss the paper. Each year is solved afresh, and so tests the last one's forecast."""
    cases = fvl.table_4_columns(hj.replace(hj.load("fvl-gamma"), {"preferences.stay.1": fvl.STAY}))
    patience = hj.load("us-1960s-beta")
    economy = cases.get(case) or hj.replace(patience, fvl.lower_discount_rate(patience))
    path = hj.solve(economy)
    shocks, found = hj.portfolio.draw_shocks(economy, jax.random.key(0), 200), []
    for stretch in np.reshape(shocks[:years], (-1, 20)):
        moving = {"year": range(21), "output.shock": np.append(0, stretch)}
        path = hj.transition(economy, moving, periods=21, start=path)
        found.append({**path.diagnostics, **jax.jit(euler_errors)(path.year)})
    worst = {name: max(float(errors[name]) for errors in found) for name in found[0]}
    assert max(worst["equity_market"], worst["bond_market"]) < 1e-9 and worst["goods_market"] < 1e-6
    assert worst["euler_error_mean"] < 1e-4 and worst["price_forecast_error"] < 0.01
