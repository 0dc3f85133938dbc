"""Estimation on the built-in models."""

import equinox as eqx
import numpy as np
import pytest

import hetjax as hj
from hetjax.estimation.targets import Targets
from hetjax.io.files.model_file import read_document
from tests.estimation.expected_warnings import AT_A_BOUND

BETA = "preferences.beta_mean"


@pytest.fixture(scope="module")
def textbook():
    return hj.load("aiyagari-1994")


@pytest.fixture(scope="module")
def calibrate(textbook):
    """Every estimate here has the same three moments, and so shares one compiled Jacobian."""
    own = {"capital_to_output": lambda steady: steady.moments["capital"] ** (1 - 0.36)}

    def estimate(start, bounds, name, value):
        names = ["capital_to_output", "gini", "top_1"]
        targets = dict.fromkeys(names, 0.0) | {name: value}
        weights = dict.fromkeys(names, 0.0) | {name: 1e4}
        return hj.estimate(
            hj.replace(textbook, {BETA: start}), {BETA: bounds}, targets, weights=weights, moments=own
        )

    return estimate


@pytest.mark.full
def test_the_starting_value_does_not_matter(calibrate):
    fits = [calibrate(start, (0.75, 0.99995), "capital_to_output", 3.0) for start in (0.80, 0.96, 0.9999)]
    assert [fit.status for fit in fits] == ["ok"] * 3
    assert np.ptp([fit.parameters[BETA] for fit in fits]) < 1e-7
    # K/Y = α / (r + δ).
    assert hj.solve(fits[0].economy).moments["interest_rate"] == pytest.approx(0.36 / 3 - 0.08, abs=1e-7)


@pytest.mark.full
def test_a_target_out_of_reach_is_called_a_miss_and_the_bound_is_flagged(calibrate):
    with pytest.warns(hj.AccuracyWarning) as caught:
        fit = calibrate(0.96, (0.9, 0.99), "gini", 0.99)
    said = " ".join(str(warning.message) for warning in caught)
    assert "misses gini" in said and f"{BETA} is at its lower bound" in said
    assert fit.parameters == {BETA: 0.9} and fit.missed == ["gini"] and fit.at_bounds == [BETA]


@pytest.mark.parametrize(
    ("free", "targets", "message"),
    [
        ("preferences.beta_maen", {"gini": 0.5}, "beta_maen.*Did you mean preferences.beta_mean"),
        ("beta_mean", {"gini": 0.5}, "Did you mean preferences.beta_mean"),
        (BETA, {"top_10": 70.8}, "top_10.*Did you mean 0.708"),
        (BETA, {"top10": 0.708}, "top10.*Did you mean top_10"),
        ("grid.policy_points", {"gini": 0.5}, "grid.policy_points is a setting"),
    ],
)
def test_typing_slips_are_named(textbook, free, targets, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.estimate(textbook, {free: (0.9, 0.99)}, targets)


@pytest.mark.full
def test_a_saved_steady_state_holds_its_model_and_serves_as_a_guess(textbook, tmp_path):
    steady = hj.solve(textbook)
    hj.save(steady, tmp_path / "steady.npz")
    back = hj.restore(tmp_path / "steady.npz")
    assert eqx.tree_equal(back.economy, textbook)
    assert back.distribution.top_share(0.005) == steady.distribution.top_share(0.005)
    assert hj.solve(back.economy, guess=back).moments["capital"] == pytest.approx(steady.moments["capital"])


@pytest.mark.full
def test_a_sweep_equals_solves_from_no_guess(textbook):
    values = [0.94, 0.95, 1.5, 0.97]
    with pytest.warns(hj.AccuracyWarning, match="No solution at 1 of 4"):
        found = hj.sweep(textbook, {BETA: values})
    cold = [hj.solve(hj.replace(textbook, {BETA: beta})).moments["gini"] for beta in np.delete(values, 2)]
    assert found.moments["gini"][found.ok] == pytest.approx(np.array(cold), rel=1e-6)


@pytest.mark.full
def test_intervals_cover_and_the_j_test_has_its_size(textbook):
    """200 surveys of 4,000 households go through the bootstrap for their covariance, and are estimated."""
    names, free = ["top_10", "top_30", "bottom_50", "gini"], {BETA: (0.85, 0.995)}
    distribution, random = hj.solve(textbook).distribution, np.random.default_rng(0)
    covered, rejected = [], []
    for survey in range(200):
        wealth = np.asarray(distribution.quantile(random.uniform(size=4000)))
        targets = hj.data_moments({"wealth": wealth}, moments=names, replicates=200, seed=survey).targets
        fit = hj.estimate(textbook, free, targets, weights="optimal")
        low, high = fit.confidence_intervals()[BETA]
        covered.append(low < 0.96 < high)
        rejected.append(fit.j_test.p_value < 0.05)
    assert 0.90 <= np.mean(covered) <= 0.99
    assert 0.01 <= np.mean(rejected) <= 0.10


@pytest.mark.full
def test_a_path_of_top_shares_is_a_target():
    economy = hj.load("atkeson-irie")
    path, options = {"year": [1980, 1990], "family.sd": [0.4, 0.5]}, {"periods": 33}
    truth = hj.transition(hj.replace(economy, {"family.exit_rate": 0.08}), path, **options)
    targets = {
        "top_1@2012": truth.moments["top_1"][32],
        "top_5@2000": truth.distribution(2000).top_share(0.05),
    }
    fit = hj.estimate(economy, {"family.exit_rate": (0.03, 0.2)}, targets, path=path, options=options)
    assert fit.parameters["family.exit_rate"] == pytest.approx(0.08, rel=1e-6)


@pytest.mark.full
@AT_A_BOUND
def test_the_1967_estimate_meets_the_data_and_recovers_its_own_parameters():
    economy, table = hj.load("hks-1967"), read_document("hks-1967")["estimate"]
    fit = hj.estimate(economy, table["free"], table["targets"])
    assert fit.status == "ok"
    assert np.sqrt(np.mean(fit.misses[:6] ** 2)) <= 0.005
    assert fit.moments["capital_to_net_output"] == pytest.approx(4, abs=0.03)
    own = Targets(fit.targets.names, fit.targets.values + fit.misses, fit.targets.scales)
    assert hj.estimate(economy, table["free"], own).parameters == pytest.approx(fit.parameters, rel=1e-4)
