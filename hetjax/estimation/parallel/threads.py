"""Sharing work among a CPU's cores. A compiled call releases the GIL, so threads can run one program."""

import contextlib
import contextvars
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Found = TypeVar("Found")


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
