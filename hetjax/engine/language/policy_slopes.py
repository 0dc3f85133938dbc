"""Derivatives of the endogenous grid method's steps, in forms that are quick to apply hundreds of times.

Automatic differentiation gives the same maps, but in 64 bits only, and with four scatters in each transpose.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.engine.language.moves import Move
from hetjax.engine.language.policy import padded
from hetjax.engine.language.tuning import Slope
from hetjax.numerics.arrays import cast, transpose_of
from hetjax.numerics.fixed_point import LinearOperator
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.ironing import Ironing
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.mixture import Mixture
from hetjax.numerics.lottery import Lottery


class PolicySlope(NamedTuple):
    """The slope of the policy's `padded` cash nodes, in next period's log marginal value."""

    chains: Move  # of the exogenous states
    value: Array  # next period's marginal value, up to a factor for each wealth node
    consumption: Array  # the change in Euler consumption for one in the expectation of `value`
    ironing: Ironing

    @classmethod
    def at(
        cls, chains: Move, next_log_value: Array, consumption: Array, crra: Array, ironing: Ironing
    ) -> "PolicySlope":
        """Return the slope at `next_log_value`, where the Euler equation gives this `consumption`."""
        # Only ratios between states matter, and these stay within 32 bits.
        plain = stop_gradient(next_log_value)
        highest, lowest = plain.max((0, 1), keepdims=True), plain.min((0, 1), keepdims=True)
        value = fusion_barrier(jnp.exp(jnp.clip(next_log_value - (highest + lowest) / 2, -70, 70)))
        return cls(chains, value, -consumption / (crra * chains.expect(value)), ironing)

    @property
    def folds(self) -> Array:
        """Whether the endogenous grid folds anywhere, and so was ironed."""
        return self.ironing.folds

    def apply(self, change: Array) -> Array:
        """Return the change in the `padded` cash nodes, for a `change` in next period's log value."""
        consumption = self.consumption * self.chains.expect(self.value * change)
        return fusion_barrier(padded(self.ironing.apply(consumption)))

    def pull(self, cotangent: Array) -> Array:
        """Return the transpose of `apply`, applied to a `cotangent`."""
        consumption = self.ironing.pull(transpose_of(padded, self.value)(cotangent))
        return self.value * self.chains.spread(self.consumption * consumption)


class ValueSlope(Slope):
    """The slope of this period's log marginal value, in next period's."""

    policy: PolicySlope
    stencil: Lottery  # from the policy's cash nodes to marginal utility at the fixed ones
    link: Mixture
    per_value: Array

    def apply(self, change: Array) -> Array:
        return self.per_value * self.link.expect(self.stencil.expect(self.policy.apply(change)))

    def pull(self, cotangent: Array) -> Array:
        return self.policy.pull(self.stencil.spread(self.link.spread(self.per_value * cotangent)))

    def low_precision(self, *, transposed: bool = False) -> LinearOperator:
        link = self.link.low_precision(expecting=not transposed)
        quick = cast(dataclasses.replace(self, link=link), link.quick_type)
        return LinearOperator(quick.pull if transposed else quick.apply, link.quick_type)


class MassSlope(Slope):
    """The slope of next period's masses, in next period's log marginal value."""

    policy: PolicySlope
    stencil: Lottery  # from the policy's cash nodes to total savings at the distribution's
    landing: Lottery  # from those to masses

    def apply(self, change: Array) -> Array:
        return self.policy.chains.spread(self.landing.spread(self.stencil.expect(self.policy.apply(change))))

    def pull(self, cotangent: Array) -> Array:
        return self.policy.pull(
            self.stencil.spread(self.landing.expect(self.policy.chains.expect(cotangent)))
        )
