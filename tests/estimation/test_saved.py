import json
import pickle
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.io.files import archive
from hetjax.io.saved import describe
from tests.estimation.toys import FREE, TARGETS, Formula, Solow, valley

OLD = Path(__file__).parent / "format_1"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "result.npz"


def test_a_fit_comes_back_whole_and_can_be_worked_on(file):
    fit = hj.estimate(
        Solow(), FREE, {name: {"value": v, "standard_error": 0.01} for name, v in TARGETS.items()}
    )
    hj.save(fit, file)
    back = hj.restore(file)
    assert str(back) == str(fit) and back.history == fit.history
    assert back.standard_errors == fit.standard_errors
    assert eqx.tree_equal((back.economy, back.solution), (fit.economy, fit.solution))
    assert back.bands("gini").standard_errors["gini"] == pytest.approx(0.01)
    about = describe(file)
    assert about["format"] == 1 and about["versions"]["hetjax"] == hj.__version__
    assert about["model"]["saving"] == fit.parameters["saving"]


def test_solutions_transitions_and_sweeps_come_back(file):
    model = hj.replace(Solow(), {"saving": 0.2})
    for result in (hj.solve(model), hj.transition(model, {"year": [3, 4], "saving": [0.2, 0.3]})):
        hj.save(result, file, model=model)
        assert eqx.tree_equal(hj.restore(file), result)
        assert describe(file)["model"]["share"] == 0.3
    swept = hj.sweep(model, {"saving": [0.1, 0.2]})
    hj.save(swept, file)
    assert str(hj.restore(file)) == str(swept)


def test_code_is_not_saved_but_the_estimates_are(file):
    fit = hj.estimate(Formula(valley), {"a": (-2, 2)}, {"along": 0.25})
    hj.save(fit, file)
    with pytest.warns(hj.AccuracyWarning, match="valley is code"):
        back = hj.restore(file)
    assert back.parameters == fit.parameters and back.economy is None
    with pytest.raises(hj.ModelError, match="without its model"):
        back.bootstrap()


@pytest.mark.parametrize(
    "kind", [["hetjax.gone", "Steady"], ["hetjax.core.results", "Solution"], ["pathlib", "Path"]]
)
def test_moments_outlive_their_class(file, kind):
    hj.save(hj.solve(Solow()), file)
    header, arrays = archive.read(file)
    header["details"]["result"]["class"] = kind
    archive.write(file, header, arrays)
    with pytest.warns(hj.AccuracyWarning, match="only in part"):
        back = hj.restore(file)
    assert type(back) is hj.Solution and back.moments["capital"] == pytest.approx(2 ** (1 / 0.7))


def test_pickles_newer_formats_and_mistakes_are_refused(file):
    with pytest.raises(hj.DataError, match="cannot read"):
        hj.restore(file)
    file.write_bytes(pickle.dumps({"moments": 1}))
    with pytest.raises(hj.DataError, match="not written by hetjax"):
        hj.restore(file)
    np.savez(file, hetjax=np.array([{"format": 1}], dtype=object))
    with pytest.raises(hj.DataError, match="not written by hetjax"):
        hj.restore(file)
    np.savez(file, hetjax=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8))
    with pytest.raises(hj.DataError, match="newer hetjax"):
        hj.restore(file)
    with pytest.raises(hj.DataError, match="is a checkpoint"):
        hj.restore(OLD / "checkpoint.npz")
    with pytest.raises(hj.ModelError, match="a result and then a file"):
        hj.save(file, hj.solve(Solow()))
    with pytest.raises(hj.ModelError, match="outside jit"):
        jax.jit(lambda saving: hj.save(hj.solve(Solow(saving)), file))(0.2)
    with pytest.raises(hj.DataError, match="cannot write"):
        hj.save(hj.solve(Solow()), file / "below.npz")


# The files in format_1 are never to be written again.
def test_files_of_format_1_still_open():
    fit = hj.restore(OLD / "fit.npz")
    assert fit.economy.name == "random-growth"
    assert float(fit.economy.family.sd) == fit.parameters["family.sd"]
    assert fit.moments["pareto_exponent"] == pytest.approx(1.5)
    assert 0 < fit.standard_errors["family.sd"] < 0.02
    assert hj.restore(OLD / "solution.npz").moments["pareto_exponent"] == pytest.approx(1.5)
    assert hj.restore(OLD / "transition.npz").years.tolist() == [2000, 2001, 2002]


def test_a_steady_state_of_format_1_opens_whole_and_starts_a_search():
    old = hj.restore(OLD / "steady_state.npz")
    assert old.found.slow.masses.made and old.policy.cash.shape == (3, 1, 40)
    again = hj.solve(old.economy, guess=old)
    assert again.diagnostics["evaluations"] <= 2 < old.diagnostics["evaluations"]
    assert again.moments["capital"] == pytest.approx(7.1965441, rel=1e-7)


RELEASED = OLD / "release_0_1"
# What the release itself gave for these calls, on the results in its files.
VALUES = json.loads((RELEASED / "values.json").read_text(encoding="utf-8"))
HALVES = [0, 0.5, 1]
OF_A_STEADY_STATE = {
    "top_5": lambda steady: steady.distribution.top_share(0.05),
    "consumption": lambda steady: steady.cross_section().by_wealth("consumption", HALVES),
    "policy": lambda steady: steady.policy.consumption(5.0),
    "wage": lambda steady: steady.prices.wage,
    "gini": lambda steady: steady.by_state.among(earnings=0).gini(),
}
OF_A_PATH = {
    "top_5": lambda path: path.distribution(2004).top_share(0.05),
    "welfare": lambda path: path.welfare(HALVES).gain,
    "consumption": lambda path: path.cross_section(2004).by_wealth("consumption", HALVES),
    "split": lambda path: path.split().direct["gini"],
    "policy": lambda path: path.policy(2004).consumption(5.0),
}


@pytest.mark.filterwarnings("ignore:The horizon is too short for welfare")
@pytest.mark.parametrize("name", VALUES)
def test_a_result_of_the_first_release_opens_whole_and_can_be_saved_again(name, file, monkeypatch):
    # Policies are worked out again, and the release rounded the corner over the whole first interval.
    monkeypatch.setattr("hetjax.engine.language.grid._WIDEST_CORNER", 1e9)
    old = hj.restore(RELEASED / f"{name}.npz")
    hj.save(old, file)
    again, calls = hj.restore(file), OF_A_PATH if name.endswith("path") else OF_A_STEADY_STATE
    assert type(again) is (hj.TransitionPath if calls is OF_A_PATH else hj.SteadyState)
    assert jax.tree.all(jax.tree.map(np.array_equal, again.moments, old.moments))
    for call, wanted in VALUES[name].items():
        if call == "mobility":  # the release counted lotteries as moves, and so could find far more
            assert 0 < again.mobility(2, HALVES)[0, 1] < wanted[1] + 0.002
            continue
        assert np.ravel(calls[call](again)).tolist() == pytest.approx(wanted, rel=1e-6), call


def test_the_first_releases_fit_profile_and_welfare_open_whole():
    fit = hj.restore(RELEASED / "aiyagari_fit.npz")
    assert float(fit.solution.moments["capital"]) == pytest.approx(7) and fit.solution.policy.cash.size
    ages = hj.restore(RELEASED / "life_cycle.npz").by_age().moments["wealth"]
    assert np.asarray(ages) == pytest.approx(
        np.asarray(hj.restore(RELEASED / "profile.npz").moments["wealth"])
    )
    assert hj.restore(RELEASED / "welfare.npz").ranks[-1] == 1


class Labelled(hj.Solution):
    label: str = "none"


def test_a_field_added_since_a_file_was_saved_takes_its_default(file):
    hj.save(Labelled({"capital": 2.0}, label="first"), file)
    header, arrays = archive.read(file)
    del header["details"]["result"]["fields"]["label"]
    archive.write(file, header, arrays)
    back = hj.restore(file)
    assert type(back) is Labelled and back.label == "none" and back.moments["capital"] == 2.0
