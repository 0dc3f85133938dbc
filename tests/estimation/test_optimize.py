"""Searches for the best policy that start on level ground, or are cut short; and what comparisons refuse."""

import jax.numpy as jnp
import pytest

import hetjax as hj
from tests.estimation.test_checkpoints import Killed, fail_on_solve
from tests.estimation.toys import Formula, Solow

BOX = {"a": (-1, 1), "b": (-1, 1)}


def shapes(a, b):
    return {
        "saddle": a**2 - (b - 0.5) ** 2,
        "peak": -(a**2) - 3 * (b - 0.5) ** 2,
        "askew": 3 * a * b - a**2 - b**2,
        "cubic": -(a**3) - b**2,
        "quartic": a**4 - b**2,
        "late": a**2 * (b - 0.3) - (b - 0.5) ** 2,
        "valley": -100 * (b - a**2) ** 2 - (0.5 - a) ** 2,
        "b": b,
        "radius": a**2 + b**2,
        "bent": b - a**2,
        "flat": jnp.ones(()),
    }


@pytest.mark.parametrize(
    ("name", "start", "value"),
    [
        ("saddle", (0.0, 0.2), 1),
        ("saddle", (0.0, 0.5), 1),
        ("askew", (0.0, 0.0), 1),
        ("askew", (0.3, -0.3), 1),
        ("cubic", (0.0, 0.0), 1),
        ("quartic", (0.0, 0.5), 1),
        ("late", (0.0, -0.5), 0.45),
        ("radius", (0.0, 0.0), 2),
    ],
)
def test_a_search_does_not_end_at_a_saddle_or_a_trough(name, start, value):
    best = hj.optimize(Formula(shapes, *start), BOX, name)
    assert best.value == pytest.approx(value, abs=1e-6) and best.history[-1] == pytest.approx(best.value)


@pytest.mark.parametrize("off", [0.0, 1e-11, 1e-7, 1e-4])
def test_a_start_at_the_optimum_is_accepted(off):
    best = hj.optimize(Formula(shapes, off, 0.5 - off), BOX, "peak")
    assert best.parameters == pytest.approx({"a": 0, "b": 0.5}, abs=off + 1e-15)


def test_constraints_count_in_what_is_a_saddle():
    """Along b = a² the objective is least at the start, and on the circle the constraint is level there."""
    best = hj.optimize(Formula(shapes, 0.0, 0.0), BOX, "b", constraints={"bent": (None, 0)})
    assert best.value == pytest.approx(1)
    best = hj.optimize(Formula(shapes, 0.0, 0.0), BOX, "b", constraints={"radius": 0.25})
    assert [best.value, best.shadow_prices["radius"]] == pytest.approx([0.5, 1], abs=1e-4)


def test_an_objective_that_never_moves_is_refused():
    with pytest.raises(hj.SolveError, match="flat does not respond to a, b"):
        hj.optimize(Formula(shapes), BOX, "flat")


def test_a_search_that_is_killed_resumes_with_the_solves_that_were_left(tmp_path, monkeypatch):
    call = Formula(shapes, -0.8, 0.9), BOX, "valley"
    whole = hj.optimize(*call)
    assert whole.parameters == pytest.approx({"a": 0.5, "b": 0.25}, abs=1e-2) and whole.evaluations > 30
    for number in range(1, whole.evaluations, 12):
        with monkeypatch.context() as patch, pytest.raises(Killed):
            fail_on_solve(patch, number, Killed)
            hj.optimize(*call, checkpoint=(file := tmp_path / f"{number}.npz"))
        with monkeypatch.context() as patch:
            # The start and the last solve are checked, and the best point is solved again.
            fail_on_solve(patch, whole.evaluations - number + 3, Killed)
            resumed = hj.optimize(*call, checkpoint=file)
        assert (resumed.history, resumed.parameters) == (whole.history, whole.parameters)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Solow(share=0.35)}, "its model"),
        ({"over": {"saving": (0.1, 0.4)}}, "its parameters or bounds"),
        ({"minimize": True}, "its objective"),
        ({"constraints": {"output": (0, 2)}}, "its constraints"),
        ({"objective": lambda steady: steady.moments["output"]}, "now gives other moments"),
    ],
)
def test_the_checkpoint_of_another_search_is_refused(change, message, tmp_path):
    call = {"model": Solow(), "over": {"saving": (0.1, 0.5)}, "objective": capital}
    hj.optimize(**call, checkpoint=(file := tmp_path / "run.npz"))
    before = file.read_bytes()
    with pytest.raises(hj.DataError, match=message):
        hj.optimize(**call | change, checkpoint=file)
    assert file.read_bytes() == before


def capital(steady):
    return steady.moments["capital"]


def test_the_command_resumes_with_more_steps(cli, tmp_path):
    toy = f"{__file__.replace('test_optimize', 'toys')}:Solow"
    command = [
        "optimize",
        toy,
        "--over",
        "saving=0.1:0.6",
        "--objective",
        "capital",
        "--out",
        tmp_path,
        "--json",
    ]
    assert "Raise steps" in cli(*command, "--steps", 1).data["error"]
    assert "--resume" in cli(*command).data["error"]
    for _ in range(2):
        assert cli(*command, "--resume").data["value"] == pytest.approx(6 ** (1 / 0.7))


def test_a_comparison_gives_nan_for_what_is_lacking_and_the_reason_for_what_is_refused():
    def picky(steady):
        if steady.moments["capital"] > 5:
            raise hj.ModelError("is too high", "capital")
        return 0.0

    with pytest.raises(hj.ModelError, match="capital is too high"):
        hj.compare(Solow(), Solow(0.5), moments={"picky": picky})
    assert jnp.isnan(hj.compare(Formula(shapes), Solow(), of="capital")["economy 1"]["capital"])
