"""Excess returns and return risk that vary with wealth."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, parameter
from hetjax.models.aiyagari.technology import Prices
from hetjax.numerics.interpolation import monotone_cubic
from hetjax.numerics.spacing import spaced

# Ranks inside the atom at the borrowing limit would share a knot; they are kept this far apart.
KNOT_GAP = 0.04


def knot_scale(wealth: Array, capital: Array) -> Array:
    """Return `wealth` on the scale on which returns are interpolated, asinh(10 a / K)."""
    return jnp.arcsinh(10 * wealth / capital)


class Returns(Section):
    """The `[returns]` table: the mean and the risk of the excess return, by wealth."""

    ranks: Array | None = parameter("knots, as ranks in wealth", None, within="(0, 1)", ndim=(1,))
    wealth: Array | None = parameter("or knots as multiples of capital", None, ndim=(1,))
    mean: Array | None = parameter("the excess return at each knot", None, within="(-1, 1)", ndim=(1,))
    sd: Array | None = parameter("the sd of the return at each knot", None, within="[0, 1]", ndim=(1,))
    private_sd: Array | None = parameter("the sd due to private equity", None, within="[0, 2]", ndim=(1,))
    private_scale: Array = parameter("a factor on private_sd", 1.0, within="[0, inf)")

    def schedule(self, wealth: Array, prices: Prices) -> tuple[Array, Array | None]:
        """Return the excess return at each `wealth` under the year's `prices`, and its sd or None."""
        # Half the gap leaves the knots of a solution alone, and orders those that a search tries.
        knots = spaced(prices.knots, KNOT_GAP / 2) if self.wealth is None else jnp.arcsinh(10 * self.wealth)

        def between_knots(values: Array) -> Array:
            if len(values) == 1:
                return jnp.full_like(wealth, values[0])
            return monotone_cubic(knot_scale(wealth, prices.capital), knots, values, flat_ends=True)

        sd = self.sd
        if self.private_sd is not None:
            private = self.private_scale * self.private_sd
            variance = private**2 + (0.0 if sd is None else sd**2)
            # The square root has no derivative at zero.
            sd = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1.0)), 0.0)
        excess = jnp.zeros_like(wealth) if self.mean is None else between_knots(self.mean)
        return excess, None if sd is None else between_knots(sd)

    def last_knot(self, prices: Prices) -> Array:
        """Return the wealth at the last knot under the year's `prices`, or capital if that is more."""
        multiple = jnp.sinh(prices.knots[-1]) / 10 if self.wealth is None else self.wealth[-1]
        return prices.capital * jnp.maximum(multiple, 1.0)

    def requirements(self) -> Iterator[Requirement]:
        if self.ranks is not None and self.wealth is not None:
            raise ModelError("and ranks both place the knots: give one of them", "wealth")
        key, knots = ("ranks", self.ranks) if self.wealth is None else ("wealth", self.wealth)
        for name in ("mean", "sd", "private_sd"):
            values = getattr(self, name)
            if values is not None and knots is None:
                raise ModelError("needs knots, in ranks or in wealth", name)
            if values is not None and knots is not None and len(values) != len(knots):
                raise ModelError(f"has {len(values)} entries, but {key} has {len(knots)}", name)
        if knots is not None:
            if len(knots) > 100:
                raise ModelError("may have at most 100 knots", key)
            yield Requirement(jnp.diff(knots) > 0, key, "must rise from each knot to the next")
