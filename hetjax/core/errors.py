"""The errors and the warning that hetjax raises."""

import contextlib
import difflib
import os
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator
from typing import Any


class HetjaxError(Exception):
    """The base of every error that carries a message meant for the user."""


class ModelError(HetjaxError, ValueError):
    """The error raised when a model, or a request about it, is invalid.

    Attributes:
        problem: What is wrong. With a key, it ends a sentence that begins with that key.
        key: The dotted path at fault, or "".
    """

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(f"{key} {problem}" if key else problem)
        self.problem = problem
        self.key = key

    def under(self, table: str) -> "ModelError":
        """Return this error with its key placed in the enclosing `table`."""
        return ModelError(self.problem, f"{table}.{self.key}" if self.key else table)


class DataError(HetjaxError, ValueError):
    """The error raised when a data file, a table or a saved result cannot be used."""


class SolveError(HetjaxError, RuntimeError):
    """The error raised when no solution is found.

    Attributes:
        result: The failed attempt, with its status and diagnostics, or None.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class AccuracyWarning(UserWarning):
    """A warning that an answer was found but may mislead, as when it depends on a grid or a horizon."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` name closest to `name`, or else lists them all."""
    choices = list(known)
    same_ending = [choice for choice in choices if choice.endswith("." + name.rsplit(".", 1)[-1])]
    close = same_ending or difflib.get_close_matches(name.lower(), choices, n=1)
    return f"Did you mean {close[0]}?" if close else f"The choices are: {', '.join(choices)}."


def last_line_in(error: BaseException, file: str) -> str:
    """Return the line of the user's `file` that led to `error`, as "model.py, line 12", or ""."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{os.path.basename(file)}, line {lines[-1]}" if lines else ""


def kind_of(message: str) -> str:
    """Return a warning's `message` without its numbers, in which alone those of one kind differ."""
    return re.sub(r"-?\d[\d.,e+-]*", "", message)


@contextlib.contextmanager
def each_kind_once() -> Iterator[None]:
    """Hold back the warnings of the block, and then issue only the first of each kind."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    firsts: dict[str, Warning | str] = {}
    for warning in caught:
        firsts.setdefault(kind_of(str(warning.message)), warning.message)
    for message in firsts.values():
        warnings.warn(message, stacklevel=4)
