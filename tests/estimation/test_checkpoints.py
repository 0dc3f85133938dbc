import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optax
import pytest

import hetjax as hj
from hetjax.estimation.moment_map import MomentMap
from hetjax.io.files import archive
from hetjax.io.files.checkpoint import read_checkpoint
from tests.estimation.toys import FREE, TARGETS, TRUTH, Formula, Rough, Solow, valley

VALLEY = {"free": {"a": (-2, 2), "b": (-2, 2)}, "targets": {"across": 0.0, "along": 0.0, "product": 1.03}}


class Killed(BaseException):
    pass


def fail_on_solve(monkeypatch, number, error):
    real, calls = MomentMap.solve, iter(range(10**6))

    def solve(*arguments):
        if next(calls) == number:
            raise error
        return real(*arguments)

    monkeypatch.setattr(MomentMap, "solve", solve)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Formula, {}),
        (Rough, {}),
        (Formula, {"starts": 3}),
        pytest.param(Formula, {"optimizer": optax.lbfgs()}, marks=pytest.mark.full),
    ],
)
def test_a_run_killed_at_any_solve_resumes_to_the_same_estimate(tmp_path, monkeypatch, kind, options):
    model = kind(valley, -1.2, 1.0)
    whole = hj.estimate(model, **VALLEY, **options)
    for number in range(0, whole.evaluations, 1 if not options else 9):
        file = tmp_path / f"{number}.npz"
        with monkeypatch.context() as patch, pytest.raises(Killed):
            fail_on_solve(patch, number, Killed)
            hj.estimate(model, **VALLEY, **options, checkpoint=file)
        resumed = hj.estimate(model, **VALLEY, **options, checkpoint=file)
        assert resumed.history == whole.history


@pytest.mark.full
def test_a_process_that_is_killed_resumes(tmp_path):
    file = tmp_path / "run.npz"
    script = (
        "import sys, hetjax as hj; from tests.estimation.toys import *\n"
        "while True: hj.estimate(Solow(), FREE, TARGETS, checkpoint=sys.argv[1], resume=False)"
    )
    with subprocess.Popen([sys.executable, "-c", script, file], cwd=Path(__file__).parents[2]) as process:
        try:
            # Every look at the file, whenever it falls, finds a whole checkpoint.
            while process.poll() is None and not (
                file.exists() and read_checkpoint(file)[0]["counts"]["solves"] > 4
            ):
                time.sleep(0.002)
        finally:
            process.kill()
    assert file.exists()
    resumed, whole = hj.estimate(Solow(), FREE, TARGETS, checkpoint=file), hj.estimate(Solow(), FREE, TARGETS)
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-8)


def test_ctrl_c_leaves_the_best_point_so_far(tmp_path, monkeypatch):
    whole, file = hj.estimate(Solow(), FREE, TARGETS), tmp_path / "run.npz"
    with monkeypatch.context() as patch, pytest.warns(hj.AccuracyWarning, match="interrupted"):
        fail_on_solve(patch, 6, KeyboardInterrupt)
        fit = hj.estimate(Solow(), FREE, TARGETS, checkpoint=file)
    assert fit.status == "interrupted" and "interrupted" in str(fit)
    assert 1 < len(fit.history) < len(whole.history) and fit.history == whole.history[: len(fit.history)]
    assert fit.parameters == fit.history[-1]["parameters"]
    assert hj.estimate(Solow(), FREE, TARGETS, checkpoint=file).parameters == pytest.approx(whole.parameters)


@pytest.fixture
def checkpoint(tmp_path):
    with pytest.warns(hj.AccuracyWarning, match="limit of steps"):
        hj.estimate(Solow(), FREE, TARGETS, steps=3, checkpoint=tmp_path / "run.npz")
    return tmp_path / "run.npz"


def assert_refused(file, message, **change):
    before = file.read_bytes()
    with pytest.raises(hj.DataError, match=message):
        hj.estimate(**{"model": Solow(), "free": FREE, "targets": TARGETS} | change, checkpoint=file)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Solow(depreciation=0.11)}, "its model"),
        ({"targets": TARGETS | {"gini": 0.7}}, "its targets"),
        ({"free": FREE | {"spread": (0.3, 2.5)}}, "bounds"),
        ({"weights": "identity"}, "its weights"),
        ({"optimizer": "adam"}, "its optimiser"),
        ({"starts": 2}, "its starts"),
        ({"moments": {"gini": lambda steady: steady.moments["top_10"]}}, "now gives other moments"),
    ],
)
def test_the_checkpoint_of_another_estimate_is_refused(checkpoint, change, message):
    assert_refused(checkpoint, message, **change)


def test_a_cut_damaged_or_foreign_file_is_refused(checkpoint):
    whole = checkpoint.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 12).astype(int):
        checkpoint.write_bytes(whole[:length])
        assert_refused(checkpoint, "cut short or damaged")
    checkpoint.write_bytes(whole.replace(b"Solow", b"Swann"))
    assert_refused(checkpoint, "cut short or damaged")
    np.savez(checkpoint, mine=np.arange(3))
    assert_refused(checkpoint, "not written by hetjax")
    assert_refused(checkpoint, "not written by hetjax", resume=False)
    hj.save(hj.solve(Solow()), checkpoint)
    assert_refused(checkpoint, "a saved result, not a checkpoint")
    archive.write(checkpoint, {"kind": "checkpoint"}, {})
    assert_refused(checkpoint, "damaged")


def test_a_failed_write_keeps_the_last_checkpoint(checkpoint, monkeypatch):
    def full_disk(stream, **arrays):
        stream.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    assert_refused(checkpoint, "No space left")
    assert list(checkpoint.parent.iterdir()) == [checkpoint]


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    file = tmp_path / "old.npz"
    file.write_bytes((Path(__file__).parent / "format_1" / "checkpoint.npz").read_bytes())
    before = read_checkpoint(file)[0]["counts"]["solves"]
    fit = hj.estimate(Solow(), FREE, TARGETS, checkpoint=file)
    assert fit.parameters == pytest.approx(TRUTH, rel=1e-4) and fit.evaluations > before > 3
