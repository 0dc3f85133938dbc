"""Threads that share work among a CPU's cores, and the number of them that can work at once.

A compiled call releases the GIL, so several threads can run one program.
"""

import contextlib
import contextvars
import math
import os
import queue
import re
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax

from hetjax.core.devices import cores

Item = TypeVar("Item")
Found = TypeVar("Found")
# Threads may take this share of the memory. The rest is for kept solutions, and for other programs.
_MEMORY_SHARE = 0.5
# Every thread is taken to need this many bytes, as a model may work with far more than it returns.
_LEAST_NEED = 2**28
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# jaxlib shares out a stack of matrices from 200,000 operations on, which some routines reach at this n³.
_LARGE_STACK, _CORES_FOR_STACKS = 10_000, 4
_has_stacks: dict[bytes, bool] = {}  # by a program's fingerprint


def each(function: Callable[[Item], Found], items: Sequence[Item], threads: int) -> list[Found]:
    """Return `[function(item) for item in items]`, computed on up to so many `threads`."""
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    with _pool(threads) as submit:
        return [job.result() for job in [submit(function, item) for item in items]]


def interleaved(streams: Sequence[Iterable[Item]], threads: int) -> Generator[Item, None, None]:
    """Yield the items of all `streams` as they come. Each is read by one thread, which waits for no other."""
    ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stop = threading.Event()

    def read(stream: Iterable[Item]) -> None:
        for item in stream:
            ready.put(item)
            if stop.is_set():
                return

    with _pool(threads) as submit:
        try:
            for stream in streams:
                submit(read, stream).add_done_callback(ready.put)
            for _ in streams:
                while not isinstance(item := ready.get(), Future):
                    yield item
                item.result()  # raises what the stream raised
        finally:
            stop.set()


@contextlib.contextmanager
def _pool(threads: int) -> Iterator[Callable[..., Future[Any]]]:
    """Yield a function that submits a call. After Ctrl-C or an error, only the calls under way are ended."""
    pool = ThreadPoolExecutor(threads, "hetjax")

    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # A new thread does not inherit context variables, such as where progress is shown.
        context = contextvars.copy_context()
        return pool.submit(lambda: context.run(function, *arguments))

    try:
        yield submit
    finally:
        pool.shutdown(cancel_futures=True)


def thread_count(tasks: int, try_one: Callable[[], int]) -> int:
    """Return the number of threads for so many `tasks`.

    `try_one` compiles what a task runs, and returns the bytes that one works with. An accelerator, or a CPU
    that is split into devices, has one thread: `batches` shares out its work.
    """
    most = min(tasks, cores())
    if most < 2 or jax.default_backend() != "cpu" or jax.local_device_count() > 1 or _has_own_settings():
        return 1
    needed = max(try_one(), _LEAST_NEED)
    if _may_block_every_core():
        most = min(most, cores() // _CORES_FOR_STACKS)
    return int(max(1, min(most, _MEMORY_SHARE * free_memory() / needed)))


def free_memory() -> float:
    """Return the bytes that the machine has left, or the container or job if that has fewer."""
    try:
        lines = (_PROC / "meminfo").read_text().splitlines()
        available = next(1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable"))
    except (OSError, StopIteration):
        # Outside Linux only the whole memory is known, and on Windows not even that.
        pages = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**34
        return pages / 2
    return min([available, *_left_under_limits()])


def _left_under_limits() -> Iterator[int]:
    """Yield each memory limit of this process's control groups, less what the process holds."""
    try:
        groups = [line.split(":", 2) for line in (_PROC / "self/cgroup").read_text().splitlines()]
        held = int((_PROC / "self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return
    files = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # of versions 2 and 1
    for _, controller, group in groups:
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents) if controller in files else ():
            with contextlib.suppress(OSError, ValueError):  # where there is no limit
                yield int((_CGROUPS / controller / folder / files[controller]).read_text()) - held


def _has_own_settings() -> bool:
    """Return whether this thread is in a block such as `jax.disable_jit()`, which others would not be in."""
    with ThreadPoolExecutor(1) as pool:
        return bool(pool.submit(lambda: dict(jax.config.values)).result() != jax.config.values)


def _may_block_every_core() -> bool:
    """Return whether any compiled program hands LAPACK a large stack of matrices.

    XLA has a worker for each core. One that meets such a stack waits for the others to do the work, so if
    all of them meet one at the same time, the process hangs.
    """
    for program in jax.local_devices()[0].client.live_executables():
        if program.fingerprint not in _has_stacks:
            _has_stacks[program.fingerprint] = _stacks_matrices(program)
        if _has_stacks[program.fingerprint]:
            return True
    return False


def _stacks_matrices(program: Any) -> bool:
    """Return whether a compiled `program` hands LAPACK a large stack of matrices."""
    lines = [line for module in program.hlo_modules() for line in module.to_string().splitlines()]
    calls = " ".join(line for line in lines if 'custom_call_target="lapack_' in line)
    for shape in re.findall(r"\[(\d+(?:,\d+){2,})\]", calls):
        *stack, rows, columns = map(int, shape.split(","))
        if math.prod(stack) > 1 and math.prod(stack) * rows * columns * max(rows, columns) >= _LARGE_STACK:
            return True
    return False
