"""Whole tasks from an empty cache, and their warm calls, against release 0.1. It needs the git history."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import tasks
from benchmarks.measure import Ratio

RELEASE, ROOT = "8205987", Path(__file__).parents[1]
SPEED_UPS = {"the README's estimate": 2, "krusell-smith": 3, "two-asset's likelihood": 3, "ten tax rates": 3}
SECONDS_FOR_A_CALL = 8.0
MOST_GIGABYTES = {"two-asset's likelihood": 4.0, "ten tax rates": 4.0}


@contextlib.contextmanager
def started(task: str, checkout: Path) -> Iterator[tuple[dict[str, Any], Callable[[str], float]]]:
    """Run `task` under the hetjax in `checkout`. Yield its figures, and a timer of its warm calls."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(checkout), "HETJAX_CACHE_DIR": cache}
        command, pipe = [sys.executable, "-P", tasks.__file__, task], subprocess.PIPE
        with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

            def seconds(call: str) -> float:
                print(call, file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield json.loads(process.stdout.readline()), seconds


def fastest_in_turn(call: str, *timers: Callable[[str], float]) -> list[float]:
    """Return each of `timers`' fastest time for the warm `call`.

    The sides take turns, so that a machine's slow spells fall on both. A pause lets threads go idle.
    """
    rounds, began = [], time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - began < SECONDS_FOR_A_CALL:
        rounds.append([time.sleep(0.2) or timer(call) for timer in timers])
    return [min(times) for times in zip(*rounds, strict=True)]


def ratios(task: str, release: Path) -> list[Ratio]:
    """Return the times and the peak memory of `task`, against those of the checkout `release`."""
    with started(task, ROOT) as (ours, our_timer), started(task, release) as (theirs, their_timer):
        warm = {call: fastest_in_turn(call, our_timer, their_timer) for call in ours["calls"]}
    found = [
        Ratio(f"{task}: first run", "0.1", ours["first"], theirs["first"], SPEED_UPS.get(task, 1)),
        Ratio(f"{task}: peak GB", "0.1", ours["peak"], theirs["peak"], 1),
    ]
    if task in MOST_GIGABYTES:
        found.append(Ratio(f"{task}: peak GB", "a limit", ours["peak"], MOST_GIGABYTES[task], 1))
    return found + [Ratio(f"{task}: warm {call}", "0.1", *times, 1 / 1.15) for call, times in warm.items()]


def run() -> list[Ratio]:
    """Return the ratios of every task, against release 0.1 as git's history holds it."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(
            ["git", "archive", RELEASE, "hetjax"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        return [ratio for task in tasks.TASKS for ratio in ratios(task, Path(release))]
