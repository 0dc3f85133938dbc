"""Solves that start from an earlier steady state."""

import dataclasses

import jax
import jax.numpy as jnp
import pytest

import hetjax as hj
from hetjax.engine.steady_state.attempts import Effort
from hetjax.engine.steady_state.equations import Stationary
from hetjax.engine.steady_state.search import search
from hetjax.engine.steady_state.starts import first_guess
from tests.expected_warnings import AT_THE_CAP, COARSE_GRID

FAR = {"preferences.crra": 3.5}


@pytest.fixture(scope="module")
def large(small_hks):
    """The least grid on which a search starts from a coarser one."""
    return hj.solve(hj.replace(small_hks, {"grid.beta_nodes": 9, "grid.distribution_points": 144}))


def assert_same(warm, cold):
    assert jax.tree.map(float, warm.moments) == pytest.approx(jax.tree.map(float, cold.moments), rel=1e-7)


def searched(economy, start, **limits):
    """Tight limits force a route, which rounding would decide near the usual ones."""
    return search(Stationary.of(economy), start, Effort(**limits))


def test_a_warm_start_gives_the_same_answer_for_less_work(small_hks):
    changed = hj.replace(small_hks, {"taxes.gains": 0.15})
    cold, warm = hj.solve(changed), hj.solve(changed, guess=hj.solve(small_hks))
    assert_same(warm, cold)
    assert warm.diagnostics["distribution_steps"] < cold.diagnostics["distribution_steps"]


@pytest.mark.parametrize("change", [{"preferences.beta_mean": 0.93}, {"technology.capital_share": 0.3}])
def test_the_prices_of_a_guess_follow_patience_and_technology(textbook, change):
    guess, changed = hj.solve(textbook), hj.replace(textbook, change)
    rule_of_thumb = first_guess(Stationary.of(changed)).coordinates.guess
    unmoved = dataclasses.replace(guess, found=guess.found._replace(first_guess=rule_of_thumb))
    moved, plain = (hj.solve(changed, guess=start) for start in (guess, unmoved))
    assert_same(moved, plain)
    assert moved.diagnostics["evaluations"] < plain.diagnostics["evaluations"]


@pytest.mark.full
@COARSE_GRID
@AT_THE_CAP
def test_a_near_guess_skips_the_coarse_grid_and_a_far_one_costs_little_more_than_none(large):
    near = hj.solve(hj.replace(large.economy, {"preferences.beta_mean": 0.95}), guess=large)
    assert near.diagnostics["coarse_evaluations"] == 0 < large.diagnostics["coarse_evaluations"]
    economy = hj.replace(large.economy, FAR)
    cold, warm = (hj.solve(economy, guess=start) for start in (None, large))
    assert_same(warm, cold)
    slow = searched(economy, large.found, wary_steps=2)
    assert slow.work["evaluations"] == cold.diagnostics["evaluations"] + 1


def test_a_far_guess_is_taken_up_again_if_no_guess_fails(large, monkeypatch):
    economy = hj.replace(large.economy, {"preferences.crra": 2.0})
    wanted = hj.solve(economy).found.unknowns.values
    assert searched(economy, large.found, brief_evaluations=2).work["coarse_evaluations"] > 0

    def spoiled(problem):
        first = first_guess(problem)
        return first._replace(value=first.value * jnp.nan)

    monkeypatch.setattr("hetjax.engine.steady_state.search.first_guess", spoiled)
    found = searched(economy, large.found, brief_evaluations=2)
    assert found.status == hj.Status.OK and found.work["coarse_evaluations"] > 0
    assert jnp.abs(found.unknowns.values - wanted).max() < 1e-8


@pytest.mark.parametrize(
    ("size", "retry"),
    [("small", True), ("large", False), pytest.param("large", True, marks=pytest.mark.full)],
)
def test_an_economy_fails_for_the_same_reason_whatever_the_guess(textbook, large, size, retry):
    solved = large if size == "large" else hj.solve(textbook)
    economy, statuses = hj.replace(solved.economy, {"assets.borrowing_limit": -50.0}), []
    for guess in (None, solved):
        with pytest.raises(hj.SolveError) as failure:
            hj.solve(economy, guess=guess, retry=retry)
        statuses.append(failure.value.result.status)
    assert statuses == [hj.Status.INFEASIBLE] * 2
