"""A branch that the members of a batch pay for only if they take it."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from equinox.internal import unvmap_any
from jax import Array
from jax.custom_batching import sequential_vmap

Found = TypeVar("Found")


def rarely(condition: Array, rare: Callable[[], Found], usual: Found) -> Found:
    """Return `rare()` if `condition` holds, and otherwise `usual`. It has no derivative in reverse mode.

    Under `vmap`, `lax.cond` runs both branches for every member, and sets memory aside for each. Here the
    members that meet the condition run one after another.
    """
    closed, shapes = jax.make_jaxpr(rare, return_shape=True)()

    # `sequential_vmap` must be handed every value that may be batched.
    def one(condition: Array, constants: list[Any], usual: Found) -> Found:
        def run() -> Found:
            return jax.tree.unflatten(
                jax.tree.structure(shapes), jax.core.eval_jaxpr(closed.jaxpr, constants)
            )

        return jax.lax.cond(condition, run, lambda: usual)

    return jax.lax.cond(
        unvmap_any(condition), lambda: sequential_vmap(one)(condition, closed.consts, usual), lambda: usual
    )
