"""An answer's grids are checked once, by the solve that may choose others."""

import pytest

import hetjax as hj
from hetjax.core.status import Status
from hetjax.estimation.moment_map import MomentMap

BETA = "preferences.beta"


@pytest.fixture(scope="module")
def economy():
    return hj.load("krusell-smith")


@pytest.fixture
def reported(monkeypatch):
    """For each result whose warnings are read, whether its grid errors were known by then."""
    real, known = MomentMap.warnings_of, []

    def warnings_of(moment_map, result):
        known.append(bool(result.grid_errors.is_known))
        return real(moment_map, result)

    monkeypatch.setattr(MomentMap, "warnings_of", warnings_of)
    return known


@pytest.fixture
def guesses(monkeypatch):
    """The guess of each solve, in order."""
    real, given = MomentMap.result, []

    def result(moment_map, scenario, guess, **options):
        given.append(guess)
        return real(moment_map, scenario, guess, **options)

    monkeypatch.setattr(MomentMap, "result", result)
    return given


def test_a_sensitivity_solves_and_checks_once(economy, reported, guesses):
    steady = hj.solve(economy)
    expected = hj.sensitivity(steady.economy, "capital", BETA)
    for record in (reported, guesses):
        record.clear()  # while it compiles, a solve is also rehearsed
    found = hj.sensitivity(economy, "capital", BETA)
    assert reported == [True] and guesses == [None]
    assert found.moments["capital"] == steady.moments["capital"]
    assert found["capital"] == pytest.approx(expected["capital"], rel=1e-6)


def test_an_estimate_checks_its_answer_once_from_its_own_solution(economy, reported, guesses):
    target = 1.02 * float(hj.solve(economy).moments["capital"])
    fit = hj.estimate(economy, {BETA: (0.9, 0.98)}, {"capital": target})
    assert reported == [True] and guesses[-1] is fit.solution


def test_the_best_policy_is_checked_once_from_its_own_solution(economy, reported, guesses):
    beta = float(hj.get(economy, BETA))
    best = hj.optimize(economy, {BETA: (beta - 0.002, beta + 0.002)}, "capital")
    assert reported == [True] and guesses[-1] is best.solution


@pytest.mark.full
def test_a_posterior_mode_is_checked_once(economy, reported):
    target = {"value": float(hj.solve(economy).moments["capital"]), "standard_error": 0.05}
    hj.posterior_mode(economy, {BETA: (0.9, 0.98)}, {"capital": target}, starts=1)
    assert reported == [True]


def test_welfare_is_measured_against_the_status_quo_on_the_sweeps_own_grid(economy, tmp_path):
    """Higher productivity needs a longer grid than the model's own."""
    over = {"technology.productivity": [1.0, 8.0]}
    begun, resumed = (hj.sweep(economy, over, of="welfare", checkpoint=tmp_path / "kept") for _ in range(2))
    assert begun.moments["welfare"] == pytest.approx([0, 8 ** (1 / 0.64) - 1], rel=1e-3, abs=1e-8)
    assert resumed.moments["welfare"].tolist() == begun.moments["welfare"].tolist()


def test_a_cold_start_that_stalls_on_chosen_grids_goes_by_way_of_the_first_ones(economy, monkeypatch):
    """Whether a very long grid stalls a search turns on rounding, so here a budget cuts it short."""
    real, over = MomentMap.result, {"technology.productivity": [7.0, 8.0]}
    expected, statuses = hj.sweep(economy, over, of="gini", progress=False), []

    def result(moment_map, scenario, guess, **options):
        if guess is not None or options.get("choosing"):
            return real(moment_map, scenario, guess, **options)
        stalled = scenario.model.solve(solver=hj.Solver(max_evaluations=2), check=False)
        statuses.append(Status.of(stalled.status))
        return stalled

    monkeypatch.setattr(MomentMap, "result", result)
    found = hj.sweep(economy, over, of="gini", progress=False)
    assert set(statuses) == {Status.MARKETS_NOT_CLEARED}
    assert found.moments["gini"] == pytest.approx(expected.moments["gini"], abs=1e-7)
