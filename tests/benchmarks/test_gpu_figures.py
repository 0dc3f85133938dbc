import math

import pytest

from benchmarks.gpu.agreement import gradient_gap, moment_gap
from benchmarks.gpu.report import Report
from benchmarks.gpu.table import FIGURES, JOBS


def record(platform, seconds, **found):
    return {"platform": platform, "device": platform, "outcome": "done", "seconds": seconds, "found": found}


def figures(records, small=False):
    return [(row["value"], row["verdict"]) for row in Report(FIGURES, small, None).rows(records)]


def test_every_job_serves_a_figure_and_every_figure_has_its_jobs():
    assert {name for figure in FIGURES for name in figure.jobs} == JOBS.keys()


def test_figures_are_set_against_their_targets():
    records = {
        "equilibrium": record("gpu", 0.25),
        "textbook": record("gpu", 1.0, solved=4096),
        "textbook/peer": record("cpu", 0.5, solved=64),
        "large": record("gpu", 0.5, nodes=100),
        "large/cpu": record("cpu", 6.0, nodes=100),
    }
    assert figures(records) == [
        (0.25, "missed"),
        (4096, "met"),
        (32, "missed"),
        (0.5, ""),
        (pytest.approx(12), "met"),
    ]


def test_no_target_is_met_on_a_cpu_at_small_sizes_by_a_failure_or_with_compiling():
    quick = record("gpu", 0.01)
    assert figures({"equilibrium": quick}) == [(0.01, "met")]
    assert figures({"equilibrium": quick}, small=True) == [(0.01, "not at full size")]
    assert figures({"equilibrium": record("cpu", 0.01)}) == [(0.01, "not a GPU's")]
    assert figures({"estimate": record("gpu", 1, status="not_converged")}) == [(1, "ended as not_converged")]
    assert figures({"equilibrium": quick | {"includes_compiling": True}}) == [(0.01, "includes compiling")]


def reading(moments=None, slopes=None):
    return {
        "moments": {"capital": 5.0, "top_1": 0.3, "pareto_exponent": math.inf} | (moments or {}),
        "gradients": {"top_1": {"beta": 10.0, "sd": 0.5, "unused": 0.0} | (slopes or {})},
    }


@pytest.mark.parametrize(
    ("change", "gap"),
    [
        ({}, 0),
        ({"capital": 5.001}, 2e-4),
        ({"top_1": 0.301}, 1e-3),
        ({"top_1": math.nan}, math.inf),
        ({"pareto_exponent": 9.0}, math.inf),
        ({"gini": 0.8}, math.inf),
    ],
)
def test_the_gap_in_moments(change, gap):
    assert moment_gap(reading(moments=change), reading()) == pytest.approx(gap)


@pytest.mark.parametrize(
    ("change", "gap"),
    [({}, 0), ({"sd": 0.501}, 2e-3), ({"unused": 1e-9}, 1e-7), ({"sd": math.nan}, math.inf)],
)
def test_the_gap_in_gradients(change, gap):
    assert gradient_gap(reading(slopes=change), reading()) == pytest.approx(gap)


def test_two_failures_do_not_pass_for_agreement():
    for failed in ({"moments": {}, "gradients": {}}, reading({"top_1": math.nan}, {"sd": math.nan})):
        assert moment_gap(failed, failed) == gradient_gap(failed, failed) == math.inf
