"""A quick use of every dependency, which only `.ci/lowest` runs, with the lowest versions allowed."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from hetjax.cli import app
from tests.estimation.toys import FREE, TARGETS, TRUTH, Solow

COMMANDS = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]


def test_every_command_has_help_and_a_slip_is_an_error_of_usage(cli):
    for command in COMMANDS:
        assert "--json" in cli(command, "--help").stdout
    assert cli("solve").exit_code == cli("solve", "atkeson-irie", "--jsno").exit_code == 2


def test_a_command_writes_its_results_and_a_second_run_agrees(tmp_path, monkeypatch):
    monkeypatch.setenv("HETJAX_CACHE_DIR", str(tmp_path / "cache"))
    command = [sys.executable, "-m", "hetjax", "sweep", "atkeson-irie", "--over", "family.sd=0.3:0.4:2"]
    command += ["--of", "gini,top_1", "--out", tmp_path / "out", "--overwrite"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert "gini" in first.stdout and second.stdout == first.stdout and "Warning" not in first.stderr
    assert (tmp_path / "out" / "sweep.png").exists() and any((tmp_path / "cache" / "programs").iterdir())


@pytest.mark.parametrize("options", [{"starts": 3, "batch": 2}, {"optimizer": "lbfgs"}])
def test_an_estimate_is_found_and_saved(options, tmp_path):
    hj.save(hj.estimate(Solow(0.35, 0.45), FREE, TARGETS, **options), tmp_path / "fit.npz")
    assert hj.restore(tmp_path / "fit.npz").parameters == pytest.approx(TRUTH, rel=1e-4)


def test_the_textbook_economy_solves_and_has_a_derivative():
    def capital(beta):
        return hj.solve(hj.replace(economy, {"preferences.beta_mean": beta})).moments["capital"]

    economy = hj.replace(
        hj.load("aiyagari-1994"), {"grid.policy_points": 100, "grid.distribution_points": 200}
    )
    slope = hj.sensitivity(economy, "capital", "preferences.beta_mean")["capital"]["preferences.beta_mean"]
    assert slope == pytest.approx(float(capital(0.96001) - capital(0.95999)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "dta"])
def test_a_survey_is_read(kind, tmp_path):
    survey = pd.DataFrame({"wealth": np.tile([10.0, 20, 30, 40], 50), "weight": 1.0, "région": "Île"})
    file = tmp_path / f"survey.{kind}"
    writers = {
        "csv": lambda: survey.to_csv(file, index=False, encoding="cp1252"),
        "xlsx": lambda: survey.to_excel(file, index=False),
        "parquet": lambda: survey.to_parquet(file),
        "dta": lambda: survey.to_stata(file, write_index=False, version=118),
    }
    writers[kind]()
    assert hj.data_moments(file, moments=["gini"]).moments["gini"] == pytest.approx(0.25)
