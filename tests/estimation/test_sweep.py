import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hetjax as hj
from hetjax.estimation import batches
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


@pytest.mark.parametrize(("processes", "devices"), [(1, 3), (2, 2)])
def test_several_devices_and_processes_give_the_results_of_one(processes, devices):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-m", "tests.estimation.devices", str(port), str(processes)]
    running = [
        subprocess.Popen(
            [*command, str(rank)], cwd=Path(__file__).parents[2], env=environment, stdout=subprocess.PIPE
        )
        for rank in range(processes)
    ]
    try:
        outputs = [process.communicate(timeout=600)[0] for process in running]
    finally:
        for process in running:
            process.kill()
    expected = work()
    for output in outputs:
        found = json.loads(output.splitlines()[-1])
        assert found.pop("devices") == processes * devices and found.pop("sharded calls") > 10
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-8, atol=1e-12, err_msg=name)
