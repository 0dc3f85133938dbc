"""Run by test_sweep.py as two tasks of a mock Slurm job, which round differently and meet different fates."""

import contextlib
import itertools
import json
import os
import signal
import sys
import warnings
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np

import hetjax as hj
from hetjax.cli.cluster import cluster
from hetjax.core import hosts
from hetjax.estimation.moment_map import MomentMap
from tests.estimation.devices import stay_on_loopback
from tests.estimation.toys import Formula


def by_host(a, b):
    """The second host is off by enough to take other steps, and has no solution at the first start."""
    off = 1e-6 * hosts.rank()
    return {"sum": jnp.where(a < 0.1 + off - 1e-9, jnp.nan, a + b + off * jnp.sin(1e3 * a)), "square": a**2}


MODEL, OVER = Formula(by_host, 0.1), {"a": np.linspace(0.1, 0.9, 6)}
PROBLEM = (MODEL, {"a": (0, 1), "b": (0, 1)}, {"sum": 1.0, "square": 0.25})


@contextlib.contextmanager
def on_solve(number, event):
    real, calls = MomentMap.solve, itertools.count()

    def solve(*arguments):
        if next(calls) == number:
            event()
        return real(*arguments)

    with mock.patch.object(MomentMap, "solve", solve):
        yield


def refuse():
    if hosts.rank() == 1:
        raise hj.DataError("no model here")


def interrupt():
    if hosts.rank() == 1:
        signal.raise_signal(signal.SIGINT)


def terminate():
    hosts.gathered(None)
    os.kill(os.getpid(), signal.SIGTERM)


def work(folder):
    fit = hj.estimate(*PROBLEM, starts=3)
    found = {"starts": fit.starts, "counts": fit.counts, "moments": fit.moments}
    found["swept"] = hj.sweep(MODEL, OVER).moments["sum"].tolist()
    with on_solve(3, interrupt):
        found["interrupted"] = hj.estimate(*PROBLEM, starts=3, checkpoint=folder / "fit.npz").status
    found["resumed"] = hj.estimate(*PROBLEM, starts=3, checkpoint=folder / "fit.npz").starts
    try:
        with on_solve(2, refuse):
            hj.sweep(MODEL, OVER)
    except hj.DataError as error:
        found["error"] = str(error)
    return found


if __name__ == "__main__":
    stay_on_loopback()
    warnings.filterwarnings("ignore", "The search was interrupted", hj.AccuracyWarning)
    with open(os.dup(1), "w") as output, cluster(True):
        print(json.dumps(work(Path(sys.argv[1]))), file=output, flush=True)
        with on_solve(2, terminate):
            # The tasks meet inside a solve, which only the main thread may do.
            hj.sweep(MODEL, OVER, batch=1, checkpoint=Path(sys.argv[1]) / "cut.npz")
        print("still running", file=output)
