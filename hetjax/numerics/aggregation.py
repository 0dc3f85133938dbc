"""A preconditioner for I − E and its transpose, where E takes next period's values to their expectations.

The modes that E damps slowly are smooth over nodes. Hat functions span them, and Galerkin's method solves for
them at once. In a distribution the hats multiply a nearby one, which makes this the aggregation of a Markov
chain.

The slowest modes are smooth over both states too, and a few hundred products of hats span those. But every
mode of a very persistent second state is slow. As its values have nearly the same dynamics, one small matrix
serves them all.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.numerics import loops
from hetjax.numerics.arrays import cast
from hetjax.numerics.fixed_point import LinearOperator
from hetjax.numerics.kernels.barrier import fusion_barrier

# Hats over each axis, with several values of the second state and with one; and over the first in `Shared`.
_HATS, _HATS_WITH_ONE, _SHARED_HATS = (4, 3, 32), (9, 1, 24), 17
# A plain step already does part of the slow modes' work.
_DAMPING = 0.45
# Leaves the slowest modes to the joint hats.
_DISCOUNT = 0.93
# Keeps a hat that covers no node from making the matrix singular.
_RIDGE = 1e-5
# A GPU would otherwise keep three digits.
_product = partial(jnp.matmul, precision="highest")
_zeros = partial(jnp.zeros, dtype=jnp.float32)


class Shared(NamedTuple):
    """A coarse solve within each value of the second state, all of which share one matrix.

    It acts on totals by [first state, second state, hat].
    """

    groups: Array  # hats over the first state
    scales: Array  # [second state, group and hat]: one over the total weight
    inverse: Array

    @classmethod
    def of(cls, groups: Array, ahead: Array, tested: Array, totals: Array) -> "Shared":
        matrix = _galerkin(groups, ahead, tested.sum(2), _scales(groups, totals.sum(1)))
        scales = jax.vmap(_scales, (None, 1))(groups, totals)
        # A correction is added to the residual itself, which is the identity's part.
        return cls(groups, scales, _inverse(matrix) - jnp.eye(len(matrix), dtype=matrix.dtype))

    @classmethod
    def blank(cls, shape: tuple[int, ...], hats: int) -> "Shared":
        groups = min(shape[0], _SHARED_HATS)
        size = groups * hats
        return cls(_zeros((groups, shape[0])), _zeros((shape[1], size)), _zeros((size, size)))

    def in_values(self, totals: Array) -> Array:
        return self._prolonged(_product(self._restricted(totals) * self.scales, self.inverse))

    def in_masses(self, totals: Array) -> Array:
        return self._prolonged(_product(self._restricted(totals), self.inverse.T) * self.scales)

    def _restricted(self, totals: Array) -> Array:
        by_group = jnp.einsum("gf,fsh->sgh", self.groups, totals, precision="highest")
        return fusion_barrier(by_group.reshape(self.scales.shape))

    def _prolonged(self, amounts: Array) -> Array:
        by_group = fusion_barrier(amounts.reshape(len(amounts), len(self.groups), -1).swapaxes(0, 1))
        return jnp.tensordot(self.groups.T, by_group, 1, precision="highest")


class CoarsePreconditioner(NamedTuple):
    """A preconditioner for I − E, on arrays by [first state, second state, node].

    A group is the product of a hat in each state. It works in 32 bits, as a preconditioner needs few digits.
    """

    groups: Array
    hats: Array
    weights: Array
    scales: Array  # one over the total weight under each group and hat
    inverse: Array
    made: Array  # false if it is blank, or out of date
    shared: Shared | None = None  # if the second state has several values

    @classmethod
    def of(
        cls, expect: LinearOperator, chains: tuple[Array, Array], weights: Array
    ) -> "CoarsePreconditioner":
        """Return the preconditioner for the operator `expect`, with these `weights` on the states.

        `expect` should be close to a mixing of each state's nodes, after a move of the two `chains`. Then one
        application for each hat over the nodes serves every group.
        """
        own_shape, shape = weights.shape, _in_three(weights.shape)
        counts, weights = _counts(shape), weights.reshape(shape)
        weights = fusion_barrier(jnp.abs(weights) + 1e-12 * jnp.abs(weights).mean(-1, keepdims=True))
        weights, chains = cast((weights, chains), jnp.float32)

        def expected(values: Array) -> Array:
            values = jnp.broadcast_to(values, own_shape).astype(expect.dtype)
            return expect.apply(values).astype(weights.dtype).reshape(shape)

        def test(hat: Array) -> Array:
            return _product(fusion_barrier(jnp.stack([hat * weights, expected(hat) * weights])), hats.T)

        # Hats over nodes lie closest where the weight is, and where a step damps least.
        by_node = weights.sum((0, 1))
        kept = (expected(jnp.ones(())) * weights).sum((0, 1)) / by_node
        hats = _hats(by_node**0.1 / (1.2 - jnp.clip(kept, 0.0, 1.0)), counts[2])
        tested, totals = (
            fusion_barrier(jnp.moveaxis(jax.lax.map(test, hats), 0, -2)),
            _product(weights, hats.T),
        )

        densities = weights.sum((1, 2)) ** 0.25, weights.sum((0, 2)) ** 0.25
        first, second = map(_hats, densities, counts[:2])
        groups, ahead = (
            fusion_barrier(jnp.kron(first, second)),
            jnp.kron(_product(first, chains[0].T), _product(second, chains[1].T)),
        )
        scales = _scales(groups, totals)
        inverse = _DAMPING * _inverse(_galerkin(groups, ahead, tested, scales))
        shared = None
        if shape[1] > 1:
            own, staying = _hats(densities[0], _SHARED_HATS), _DISCOUNT * jnp.diag(chains[1]).mean()
            shared = Shared.of(own, staying * _product(own, chains[0].T), tested, totals)
        return cls(groups, hats, weights, scales, inverse, jnp.array(True), shared)

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "CoarsePreconditioner":
        """Return a preconditioner of zeros for arrays of this `shape`, which corrects nothing."""
        first, second, hats = _counts(shape := _in_three(shape))
        size = first * second * hats
        return cls(
            _zeros((first * second, shape[0] * shape[1])),
            _zeros((hats, shape[2])),
            _zeros(shape),
            _zeros(size),
            _zeros((size, size)),
            jnp.array(False),
            Shared.blank(shape, hats) if shape[1] > 1 else None,
        )

    def or_else(self, make: Callable[[], "CoarsePreconditioner"], ready: Array) -> "CoarsePreconditioner":
        """Return `make()` if this preconditioner is not made and the caller is `ready`, and else this one."""
        return loops.cond(ready & ~loops.fetched(self.made), make, self)

    def in_values(self, residual: Array) -> Array:
        """Return what to add to a `residual` of I − E, to estimate the error in the values."""
        totals = self._totals(self.weights * residual.astype(jnp.float32).reshape(self.weights.shape))
        amounts = self._prolonged(_product(_restricted(self.groups, totals) * self.scales, self.inverse))
        if self.shared is not None:
            amounts += self.shared.in_values(totals)
        return self._on_nodes(amounts).astype(residual.dtype).reshape(residual.shape)

    def in_masses(self, residual: Array) -> Array:
        """Return the correction to a `residual` in masses, which is the transpose of `in_values`."""
        totals = self._totals(residual.astype(jnp.float32).reshape(self.weights.shape))
        amounts = self._prolonged(_product(self.inverse, _restricted(self.groups, totals)) * self.scales)
        if self.shared is not None:
            amounts += self.shared.in_masses(totals)
        return (self.weights * self._on_nodes(amounts)).astype(residual.dtype).reshape(residual.shape)

    def _totals(self, values: Array) -> Array:
        return _product(values, self.hats.T)

    def _on_nodes(self, amounts: Array) -> Array:
        return _product(amounts, self.hats)

    def _prolonged(self, amounts: Array) -> Array:
        by_state = _product(self.groups.T, amounts.reshape(len(self.groups), -1))
        return by_state.reshape(*self.weights.shape[:2], -1)


def _in_three(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return `shape` as three axes, in which all those between the first and the last are merged."""
    return math.prod(shape[:-1][:1]), math.prod(shape[1:-1]), shape[-1]


def _counts(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(min, shape, _HATS if shape[1] > 1 else _HATS_WITH_ONE))


def _restricted(groups: Array, totals: Array) -> Array:
    return _product(groups, totals.reshape(groups.shape[1], -1)).ravel()


def _scales(groups: Array, totals: Array) -> Array:
    return 1 / jnp.maximum(_restricted(groups, totals), 1e-30)


def _galerkin(groups: Array, ahead: Array, tested: Array, scales: Array) -> Array:
    """Return the transpose of I − E among the hats, where the states' moves take `groups` to `ahead`.

    `tested` is by [I or E, state, hat applied to, hat tested against].
    """
    hats = tested.shape[-1]
    pairs = jnp.concatenate([rows[:, None] * groups for rows in (groups, -ahead)], -1)
    matrix = _product(pairs, tested.reshape(pairs.shape[-1], -1)).reshape(*pairs.shape[:2], hats, hats)
    return matrix.swapaxes(1, 2).reshape(len(scales), -1) * scales


def _inverse(matrix: Array) -> Array:
    return jnp.linalg.inv(matrix + _RIDGE * jnp.eye(len(matrix), dtype=matrix.dtype))


def _hats(density: Array, count: int) -> Array:
    """Return at most `count` hat functions by [hat, node], closest together where `density` is high."""
    if len(density) <= count:
        return jnp.eye(len(density), dtype=density.dtype)
    position = jnp.cumsum(density) - density / 2
    position = (count - 1) * (position - position[0]) / (position[-1] - position[0])
    return fusion_barrier(
        jnp.maximum(1 - jnp.abs(position - jnp.arange(count, dtype=density.dtype)[:, None]), 0.0)
    )
