"""Results of a batch that stay on their device, to be the guesses of the next."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import jax
import numpy as np
from jax import Array

from hetjax.core.compiling import Packed

Found = TypeVar("Found")
_SMALL = 64  # numbers in an array that is worth fetching for every point


class Block:
    """Results of one structure on one device. Each array has a first axis of `length`."""

    def __init__(self, packed: Packed, length: int) -> None:
        self.frame, self.arrays, self.length = packed.frame, packed.arrays, length

    @functools.cached_property
    def small(self) -> list[np.ndarray | None]:
        """The small arrays, on the host, and None for the others."""
        return jax.device_get(
            [array if array.size <= _SMALL * self.length else None for array in self.arrays]
        )


@dataclasses.dataclass(frozen=True)
class Held:
    """One result in a block."""

    block: Block
    index: int = 0

    @classmethod
    def of(cls, result: Any) -> "Held":
        if isinstance(result, Held):
            return result
        packed = Packed.of(result)
        return cls(Block(Packed(packed.frame, [np.asarray(array)[None] for array in packed.arrays]), 1))


def alone(result: Any) -> Any:
    """`result` in a block of its own, so that keeping it does not keep its neighbours in memory."""
    if not isinstance(result, Held) or result.block.length == 1:
        return result
    return Held(Block(Packed(result.block.frame, _rows(result.block.arrays, np.array([result.index]))), 1))


def whole(result: Any) -> Any:
    """`result` as its model returned it.

    Its arrays are NumPy's, as JAX would compile a solve again for arrays that are bound to a device.
    """
    if not isinstance(result, Held):
        return result
    block = alone(result).block
    return Packed(block.frame, [array[0, ...] for array in jax.device_get(block.arrays)]).whole()


def read(result: Any, reader: Callable[[Any], Found]) -> Found:
    """`reader(whole(result))`, but the large arrays are fetched only if it uses one."""
    if not isinstance(result, Held):
        return reader(result)
    arrays: Any = [_Absent() if array is None else array[result.index, ...] for array in result.block.small]
    try:
        return reader(Packed(result.block.frame, arrays).whole())
    except Exception:  # a fault of the reader's own comes again
        return reader(whole(result))


def stacked(results: Sequence[Held], device: Any) -> list[Array]:
    """Their arrays on `device`, with a first axis over `results`. A block that is in place is not copied."""
    ((common, _),) = Counter(result.block for result in results).most_common(1)
    rows = [result.index if result.block is common else -1 for result in results]
    arrays = jax.device_put(common.arrays, device)
    if rows == list(range(common.length)):
        return arrays
    arrays = _rows(arrays, np.array(rows))
    for place, result in enumerate(results):
        if result.block is not common:
            arrays = _with_row(arrays, place, jax.device_put(alone(result).block.arrays, device))
    return arrays


@jax.jit
def _rows(arrays: list[Array], rows: Any) -> list[Array]:
    return [array[rows] for array in arrays]


@functools.partial(jax.jit, donate_argnums=0)
def _with_row(arrays: list[Array], place: Any, row: list[Array]) -> list[Array]:
    return [array.at[place].set(new[0]) for array, new in zip(arrays, row, strict=True)]


class _Absent:
    """Stands for an array that was not fetched. Any use of it raises."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise LookupError("this array is still on its device")

    __array__ = __bool__ = __eq__ = __ne__ = __getattr__ = __str__ = _refuse
