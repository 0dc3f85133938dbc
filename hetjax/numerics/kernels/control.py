"""Loops and branches, which cost a CPU little, and make a GPU wait for its host."""

from collections.abc import Callable
from typing import Any

import jax
from equinox.internal import unvmap_any
from jax import Array


def each(function: Callable[[Any], Any], stacked: Any) -> Any:
    """Return `function` of each entry along the first axis of `stacked`, as `vmap` would.

    Use it for loops and iterative solves, which a CPU runs faster, and in less memory, one after another.
    """
    return jax.lax.map(function, stacked, batch_size=None if jax.default_backend() == "cpu" else 8)


def if_needed(needed: Array, function: Callable[[Array], Array], values: Array) -> Array:
    """Return `function(values)`, which a CPU skips when it is not `needed`.

    Other devices always call it, so it must then leave `values` unchanged.
    """

    def skipping(values: Array) -> Array:
        return jax.lax.cond(unvmap_any(needed), function, lambda values: values, values)

    return jax.lax.platform_dependent(values, cpu=skipping, default=function)


def short_scan(step: Callable[[Any, Any], Any], start: Any, steps: Any) -> Any:
    """Return the last carry of a scan of `step` from `start`, over a few cheap `steps`.

    A GPU unrolls the scan, so that its steps can fuse.
    """

    def scanned(unroll: bool) -> Callable[[], Any]:
        return lambda: jax.lax.scan(carried, start, steps, unroll=unroll)[0]

    def carried(carry: Any, given: Any) -> tuple[Any, None]:
        return step(carry, given), None

    return jax.lax.platform_dependent(cpu=scanned(False), default=scanned(True))
