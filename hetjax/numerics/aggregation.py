"""A preconditioner for I − E and its transpose, where E takes next period's values to their expectations.

The modes that E damps slowly are smooth. A few hundred products of hat functions, one hat for each axis, span
them, and Galerkin's method solves for them at once. In a distribution the hats multiply a nearby one,
which makes this the aggregation of a Markov chain.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array

from hetjax.numerics.arrays import cast, either, stored
from hetjax.numerics.fixed_point import Slope
from hetjax.numerics.krylov import LinearMap

_HATS = (5, 5, 24)
# A plain step already does part of the slow modes' work.
_DAMPING = 0.45
# Keeps a hat that covers no node from making the matrix singular.
_RIDGE = 1e-5
# A GPU would otherwise keep three digits.
_product = partial(jnp.matmul, precision="highest")


class Aggregation(NamedTuple):
    """For arrays by [first state, second state, node]. A group is the product of a hat in each state.

    It works in 32 bits, as a preconditioner needs few digits.
    """

    groups: Array
    hats: Array
    weights: Array
    scales: Array  # one over the total weight under each group and hat
    inverse: Array
    made: Array  # false if it is blank, or out of date

    @classmethod
    def of(cls, expect: Slope, mixed: LinearMap, weights: Array) -> "Aggregation":
        """`expect` should be close to a mixing of each state's nodes after `mixed`, which mixes states.

        Then one application for each hat over the nodes serves every group.
        """
        shape = weights.shape
        weights = stored(jnp.abs(weights) + 1e-12 * jnp.abs(weights).mean(-1, keepdims=True))
        first, second, hats = (_hats(weights, axis) for axis in range(3))
        groups = stored(jnp.kron(first, second))
        ahead = mixed(groups.T.reshape(*shape[:2], -1)).reshape(-1, len(groups)).T
        pairs = jnp.concatenate([rows[:, None] * groups for rows in (groups, -ahead)], -1)
        groups, pairs, hats, weights = cast((groups, pairs, hats, weights), jnp.float32)

        def tested(hat: Array) -> Array:
            expected = expect.apply(jnp.broadcast_to(hat, shape).astype(expect.dtype)).astype(hat.dtype)
            both = stored(jnp.stack([hat * weights, expected * weights]))
            return _product(both.reshape(-1, shape[-1]), hats.T)

        scales = 1 / jnp.maximum(_restricted(groups, weights, hats), 1e-30).ravel()
        by_state = stored(jax.lax.map(tested, hats).swapaxes(0, 1).reshape(pairs.shape[-1], -1))
        matrix = _product(pairs, by_state)
        matrix = matrix.reshape(len(groups), len(groups), len(hats), -1).swapaxes(1, 2)
        matrix = matrix.reshape(len(scales), -1) * scales
        inverse = _DAMPING * jnp.linalg.inv(matrix + _RIDGE * jnp.eye(len(scales), dtype=matrix.dtype))
        return cls(groups, hats, weights, scales, inverse, jnp.array(True))

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Aggregation":
        """One of zeros, which corrects nothing."""
        first, second, hats = map(min, shape, _HATS)
        groups, size = (first * second, shape[0] * shape[1]), first * second * hats
        shapes = groups, (hats, shape[2]), shape, size, (size, size)
        return cls._make([*(jnp.zeros(shape, jnp.float32) for shape in shapes), jnp.array(False)])

    def or_else(self, make: Callable[[], "Aggregation"], ready: Array) -> "Aggregation":
        """A new one, if this is not made and the caller is `ready`."""
        wanted = ready & ~self.made
        # Under vmap a cond on `wanted` itself would run `make` every time.
        return jax.lax.cond(unvmap_any(wanted), lambda: either(wanted, make(), self), lambda: self)

    def in_values(self, residual: Array) -> Array:
        """What to add to a residual of I − E, to estimate the error."""
        totals = _restricted(self.groups, self.weights * residual.astype(jnp.float32), self.hats)
        return self._prolonged(_product(totals.ravel() * self.scales, self.inverse)).astype(residual.dtype)

    def in_masses(self, residual: Array) -> Array:
        """The transpose of `in_values`."""
        totals = _restricted(self.groups, residual.astype(jnp.float32), self.hats)
        amounts = _product(self.inverse, totals.ravel()) * self.scales
        return (self.weights * self._prolonged(amounts)).astype(residual.dtype)

    def _prolonged(self, amounts: Array) -> Array:
        by_group = _product(amounts.reshape(len(self.groups), -1), self.hats)
        return _product(self.groups.T, by_group).reshape(self.weights.shape)


def _restricted(groups: Array, values: Array, hats: Array) -> Array:
    return _product(_product(groups, values.reshape(-1, values.shape[-1])), hats.T)


def _hats(weights: Array, axis: int) -> Array:
    """[hat, node] along `axis`, closest together where the weight is."""
    nodes, count = weights.shape[axis], _HATS[axis]
    if nodes <= count:
        return jnp.eye(nodes)
    density = weights.sum([other for other in range(3) if other != axis]) ** 0.25
    position = jnp.cumsum(density) - density / 2
    position = (count - 1) * (position - position[0]) / (position[-1] - position[0])
    return stored(jnp.maximum(1 - jnp.abs(position - jnp.arange(count)[:, None]), 0.0))
