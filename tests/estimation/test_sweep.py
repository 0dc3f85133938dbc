import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hetjax as hj
from hetjax.estimation.parallel import batches
from tests.estimation import discord
from tests.estimation.devices import work
from tests.estimation.toys import Solow

OVER = {"saving": [0.9, 0.1, 0.3, 0.6], "share": [0.2, 0.3, 0.5]}


@pytest.mark.parametrize("batch", [None, 5])
def test_a_grid_matches_the_closed_form_and_failures_spoil_nothing(batch):
    with pytest.warns(
        hj.AccuracyWarning, match="No solution at 4 of 12 points, first at saving = 0.9, share = 0.2"
    ):
        found = hj.sweep(Solow(), OVER, batch=batch)
    saving, share = np.meshgrid(*OVER.values(), indexing="ij")
    expected = np.where(saving + share < 1, (saving / 0.1) ** (1 / (1 - share)), np.nan)
    np.testing.assert_allclose(found.grid("capital"), expected, rtol=1e-12)
    np.testing.assert_array_equal(found.grid("share"), share)
    assert found.statuses == ["no_stationary_distribution"] * 3 + ["ok"] * 8 + ["no_stationary_distribution"]
    assert found.to_pandas().shape[0] == 12


def test_paired_lists_and_chosen_moments():
    own = {"steps": lambda steady: steady.diagnostics["steps"]}
    found = hj.sweep(
        Solow(), {"saving": [0.2, 0.2], "spread": [1, 1.5]}, paired=True, of="top_5", moments=own
    )
    assert found.shape == (2,) and set(found.moments) == {"top_5", "steps"}
    assert found.moments["top_5"] == pytest.approx([0.25951, 0.44241], abs=1e-4)
    assert found.moments["steps"][1] <= 1 < found.moments["steps"][0]


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({}, {}, "at least one"),
        ({"saving": []}, {}, "saving must be"),
        ({"savng": [0.1]}, {}, "Did you mean saving"),
        (OVER, {"paired": True}, "4 and 3"),
        (dict.fromkeys(["saving", "share", "spread"], np.ones(1000)), {}, "limit of 1,000,000"),
        ({"saving": [0.1, 0.2]}, {"batch": 0}, "batch must be"),
    ],
)
def test_bad_sweeps_are_refused(over, options, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.sweep(Solow(), over, **options)


def test_an_accelerator_takes_as_many_points_as_fit(monkeypatch):
    needed = batches.bytes_needed(lambda model: model.solve(), hj.replace(Solow(), {"spread": 1.0}))
    assert 2 * 1500 * 8 <= needed < 10**6
    assert batches.batch_size(None, 1000, lambda: needed) == 1
    monkeypatch.setattr(batches, "device_memory", lambda: 21 * needed)
    assert batches.batch_size(None, 1000, lambda: needed) == 10
    assert batches.batch_size(None, 3, lambda: needed) == 3
    assert batches.batch_size(None, 1000, lambda: 100 * needed) == 1


def launch(processes, devices, *arguments, script="devices", succeeds=True):
    """What each task prints, in a job that has srun's variables and stays on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = str(unused.getsockname()[1])
    dropped = ("proxy", "ompi_", "jax_coordinator")
    job = {key: value for key, value in os.environ.items() if not any(d in key.lower() for d in dropped)}
    job |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    job |= {"JAX_COORDINATOR_PORT": port, "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    job |= {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": str(processes)}
    running = [
        subprocess.Popen(
            [sys.executable, "-m", f"tests.estimation.{script}", *map(str, arguments)],
            cwd=Path(__file__).parents[2],
            env=job | {"SLURM_PROCID": str(rank), "SLURM_LOCALID": str(rank)},
            stdout=subprocess.PIPE,
        )
        for rank in range(processes)
    ]
    try:
        outputs = [process.communicate(timeout=600)[0] for process in running]
    finally:
        for process in running:
            process.kill()
    assert [process.returncode == 0 for process in running] == [succeeds] * processes
    return outputs


@pytest.mark.parametrize(("processes", "devices"), [pytest.param(1, 3, marks=pytest.mark.full), (2, 2)])
def test_several_devices_and_processes_give_the_results_of_one(processes, devices):
    expected = work()
    for output in launch(processes, devices):
        found = json.loads(output)
        assert found.pop("devices") == processes * devices and found.pop("sharded calls") > 10
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-12, err_msg=name)


def test_hosts_that_disagree_fail_or_are_stopped_keep_together(tmp_path):
    outputs = launch(2, 1, tmp_path, script="discord", succeeds=False)
    first, second = (json.loads(output) for output in outputs)  # and neither outlived its SIGTERM
    errors = [found.pop("error") for found in (first, second)]
    assert first == second and errors == ["on task 1: no model here", "no model here"]
    assert first["interrupted"] == "interrupted" and first["resumed"] == first["starts"]
    assert [end["outcome"] for end in first["starts"]] == ["converged"] * 3
    assert first["moments"] == pytest.approx({"sum": 1.0, "square": 0.25}, abs=1e-5)
    assert first["swept"] == pytest.approx(np.linspace(0.1, 0.9, 6) + 0.5, abs=1e-5)
    assert (tmp_path / "cut.npz").exists()
    resumed = hj.sweep(discord.MODEL, discord.OVER, checkpoint=tmp_path / "cut.npz")
    assert resumed.moments["sum"] == pytest.approx(first["swept"], abs=1e-5)


@pytest.mark.full
@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("sweep atkeson-irie --over family.sd=0.3:0.5:5 --of gini", "moments"),
        ("estimate atkeson-irie --free family.sd=0.3:0.6 --target gini=0.4 --starts 3", "parameters"),
        ("sweep aiyagari-1994 --over preferences.crra=2:4:5 --of gini", "moments"),
    ],
)
def test_a_distributed_command_reports_once_and_as_one_process_does(cli, tmp_path, command, key):
    first, second = launch(2, 1, *command.split(), "--distributed", "--json", "--out", tmp_path)
    assert not second and json.loads(first) == json.loads((tmp_path / "result.json").read_text())
    ((name, expected),) = cli(*command.split(), "--json").data[key].items()
    np.testing.assert_allclose(json.loads(first)[key][name], expected, rtol=1e-6)


def test_distributed_needs_a_launcher(cli, monkeypatch):
    for name in ("SLURM_STEP_NODELIST", "OMPI_MCA_orte_hnp_uri"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("jax.distributed.initialize", None)
    result = cli("sweep", "atkeson-irie", "--over", "family.sd=0.3:0.5:3", "--distributed")
    assert result.exit_code == 2 and "with srun" in result.stderr
