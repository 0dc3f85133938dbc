"""The process of one job. It compiles at once, and is then silent until the runner gives it a turn."""

import statistics
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from multiprocessing.connection import Connection

import jax

import hetjax as hj
from benchmarks.gpu.job import FAILED, OUT_OF_MEMORY, Job, Record, Work
from benchmarks.gpu.kernels import profile
from benchmarks.measure import peak_megabytes, timed
from hetjax.core import devices

MOST_CALLS, ENOUGH_SECONDS = 9, 3.0
# A call that spends more than this share of its time compiling is not a compiled call.
COMPILING_SHARE = 0.01


def serve(runner: Connection) -> None:
    """Compile the job that the `runner` sends, and then take each turn that it gives.

    Each message adds to the job's record, and None ends a turn.
    """
    began = time.perf_counter()
    job: Job
    job, small = runner.recv()
    work = job.prepare(small)
    runner.send({"platform": jax.default_backend(), "device": devices.name(), "warnings": devices.warnings()})
    runner.send({"found": (work.brief or work.call)(), "first_seconds": time.perf_counter() - began})
    while True:
        device_peak = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
        runner.send({"peak_megabytes": peak_megabytes(), "device_peak_bytes": device_peak})
        runner.send(None)
        for news in TURNS[runner.recv()](work):
            runner.send(news)


def timings(work: Work) -> Iterator[Record]:
    """Time `work` repeatedly, and yield the median so far after each call.

    A turn that is cut short then still leaves a figure.
    """
    compiling: list[float] = []
    clean: list[float] = []
    tainted: list[float] = []

    def listen(event: str, seconds: float, **_: object) -> None:
        if event.startswith("/jax/core/compile/"):
            compiling.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(listen)
    while len(clean + tainted) < MOST_CALLS and sum(clean + tainted[1:]) < ENOUGH_SECONDS:
        compiling.clear()
        once = timed(work.call, repeats=0)
        (clean if sum(compiling) <= COMPILING_SHARE * once.first else tainted).append(once.first)
        yield {
            "found": once.value,
            "seconds": statistics.median(clean or tainted),
            "calls": list(clean or tainted),
            "includes_compiling": not clean,
        }


TURNS = {"timing": timings, "profiling": lambda work: [{"profile": profile(work.brief or work.call)}]}


def main(runner: Connection) -> None:
    """Serve the `runner`, and send it the cause of any failure."""
    warnings.simplefilter("ignore", hj.AccuracyWarning)
    hj.enable_cache()
    try:
        with devices.within_memory():
            serve(runner)
    except Exception as error:
        traceback.print_exc()
        outcome = OUT_OF_MEMORY if isinstance(error, MemoryError | devices.OutOfMemoryError) else FAILED
        runner.send({"outcome": outcome, "cause": f"{type(error).__name__}: {error}"[:300]})


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
