import json
import os
from pathlib import Path

import pytest

import hetjax as hj
from tests.estimation.test_checkpoints import Killed, fail_on_solve

MODEL = "atkeson-irie"
ONE = ("estimate", MODEL, "--free", "family.sd=0.3:0.6")
EXPONENT = (*ONE, "--target", "pareto_exponent=1.5:0.03")


def exponent(sd):
    return float(hj.solve(hj.replace(hj.load(MODEL), {"family.sd": sd})).moments["pareto_exponent"])


def test_sensitivity_agrees_with_differences(cli):
    options = "--of", "pareto_exponent", "--to", "family.sd", "--set", "family.sd=0.4"
    found = cli("sensitivity", MODEL, *options, "--json").data
    slope = (exponent(0.40001) - exponent(0.39999)) / 2e-5
    assert found["jacobian"] == {"pareto_exponent": {"family.sd": pytest.approx(slope, rel=1e-6)}}
    assert found["elasticity"]["pareto_exponent"]["family.sd"] == pytest.approx(slope * 0.4 / exponent(0.4))


def test_estimate_writes_its_results_and_does_not_overwrite_them(cli, tmp_path):
    found = cli(*EXPONENT, "--out", tmp_path, "--json").data
    sd = found["parameters"]["family.sd"]
    assert found["status"] == "ok" and found["targets"] == {"pareto_exponent": 1.5}
    assert exponent(sd) == pytest.approx(1.5) and found["loss"] < 1e-8 and found["evaluations"] > 1
    slope = (exponent(sd + 1e-5) - exponent(sd - 1e-5)) / 2e-5
    assert found["standard_errors"]["family.sd"] == pytest.approx(0.03 / abs(slope), rel=1e-5)
    assert float(hj.load(tmp_path / "model.toml").family.sd) == sd
    assert hj.restore(tmp_path / "fit.npz").parameters == found["parameters"]
    assert {"estimates.csv", "estimates.tex", "history.csv", "targets.png"} <= {
        f.name for f in tmp_path.iterdir()
    }

    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert "--overwrite" in cli(*EXPONENT, "--out", tmp_path).stderr
    other = cli(*ONE, "--target", "pareto_exponent=1.6", "--out", tmp_path, "--resume")
    assert other.exit_code == 2 and "another estimate" in other.stderr
    elsewhere = cli(*EXPONENT, "--out", tmp_path, "--resume", "--checkpoint", tmp_path / "new.npz")
    assert elsewhere.exit_code == 2
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_ctrl_c_and_resume(cli, tmp_path, monkeypatch):
    command = (*EXPONENT, "--out", tmp_path, "--json")
    monkeypatch.setattr("hetjax.plots.figures", lambda result: {})
    with monkeypatch.context() as patch:
        fail_on_solve(patch, 2, KeyboardInterrupt)
        stopped = cli(*command)
    assert stopped.exit_code == 130 and stopped.data["status"] == "interrupted"
    assert json.loads((tmp_path / "result.json").read_text())["parameters"] == stopped.data["parameters"]
    resumed = cli(*command, "--resume")
    assert resumed.exit_code == 0
    assert resumed.data["history"] == cli(*EXPONENT, "--json").data["history"]
    assert cli(*ONE, "--target", "pareto_exponent=1.6", "--out", tmp_path, "--overwrite").exit_code == 0


def test_a_run_cut_while_it_writes_leaves_the_old_results_and_resumes(cli, tmp_path, monkeypatch):
    def contents():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir() if "checkpoint" not in file.name}

    def cut(*arguments):
        raise Killed

    command = (*EXPONENT, "--out", tmp_path, "--resume")
    monkeypatch.setattr("hetjax.plots.figures", lambda result: {})
    for steps in (1, 50):
        before = contents()
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr("hetjax.io.saved.save", cut)
            cli(*command, "--steps", steps)
        assert contents() == before
        assert cli(*command, "--steps", steps).exit_code == (3 if steps == 1 else 0)

    (result := tmp_path / "result.json").write_text(result.read_text()[:100])
    for file in tmp_path.iterdir():
        file.chmod(0o640)
    replace, order = os.replace, []
    monkeypatch.setattr(Path, "replace", lambda draft, file: order.append(file.name) or replace(draft, file))
    assert cli(*command).exit_code == 0 and json.loads(result.read_text())["status"] == "ok"
    assert order[-1] == "result.json" and {file.name for file in tmp_path.iterdir()} <= set(order)
    assert {file.stat().st_mode & 0o777 for file in tmp_path.iterdir()} == {0o640}


def test_a_sweep_resumes_from_its_folder(cli, tmp_path, monkeypatch):
    command = ("sweep", MODEL, "--over", "family.sd=0.3:0.6:5", "--of", "pareto_exponent", "--out", tmp_path)
    command += ("--batch", 1)  # so that the solves come in order, and can be counted
    with monkeypatch.context() as patch:
        fail_on_solve(patch, 3, KeyboardInterrupt)
        assert cli(*command).exit_code == 130
    assert "Add --resume" in cli(*command).stderr
    other = cli(*command, "--resume", "--set", "family.share=0.06")
    assert other.exit_code == 2 and "another sweep: it differs in its model" in other.stderr
    for solves in (3, 1):  # one to check the model, and those that are left
        with monkeypatch.context() as patch:
            fail_on_solve(patch, solves, Killed)
            found = cli(*command, "--resume", "--json").data
        expected = [exponent(sd) for sd in found["points"]["family.sd"]]
        assert found["moments"]["pareto_exponent"] == pytest.approx(expected, rel=1e-9)
    assert (tmp_path / "sweep.png").exists()


def test_a_checkpoint_is_not_lost_to_a_forgotten_resume(cli, tmp_path):
    file = tmp_path / "run.npz"
    cut_short = cli(*EXPONENT, "--checkpoint", file, "--steps", 1, "--json")
    assert cut_short.exit_code == 3 and cut_short.data["status"] == "not_converged"
    assert "Add --resume" in cli(*EXPONENT, "--checkpoint", file).stderr
    assert "converged" in cli(*EXPONENT, "--checkpoint", file, "--resume").stdout


def test_targets_come_from_a_table_or_from_the_model_file(cli, tmp_path):
    table, model = tmp_path / "targets.csv", tmp_path / "model.toml"
    table.write_text("moment;value;se\npareto_exponent;1,5;0,03\ngini;0,9;0,01\n")
    text = cli("show", MODEL).stdout.partition("[estimate.free")[0]
    model.write_text(
        f"{text}[estimate.free]\nfamily.sd = [0.3, 0.6]\n[estimate.targets]\npareto_exponent = 1.5\n"
    )
    expected = cli(*EXPONENT, "--json").data
    found = cli(*ONE, "--targets", table, "--only", "pareto_exponent", "--json").data
    assert found["standard_errors"] == expected["standard_errors"]
    assert cli("estimate", model, "--json").data["parameters"] == pytest.approx(expected["parameters"])
    model.write_text(f"{text}[estimate.target]\ngini = 0.5\n")
    assert "Did you mean targets" in cli("estimate", model).stderr


def test_sweep_lists_points_moments_and_statuses(cli):
    found = cli("sweep", MODEL, "--over", "family.sd=0.4:0.8:3", "--of", "pareto_exponent", "--json").data
    assert found["points"]["family.sd"] == pytest.approx([0.4, 0.6, 0.8])
    assert found["statuses"] == ["ok", "ok", "invalid_parameters"] and found["status"] == "ok"
    assert found["moments"]["pareto_exponent"] == pytest.approx([exponent(0.4), exponent(0.6), None])
    assert "above grid.max_sd" in found["warnings"][0]
    assert cli("sweep", MODEL, "--over", "family.sd=0.8:0.9:2").exit_code == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "aiyagari-1994"], "nothing is free"),
        (["estimate", "aiyagari-1994", "--free", "preferences.crra=1:5"], "there are no targets"),
        (["estimate", MODEL, "--free", "family.sd=0,3:0,6"], "decimals with a point"),
        (["estimate", MODEL, "--free", "family.sd=0.3"], "PATH=LOW:HIGH"),
        (["estimate", MODEL, "--free", "grid.max_sd=0.5:1"], "is a setting"),
        ([*ONE, "--target", "top_10=70.8"], "Did you mean 0.708"),
        ([*ONE, "--target", "top_10=70.8%"], "Did you mean 0.708"),
        ([*ONE, "--target", "gini=0.5", "--target", "gini=0.6"], "gini is a target twice"),
        ([*EXPONENT, "--resume"], "--resume needs"),
        ([*EXPONENT, "--optimizer", "adm"], "Did you mean adam"),
        (["sweep", MODEL, "--over", "family.sd=0.3:0.6:1e12"], "above the limit"),
        (["sweep", MODEL, "--over", "family.sd=0.3:0.6:2.5"], "whole number"),
        (["sensitivity", MODEL, "--to", "family.sdd"], "Did you mean family.sd"),
    ],
)
def test_bad_input_exits_with_its_cause(cli, arguments, message):
    result = cli(*arguments)
    assert result.exit_code == 2 and message in result.stderr and not result.stdout
