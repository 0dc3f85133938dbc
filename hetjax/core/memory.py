"""What compiling takes from the process, and has to give back."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator
from pathlib import Path

# The rest leaves room for the largest programs, two at once.
_SAFE_SHARE = 2 / 3


def maps_run_short() -> bool:
    """Each CPU kernel takes memory maps. Linux allows some 65,000, and XLA aborts the process at the next."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_bytes())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SAFE_SHARE * allowed
    except OSError:
        return False


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Tracing makes many objects that stay alive, and would spend a quarter of its time checking them."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def release_freed_memory() -> None:
    """The compiler frees a gigabyte or so, which glibc would keep, and not reuse for the next program."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
