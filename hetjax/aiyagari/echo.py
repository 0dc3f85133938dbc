"""The derivative of this year's log marginal value in next year's, in a form that is quick to apply.

Automatic differentiation gives the same map, but in 64 bits only, and with four scatters in its transpose.
"""

from typing import NamedTuple

import jax
from jax import Array

from hetjax.aiyagari.budget import Risks
from hetjax.aiyagari.policy import padded
from hetjax.numerics.arrays import cast, stored, transpose_of
from hetjax.numerics.fixed_point import Slope
from hetjax.numerics.krylov import LinearMap
from hetjax.numerics.lottery import Lottery
from hetjax.numerics.mixture import Mixture


class Echo(NamedTuple):
    risks: Risks
    value: Array  # next year's marginal value, up to a factor for each wealth node
    consumption: Array  # the change in Euler consumption for one in the expectation of `value`
    stencil: Lottery  # from the endogenous cash nodes to marginal utility at the fixed ones
    per_value: Array
    link: Mixture
    folds: Array
    ironing: LinearMap  # from Euler consumption to the endogenous nodes: the identity, if nothing `folds`

    def backward(self, link: Mixture) -> Slope:
        """`link` is a quick copy of this one's, which can outlast it."""
        risks, value, consumption, stencil, per_value = cast(self[:5], link.quick_type)

        def apply(change: Array) -> Array:
            nodes = self._ironed(self.ironing, consumption * risks.expected(value * change))
            return per_value * link.expect(stencil.expect(stored(padded(nodes))))

        return Slope(apply, link.quick_type)

    def forward(self) -> Slope:
        """The transpose of `backward`."""
        link = self.link.quick(expecting=False)
        risks, value, consumption, stencil, per_value = cast(self[:5], link.quick_type)

        def apply(worth: Array) -> Array:
            nodes = transpose_of(padded, value)(stencil.spread(link.spread(per_value * worth)))
            return value * risks.moved(
                consumption * self._ironed(transpose_of(self.ironing, self.value), nodes)
            )

        return Slope(apply, link.quick_type)

    def _ironed(self, ironing: LinearMap, change: Array) -> Array:
        return jax.lax.cond(
            self.folds, lambda: ironing(change.astype(float)).astype(change.dtype), lambda: change
        )
