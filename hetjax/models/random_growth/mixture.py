"""A mixture of two Pareto laws: the form of the steady state (Appendix D), with its statistics exact."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.roots import newton, separate_roots


class ParetoMixture(eqx.Module):
    """A mixture of two Pareto laws, with exact statistics. Wealth is in multiples of the floor.

    For x ≥ 0, `P(type j, log wealth ≥ x) = Σ_k weights[j, k] · exp(−exponents[k] · x)`. Between nodes the
    same formulas interpolate, so every statistic is smooth.

    Attributes:
        exponents: The two exponents, the smaller first. If that is 1 or less, the mean is infinite and shares
            are NaN.
        weights: The share of all dynasties, by [type, law].
        spacing: The distance between nodes in log wealth; 0 in continuous time.
    """

    exponents: Array
    weights: Array
    spacing: float = eqx.field(static=True)

    @classmethod
    def single(cls, exponent: ArrayLike, shares: Array, spacing: float) -> "ParetoMixture":
        """Return one Pareto law with this `exponent`, for types with `shares`, on nodes `spacing` apart."""
        return cls(jnp.full(2, exponent, float), jnp.outer(shares, jnp.array([1.0, 0.0])), spacing)

    def above(self, log_wealth: ArrayLike) -> Array:
        """Return the mass [..., type] at or above `log_wealth`."""
        return self._decay(log_wealth) @ self.weights.T

    def density(self, log_wealth: ArrayLike) -> Array:
        """Return the mass [..., type] at the node `log_wealth`, per unit of log wealth."""
        return (self._decay(log_wealth) * self._first_node(self.exponents)) @ self.weights.T

    def cutoff(self, fraction: ArrayLike) -> Array:
        """Return the log wealth above which lie the richest `fraction`."""
        target = jnp.log(jnp.clip(jnp.asarray(fraction, float), 1e-300, 1.0))
        parameters = self.exponents, self.weights.sum(axis=0), target
        exponents, weights, level = fixed = stop_gradient(parameters)
        # The log of the survival function bends one way only, so from its asymptote Newton cannot overshoot.
        start = jnp.maximum((jnp.log(weights[0]) - level) / exponents[0], 0.0)
        x, _, miss = newton(lambda x: _log_miss(x, fixed), start, lambda step: jnp.abs(step.miss) > 1e-11)
        return separate_roots(_log_miss, jnp.where(jnp.abs(miss) > 1e-11, jnp.nan, x), parameters)

    def wealth_above(self, log_wealth: ArrayLike) -> Array:
        """Return the wealth held at or above `log_wealth`, per dynasty in the economy."""
        return self._if_finite(self._held_above(log_wealth), jnp.inf)

    def share_above(self, log_wealth: ArrayLike) -> Array:
        """Return the share of all wealth that is held at or above `log_wealth`."""
        return self._if_finite(self._held_above(log_wealth) / self._held_above(0.0))

    @property
    def mean(self) -> Array:
        """The mean wealth of all dynasties."""
        return self.wealth_above(0.0)

    def top_share(self, fraction: ArrayLike) -> Array:
        """Return the share of wealth held by the richest `fraction` of dynasties."""
        return self.share_above(self.cutoff(fraction)) * (jnp.asarray(fraction) > 0)

    def lorenz(self, rank: ArrayLike) -> Array:
        """Return the share of wealth held by the poorest fraction `rank`."""
        return 1 - self.top_share(1 - jnp.asarray(rank, float))

    def gini(self) -> Array:
        """Return the Gini coefficient of wealth."""
        # The poorer of two dynasties has the squared survival function, which is a mixture too.
        exponents, weights = self._with_finite_mean(), self.weights.sum(axis=0)
        poorer = weights @ self._mean_of(exponents[:, None] + exponents) @ weights
        return self._if_finite(1 - poorer / self._held_above(0.0))

    def survival(self, wealth: ArrayLike) -> Array:
        """Return the share of dynasties with at least `wealth`."""
        return self.above(jnp.log(jnp.maximum(jnp.asarray(wealth, float), 1.0))).sum(axis=-1)

    def cdf(self, wealth: ArrayLike) -> Array:
        """Return the share of dynasties with less than `wealth`."""
        return 1 - self.survival(wealth)

    def quantile(self, rank: ArrayLike) -> Array:
        """Return the wealth below which a fraction `rank` of dynasties lie."""
        return jnp.exp(self.cutoff(1 - jnp.asarray(rank, float)))

    def _held_above(self, log_wealth: ArrayLike) -> Array:
        exponents = self._with_finite_mean()
        held = self.weights.sum(axis=0) * self._mean_of(exponents)
        return jnp.exp(jnp.asarray(log_wealth)[..., None] * (1 - exponents)) @ held

    def _decay(self, log_wealth: ArrayLike) -> Array:
        return jnp.exp(-jnp.asarray(log_wealth)[..., None] * self.exponents)

    def _first_node(self, exponents: Array) -> Array:
        """Return (1 − λ)/Δ, the density at the floor of a Pareto law with each of these `exponents`."""
        return -jnp.expm1(-exponents * self.spacing) / self.spacing if self.spacing else exponents

    def _mean_of(self, exponents: Array) -> Array:
        """Return the mean wealth under a Pareto law with each of these `exponents`."""
        return self._first_node(exponents) / self._first_node(exponents - 1)

    def _with_finite_mean(self) -> Array:
        """Return the exponents, with 2 in place of any whose mean is infinite.

        Shares do not exist then, and the stand-in keeps NaN out of the other moments' derivatives.
        """
        return jnp.where(self.exponents > 1, self.exponents, 2.0)

    def _if_finite(self, value: Array, otherwise: float = jnp.nan) -> Array:
        """Return `value` if mean wealth is finite, and else `otherwise`, whose derivatives are NaN."""
        finite = self.exponents[0] > 1
        return nan_derivatives(jnp.where(finite, value, otherwise), self, ~finite)


def _log_miss(x: Array, parameters: tuple[Array, Array, Array]) -> Array:
    """Return the log of the share above log wealth `x`, less the log of its target."""
    (slow, fast), weights, target = parameters
    return jnp.log(weights[0] + weights[1] * jnp.exp((slow - fast) * x)) - slow * x - target
