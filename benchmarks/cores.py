"""A sweep of `labour` on two cores, against the same sweep on one."""

import contextlib
import os
from pathlib import Path

import numpy as np

import hetjax as hj
from benchmarks.measure import Ratio, cores, in_turn

OVER = {"government.labour_tax": np.linspace(0.25, 0.45, 257)}


def confine(allowed: list[int]) -> None:
    """Keep every thread of this process on the `allowed` cores. XLA's threads exist already."""
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(ProcessLookupError):  # if it has just ended
            os.sched_setaffinity(int(thread.name), allowed)


def run() -> list[Ratio]:
    """Return the ratio, or nothing on a machine that has one core or cannot confine a process."""
    if cores() < 2 or not hasattr(os, "sched_setaffinity"):
        return []
    allowed, economy = sorted(os.sched_getaffinity(0)), hj.load("labour")

    def capital_on(count: int) -> np.ndarray:
        confine(allowed[:count])
        return hj.sweep(economy, OVER, progress=False).moments["capital"]

    try:
        two, one = in_turn(lambda: capital_on(2), lambda: capital_on(1), rounds=5)
    finally:
        confine(allowed)
    work, gap = "A sweep of labour, 257 points, on two cores", np.abs(two.value / one.value - 1).max()
    return [Ratio(work, "one core", two.warm, one.warm, 1.6, two.first - two.warm, float(gap))]
