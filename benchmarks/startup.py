"""The first call: commands in a new process, with an empty compilation cache and then a full one."""

import os
import subprocess
import sys
import tempfile
import time

import hetjax as hj
from benchmarks.measure import Ratio, timed


def command_seconds(cache: str, *arguments: str) -> float:
    """Return the seconds that `hetjax` takes with these `arguments`, and this `cache` folder."""
    began, environment = time.perf_counter(), os.environ | {"HETJAX_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-m", "hetjax", *arguments], env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def run() -> list[Ratio]:
    """Return the times of compiling, of compiling from the cache, and of `--help`, against their limits."""
    with tempfile.TemporaryDirectory() as cache:
        first, again = (command_seconds(cache, "solve", "hks-1967") for _ in range(2))
        asking, loading = command_seconds(cache, "--help"), command_seconds(cache, "show", "hks-1967")
    # What is neither starting Python nor solving is tracing and compiling.
    rest = loading + timed(lambda: hj.solve(hj.load("hks-1967"))).warm
    return [
        Ratio("hetjax solve hks-1967: compiling", "30 seconds", first - rest, 30, 1),
        Ratio("hetjax solve hks-1967: compiling from the cache", "3 seconds", again - rest, 3, 1),
        Ratio("hetjax --help", "one second", asking, 1, 1),
    ]
