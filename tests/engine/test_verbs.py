"""A user's own model gets every verb and command."""

import numpy as np
import pytest

import hetjax as hj
from tests.engine import economies
from tests.engine.economies import Savers
from tests.engine.near import approx
from tests.grids import ROUGH_GRIDS

pytestmark = ROUGH_GRIDS
SCRIPT = f"{economies.__file__}:Savers"
RISE = {"year": [0, 1], "rate": [0.02, 0.025]}


@pytest.fixture(scope="module")
def steady():
    return hj.solve(Savers())


@pytest.fixture(scope="module")
def path():
    return hj.transition(Savers(), RISE, horizon=151)


def test_types_keep_their_shares_and_a_condition_reads_a_quantile(steady):
    np.testing.assert_allclose(steady.people.mass.sum((1, 2)), [0.7, 0.3], atol=1e-10)
    assert steady.people.mass.min() > -1e-13
    assert steady.moments["transfer"] == approx(0.01 * steady.distribution.quantile(0.75))
    income = 1 + 0.02 * steady.people.mean("wealth") + steady.moments["transfer"]
    assert steady.moments["consumption"] == approx(income)


def test_a_guess_saves_work_and_does_not_change_the_answer(steady):
    far = hj.solve(hj.replace(Savers(), {"crra": 5, "generosity": 0.03}))
    assert hj.solve(Savers(), guess=far).moments == approx(steady.moments, rel=1e-7)
    assert hj.solve(Savers(), guess=steady).diagnostics["evaluations"] < steady.diagnostics["evaluations"]


def test_a_path_runs_from_one_steady_state_to_the_other(steady, path):
    final = hj.solve(hj.replace(Savers(), {"rate": 0.025}))
    for name, series in path.moments.items():
        assert [series[0], series[-1]] == approx(
            [steady.moments[name], final.moments[name]], rel=2e-4, abs=2e-4
        )
    assert path.distribution(7).gini() == approx(path.moments["gini"][7])
    assert path.people(7).mean("consumption") == approx(path.moments["consumption"][7])


@pytest.mark.full
def test_jacobians_of_statistics_and_of_a_lagged_parameter_are_those_of_a_path(steady):
    found = hj.transition(Savers(), {"year": [0, 1], "rate": [0.02, 0.020001]}, horizon=151)
    jacobians = hj.jacobians(steady, 150)
    for name in ("transfer", "consumption", "gini", "patient_spending"):
        moved = (found.moments[name][1:40] - found.moments[name][0]) / 1e-6
        linear = jacobians[name]["rate"].sum(1)[:39]
        np.testing.assert_allclose(linear, moved, atol=0.01 * np.abs(moved).max(), err_msg=name)
    first = jacobians["transfer"]["generosity"][:2, 0]
    assert first == approx([0, steady.moments["upper_quartile"]], abs=1e-9)


@pytest.mark.full
def test_welfare_is_the_value_of_the_extra_interest(steady):
    """By the envelope theorem, a small gift is worth its marginal utility in each year."""
    path = hj.transition(
        hj.replace(Savers(), {"generosity": 0}), RISE | {"rate": [0.02, 0.0201]}, horizon=151
    )
    people, model = path.people(0), Savers()
    consumption, wealth = np.asarray(people["consumption"]), np.asarray(people["wealth"])
    savings = 1.02 * wealth + np.asarray(model.earnings.values)[:, None] - consumption
    moves = hj.Branches((1.0, [model.grid.lottery(savings), model.earnings.move(axis=1)]))
    beta, gift, scale = np.array([0.9, 0.95])[:, None, None], np.zeros_like(wealth), np.zeros_like(wealth)
    for _ in range(250):
        gift = 1e-4 * wealth / consumption**2 + beta * moves.expect(gift)
        scale = 1 / consumption + beta * moves.expect(scale)
    assert path.welfare().mean_gain == approx((people.mass * gift / scale).sum(), rel=0.02)


def test_a_short_horizon_draws_a_warning(path):
    slow = hj.replace(Savers(), {"patience.values": [0.9, 0.975], "crra": 0.7})
    with pytest.warns(hj.AccuracyWarning) as caught:
        hj.transition(slow, RISE | {"rate": [0.0, 0.024]}, horizon=151)
    assert any("horizon of 151 years is too short" in str(warning.message) for warning in caught)


def test_results_are_saved_whole_and_drawn(steady, path, tmp_path):
    for result in (steady, path):
        hj.save(result, tmp_path / "result.npz")
        restored = hj.restore(tmp_path / "result.npz")
        for name, moment in result.moments.items():
            np.testing.assert_array_equal(restored.moments[name], moment)
        assert "lorenz" in hj.plots.figures(restored)
    np.testing.assert_allclose(restored.distribution(3).mass, path.distribution(3).mass, atol=1e-14)


def test_outputs_are_drawn_by_state(steady):
    line = hj.plots.figures(steady)["outputs"].axes[0].lines[-1]
    np.testing.assert_array_equal(
        line.get_ydata(), steady.people["consumption"][1, 2, : len(line.get_xdata())]
    )


def test_an_estimate_recovers_a_parameter(steady):
    start, targets = hj.replace(Savers(), {"crra": 3}), {"gini": steady.moments["gini"]}
    fit = hj.estimate(start, free={"crra": (1, 5)}, targets=targets)
    assert fit.parameters["crra"] == approx(2, abs=1e-4)
    slope = hj.sensitivity(Savers(), of=["gini"], to=["crra"]).jacobian["gini"]["crra"]
    swept = hj.sweep(Savers(), {"crra": [1.9999, 2.0001]}).moments["gini"]
    assert slope == approx((swept[1] - swept[0]) / 2e-4, rel=1e-3)


def test_commands_take_a_file_and_a_name(cli):
    solved = cli("solve", SCRIPT, "--set", "crra=3", "--set", "patience.values.0=0.91", "--json").data
    wanted = hj.solve(hj.replace(Savers(), {"crra": 3, "patience.values.0": 0.91}))
    assert solved["moments"] == approx(wanted.moments) and solved["model"]["crra"] == 3
    assert "patience.shares.1" in cli("show", SCRIPT).stdout


@pytest.mark.parametrize(
    "text, name, message",
    [
        ("from tests.engine.economies import Savers\nmine = Savers()", ":mien", "Did you mean mine?"),
        ("from tests.engine.economies import Savers\nmine = Savers()", "", "add :NAME"),
        ("x = 1\nmine = 1 / 0", ":mine", "In mine.py, line 2, ZeroDivisionError"),
        ("mine = (", ":mine", "SyntaxError"),
        ("mine = 3", ":mine", "is not a model"),
    ],
)
def test_a_fault_in_the_file_is_one_plain_message(cli, tmp_path, text, name, message):
    (tmp_path / "mine.py").write_text(text)
    done = cli("solve", f"{tmp_path / 'mine.py'}{name}")
    assert done.exit_code == 2 and message in " ".join(done.stderr.split())
