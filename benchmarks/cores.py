"""A sweep of `labour` on two cores, against the same sweep on one."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import hetjax as hj
from benchmarks.measure import Ratio, in_turn
from hetjax.core.devices import cores

POINTS = 257


def swept(points: int) -> np.ndarray:
    """Return the capital of `labour` at so many `points` of a sweep over its tax on earnings."""
    over = {"government.labour_tax": np.linspace(0.25, 0.45, points)}
    return hj.sweep(hj.load("labour"), over, progress=False).moments["capital"]


def process_on(count: int) -> ProcessPoolExecutor:
    """Return a process that has `count` cores from its start, when XLA and BLAS choose their threads."""
    allowed = sorted(os.sched_getaffinity(0))[:count]
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), os.sched_setaffinity, (0, allowed))


def run() -> list[Ratio]:
    """Return the ratio, or nothing on a machine that has one core or cannot confine a process."""
    if cores() < 2 or not hasattr(os, "sched_setaffinity"):
        return []
    with process_on(2) as both, process_on(1) as single:
        two, one = in_turn(
            lambda: both.submit(swept, POINTS).result(),
            lambda: single.submit(swept, POINTS).result(),
            rounds=5,
        )
    work, gap = f"A sweep of labour, {POINTS} points, on two cores", np.abs(two.value / one.value - 1).max()
    return [Ratio(work, "one core", two.warm, one.warm, 1.6, two.first - two.warm, float(gap))]
