import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from tests.estimation.expected_warnings import FAILED_POINTS, FEW_STEPS, allowing
from tests.estimation.test_checkpoints import Killed, fail_on_solve
from tests.estimation.toys import FREE, TARGETS, Solow

OVER = {"saving": [0.9, 0.1, 0.3, 0.6], "share": [0.2, 0.5]}


class Reached(hj.Solution):
    @property
    def warnings(self):
        return ["It is far out."] if self.moments["place"] > 2 else []


class Stepping(eqx.Module):
    """It is solved only from a guess nearby."""

    place: float = 0.0

    def solve(self, guess=None):
        start = 0.0 if guess is None else guess.moments["place"]
        return Reached({"place": self.place}, status=jnp.where(abs(self.place - start) <= 1, 0, 6))


def cut(monkeypatch, number, *arguments, **options):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        fail_on_solve(patch, number, Killed)
        hj.sweep(*arguments, **options)


@pytest.mark.parametrize(("model", "over"), [(Solow(), OVER), (Stepping(), {"place": [0, 1, 2, 3, 9, 4, 5]})])
@FAILED_POINTS
@allowing("The model warns at .*It is far out")
def test_a_sweep_killed_at_any_solve_resumes_to_the_same_result(model, over, tmp_path, monkeypatch):
    whole = hj.sweep(model, over)
    for number in range(len(whole.status)):
        cut(monkeypatch, number, model, over, checkpoint=(file := tmp_path / f"{number}.npz"))
        resumed = hj.sweep(model, over, checkpoint=file)
        assert (resumed.statuses, resumed.warnings) == (whole.statuses, whole.warnings)
        assert list(resumed.moments) == list(whole.moments)
        for name, values in whole.moments.items():
            np.testing.assert_allclose(resumed.moments[name], values, rtol=1e-12)


def test_resuming_solves_only_what_is_left_and_one_point_as_a_check(tmp_path, monkeypatch):
    over, file = {"saving": np.linspace(0.1, 0.6, 10)}, tmp_path / "run.npz"
    cut(monkeypatch, 7, Solow(), over, batch=1, checkpoint=file)
    with monkeypatch.context() as patch:
        fail_on_solve(patch, 4, Killed)
        assert hj.sweep(Solow(), over, batch=1, checkpoint=file).ok.all()
    cut(monkeypatch, 9, Solow(), over, checkpoint=file, resume=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Solow(depreciation=0.11)}, "its model"),
        ({"over": OVER | {"share": [0.2, 0.4]}}, "its points"),
        ({"over": OVER | {"share": [0.2]}}, "its points"),
        ({"over": {"saving": OVER["saving"], "spread": OVER["share"]}}, "its parameters"),
        ({"of": "gini"}, "its moments"),
        ({"moments": {"own": lambda steady: steady.moments["gini"]}}, "now gives other moments"),
    ],
)
@FAILED_POINTS
def test_the_checkpoint_of_another_sweep_is_refused(change, message, tmp_path):
    call = {"model": Solow(), "over": OVER, "moments": {"own": capital}, "checkpoint": tmp_path / "run.npz"}
    hj.sweep(**call)
    before = call["checkpoint"].read_bytes()
    with pytest.raises(hj.DataError, match=f"another sweep: .*{message}"):
        hj.sweep(**call | change)
    assert call["checkpoint"].read_bytes() == before


def capital(steady):
    return steady.moments["capital"]


@FAILED_POINTS
@FEW_STEPS
def test_a_sweep_and_an_estimate_refuse_each_others_files_and_cut_ones(tmp_path):
    swept, fitted = tmp_path / "sweep.npz", tmp_path / "fit.npz"
    hj.sweep(Solow(), OVER, checkpoint=swept)
    hj.estimate(Solow(), FREE, TARGETS, steps=0, checkpoint=fitted)
    with pytest.raises(hj.DataError, match="another command, estimate"):
        hj.sweep(Solow(), OVER, checkpoint=fitted)
    with pytest.raises(hj.DataError, match="another command, sweep"):
        hj.estimate(Solow(), FREE, TARGETS, checkpoint=swept)
    swept.write_bytes(swept.read_bytes()[:-100])
    with pytest.raises(hj.DataError, match="cut short"):
        hj.sweep(Solow(), OVER, checkpoint=swept)
