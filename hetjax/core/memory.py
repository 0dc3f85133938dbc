"""Limits on the memory that tracing and compiling take from the process."""

import contextlib
import ctypes
import gc
import sys
import time
from collections.abc import Iterator
from pathlib import Path

# The rest leaves room for the largest programs, two at once.
_SAFE_SHARE = 2 / 3
# In seconds. Giving memory back after a shorter one would slow the compilers that are still at work.
_LONG_COMPILATION = 3.0


def maps_run_short() -> bool:
    """Return whether the process is near its limit of memory maps.

    Each CPU kernel takes some. Linux allows about 65,000, and XLA aborts the process when they run out.
    """
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SAFE_SHARE * allowed
    except OSError:
        return False


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector within the block.

    Tracing makes many objects that stay alive, and would spend a quarter of its time checking them.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@contextlib.contextmanager
def freed_memory_released() -> Iterator[None]:
    """Give memory back to the system after the block, if that was a long compilation.

    Such a compilation frees a gigabyte or so, which glibc would keep, and not reuse for the next.
    """
    start = time.monotonic()
    yield
    is_long = time.monotonic() - start > _LONG_COMPILATION
    if is_long and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
