"""One function at many points, over every device of this host."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetjax.core.errors import ModelError

MAX_BATCH = 4096
_MEMORY_SHARE = 0.5


def batch_size(asked: int | None, points: int, needs: Callable[[], int]) -> int:
    """How many points each device takes at once. `needs` gives the bytes for one point.

    A CPU gains nothing from solving points in lockstep, where each waits for the slowest. An accelerator
    takes as many as fit in half of its memory.
    """
    most = max(1, -(-points // jax.device_count()))
    if asked is not None:
        if not isinstance(asked, int | np.integer) or not 1 <= asked <= MAX_BATCH:
            raise ModelError(f"must be a whole number from 1 to {MAX_BATCH}, not {asked!r}", "batch")
        return min(int(asked), most)
    memory = device_memory()
    if memory is None or most == 1:
        return 1
    return int(np.clip(_MEMORY_SHARE * memory // max(needs(), 1), 1, min(most, MAX_BATCH)))


def device_memory() -> int | None:
    """The bytes on one accelerator, or None on a CPU."""
    device = jax.local_devices()[0]
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")


def bytes_needed(function: Callable[..., Any], *arguments: Any) -> int:
    """The memory for one call, as the compiler reports it."""
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    program = jax.jit(lambda arrays: eqx.filter(function(*eqx.combine(arrays, rest)), eqx.is_array))
    use: Any = program.lower(arrays).compile().memory_analysis()
    return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes


def spread(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], batch: int) -> list[Any]:
    """`[function(shared, item) for item in items]`, with `batch` items at a time on each device.

    Every chunk has the same shape, so there is one compilation.
    """
    mesh = Mesh(np.array(jax.local_devices()), ("points",))
    size = batch * mesh.size
    shared = _placed(shared, NamedSharding(mesh, PartitionSpec()))
    results = []
    for start in range(0, len(items), size):
        chunk = list(items[start : start + size])
        stacked = jax.tree.map(_stack, *chunk, *[chunk[-1]] * (size - len(chunk)))
        found = _run(function, mesh, shared, _placed(stacked, NamedSharding(mesh, PartitionSpec("points"))))
        found = jax.tree.map(lambda leaf: np.asarray(leaf) if eqx.is_array(leaf) else leaf, found)
        results += [jax.tree.map(functools.partial(_row, index), found) for index in range(len(chunk))]
    return results


@eqx.filter_jit
def _run(function: Callable[[Any, Any], Any], mesh: Mesh, shared: Any, stacked: Any) -> Any:
    arrays, rest = eqx.partition((shared, stacked), eqx.is_array)
    constants = []

    def one(shared: Any, item: Any) -> Any:
        found, constant = eqx.partition(function(*eqx.combine((shared, item), rest)), eqx.is_array)
        constants.append(constant)
        return found

    def on_device(shared: Any, items: Any) -> Any:
        if len(jax.tree.leaves(items)[0]) > 1:
            return jax.vmap(one, (None, 0))(shared, items)
        # Even over one item, vmap would turn each branch and loop into a select over both outcomes.
        return jax.tree.map(lambda leaf: leaf[None], one(shared, jax.tree.map(lambda leaf: leaf[0], items)))

    split, whole = PartitionSpec("points"), PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    gathered = jax.lax.with_sharding_constraint(sharded(*arrays), NamedSharding(mesh, whole))
    return eqx.combine(gathered, constants[-1])


def _placed(tree: Any, sharding: NamedSharding) -> Any:
    def place(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf
        values = np.asarray(leaf)
        return jax.make_array_from_callback(values.shape, sharding, lambda index: values[index])

    return jax.tree.map(place, tree)


def _stack(*leaves: Any) -> Any:
    return np.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]


def _row(index: int, leaf: Any) -> Any:
    return np.array(leaf[index]) if eqx.is_array(leaf) else leaf
