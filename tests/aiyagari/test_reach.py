"""Economies at the edge of what the search for prices can do."""

import itertools

import numpy as np
import pytest

import hetjax as hj
from benchmarks.random_economies import outcome
from hetjax.models.aiyagari.household import hoards
from hetjax.models.aiyagari.markets import Markets
from tests.aiyagari import value_iteration
from tests.expected_warnings import COARSE_GRID, JUST_CONSTRAINED

KEYS = ("preferences.beta_mean", "preferences.crra", "earnings.persistent_sd")


def solved(textbook, *values):
    steady = hj.solve(hj.replace(textbook, dict(zip(KEYS, values, strict=True))))
    assert abs(steady.diagnostics["capital_residual"]) < 2e-5
    assert abs(steady.diagnostics["resource_residual"]) < 1e-4
    assert abs(steady.diagnostics["goods_market_identity"]) < 1e-8
    assert values[0] * (1 + steady.moments["interest_rate"]) < 1
    return steady


@pytest.mark.parametrize(
    "values",
    [
        (0.995, 3, 0.4),
        (0.96, 20, 0.4),
        (0.8, 0.5, 0.005),
        (0.9999, 0.5, 0.005),
        (0.9999, 20, 1.0),
        (0.995, 20, 0.005),
        (0.9999, 20, 0.005),
    ],
)
def test_patient_cautious_and_nearly_riskless_economies_solve(textbook, values):
    assert solved(textbook, *values).diagnostics["euler_error_mean"] < 1e-4


@pytest.mark.full
@pytest.mark.parametrize("beta", [0.8, 0.9, 0.96, 0.99, 0.995, 0.999, 0.9999])
@COARSE_GRID
@JUST_CONSTRAINED
def test_the_whole_range_solves(textbook, beta):
    for crra, sd in itertools.product([0.5, 1, 3, 8, 20], [0.005, 0.01, 0.03, 0.1, 0.4, 1.0]):
        solved(textbook, beta, crra, sd)


def test_with_little_risk_the_rate_falls_short_of_impatience_by_the_variance(textbook):
    """To leading order both precaution and the pull of the borrowing limit are proportional to it."""
    gaps = [1 / 0.96 - 1 - solved(textbook, 0.96, 3, sd).moments["interest_rate"] for sd in (0.005, 0.01)]
    assert float(gaps[1] / gaps[0]) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("key", "step"), [(KEYS[2], 2e-3), (KEYS[0], 5e-4)])
@pytest.mark.full
def test_derivatives_hold_where_wealth_takes_ages_to_settle(textbook, gradient, difference, key, step):
    """Markets this steep leave the Gini uncertain by 1e-8, and a step must move it by far more."""
    steady = solved(textbook, 0.96, 3, 0.01)
    assert gradient(steady, "gini")[key] == pytest.approx(difference(steady, key, step)["gini"], rel=2e-3)


def test_a_policy_under_which_the_richest_hoard_is_told_from_the_true_one(textbook):
    steady = hj.solve(textbook)
    year, log_value = Markets(textbook).steady_year(steady.prices), np.log(steady.value)
    flat_top = np.concatenate([log_value[..., :-10], log_value[..., [-11] * 10]], -1)
    assert hoards(year, flat_top) and not hoards(year, log_value)


def test_without_retries_a_hard_economy_fails_at_once(textbook):
    with pytest.raises(hj.SolveError) as failure:
        hj.solve(hj.replace(textbook, {"earnings.persistent_sd": 0.005}), retry=False)
    assert failure.value.result.diagnostics["evaluations"] <= 66


def with_premium(textbook, premium, end, **grid):
    changes = {"returns.wealth": [1, end], "returns.mean": [0, premium]}
    return hj.replace(textbook, changes | {f"grid.{key}": value for key, value in grid.items()})


@pytest.mark.parametrize(("premium", "capital"), [(0.03, 7.78), (0.05, 7.85)])
def test_savings_that_jump_are_right_on_the_default_grid(textbook, premium, capital):
    """The next test finds these values by policy iteration."""
    steady = hj.solve(with_premium(textbook, premium, 1.1))
    assert float(steady.moments["capital"]) == pytest.approx(capital, rel=2e-3)


def test_a_rise_in_returns_within_a_cell_of_a_given_grid_warns(textbook):
    with pytest.warns(hj.AccuracyWarning) as caught:
        hj.solve(with_premium(textbook, 0.03, 1.01, policy_points=160, distribution_points=200), check=False)
    assert any("grid.jump_factor" in str(warning.message) for warning in caught)


@pytest.mark.full
@pytest.mark.parametrize(
    ("premium", "end", "points"), [(0.03, 1.01, 3000), (0.03, 1.1, 3000), (0.05, 1.1, 3000), (0.05, 2.5, 700)]
)
def test_savings_that_jump_agree_with_policy_iteration(textbook, premium, end, points):
    moments = hj.solve(with_premium(textbook, premium, end)).moments
    capital, base_return = value_iteration.Economy(premium, end, points).equilibrium()
    assert float(moments["capital"]) == pytest.approx(capital, rel=0.01)
    assert float(moments["base_return"]) == pytest.approx(base_return, abs=5e-4)


@pytest.mark.full
def test_derivatives_follow_differences_where_savings_jump(textbook, gradient, difference):
    steady = hj.solve(with_premium(textbook, 0.03, 1.1))
    found = gradient(steady, "capital")
    for key in ("preferences.beta_mean", "preferences.crra"):
        assert found[key] == pytest.approx(difference(steady, key, 1e-4)["capital"], rel=0.01)


@pytest.mark.full
def test_all_but_five_of_a_thousand_random_economies_solve():
    assert np.sum([outcome(seed) != "ok" for seed in range(1000)]) <= 5
