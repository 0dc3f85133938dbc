"""Batches, which evaluate one function at many points over every device of this host.

A batch's results can stay on their device, to be the guesses of the next.
"""

import dataclasses
import functools
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetjax.core.compiling import Packed
from hetjax.core.devices import free_memory as device_memory
from hetjax.core.devices import within_memory
from hetjax.core.errors import ModelError

Found = TypeVar("Found")
_SMALL = 64  # numbers in an array that is worth fetching for every point
MAX_BATCH = 4096
# A batch may take this share of the memory. The rest is for kept solutions, and for a second batch.
_MEMORY_SHARE = 0.5
_SPLIT, _SHARED = PartitionSpec("points"), PartitionSpec()


class Block:
    """Several results of one structure on one device. Each array has a first axis of `length`."""

    def __init__(self, packed: Packed, length: int) -> None:
        self.frame, self.arrays, self.length = packed.frame, packed.arrays, length

    @functools.cached_property
    def small(self) -> list[np.ndarray | None]:
        """The small arrays, on the host, and None for the others."""
        return jax.device_get(
            [array if array.size <= _SMALL * self.length else None for array in self.arrays]
        )


@dataclasses.dataclass(frozen=True)
class DeviceResult:
    """One result of a batch that is still on its device: the row `index` of a `block`."""

    block: Block
    index: int = 0

    @classmethod
    def of(cls, result: Any) -> "DeviceResult":
        """Return `result` as a `DeviceResult`: in a block of its own, unless it is one already."""
        if isinstance(result, DeviceResult):
            return result
        packed = Packed.of(result)
        return cls(Block(Packed(packed.frame, [np.asarray(array)[None] for array in packed.arrays]), 1))


def in_own_block(result: Any) -> Any:
    """Return `result` in a block of its own, so that keeping it does not keep its neighbours in memory."""
    if not isinstance(result, DeviceResult) or result.block.length == 1:
        return result
    return DeviceResult(
        Block(Packed(result.block.frame, _rows(result.block.arrays, np.array([result.index]))), 1)
    )


def to_host(result: Any) -> Any:
    """Return `result` as its model returned it, fetched from its device if it is a `DeviceResult`.

    Its arrays are NumPy's, as JAX would compile a solve again for arrays that are bound to a device.
    """
    if not isinstance(result, DeviceResult):
        return result
    block = in_own_block(result).block
    return Packed(block.frame, [array[0, ...] for array in jax.device_get(block.arrays)]).whole()


def read_result(result: Any, reader: Callable[[Any], Found]) -> Found:
    """Return `reader(to_host(result))`, but fetch the large arrays only if the reader uses one."""
    if not isinstance(result, DeviceResult):
        return reader(result)
    arrays: Any = [_Absent() if array is None else array[result.index, ...] for array in result.block.small]
    try:
        return reader(Packed(result.block.frame, arrays).whole())
    except Exception:  # a fault of the reader's own comes again
        return reader(to_host(result))


def stacked_results(results: Sequence[DeviceResult], device: Any) -> list[Array]:
    """Return the arrays of the `results` on `device`, with a first axis over them.

    A block that is already in place is not copied.
    """
    ((common, _),) = Counter(result.block for result in results).most_common(1)
    rows = [result.index if result.block is common else -1 for result in results]
    arrays = jax.device_put(common.arrays, device)
    if rows == list(range(common.length)):
        return arrays
    arrays = _rows(arrays, np.array(rows))
    for place, result in enumerate(results):
        if result.block is not common:
            arrays = _with_row(arrays, place, jax.device_put(in_own_block(result).block.arrays, device))
    return arrays


@jax.jit
def _rows(arrays: list[Array], rows: Any) -> list[Array]:
    """Return these `rows` of each of the `arrays`."""
    return [array[rows] for array in arrays]


@functools.partial(jax.jit, donate_argnums=0)
def _with_row(arrays: list[Array], place: Any, row: list[Array]) -> list[Array]:
    """Return the `arrays`, with a new `row` at the index `place`."""
    return [array.at[place].set(new[0]) for array, new in zip(arrays, row, strict=True)]


class _Absent:
    """A stand-in for an array that was not fetched. Any use of it raises."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise LookupError("this array is still on its device")

    __array__ = __bool__ = __eq__ = __ne__ = __getattr__ = __str__ = _refuse


def batch_size(asked: int | None, points: int, needs: Callable[[], int]) -> int:
    """Return how many of the `points` each device takes at once. `needs` gives the bytes for one point.

    A CPU gains nothing from solving points in lockstep, where each waits for the slowest. An accelerator
    takes as many as fit in half of its free memory, in chunks of about one size.
    """
    most = max(1, -(-points // jax.device_count()))
    if asked is not None:
        if not isinstance(asked, int | np.integer) or not 1 <= asked <= MAX_BATCH:
            raise ModelError(f"must be a whole number from 1 to {MAX_BATCH}, not {asked!r}", "batch")
        return min(int(asked), most)
    memory = device_memory()
    if memory is None or most == 1:
        return 1
    fitting = int(np.clip(_MEMORY_SHARE * memory // max(needs(), 1), 1, MAX_BATCH))
    chunks = -(-most // fitting)
    return -(-most // chunks)


def bytes_needed(function: Callable[..., Any], *arguments: Any, batch: int = 1) -> int:
    """Return the memory for each point in a batch of the last argument, as the compiler reports it.

    This is the program that `spread` runs, so a batch that fits is not compiled again.
    """
    mesh, item = _mesh(), Packed.of(to_host(arguments[-1]))
    sharding, size = NamedSharding(mesh, _SPLIT), batch * mesh.size
    shapes: Any = [
        jax.ShapeDtypeStruct((size, *one.shape), one.dtype, sharding=sharding) for one in item.arrays
    ]
    with within_memory(batch):
        program = _run.lower(
            function, mesh, _on_each_device(arguments[:-1], mesh), Packed(item.frame, shapes)
        )
        use: Any = program.compile().memory_analysis()
    return (use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes) // batch


def spread(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], batch: int, *, keep: bool = False
) -> list[Any]:
    """Return `[function(shared, item) for item in items]`, with `batch` items at a time on each device.

    Every chunk has the same shape, so there is one compilation. With `keep`, `function` returns a pair, whose
    second half stays on its device as a `DeviceResult`. Items may hold such results, if all do so in the same
    place.
    """
    results: list[Any] = []
    mesh = _mesh()
    size = batch * mesh.size
    with within_memory(batch):
        arguments = _on_each_device((shared,), mesh)
        for start in range(0, len(items), size):
            chunk = list(items[start : start + size])
            padded = chunk + chunk[-1:] * (size - len(chunk))
            stacked = jax.tree.map(functools.partial(_stacked_leaves, mesh), *padded)
            found = _run(function, mesh, arguments, Packed.of(stacked)).whole()
            rows = _rows_on_host(found[0] if keep else found, len(chunk))
            results += zip(rows, _rows_on_device(found[1], mesh, batch), strict=False) if keep else rows
    return results


@functools.partial(jax.jit, static_argnums=(0, 1))
def _run(function: Callable[..., Any], mesh: Mesh, shared: Packed, stacked: Packed) -> Packed:
    """Return `function` of the `shared` arguments and each of the `stacked` items, over the `mesh`."""

    def one(shared: Packed, item: Packed) -> Packed:
        return Packed.of(function(*shared.whole(), item.whole()))

    def on_device(shared: Packed, items: Packed) -> Packed:
        if len(items.arrays[0]) > 1:
            return jax.vmap(one, (None, 0))(shared, items)
        # Even over one item, vmap would turn each branch and loop into a select over both outcomes.
        return jax.tree.map(lambda leaf: leaf[None], one(shared, jax.tree.map(lambda leaf: leaf[0], items)))

    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(_SHARED, _SPLIT), out_specs=_SPLIT, check_vma=False
    )
    with shared.traced():
        return sharded(shared, stacked)


def _mesh() -> Mesh:
    """Return this host's devices, along one axis."""
    return Mesh(np.array(jax.local_devices()), ("points",))


def _on_each_device(arguments: tuple[Any, ...], mesh: Mesh) -> Packed:
    """Return the `arguments`, with a copy on each device."""
    return jax.device_put(Packed.of(arguments), NamedSharding(mesh, _SHARED))


def _stacked_leaves(mesh: Mesh, *leaves: Any) -> Any:
    """Return the `leaves` that a chunk's items have in one place, stacked and split among the devices."""
    sharding, batch = NamedSharding(mesh, _SPLIT), len(leaves) // mesh.size
    if not isinstance(leaves[0], DeviceResult):
        is_array = isinstance(leaves[0], Array | np.ndarray | np.generic)
        return jax.device_put(np.stack(leaves), sharding) if is_array else leaves[0]
    parts = [
        stacked_results(leaves[n * batch : (n + 1) * batch], device) for n, device in enumerate(mesh.devices)
    ]
    arrays = [
        jax.make_array_from_single_device_arrays((len(leaves), *shards[0].shape[1:]), sharding, list(shards))
        for shards in zip(*parts, strict=True)
    ]
    return Packed(leaves[0].block.frame, arrays).whole()


def _rows_on_host(found: Any, count: int) -> list[Any]:
    """Return the first `count` results of a chunk, each as NumPy arrays."""
    packed = jax.device_get(Packed.of(found))
    return [
        jax.tree.map(np.array, jax.tree.map(operator.itemgetter(n), packed)).whole() for n in range(count)
    ]


def _rows_on_device(found: Any, mesh: Mesh, batch: int) -> list[DeviceResult]:
    """Return each result of a chunk as a `DeviceResult`, on the device that computed it."""

    def by_device(array: Array) -> dict[Any, Any]:
        if array.size == 0:  # which XLA does not split
            return dict.fromkeys(mesh.devices, np.zeros((batch, *array.shape[1:]), array.dtype))
        return {shard.device: shard.data for shard in array.addressable_shards}

    packed = Packed.of(found)
    shards = [by_device(array) for array in packed.arrays]
    blocks = [Block(Packed(packed.frame, [of[device] for of in shards]), batch) for device in mesh.devices]
    return [DeviceResult(block, index) for block in blocks for index in range(batch)]
