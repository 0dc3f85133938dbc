"""The timers and the records that every benchmark shares.

A benchmark module has a function `run()`, which lists `Ratio`s and `Point`s.
"""

import dataclasses
import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import jax


@dataclasses.dataclass(frozen=True)
class Timing:
    """The seconds of a call, at first and when warm, and the value that it returned."""

    first: float  # seconds, with compilation
    warm: float  # the median of the later calls
    value: Any


@dataclasses.dataclass(frozen=True)
class Ratio:
    """Our cost beside another's, where `theirs / ours` should be at least `target`.

    Errors are against a converged answer.
    """

    work: str
    against: str
    ours: float
    theirs: float
    target: float
    compile_seconds: float | None = None
    our_error: float | None = None
    their_error: float | None = None

    @property
    def ratio(self) -> float:
        """The other side's cost, as a multiple of ours."""
        return self.theirs / self.ours


@dataclasses.dataclass(frozen=True)
class Point:
    """One point of one line of a chart of seconds."""

    chart: str
    line: str
    x: float
    seconds: float


def timed(call: Callable[[], Any], repeats: int = 3) -> Timing:
    """Return the timing of a first `call`, and of so many `repeats` after it."""
    return in_turn(call, rounds=repeats)[0]


def in_turn(*calls: Callable[[], Any], rounds: int = 9, pause: float = 0.0) -> list[Timing]:
    """Return the timing of each of `calls`, over a first call and so many `rounds` after it.

    The calls take turns, so that a machine's slow spells fall on all of them. A `pause` before each lets the
    threads of the one before go idle.
    """
    firsts = [_once(call) for call in calls]
    later = [[_once(call, pause)[0] for call in calls] for _ in range(rounds)]
    return [
        Timing(first, statistics.median([seconds[i] for seconds in later] or [first]), value)
        for i, (first, value) in enumerate(firsts)
    ]


def _once(call: Callable[[], Any], pause: float = 0.0) -> tuple[float, Any]:
    time.sleep(pause)
    start = time.perf_counter()
    value = jax.block_until_ready(call())
    return time.perf_counter() - start, value


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
