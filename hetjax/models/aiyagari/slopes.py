"""Derivatives of a year's steps, in forms that are quick to apply hundreds of times.

Automatic differentiation gives the same maps, but in 64 bits only, and with four scatters in each transpose.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.models.aiyagari.budget import Risks
from hetjax.models.aiyagari.envelope import Ironing
from hetjax.models.aiyagari.policy import padded
from hetjax.numerics.arrays import cast, transpose_of
from hetjax.numerics.fixed_point import LinearOperator
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.mixture import Mixture
from hetjax.numerics.lottery import Lottery


class PolicySlope(NamedTuple):
    """Of the policy's `padded` cash nodes, in next year's log marginal value."""

    risks: Risks
    value: Array  # next year's marginal value, up to a factor for each wealth node
    consumption: Array  # the change in Euler consumption for one in the expectation of `value`
    ironing: Ironing

    @classmethod
    def at(
        cls, risks: Risks, next_log_value: Array, consumption: Array, crra: Array, ironing: Ironing
    ) -> "PolicySlope":
        # Only ratios between states matter, and these stay within 32 bits.
        plain = stop_gradient(next_log_value)
        highest, lowest = plain.max((0, 1), keepdims=True), plain.min((0, 1), keepdims=True)
        value = fusion_barrier(jnp.exp(jnp.clip(next_log_value - (highest + lowest) / 2, -70, 70)))
        return cls(risks, value, -consumption / (crra * risks.expected(value)), ironing)

    @property
    def folds(self) -> Array:
        return self.ironing.folds

    def apply(self, change: Array) -> Array:
        consumption = self.consumption * self.risks.expected(self.value * change)
        return fusion_barrier(padded(self.ironing.apply(consumption)))

    def pull(self, worth: Array) -> Array:
        """The transpose of `apply`."""
        consumption = self.ironing.pull(transpose_of(padded, self.value)(worth))
        return self.value * self.risks.moved(self.consumption * consumption)


class ValueSlope(NamedTuple):
    """Of this year's log marginal value, in next year's."""

    policy: PolicySlope
    stencil: Lottery  # from the policy's cash nodes to marginal utility at the fixed ones
    link: Mixture
    per_value: Array

    def apply(self, change: Array) -> Array:
        return self.per_value * self.link.expect(self.stencil.expect(self.policy.apply(change)))

    def pull(self, worth: Array) -> Array:
        return self.policy.pull(self.stencil.spread(self.link.spread(self.per_value * worth)))

    def low_precision(self, link: Mixture | None = None) -> LinearOperator:
        """`link` is the low-precision copy of this one's, if that is made already."""
        link = self.link.low_precision(expecting=True) if link is None else link
        return LinearOperator(cast(self._replace(link=link), link.quick_type).apply, link.quick_type)

    def low_precision_transposed(self) -> LinearOperator:
        link = self.link.low_precision(expecting=False)
        return LinearOperator(cast(self._replace(link=link), link.quick_type).pull, link.quick_type)

    def quick(self, link: Mixture | None = None) -> LinearOperator:
        """The released name of `low_precision`."""
        return self.low_precision(link)

    def quick_transposed(self) -> LinearOperator:
        """The released name of `low_precision_transposed`."""
        return self.low_precision_transposed()


class MassSlope(NamedTuple):
    """Of next year's masses, in next year's log marginal value."""

    policy: PolicySlope
    stencil: Lottery  # from the policy's cash nodes to total savings at the distribution's
    landing: Lottery  # from those to masses

    def apply(self, change: Array) -> Array:
        return self.policy.risks.moved(self.landing.spread(self.stencil.expect(self.policy.apply(change))))

    def pull(self, worth: Array) -> Array:
        return self.policy.pull(self.stencil.spread(self.landing.expect(self.policy.risks.expected(worth))))


class RenewalSlope(NamedTuple):
    """Of next year's masses, in this year's. Both are scaled `up`."""

    link: Mixture
    saved: Lottery
    risks: Risks
    staying: Array
    entry: Array
    up: Array
    down: Array  # one over `up`

    def apply(self, change: Array) -> Array:
        mass = fusion_barrier(change * self.down)
        moved = fusion_barrier(self.risks.moved(self.saved.spread(self.link.spread(mass))))
        return self.staying * self.up * (moved - mass.sum(-1, keepdims=True) * self.entry)

    def pull(self, worth: Array) -> Array:
        values = fusion_barrier(worth * self.up)
        ahead = fusion_barrier(self.link.expect(self.saved.expect(self.risks.expected(values))))
        entering = jnp.matmul(values, self.entry, precision="highest")[..., None]
        return self.staying * self.down * (ahead - entering)
