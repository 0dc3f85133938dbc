"""Model files, and the pieces of Epstein-Zin utility. Nothing here compiles the solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.models.portfolio import composite_price_earnings, draw_shocks, match_price_earnings
from hetjax.models.portfolio.household import log_utility
from hetjax.models.portfolio.primitives import power_mean, primitives

RISKLESS = {"assets.equity_sd": 0.0, "output.sd": 0.0, "output.disaster_size": 0.0}
ALIKE = {"assets.equity_sd": 0.0, "labor.shock": [0.0, 0.0], "preferences.risk_aversion": 5.0}


@pytest.mark.parametrize(
    ("changes", "key", "reason"),
    [
        ({"assets.max_leverage": 4.0}, "assets.max_leverage", "wipe out"),
        ({"output.disaster_size": 0.6}, "assets.max_leverage", "wipe out"),
        ({"output.disaster_probability": -0.01}, "output.disaster_probability", "must be in"),
        ({"preferences.stay.0": 1.2}, "preferences.stay", "must be in"),
        ({"labor.stay": [-0.1, 0.9]}, "labor.stay", "must be in"),
        ({"preferences.beta": [0.9, 0.95, 0.96]}, "preferences.beta", "two states"),
        ({"preferences.stay": None}, "preferences.stay", "required"),
        ({"grid.output_nodes": 4}, "grid.output_nodes", "odd"),
        ({"grid.distribution_points": 1e9}, "grid.distribution_points", "1000"),
        (RISKLESS, "assets.equity_sd", "one asset"),
        (ALIKE, "assets.equity_sd", "every distribution is stationary"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(changes, key, reason):
    with pytest.raises(hj.ModelError, match=reason) as refusal:
        hj.replace(hj.load("fvl-gamma"), changes)
    assert refusal.value.key == key


@given(st.floats(-0.9, 3), st.floats(0, 0.999), st.floats(0, 0.999))
def test_labour_income_and_dividends_add_up_to_output(shock, low, high):
    model = primitives(hj.replace(hj.load("fvl-gamma"), {"labor.shock.1": shock, "labor.stay": [low, high]}))
    np.testing.assert_allclose(model.population @ model.switching, model.population, atol=1e-12)
    assert model.population @ model.labor_income + model.capital_share == pytest.approx(1)


@given(st.floats(0.1, 5).filter(lambda theta: abs(theta - 1) > 1e-3), st.floats(0.1, 9), st.floats(0.1, 9))
def test_utility_and_certainty_equivalents_are_power_means(theta, first, second):
    exact = (0.04 * first ** (1 - theta) + 0.96 * second ** (1 - theta)) ** (1 / (1 - theta))
    logs = np.log([first, second])
    assert np.exp(log_utility(theta, 0.96, *logs)) == pytest.approx(exact, rel=1e-9)
    assert np.exp(power_mean(1 - theta, logs, np.array([0.04, 0.96]), 0)[0]) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("gap", [0, 1e-9, -1e-9, 1.1e-5, -1e-4])
def test_utility_and_its_derivative_are_continuous_at_unit_elasticity(gap):
    value, slope = jax.value_and_grad(log_utility)(1.0 + gap, 0.96, 0.5, 1.5)
    limit_slope = -0.96 * 0.04 / 2
    assert value == pytest.approx(0.04 * 0.5 + 0.96 * 1.5 + gap * limit_slope, abs=1e-9)
    assert slope == pytest.approx(limit_slope, rel=1e-3)


def test_drawn_shocks_have_a_derivative_in_their_size_and_none_in_their_chance():
    def shocks(values):
        keys = ("output.sd", "output.disaster_probability")
        economy = hj.replace(hj.load("fvl-gamma"), dict(zip(keys, values, strict=True)))
        return draw_shocks(economy, jax.random.key(0), 5)[1:]

    in_sd, in_chance = jax.jacrev(shocks)(np.array([0.02, 0.03])).T
    np.testing.assert_allclose(in_sd, (shocks([0.03, 0.03]) - shocks([0.02, 0.03])) / 0.01)
    assert np.isnan(in_chance).all()


def test_drawn_shocks_follow_the_process_for_output():
    shocks = np.asarray(draw_shocks(hj.load("fvl-gamma"), jax.random.key(0), 100_000))
    disasters = shocks < -0.12
    assert shocks[0] == 0
    assert disasters.mean() == pytest.approx(0.037, abs=0.002)
    assert shocks[disasters].mean() == pytest.approx(np.log(0.79), abs=0.002)
    assert shocks[~disasters].std() == pytest.approx(0.023, rel=0.02)


def test_the_composite_ratio_is_value_over_earnings():
    ratio = composite_price_earnings(
        stocks=[50, 0.5],
        housing=[30, 0.3],
        bonds=[20, 0.2],
        earnings_yield=0.06,
        rent_yield=0.05,
        real_rate=0.01,
    )
    np.testing.assert_allclose(ratio, 100 / (3 + 1.5 + 0.2))


@pytest.mark.parametrize(
    ("years", "ratio", "reason"),
    [
        ([1960, 1962], [20, 21], "1962 follows 1960"),
        ([1960, 1961], [20, -3], "is -3 in 1961"),
        ([1960, 1961], [20, jnp.nan], "is nan in 1961"),
        ([1960, 1961], [20], "one price/earnings ratio for each"),
        ([1960, 1961], ["a", "b"], "lists of numbers"),
    ],
)
def test_a_bad_series_is_refused(years, ratio, reason):
    with pytest.raises(hj.DataError, match=reason):
        match_price_earnings(hj.load("fvl-gamma"), years, ratio)


@pytest.mark.parametrize(
    ("columns", "options", "key"),
    [
        ({}, {"foresight": "perfect"}, "foresight"),
        ({}, {"periods": 1}, "periods"),
        ({}, {"start": "yesterday"}, "start"),
        ({"labor.stay": [[0.9, 0.9], [0.9, 0.8]]}, {}, "labor.stay"),
        ({"labor.stay.1": [0.9, 0.8]}, {}, "labor.stay"),
    ],
)
def test_a_bad_path_is_refused(columns, options, key):
    with pytest.raises(hj.ModelError) as refusal:
        hj.transition(hj.load("fvl-gamma"), {"year": [0, 1], **columns}, **options)
    assert refusal.value.key == key
