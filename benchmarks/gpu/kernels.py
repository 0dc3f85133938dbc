"""The kernels of one call, by their time and count, from the trace of `jax.profiler`."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from benchmarks.measure import timed

SHOWN, NAME_LENGTH = 15, 70
# On a CPU these are events too, and span the kernels inside them.
_CONTROL_FLOW = ("while", "call", "cond")


def profile(call: Callable[[], Any]) -> dict[str, Any]:
    """Return the kernels of one traced `call`, with their times and counts.

    The trace is not kept, as that of one solve can take hundreds of megabytes.
    """
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level, options.enable_hlo_proto = 0, False
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            seconds = timed(call, repeats=0).first
        (file,) = Path(folder).rglob("*.xplane.pb")
        trace = jax.profiler.ProfileData.from_file(str(file))
        return {"traced_seconds": seconds} | tally(trace, jax.default_backend())


def tally(trace: Any, platform: str) -> dict[str, Any]:
    """Return the totals of the kernels in `trace`, with those that take longest and those that run most."""
    seconds: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    for event in _on_streams(trace) if platform == "gpu" else _on_threads(trace):
        seconds[event.name] += event.duration_ns / 1e9
        counts[event.name] += 1
    if not counts:
        raise RuntimeError(f"the profiler recorded no kernel on the {platform.upper()}")
    shown = dict(seconds.most_common(SHOWN) + counts.most_common(SHOWN // 3))
    kernels = [
        {"kernel": name[:NAME_LENGTH], "seconds": total, "count": counts[name]}
        for name, total in seconds.most_common()
        if name in shown
    ]
    return {"kernel_seconds": seconds.total(), "launches": counts.total(), "kernels": kernels}


def _on_streams(trace: Any) -> Iterator[Any]:
    """Yield the kernels and the copies on a GPU's streams.

    A card's other lines repeat these by operation and by program.
    """
    for plane in trace.planes:
        for line in plane.lines:
            if plane.name.startswith("/device:GPU") and line.name.startswith("Stream"):
                yield from line.events


def _on_threads(trace: Any) -> Iterator[Any]:
    for plane in trace.planes:
        for line in plane.lines:
            for event in line.events:
                if not event.name.startswith(_CONTROL_FLOW) and "hlo_op" in dict(event.stats):
                    yield event
