"""Quantiles, means by wealth and mobility, each beside a closed form or a simulated panel."""

import numpy as np
import pytest
from scipy.stats import norm

import hetjax as hj
from tests.engine import economies
from tests.engine.near import approx
from tests.estimation.toys import Solow
from tests.grids import ROUGH_GRIDS

HALVES = (0.0, 0.5, 0.9, 1.0)


def test_quantiles_and_their_ratios_are_a_log_normals():
    steady = hj.solve(Solow())
    wanted = {
        "p99_9": np.exp(norm.ppf(0.999)),
        "p90_p50": np.exp(norm.ppf(0.9)),
        "mean_to_median": np.exp(0.5),
    }
    wanted |= {"share_p50_p90": norm.cdf(norm.ppf(0.9) - 1) - norm.cdf(-1), "capital_to_output": 2.0}
    assert {name: hj.moment(steady, name) for name in wanted} == approx(wanted, rel=1e-4)
    slope = hj.sensitivity(Solow(), "p90_p50", "spread")["p90_p50"]["spread"]
    assert slope == approx(norm.ppf(0.9) * wanted["p90_p50"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("p150", "percentiles from 0 to 100"),
        ("mpc_p50_p10", "lower percentile first"),
        ("mpc_p0_p50", "a mean by wealth, which aiyagari"),
        ("mobility_p0_p50_in_5", "must have the form"),
    ],
)
def test_a_bad_name_is_explained(name, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.moment(hj.solve(Solow()), name)


def test_an_own_moment_is_read_in_any_year_of_a_path():
    path, own = {"year": [0, 1], "saving": [0.2, 0.3]}, {"twice": lambda now: 2 * now.moments["capital"]}
    found = hj.sensitivity(Solow(), ["twice@5", "capital@5"], "path.saving.end", path=path, moments=own)
    assert found["twice@5"]["path.saving.end"] == approx(2 * found["capital@5"]["path.saving.end"])
    assert found.moments["twice@5"] == approx(2 * hj.transition(Solow(), path).moments["capital"][5])


def groups_of(wealth):
    ranks = wealth.sample(frac=1, random_state=0).rank(method="first", pct=True).reindex(wealth.index)
    return np.searchsorted(HALVES[1:-1], ranks)


def saving_economy():
    return hj.replace(economies.Savers(), {"grid.points": 150, "grid.weights": "cubic", "rate": 0.04})


@pytest.mark.parametrize(
    "economy",
    [
        saving_economy,
        lambda: hj.load("aiyagari-1994"),
        pytest.param(lambda: hj.load("hks-1967"), marks=pytest.mark.full),
        pytest.param(
            lambda: hj.replace(hj.load("aiyagari-1994"), {"preferences.frisch": 0.5}), marks=pytest.mark.full
        ),
        pytest.param(
            lambda: hj.replace(hj.load("two-asset"), {"liquid.points": 24, "illiquid.points": 60}),
            marks=[pytest.mark.full, ROUGH_GRIDS],
        ),
    ],
)
def test_mobility_and_means_by_wealth_agree_with_a_panel(economy):
    steady = hj.solve(economy())
    panel = steady.simulate(60_000, 9, seed=1)
    first, last = (panel[panel.period == period].set_index("household") for period in (3, 8))
    counts = np.histogram2d(groups_of(first.wealth), groups_of(last.wealth), 3)[0]
    np.testing.assert_allclose(steady.mobility(5, HALVES), counts / counts.sum(1, keepdims=True), atol=0.02)
    means = last.consumption.groupby(groups_of(last.wealth)).mean()
    names = ["consumption_p0_p50", "consumption_p50_p90"]
    assert [hj.moment(steady, name) for name in names] == approx(list(means[:2]), rel=0.015)
    assert last.wealth.quantile(0.9) == approx(hj.moment(steady, "p90"), rel=0.03)
    assert hj.moment(steady, "mobility_p50_p90_to_p90_p100_in_5") == approx(steady.mobility(5, HALVES)[1, 2])
    if "mpc" in steady.moments:
        halves = hj.moment(steady, "mpc_p0_p50"), hj.moment(steady, "mpc_p50_p100")
        assert sum(halves) / 2 == approx(steady.moments["mpc"], rel=5e-3) and halves[0] > halves[1]


@ROUGH_GRIDS
def test_a_panel_of_finite_lives_replaces_its_dead():
    model = hj.replace(economies.LifeCycle(), {"age.population_growth": 0.1})
    steady = hj.solve(model)
    panel = steady.simulate(20_000, 12)
    assert panel.equals(steady.simulate(20_000, 12)) and len(panel) == 240_000
    assert (panel.groupby("household").age.diff().dropna() == 1).all()
    last = panel[panel.period == 11]
    np.testing.assert_allclose(
        last.groupby("age").weight.sum() / last.weight.sum(), model.age.shares, atol=0.01
    )
    by_age = last.groupby("age").consumption.mean()
    np.testing.assert_allclose(by_age, steady.by_age().moments["consumption"], rtol=2e-3)


@pytest.mark.full
def test_a_panel_takes_each_branch_by_its_chance():
    steady = hj.solve(economies.Entrepreneurs())
    last = steady.simulate(100_000, 30).query("period == 29")
    assert last.savings.mean() == approx(steady.moments["savings"], rel=0.03)
    assert last.entrepreneurs.mean() == approx(steady.moments["entrepreneurs"], abs=0.005)
