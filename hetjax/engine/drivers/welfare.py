"""The discounted sum of utility in each state, and the rise in consumption that is worth as much as a change.

Worth comes in parts, on the first axis. Under CRRA each is 1 − γ times utility, and only the first, that of
consumption, grows when consumption does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics.implicit import LinearSolver, stop_gradient
from hetjax.numerics.kernels.control import each
from hetjax.numerics.krylov import LinearMap


class Enjoyed(NamedTuple):
    """One period: the `flows` of each part, and the discounted mean of next period's worth of one."""

    flows: Array
    later: LinearMap


def for_ever(period: Enjoyed, size: Array, solve: LinearSolver) -> Array:
    """The worth of repeating `period`, whose flows are of about this `size`.

    The rich are worth many powers of ten more or less than the poor, so the unknown is a multiple of that.
    """
    size = stop_gradient(size)

    def gap(multiple: Array) -> Array:
        return multiple - period.later(size * multiple) / size

    return size * each(lambda flow: jax.lax.custom_linear_solve(gap, flow / size, solve, solve), period.flows)


def along(period: Callable[..., Enjoyed], rows: tuple[Any, ...], final: Array) -> tuple[Array, Array]:
    """The worth at the start of the periods in `rows`; and in each, that of the first row of states."""

    @jax.checkpoint
    def earlier(worth: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
        flows, later = period(*row)
        worth = flows + jnp.stack([later(part) for part in worth])
        return worth, worth[:, 0].sum(0)

    return jax.lax.scan(earlier, final, rows, reverse=True)


def equivalent(after: Array, before: Array, exponent: Array) -> Array:
    """The rise in consumption that takes the parts `before` to the total `after`."""
    return jnp.expm1(jnp.log((after - before[1:].sum(0)) / before[0]) / exponent)
