"""Loops, branches and array functions that are Python's and NumPy's on known values, and JAX's when traced.

An outer loop is written once against this module. Run in Python, it compiles nothing of its own, and calls
only the compiled parts that it turns out to need. Traced, it is a pure function like any other.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.kernels import control

State = TypeVar("State")
_in_python = contextvars.ContextVar("in_python", default=False)
_once = contextvars.ContextVar("once", default=False)


def in_python() -> bool:
    """Return whether loops run in Python here, which they do only within `running_in_python`."""
    return _in_python.get()


@contextlib.contextmanager
def running_in_python(wanted: bool = True) -> Iterator[None]:
    """Make loops run in Python within the block, or be traced again if that is not `wanted`."""
    token = _in_python.set(wanted)
    try:
        # A NaN is how a trial fails, as it is in traced code.
        with np.errstate(all="ignore") if wanted else contextlib.nullcontext():
            yield
    finally:
        _in_python.reset(token)


def runs_once() -> bool:
    """Return whether this is a rehearsal, which it is only within `running_once`."""
    return _once.get()


@contextlib.contextmanager
def running_once() -> Iterator[None]:
    """Make each `while_loop` in Python take exactly one step within the block, as a rehearsal needs."""
    token = _once.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _once.reset(token)


class _ArrayFunctions:
    def __getattr__(self, name: str) -> Any:
        return getattr(np if _in_python.get() else jnp, name)


# NumPy where loops run in Python, and `jax.numpy` elsewhere.
xp: Any = _ArrayFunctions()


def fetched(tree: State) -> State:
    """Return `tree` with the arrays of `xp`. Arithmetic on JAX's would compile each operation."""
    return jax.tree.map(np.asarray, tree) if in_python() else tree


def either(condition: ArrayLike, chosen: Any, other: Any) -> Any:
    """Return the pytree `chosen` if `condition` holds, and `other` if not."""
    if in_python():
        return chosen if condition else other
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), chosen, other)


def while_loop(unfinished: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
    """Return `state`, advanced for as long as it is `unfinished`."""
    if not in_python():
        return jax.lax.while_loop(unfinished, advance, state)
    if runs_once():
        return advance(state)
    while unfinished(state):
        state = advance(state)
    return state


def cond(condition: Array, compute: Callable[[], State], otherwise: State) -> State:
    """Return `compute()` if `condition` holds, and `otherwise` if not."""
    if in_python():
        return compute() if condition else otherwise
    # Under vmap, a cond on `condition` itself would compute every time.
    return jax.lax.cond(
        unvmap_any(condition), lambda: either(condition, compute(), otherwise), lambda: otherwise
    )


def unless_false(condition: Array) -> Array | None:
    """Return `condition`, or None if it is known not to hold, so that a part can leave its branch out."""
    return None if in_python() and not condition else condition


def scan(step: Callable[[State], tuple[State, Any]], state: State, length: int) -> Any:
    """Return what `length` calls of `step` record, stacked. Each call gives the next its `state`."""
    if not in_python():
        return jax.lax.scan(lambda state, _: step(state), state, length=length)[1]

    def records(state: State) -> Iterator[Any]:
        for _ in range(length):
            state, record = step(state)
            yield record

    return _stacked(records(state), length)


def each(function: Callable[[Any], Any], rows: Any) -> Any:
    """Return `function` of each entry along the first axis of the pytree `rows`, stacked."""
    if not in_python():
        return control.each(function, rows)
    leaves, structure = jax.tree.flatten(fetched(rows))
    found = (function(jax.tree.unflatten(structure, row)) for row in zip(*leaves, strict=True))
    return _stacked(found, len(leaves[0]))


def set_at(array: Any, index: Any, values: ArrayLike) -> Array:
    """Return `array` with `values` at `index`. In Python it is changed in place, so do not use it again."""
    if not in_python():
        return array.at[index].set(values)
    array[index] = values
    return array


def _stacked(records: Iterator[Any], length: int) -> Any:
    """Return `length` pytrees from `records`, stacked along a new first axis.

    Each record is copied as it comes, so that large ones are not all held twice.
    """
    stacks: list[np.ndarray] = []
    for index, record in enumerate(records):
        leaves, structure = jax.tree.flatten(record)
        stacks = stacks or [np.empty((length, *leaf.shape), leaf.dtype) for leaf in leaves]
        for stack, leaf in zip(stacks, leaves, strict=True):
            stack[index] = leaf
    return jax.tree.unflatten(structure, stacks)
