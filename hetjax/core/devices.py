"""The device that JAX computes on: its name, its memory, and what to say when that runs out."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import jax

from hetjax.core.errors import HetjaxError

_NVIDIA_GPUS = (Path("/dev"), "nvidia[0-9]*")
_SMALLER_GRID = "Lower grid.distribution_points, grid.policy_points or another size in the model's grid."


class OutOfMemoryError(HetjaxError, RuntimeError):
    """The error raised when a program needs more memory than its device has."""


def name() -> str:
    """Return the device's name, such as "cpu" or "NVIDIA H100", with a count if there are several."""
    kind, count = jax.local_devices()[0].device_kind, jax.device_count()
    return kind if count == 1 else f"{kind} ({count} visible)"


def warnings() -> list[str]:
    """Return a warning if the machine has a GPU that goes unused, unless the user has asked for that."""
    folder, pattern = _NVIDIA_GPUS
    declined = jax.config.values["jax_platforms"] or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if declined or jax.default_backend() != "cpu" or not any(folder.glob(pattern)):
        return []
    return [
        "This machine has an NVIDIA GPU, but JAX has no working CUDA, so the CPU is used. Run "
        'pip install "jax[cuda13]", or set JAX_PLATFORMS=cpu to stay on the CPU.'
    ]


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> int | None:
    """Return the bytes left on the fullest of this host's accelerators, or None on a CPU."""
    if jax.default_backend() == "cpu":
        return None
    stats = [device.memory_stats() or {} for device in jax.local_devices()]
    left = [known["bytes_limit"] - known.get("bytes_in_use", 0) for known in stats if "bytes_limit" in known]
    return min(left, default=None)


@contextlib.contextmanager
def within_memory(batch: int = 1) -> Iterator[None]:
    """Name the setting to lower if the device runs out of memory with `batch` points at once."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
            raise
        advice = f"It took {batch} points at once: lower batch (--batch)." if batch > 1 else _SMALLER_GRID
        raise OutOfMemoryError(f"The device, {name()}, ran out of memory. {advice}") from error
