"""Loops and branches, which cost a CPU little, and make a GPU wait for its host."""

from collections.abc import Callable
from typing import Any

import jax
from equinox.internal import unvmap_any
from jax import Array


def each(function: Callable[[Any], Any], stacked: Any) -> Any:
    """`vmap` for loops and iterative solves. A CPU runs them faster one after another, and in less memory."""
    return jax.lax.map(function, stacked, batch_size=None if jax.default_backend() == "cpu" else 8)


def if_needed(needed: Array, function: Callable[[Array], Array], values: Array) -> Array:
    """`function(values)`, which must equal `values` unless it is `needed`. Only a CPU then skips it."""

    def skipping(values: Array) -> Array:
        return jax.lax.cond(unvmap_any(needed), function, lambda values: values, values)

    return jax.lax.platform_dependent(values, cpu=skipping, default=function)


def short_scan(step: Callable[[Any, Any], Any], start: Any, steps: Any) -> Any:
    """The last carry of a scan of a few cheap `steps`. A GPU unrolls it, so that they can fuse."""

    def scanned(unroll: bool) -> Callable[[], Any]:
        return lambda: jax.lax.scan(carried, start, steps, unroll=unroll)[0]

    def carried(carry: Any, given: Any) -> tuple[Any, None]:
        return step(carry, given), None

    return jax.lax.platform_dependent(cpu=scanned(False), default=scanned(True))
