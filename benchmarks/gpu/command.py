"""Measure hetjax on a GPU: compile the jobs side by side, then time them one at a time.

A job that fails, or runs out of memory or time, is recorded as such, and the exit status is then 1. Without a
GPU the jobs run on the CPU, and no figure is set against its target.
"""

import argparse
import math
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gpu.job import DONE, SKIPPED
from benchmarks.gpu.report import Report
from benchmarks.gpu.runner import run
from benchmarks.gpu.table import FIGURES, JOBS

# With Python's start and the wait for killed processes, this stays within eight minutes.
SECONDS = 450.0


def main(arguments: Sequence[str]) -> int:
    """Run the jobs that `arguments` name, print the report, and return the exit status."""
    groups = list(dict.fromkeys(name.partition("/")[0] for name in JOBS))
    parser = argparse.ArgumentParser(prog="python -m benchmarks gpu", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="JOB", help=f"any of {', '.join(groups)}; all by default")
    parser.add_argument("--out", type=Path, help="a folder for gpu.json and gpu.txt, which are kept current")
    parser.add_argument("--profile", action="store_true", help="list each timed job's kernels too")
    parser.add_argument("--small", action="store_true", help="tiny grids and few points, as for a CPU")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the deadline; %(default)g by default")
    asked = parser.parse_intermixed_args(arguments)
    if unknown := set(asked.names) - {*groups, *JOBS}:
        parser.error(f"there is no job {', '.join(sorted(unknown))}. Choose from {', '.join(groups)}.")
    if not 0 < asked.seconds < math.inf:
        parser.error(f"--seconds must be a positive number, not {asked.seconds:g}")
    if asked.out:
        try:
            asked.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {asked.out}: {error.strerror}")
    wanted = set(asked.names or groups)
    jobs = {name: job for name, job in JOBS.items() if wanted & {name, name.partition("/")[0]}}
    # An exit lets the runner end its processes, which the signal itself would leave running.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    report = Report(FIGURES, asked.small, asked.out)
    records = run(jobs, asked.seconds, small=asked.small, profile=asked.profile, report=report)
    print(f"\n{report.text(records)}")
    return int(any(record["outcome"] not in (DONE, SKIPPED) for record in records.values()))
