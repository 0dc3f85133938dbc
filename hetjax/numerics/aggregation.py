"""A preconditioner for I − E and its transpose, where E takes next period's values to their expectations.

The modes that E damps slowly are smooth. A few hundred products of hat functions, one hat for each axis, span
them, and Galerkin's method solves for them at once. In a distribution the hats multiply a nearby one,
which makes this the aggregation of a Markov chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array

from hetjax.numerics.arrays import either, stored
from hetjax.numerics.krylov import LinearMap

_HATS = (5, 5, 24)
# A plain step already does part of the slow modes' work.
_DAMPING = 0.6
# Keeps a hat that covers no node from making the matrix singular.
_RIDGE = 1e-7


class Aggregation(NamedTuple):
    """For arrays by [first state, second state, node]. A group is the product of a hat in each state."""

    groups: Array
    hats: Array
    weights: Array
    scales: Array  # one over the total weight under each group and hat
    inverse: Array
    made: Array  # false if it is blank, or out of date

    @classmethod
    def of(cls, expect: LinearMap, mixed: LinearMap, weights: Array) -> "Aggregation":
        """`expect` should be close to a mixing of each state's nodes after `mixed`, which mixes states.

        Then one application for each hat over the nodes serves every group.
        """
        shape = weights.shape
        weights = stored(jnp.abs(weights) + 1e-12 * jnp.abs(weights).mean(-1, keepdims=True))
        first, second, hats = (_hats(weights, axis) for axis in range(3))
        groups = stored(jnp.kron(first, second))
        ahead = mixed(groups.T.reshape(*shape[:2], -1)).reshape(-1, len(groups)).T
        pairs = jnp.concatenate([rows[:, None] * groups for rows in (groups, -ahead)], -1)

        def tested(hat: Array) -> Array:
            both = jnp.stack([hat * weights, expect(jnp.broadcast_to(hat, shape)) * weights])
            return pairs @ (both.reshape(-1, shape[-1]) @ hats.T)

        scales = 1 / jnp.maximum(groups @ weights.reshape(-1, shape[-1]) @ hats.T, 1e-100).ravel()
        matrix = jax.lax.map(tested, hats).swapaxes(0, 1).reshape(len(scales), -1) * scales
        inverse = _DAMPING * jnp.linalg.inv(matrix + _RIDGE * jnp.eye(len(scales)))
        return cls(groups, hats, weights, scales, inverse.astype(jnp.float32), jnp.array(True))

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Aggregation":
        """One of zeros, which corrects nothing."""
        first, second, hats = map(min, shape, _HATS)
        groups, size = jnp.zeros((first * second, shape[0] * shape[1])), first * second * hats
        inverse = jnp.zeros((size, size), jnp.float32)
        return cls(
            groups, jnp.zeros((hats, shape[2])), jnp.zeros(shape), jnp.zeros(size), inverse, jnp.array(False)
        )

    def or_else(self, make: Callable[[], "Aggregation"], ready: Array) -> "Aggregation":
        """A new one, if this is not made and the caller is `ready`."""
        wanted = ready & ~self.made
        # Under vmap a cond on `wanted` itself would run `make` every time.
        return jax.lax.cond(unvmap_any(wanted), lambda: either(wanted, make(), self), lambda: self)

    def in_values(self, residual: Array) -> Array:
        """What to add to a residual of I − E, to estimate the error."""
        means = self._restricted(self.weights * residual) * self.scales
        return self._prolonged((means.astype(jnp.float32) @ self.inverse).astype(float))

    def in_masses(self, residual: Array) -> Array:
        """The transpose of `in_values`."""
        amounts = self.inverse @ self._restricted(residual).astype(jnp.float32)
        return self.weights * self._prolonged(amounts.astype(float) * self.scales)

    def _restricted(self, values: Array) -> Array:
        return (self.groups @ values.reshape(-1, values.shape[-1]) @ self.hats.T).ravel()

    def _prolonged(self, amounts: Array) -> Array:
        by_group = amounts.reshape(len(self.groups), -1) @ self.hats
        return (self.groups.T @ by_group).reshape(self.weights.shape)


def _hats(weights: Array, axis: int) -> Array:
    """[hat, node] along `axis`, closest together where the weight is."""
    nodes, count = weights.shape[axis], _HATS[axis]
    if nodes <= count:
        return jnp.eye(nodes)
    density = weights.sum([other for other in range(3) if other != axis]) ** 0.25
    position = jnp.cumsum(density) - density / 2
    position = (count - 1) * (position - position[0]) / (position[-1] - position[0])
    return stored(jnp.maximum(1 - jnp.abs(position - jnp.arange(count)[:, None]), 0.0))
