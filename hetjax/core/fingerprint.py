"""The fingerprint of the user's code in a pytree, which changes whenever anything that the code reads does.

Tracing fixes every global, closure and class attribute at its value of that moment. So a compiled program is
kept under the fingerprint of its arguments, as well as their shapes. A built-in model's is empty.
"""

import contextlib
import contextvars
import functools
import itertools
import threading
from collections.abc import Hashable, Iterator
from typing import Any

import jax

from hetjax.core.snapshot import Identity, Snapshot, Variable

Fingerprint = tuple[int, ...]

# JAX keeps the traces of the user's own helpers, under `jit`, `scan` and the like, apart for each value.
_jax_context = jax.make_user_context(())
_remembered = contextvars.ContextVar[dict[Identity, int] | None]("remembered", default=None)
_lock = threading.RLock()
_numbers: dict[Hashable, int] = {}
_unused_numbers = itertools.count()
# For each variable that tracing itself has changed: the state that it left, and the state before any trace.
_side_effects: dict[Variable, tuple[Hashable, Hashable]] = {}
_traces_under_way = 0


def fingerprint(structure: Any, leaves: tuple[Any, ...]) -> Fingerprint:
    """Return the fingerprint of a pytree of this `structure`, with these `leaves` beside its arrays."""
    if not (roots := _roots(structure, leaves)):
        return ()
    remembered = _remembered.get()
    known = {} if remembered is None else remembered
    return tuple(known[root] if root in known else known.setdefault(root, _number(root)) for root in roots)


@contextlib.contextmanager
def read_once() -> Iterator[None]:
    """Take the user's code not to change within the block, so that each piece of it is read only once."""
    remembered = _remembered.get()
    token = _remembered.set({} if remembered is None else remembered)
    try:
        yield
    finally:
        _remembered.reset(token)


@contextlib.contextmanager
def tracing(structure: Any, leaves: tuple[Any, ...], taken: Fingerprint) -> Iterator[None]:
    """Trace the code of a pytree afresh within the block, for the fingerprint that was `taken` of it.

    What that code itself changes meanwhile, such as a count of its calls, leaves its fingerprint as it was.
    Otherwise each trace would call for another.
    """
    global _traces_under_way
    if not (roots := _roots(structure, leaves)):
        yield
        return
    with _lock:
        before = _variables(roots)
        counted = {variable: _counted(variable, state) for variable, state in before.items()}
        _traces_under_way += 1
    try:
        with _jax_context(taken), read_once():
            yield
    finally:
        with _lock:
            _traces_under_way -= 1
            for variable, state in _variables(roots).items():
                if before.get(variable, state) != state:
                    _side_effects[variable] = state, counted[variable]


def forget() -> None:
    """Let go of the user's objects, once the programs that were compiled for them are dropped."""
    with _lock:
        _numbers.clear()
        _cached_roots.cache_clear()


def _number(root: Identity) -> int:
    """Return the number that stands for the present state of all that `root` reads."""
    with _lock:
        variables = Snapshot(root.thing).variables
        state = tuple((variable.name, _counted(variable, it)) for variable, it in variables.items())
        return _numbers.setdefault(state, next(_unused_numbers))


def _counted(variable: Variable, state: Hashable) -> Hashable:
    """Return the `state` of `variable`, or its state before tracing if only tracing has changed it."""
    if not _side_effects or variable not in _side_effects:
        return state
    left, original = _side_effects[variable]
    return original if _traces_under_way or state == left else state


def _variables(roots: tuple[Identity, ...]) -> dict[Variable, Hashable]:
    return {variable: it for root in roots for variable, it in Snapshot(root.thing).variables.items()}


def _roots(structure: Any, leaves: tuple[Any, ...]) -> tuple[Identity, ...]:
    try:
        return _cached_roots(structure, leaves)
    except TypeError:  # a leaf has no hash
        return _roots_of(structure, leaves)


def _roots_of(structure: Any, leaves: tuple[Any, ...]) -> tuple[Identity, ...]:
    """Return the classes, functions and data of the user's that the pytree holds outside its arrays."""
    parts = dict.fromkeys(Identity(part) for part in (*_static_parts(structure), *leaves))
    snapshots = {part: Snapshot(part.thing) for part in parts}
    if not any(snapshot.has_own_code for snapshot in snapshots.values()):
        return ()
    return tuple(part for part, it in snapshots.items() if it.has_own_code or it.has_open_data)


_cached_roots = functools.lru_cache(maxsize=1024)(_roots_of)


def _static_parts(structure: Any) -> Iterator[Any]:
    if (node := structure.node_data()) is None:
        return
    kind, static = node
    yield kind
    if not issubclass(kind, dict):
        yield from static if type(static) is tuple else (static,)
    for child in structure.children():
        yield from _static_parts(child)
