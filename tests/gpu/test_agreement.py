"""Each model at its full size, on the GPU and on the CPU: `pytest -m gpu`."""

import pytest

from benchmarks.gpu.agreement import gradient_gap, moment_gap
from benchmarks.gpu.runner import run
from benchmarks.gpu.table import AGREEMENT, MODELS

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def records():
    return run(AGREEMENT, seconds=450)


@pytest.fixture(params=MODELS)
def readings(request, records):
    sides = records[request.param], records[f"{request.param}/cpu"]
    for side in sides:
        assert side["outcome"] == "done", f"{side['cause']}\n{side.get('log', '')}"
    assert [side["platform"] for side in sides] == ["gpu", "cpu"]
    return [side["found"] for side in sides]


def test_the_status_is_the_cpus(readings):
    assert [reading["status"] for reading in readings] == ["ok", "ok"]


def test_the_moments_are_the_cpus(readings):
    assert moment_gap(*readings) <= 1e-8


def test_the_gradients_are_the_cpus(readings):
    assert gradient_gap(*readings) <= 1e-5
