"""The comparison of an estate tax with a wealth tax, by their effects on the Pareto exponent."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.errors import ModelError
from hetjax.core.schema import Section, is_traced, parameter
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.numerics.roots import falling_root


class ParetoTail(Section):
    """Blanchet's equation 8: wealth follows dw = (μ - τ) w dt + σ w dB, and passes to one heir at rate δ.

    An heir keeps (1 - χ)^(1/δ) of the estate, which makes χ comparable with the yearly tax τ.
    """

    drift: Array = parameter("μ, the growth of wealth before tax", -0.04)
    volatility: Array = parameter("σ", 0.4, within="(0, inf)")
    death_rate: Array = parameter("δ", 0.02, within="(0, inf)")
    wealth_tax: Array = parameter("τ", 0.0, within="[0, 1]")
    estate_tax: Array = parameter("χ, as a yearly rate", 0.0, within="[0, 1]")

    @jax.jit
    def exponent(self) -> Array:
        """Return the Pareto exponent α, or NaN if none is positive.

        It solves 0 = μ + (α - 1) σ²/2 - τ - δ [1 - (1 - χ)^(α/δ)] / α.
        """
        return falling_root(_shortfall, self, 1e-9, 1.0)

    def under_each_tax(self, rates: ArrayLike) -> dict[str, Array]:
        """Return the exponent with a wealth tax at each of `rates`, and with an estate tax at each."""
        points = jnp.atleast_1d(jnp.asarray(rates, float))
        if not is_traced(points) and not np.all((np.asarray(points) >= 0) & (np.asarray(points) <= 1)):
            raise ModelError("must be in [0, 1]: 2% is 0.02", "rates")
        flat = jnp.ones_like(points)
        return {
            "wealth_tax": _exponents(self, points, self.estate_tax * flat),
            "estate_tax": _exponents(self, self.wealth_tax * flat, points),
        }


def tail_at(dynamics: Dynamics, wealth: float, *, year: int | None = None) -> ParetoTail:
    """Return the tail with the volatility and local Pareto exponent that the data have at one wealth.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        wealth: That level, in multiples of average income.
        year: The year of the data. By default, the last.
    """
    row = -1 if year is None else dynamics.data.row(year)
    sides = dynamics.variance[row], -dynamics.portrait.x[row]
    variance, exponent = (
        np.interp(np.arcsinh(wealth), dynamics.portrait.asinh_wealth, side) for side in sides
    )
    given: Any = (1 - exponent) * variance / 2, np.sqrt(variance)
    return ParetoTail(*given)


@jax.jit
def _exponents(tail: ParetoTail, wealth_tax: Array, estate_tax: Array) -> Array:
    """Return the exponent of `tail` under each pair of a `wealth_tax` and an `estate_tax`."""

    def under(*pair: Array) -> Array:
        return eqx.tree_at(lambda t: (t.wealth_tax, t.estate_tax), tail, pair).exponent()

    return jax.vmap(under)(wealth_tax, estate_tax)


def _shortfall(exponent: Array, tail: ParetoTail) -> Array:
    """Return minus the right side of equation 8 at this `exponent`, which falls through zero at α."""
    whole = tail.estate_tax == 1
    log_kept = jnp.log1p(-jnp.where(whole, 0.0, tail.estate_tax))
    taken = jnp.where(whole, 1.0, -jnp.expm1(exponent / tail.death_rate * log_kept))
    taxes = tail.wealth_tax + tail.death_rate / exponent * taken
    return taxes - tail.drift - (exponent - 1) * tail.volatility**2 / 2
