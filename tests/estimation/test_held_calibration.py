"""A reform changes only what it names: calibrated parameters keep their values."""

import pytest

import hetjax as hj
from hetjax.io.files.model_file import to_document, to_toml
from tests.engine.near import approx

DEBT = {"government.debt": 8.0}
TASTES = ("beta", "disutility")


@pytest.fixture(scope="module")
def hank():
    return hj.load("hank")


@pytest.fixture(scope="module")
def more_debt(hank):
    return hj.reform(hank, DEBT)


def test_more_debt_raises_the_rate_and_leaves_tastes_alone(more_debt):
    before, after = more_debt.before.moments, more_debt.after.moments
    assert [after[name] for name in TASTES] == [before[name] for name in TASTES]
    assert after["interest_rate"] == approx(0.00786, abs=2e-5) and after["savings"] == approx(8)
    assert list(more_debt.comparison.parameters["after"]) == ["government.debt"]


def test_the_reformed_economy_solves_to_the_same_numbers_from_any_file(hank, more_debt, tmp_path):
    (tmp_path / "model.toml").write_text(to_toml(more_debt.economy), encoding="utf-8")
    hj.save(more_debt, tmp_path / "reform.npz")
    for economy in (hj.load(tmp_path / "model.toml"), hj.restore(tmp_path / "reform.npz").economy):
        assert hj.solve(economy).moments["interest_rate"] == approx(more_debt.after.moments["interest_rate"])
    assert "calibration_held" not in to_document(hank) and "calibration_held" not in to_toml(hank)


def test_a_later_model_is_a_reform_of_the_first_and_a_result_is_as_it_was_solved(hank, more_debt):
    indebted = hj.replace(hank, DEBT)
    found = hj.compare({"now": hank, "reform": indebted, "apart": hj.solve(indebted)}, of=["welfare", "beta"])
    assert found["reform"]["welfare"] == approx(0.0090, abs=5e-5)
    assert found["now"]["beta"] == found["reform"]["beta"] < found["apart"]["beta"]
    assert found.parameters["apart"]["preferences.beta"] == found["apart"]["beta"]


def test_a_calibrated_parameter_that_is_named_takes_that_value(hank, more_debt):
    impatient = {"preferences.beta": 0.975}
    compared = hj.compare(hank, hj.replace(hank, impatient), of=[*TASTES, "interest_rate"])["economy 2"]
    assert compared["beta"] == 0.975 and compared["disutility"] == more_debt.before.moments["disutility"]
    assert hj.reform(hank, impatient).after.moments["interest_rate"] == approx(compared["interest_rate"])


def test_a_sweep_of_welfare_holds_them_and_any_other_sweep_solves_for_them(hank, tmp_path):
    over, names = {"government.debt": [5.6, 8.0]}, ["welfare", "beta", "interest_rate"]
    for _ in ("begun", "resumed"):
        held = hj.sweep(hank, over, of=names, checkpoint=tmp_path / "run.npz").moments
        assert held["welfare"][0] == approx(0, abs=1e-7) and held["welfare"][1] == approx(0.0090, abs=5e-5)
        assert held["beta"][0] == held["beta"][1] and held["interest_rate"][1] == approx(0.00786, abs=2e-5)
    assert hj.sweep(hank, over).moments["interest_rate"][1] == approx(0.005)


def test_the_command_holds_them_unless_it_is_told_to_recalibrate(cli):
    command = ("compare", "hank", "hank,government.debt=8", "--of", "interest_rate", "--json")
    for flags, rate in {(): 0.00786, ("--recalibrate",): 0.005}.items():
        moments = cli(*command, *flags).data["moments"]
        assert moments["hank,government.debt=8"]["interest_rate"] == approx(rate, abs=2e-5)


@pytest.mark.full
def test_a_reform_ends_where_its_path_does(hank, more_debt):
    own, plain = (
        hj.reform(hank, DEBT, transition=True).path,
        hj.transition(hank, {"year": [0, 1], "government.debt": [5.6, 8]}),
    )
    for path in (own, plain):
        for name in ("interest_rate", *TASTES):
            assert path.moments[name][-1] == approx(more_debt.after.moments[name], abs=1e-6)


@pytest.mark.full
def test_the_best_policy_is_sought_among_the_same_people(hank, more_debt):
    best = hj.optimize(hank, {"government.debt": (5, 8)})
    assert best.parameters == approx(DEBT) and best.value == approx(0.0090, abs=5e-5)
    assert hj.solve(best.economy).moments["interest_rate"] == approx(more_debt.after.moments["interest_rate"])


@pytest.mark.full
def test_the_derivative_of_welfare_is_that_of_a_small_reform(hank):
    found = hj.sensitivity(hank, of=["welfare", "beta"], to=["government.debt", "preferences.beta"])
    up, down = (hj.replace(hank, {"government.debt": 5.6 + step}) for step in (0.01, -0.01))
    gains = hj.compare({"now": hank, "up": up, "down": down}, of=["welfare"])
    slope = (gains["up"]["welfare"] - gains["down"]["welfare"]) / 0.02
    assert found.jacobian["welfare"]["government.debt"] == approx(slope, rel=1e-3)
    assert found.jacobian["beta"] == {"government.debt": 0, "preferences.beta": 1}
