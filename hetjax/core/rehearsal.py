"""Compiling a task's parts side by side, ahead of the need for them.

A loop in Python meets its parts one at a time, and would wait for each in turn. So when the first must be
compiled, the whole task is rehearsed: every loop runs once, and every part gives zeros, and joins the queue
of a compiler on another core. A task whose parts are all there is never rehearsed.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

from hetjax.core.devices import cores
from hetjax.core.errors import ModelError
from hetjax.core.fingerprint import read_once
from hetjax.core.schema import is_traced
from hetjax.numerics import loops

Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")
# Each takes some hundreds of megabytes.
_MOST_COMPILERS = 4
_compilers = ThreadPoolExecutor(min(cores(), _MOST_COMPILERS), "compiler")


class _Task:
    """A piece of work that may be rehearsed once, in the context in which it was begun."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.work, self.place, self.is_rehearsed = work, contextvars.copy_context(), False
        self.queued: list[Future[Any]] = []
        self.mistake: ModelError | None = None

    def rehearse(self) -> None:
        """Run the work once on zeros, so that its parts are queued for compiling."""
        _tasks.set((self,))
        try:
            with loops.running_once():
                self.work()
        except Exception as error:
            # Zeros can lead to any other error. A real one comes again in the real run.
            if error is self.mistake:
                raise


_tasks = contextvars.ContextVar[tuple[_Task, ...]]("tasks", default=())


@contextlib.contextmanager
def compiling_ahead(work: Callable[[], Any]) -> Iterator[None]:
    """Rehearse `work` if anything must be compiled within the block. It must have no side effects."""
    if loops.runs_once():
        yield
        return
    # A task calls many parts, and one fingerprint of the user's code serves them all.
    with read_once():
        token = _tasks.set((*_tasks.get(), task := _Task(work)))
        try:
            yield
        finally:
            _tasks.reset(token)
            for compilation in task.queued:
                compilation.cancel()


def rehearsed(function: Callable[Arguments, Found]) -> Callable[Arguments, Found]:
    """Return `function`, whose parts are compiled ahead unless its arguments are traced."""

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Found:
        with compiling_ahead(lambda: is_traced((arguments, keywords)) or function(*arguments, **keywords)):
            return function(*arguments, **keywords)

    return run


@contextlib.contextmanager
def tracing() -> Iterator[None]:
    """Let a mistake in the model that is found within the block end the task, with no wait for its parts."""
    try:
        yield
    except ModelError as error:
        for task in _tasks.get():
            task.mistake = error
        raise


def queue(compilation: Callable[[], Any]) -> None:
    """Have another thread run a `compilation` that the rehearsal has come upon."""
    _tasks.get()[0].queued.append(_compilers.submit(compilation))


def rehearse() -> None:
    """Rehearse the largest task under way that has not been rehearsed, if there is one."""
    for task in _tasks.get():
        if not task.is_rehearsed:
            task.is_rehearsed = True
            task.place.run(task.rehearse)
            return
