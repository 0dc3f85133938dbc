"""`hj.check` and `--check`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from tests.expected_warnings import SMALL_CASES, allow
from tests.grids import TINY_TEXTBOOK as COARSE

DOUBLE = {"grid.policy_points": 48, "grid.distribution_points": 72}
SET = [part for key, value in COARSE.items() for part in ("--set", f"{key}={value}")]
BETA, Z = "preferences.beta_mean", "technology.productivity"


class Area(eqx.Module):
    """The trapezoid rule for the integral of scale x² on [0, 1], which is scale / (6 n²) too large."""

    scale: float = 3.0
    cells: int = eqx.field(static=True, default=10)

    def solve(self, guess=None):
        area = jnp.trapezoid(self.scale * jnp.linspace(0, 1, self.cells + 1) ** 2, dx=1 / self.cells)
        return hj.Solution({"area": area, "endless": jnp.inf}, status=10 * (self.cells > 100))


@pytest.fixture(scope="module")
def coarse():
    return hj.replace(hj.load("aiyagari-1994"), COARSE)


@SMALL_CASES
def test_the_changes_are_those_of_a_solve_on_twice_the_points(coarse):
    steady, finer = hj.solve(coarse), hj.solve(hj.replace(coarse, DOUBLE))
    with pytest.warns(hj.AccuracyWarning, match=r"distribution_points = 72 moves .*top_10 by"):
        found = hj.check(steady)
    assert not found.ok and found.settings == {"grids": DOUBLE}
    for name in ("capital", "top_1", "gini"):
        assert found.changes[name] == pytest.approx(float(finer.moments[name] - steady.moments[name]))
    assert found.changes["pareto_exponent"] == 0 and found.changes.keys() == steady.moments.keys()
    assert found.to_pandas().loc["capital", "accuracy"] == pytest.approx(0.002 * steady.moments["capital"])


@pytest.mark.full
def test_the_default_grids_pass_and_fixed_prices_stay_fixed():
    textbook = hj.load("aiyagari-1994")
    assert hj.check(hj.solve(textbook)).ok
    found = hj.check(hj.solve(textbook, prices={"base_return": 0.01}), changes={BETA: 0.960001})
    assert found.ok and found.changes["base_return"] == 0 != found.changes["capital"]


@SMALL_CASES
@pytest.mark.full
def test_an_estimate_is_checked_on_its_targets_and_says_how_far_it_would_move(coarse):
    def finer_share(beta):
        return float(hj.solve(hj.replace(coarse, DOUBLE | {BETA: beta})).distribution.top_share(0.05))

    fit = hj.estimate(coarse, {BETA: (0.9, 0.99)}, {"top_5": 0.165})
    with pytest.warns(hj.AccuracyWarning, match="moves top_5 by"):
        found, beta = hj.check(fit), fit.parameters[BETA]
    assert found.changes == pytest.approx({"top_5": finer_share(beta) - fit.moments["top_5"]})
    moved = beta + 1e-3 * np.sign(found.shifts[BETA])
    assert abs(finer_share(moved) - 0.165) < abs(finer_share(beta) - 0.165)


def test_the_shift_in_an_estimate_has_its_closed_form():
    fit = hj.estimate(Area(), {"scale": (1, 5)}, {"area": 1.0})
    with pytest.raises(hj.ModelError, match="Area has no finer_grids"):
        hj.check(fit)
    found = hj.check(fit, changes={"cells": 20})
    assert found.shifts["scale"] == pytest.approx(1 / (1 / 3 + 1 / 2400) - 1 / (1 / 3 + 1 / 600), rel=0.01)


@pytest.mark.full
@SMALL_CASES
@allow("ignore:Setting grid.policy_points")
def test_a_path_is_also_solved_for_twice_the_horizon(coarse):
    start = hj.solve(hj.replace(coarse, {BETA: 0.95}))
    path, options = {"year": [0, 1], Z: [1, 1.05]}, {"periods": 8, "start": start}
    short, long = (hj.transition(coarse, path, horizon=years, **options) for years in (10, 20))
    with pytest.warns(hj.AccuracyWarning, match="horizon = 20 moves .*capital by"):
        found = hj.check(short)
    row = next(row for row in found.rows if (row.refinement, row.moment) == ("horizon", "capital"))
    assert row.year == 7
    assert row.change == pytest.approx(
        float((long.moments["capital"] - short.moments["capital"])[7]), rel=1e-3
    )


def test_a_path_that_does_not_hold_its_arguments_needs_them():
    economy = hj.replace(hj.load("atkeson-irie"), {"grid.time_step": 1 / 50, "diversified.sd": 0.15})
    path = {"year": [2000, 2002], "family.sd": [0.44, 0.5]}
    followed = hj.transition(economy, path, periods=4)
    with pytest.raises(hj.ModelError, match="pass its model, path and options"):
        hj.check(followed)
    finer = hj.transition(hj.replace(economy, {"grid.time_step": 1 / 200}), path, periods=4)
    moved = np.asarray(finer.moments["top_1"] - followed.moments["top_1"])
    found = hj.check(followed, economy, path, periods=4)
    assert found.changes["top_1"] == pytest.approx(moved[np.abs(moved).argmax()])
    assert hj.check(hj.solve(economy)).settings == {"grids": {"grid.time_step": 1 / 200}}


def test_a_finer_solve_that_fails_is_a_warning_and_a_slip_is_an_error():
    solved = hj.solve(Area())
    assert hj.check(solved, Area(), changes={"cells": 20}).changes == pytest.approx(
        {"area": 3 / 2400 - 3 / 600, "endless": 0}
    )
    with pytest.warns(hj.AccuracyWarning, match="could not be checked with cells = 200"):
        assert not hj.check(solved, Area(), changes={"cells": 200}).ok
    with pytest.raises(hj.ModelError, match="Did you mean cells"):
        hj.check(solved, Area(), changes={"cels": 20})
    with pytest.raises(hj.ModelError, match="expected a steady state"):
        hj.check(Area())


def test_the_commands_add_the_check_to_their_output(cli, tmp_path):
    found = cli("solve", "aiyagari-1994", *SET, "--check", "--json", "--out", tmp_path)
    assert found.exit_code == 0 and found.data["check"]["settings"] == {"grids": DOUBLE}
    assert not found.data["check"]["ok"] and any("moves" in note for note in found.data["warnings"])
    assert found.data["check"]["changes"].keys() == found.data["moments"].keys()
    assert (tmp_path / "check.csv").read_text().startswith("moment,refinement,value,change,accuracy")
    free = ("--free", f"{BETA}=0.9:0.99", "--target", "top_5=0.19")
    assert "Shifts in the estimates" in cli("estimate", "aiyagari-1994", *SET, *free, "--check").stdout
