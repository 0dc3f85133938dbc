"""The numbers of nodes that a solve chooses, and the errors of those that a user gives."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from benchmarks.random_economies import random_economy
from hetjax.engine.results import steady_state
from hetjax.io.files.model_file import to_document
from tests.expected_warnings import JUST_CONSTRAINED

LITTLE_RISK = {"earnings.persistent_sd": 0.03, "earnings.persistence": 0.9}


def nodes(policy, distribution):
    return {"grid.policy_points": policy, "grid.distribution_points": distribution}


@pytest.fixture(scope="module")
def refined(textbook):
    return hj.solve(hj.replace(textbook, LITTLE_RISK))


def test_the_usual_nodes_are_kept_where_nothing_is_in_doubt(textbook):
    assert hj.solve(textbook).economy.grid == textbook.grid
    assert hj.get(textbook, "grid.policy_points") == 160


@pytest.mark.full
def test_a_tail_that_ends_sharply_gets_more_nodes(refined):
    truth = hj.solve(hj.replace(refined.economy, nodes(320, 1600)), check=False).moments["top_0_01"]
    usual = hj.solve(hj.replace(refined.economy, nodes(160, 200)), check=False).moments["top_0_01"]
    assert abs(usual / truth - 1) > 0.03 > abs(refined.moments["top_0_01"] / truth - 1)
    assert refined.economy.grid.distribution_points == 800


def test_no_number_of_nodes_is_solved_twice(textbook, refined, monkeypatch):
    counts, solved = [], steady_state.solved

    def counted(problem, *arguments, **options):
        counts.append(problem.model.grid.distribution_points)
        return solved(problem, *arguments, **options)

    monkeypatch.setattr(steady_state, "solved", counted)
    again = hj.solve(hj.replace(textbook, LITTLE_RISK))
    assert counts == [200, 400, 800] and again.errors["top_0_01"] == refined.errors["top_0_01"] != 0


def test_nodes_that_were_given_are_kept_and_the_warning_names_enough(textbook):
    economy = hj.replace(textbook, LITTLE_RISK | nodes(160, 200))
    with pytest.warns(
        hj.AccuracyWarning, match="moves top_0_01 by .* leave out grid.policy_points"
    ) as caught:
        assert hj.solve(economy).economy.grid.distribution_points == 200
    advised = {key: int(it) for key, it in re.findall(r"(grid\.\w+) = (\d+)", str(caught[0].message))}
    assert hj.solve(hj.replace(economy, advised)).warnings == []


def test_a_guess_brings_its_nodes_and_a_model_file_leaves_them_out(textbook, refined, tmp_path):
    economy = hj.replace(textbook, LITTLE_RISK)
    shapes = jax.eval_shape(lambda guess: hj.solve(economy, guess=guess).distribution.mass, refined)
    assert shapes.shape == (800,)
    assert to_document(refined.economy) == to_document(economy)
    hj.save(refined, tmp_path / "steady.npz")
    assert hj.restore(tmp_path / "steady.npz").economy.grid == refined.economy.grid


def test_an_estimate_goes_on_with_the_nodes_that_its_answer_needs(textbook, refined):
    start = hj.replace(textbook, LITTLE_RISK | {"earnings.persistent_sd": 0.05})
    target = {"interest_rate": float(refined.moments["interest_rate"])}
    fit = hj.estimate(start, {"earnings.persistent_sd": (0.02, 0.2)}, target)
    assert fit.economy.grid.distribution_points == 800
    assert float(fit.economy.earnings.persistent_sd) == pytest.approx(0.03, rel=1e-3)


class Premium(eqx.Module):
    """Three points more on wealth above 1.1 times capital, and none below capital."""

    def schedule(self, wealth, prices):
        rise = jnp.clip((wealth / prices.capital - 1) / 0.1, 0, 1)
        return 0.03 * rise**2 * (3 - 2 * rise), None


def test_savings_that_jump_under_a_users_own_returns_are_right(textbook):
    """Policy iteration finds 7.78 for this premium, and the Euler equation alone 10.3."""
    steady = hj.solve(hj.replace(textbook, {"returns": Premium()}))
    assert float(steady.moments["capital"]) == pytest.approx(7.78, rel=2e-3)


@pytest.mark.full
def test_savings_that_jump_under_a_little_risk_by_rank_are_those_of_none(textbook):
    safe = hj.replace(textbook, {"returns.ranks": [0.7, 0.75], "returns.mean": [0, 0.03]})
    ours, theirs = (hj.solve(it).moments for it in (hj.replace(safe, {"returns.sd": [0.002, 0.002]}), safe))
    assert float(ours["capital"]) == pytest.approx(float(theirs["capital"]), rel=1e-3)


@pytest.mark.full
def test_savings_that_jump_are_refused_with_hours(textbook):
    changes = {"returns.wealth": [1, 1.1], "returns.mean": [0, 0.03], "preferences.frisch": 1e-4}
    with pytest.raises(hj.SolveError, match="Savings then jump, which is solved only with fixed hours"):
        hj.solve(hj.replace(textbook, changes))


@pytest.mark.full
def test_a_tail_that_the_usual_cap_would_cut_goes_on_beyond_it(textbook):
    risky = {
        "returns.wealth": [1.0],
        "returns.sd": [0.14],
        "preferences.crra": 1.5,
        "preferences.beta_mean": 0.94,
    }
    economy = hj.replace(textbook, risky)
    steady = hj.solve(economy)
    far = hj.solve(hj.replace(economy, {"grid.top": 1e15} | nodes(320, 400)), check=False)
    with pytest.warns(hj.AccuracyWarning, match="sits at the cap"):
        cut = hj.solve(hj.replace(economy, {"grid.tail": "truncate"}), check=False)
    misses = [abs(float(it.moments["top_1"] - far.moments["top_1"])) for it in (steady, cut)]
    assert steady.economy.grid.tail == "pareto" and misses[0] < 2e-3 < misses[1]


@pytest.mark.full
@JUST_CONSTRAINED
def test_random_economies_meet_the_stated_accuracy_on_the_nodes_that_are_chosen():
    """As for the engine's grids, none may miss it by more than twice."""
    for seed in range(101, 141, 2):
        risk = float(np.exp(np.random.default_rng(seed).uniform(np.log(0.02), 0)))
        economy = hj.replace(random_economy(seed), nodes(None, None) | {"earnings.persistent_sd": risk})
        found, truth = hj.solve(economy), hj.solve(hj.replace(economy, nodes(640, 800)), check=False)
        for name, value in truth.moments.items():
            accuracy = economy.stated_accuracy(name, float(value))
            if accuracy and np.isfinite(value):
                assert abs(found.moments[name] - value) <= 2 * accuracy, (seed, name)
