import json
import os
import time
from functools import partial

import jax
import jax.numpy as jnp
import pytest

from benchmarks.gpu import kernels, worker
from benchmarks.gpu.command import main
from benchmarks.gpu.job import Job, Work
from benchmarks.gpu.report import Report
from benchmarks.gpu.runner import run
from benchmarks.gpu.table import Figure
from tests.benchmarks import toy_jobs


def test_failures_are_recorded_as_they_come_and_the_rest_go_on(tmp_path, capsys):
    jobs = {name: Job(getattr(toy_jobs, name)) for name in ("raising", "exhausting", "dying", "products")}
    jobs["peer"] = Job(toy_jobs.raising, needs=("json", "no_such_module"))
    figures = [Figure(name, (name,), lambda record: record["seconds"]) for name in jobs]
    report, written = Report(figures, True, tmp_path), []

    def keep(records):
        report(records)
        written.append(json.loads((tmp_path / "gpu.json").read_text()))

    records = run(jobs, 300, small=True, profile=True, at_once=2, report=keep)
    outcomes = [record["outcome"] for record in records.values()]
    assert outcomes == ["failed", "out of memory", "failed", "done", "skipped"]
    assert "in raising" in records["raising"]["log"] and "last words" in records["dying"]["log"]
    verdicts = {row["work"]: row["verdict"] for row in written[-1]["figures"]}
    assert verdicts["raising"] == "raising: failed (ValueError: no such economy)"
    assert verdicts["dying"] == "dying: failed (its process ended with status 7)"
    assert verdicts["peer"] == "peer: skipped (needs no_such_module)"

    good = records["products"]
    assert good["found"] == {"small": True, "shape": (64, 64)}
    assert 0 < good["seconds"] < good["first_seconds"] and not good["includes_compiling"]
    assert 7 in [kernel["count"] for kernel in good["profile"]["kernels"]]
    assert "kernels take" in (tmp_path / "gpu.txt").read_text()

    first = next(so_far["jobs"] for so_far in written if "outcome" in so_far["jobs"]["raising"])
    assert "seconds" not in first["products"]
    assert capsys.readouterr().out.count("dying: failed") == 1
    assert sorted(file.name for file in tmp_path.iterdir()) == ["gpu.json", "gpu.txt"]


def test_a_late_job_is_paused_for_anothers_turn_and_the_deadline_ends_both(tmp_path):
    file = tmp_path / "ticks"
    jobs = {name: Job(partial(getattr(toy_jobs, name), file)) for name in ("ticking", "watching")}
    began = time.monotonic()
    late, timed = run(jobs, 15, at_once=2).values()
    assert time.monotonic() - began < 18
    assert (late["outcome"], late["cause"]) == ("out of time", "stopped while compiling")
    assert (timed["outcome"], timed["cause"]) == ("out of time", "stopped while timing")
    assert timed["seconds"] >= 0.2
    assert timed["found"]["ticks"] <= 1  # one may be under way as the signal comes
    assert file.stat().st_size > timed["found"]["size"] + 10
    with pytest.raises(ProcessLookupError):
        os.kill(int(file.read_text().split()[0]), 0)


def test_jobs_that_never_start_are_out_of_time():
    records = run(dict.fromkeys("ab", Job(toy_jobs.products)), 0.05, at_once=1)
    assert records["b"] == {"outcome": "out of time", "cause": "never started"}


def test_a_call_that_compiles_counts_only_if_all_do():
    once, start = jax.jit(lambda x: x + 1), jnp.ones(3)
    first, *_, last = worker.timings(Work(lambda: once(start)))
    assert first["includes_compiling"] and not last["includes_compiling"]
    assert len(last["calls"]) == worker.MOST_CALLS - 1


def test_a_cards_kernels_are_counted_once_from_its_streams():
    def line(name, *events):
        listed = " ".join(f"events {{ metadata_id: {key} duration_ps: {us}000000 }}" for key, us in events)
        return f'lines {{ name: "{name}" {listed} }}'

    names = " ".join(
        f'event_metadata {{ key: {key} value {{ id: {key} name: "{name}" }} }}'
        for key, name in ((1, "loop_fusion"), (2, "gemm"))
    )
    card = line("Stream #13(Compute)", (1, 2), (2, 9), (1, 3)) + line("XLA Ops", (1, 2))
    planes = {"/device:GPU:0": card, "/host:CPU": line("python", (2, 50))}
    text = " ".join(f'planes {{ name: "{name}" {lines} {names} }}' for name, lines in planes.items())
    found = kernels.tally(jax.profiler.ProfileData.from_text_proto(text), "gpu")
    assert (found["launches"], found["kernel_seconds"]) == (3, pytest.approx(14e-6))
    assert [(row["kernel"], row["count"]) for row in found["kernels"]] == [("gemm", 1), ("loop_fusion", 2)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["swep"], "no job swep"), (["--seconds", "0"], "positive"), (["--out", __file__], "cannot make")],
)
def test_bad_arguments_are_refused_before_any_job_starts(arguments, cause, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert cause in capsys.readouterr().err
