"""The top of the distribution, from households so rich that earnings do not matter."""

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.models.aiyagari.budget import Period
from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.markov import Chain, log_spectral_radius
from hetjax.numerics.roots import NewtonStep, newton

# Exponents are sought in this range; beyond it they are reported as 0 and infinity.
_SMALLEST, _LARGEST = 1e-3, 1e3
_SLICES = 40


def growth_factors(year: Period) -> tuple[Array, Array]:
    """G[β, shock], the limiting saving rate times the after-tax gross return; and each shock's chance."""
    rich = 1e18 * year.prices.capital
    outcomes = year.outcomes(rich[None])
    returns, chances = jnp.maximum(outcomes.cash[0, :, 0] / rich, 1e-6), outcomes.probabilities
    crra, patience = year.utility.crra_of_the_rich, year.risks.patience
    discount = (chances @ returns ** (1 - crra)) * patience.values[:, None] * patience.transition
    return _saving_rates(discount, crra)[:, None] * returns, chances


def pareto_exponent(year: Period) -> Array:
    """The ζ at which P_β · diag(E[G^ζ]) has spectral radius 1."""
    growth, chances = growth_factors(year)
    given = (jnp.log(growth), chances, year.risks.patience)
    plain = stop_gradient(given)

    def excess(exponent: Array) -> Array:
        height = _log_radius(exponent, plain)
        return jnp.where(height > 0, height, 0.0)

    def falling(step: NewtonStep) -> Array:
        return (step.point > _SMALLEST) & (step.point < (1 - 1e-9) * step.previous)

    # The log radius is convex (Kingman), so Newton's steps from above fall to its larger root.
    exponent = newton(excess, jnp.array(_LARGEST), falling).point
    exists = (exponent > _SMALLEST) & (exponent < _LARGEST)

    def residual(root: Array, parameters: tuple[Array, tuple[Array, Array, Chain]]) -> Array:
        exists, given = parameters
        return jnp.where(exists, _log_radius(root, given), root - 1)

    root = implicit_root(residual, jnp.where(exists, exponent, 1.0), (exists, given))
    return jnp.where(exists, root, jnp.where(exponent > 1, jnp.inf, 0.0))


def tail_mean(exponent: Array) -> Array:
    """Mean wealth beyond the cap, as a multiple of it. Thinner tails hold too little to matter."""
    exponent = jnp.clip(exponent, 1 + 1e-9, 8.0)
    return exponent / (exponent - 1)


def with_pareto_tail(wealth: Array, mass: Array, mean: Array) -> WealthDistribution:
    """Cut the last node, which is the mean of a Pareto tail, into slices of that tail."""
    above = jnp.exp(-jnp.arange(_SLICES) / 2)
    people, held = -jnp.diff(above, append=0.0), -jnp.diff(above ** (1 / mean), append=0.0)
    slices = wealth[0] + (wealth[-1] - wealth[0]) * held / people
    return WealthDistribution(jnp.append(wealth[:-1], slices), jnp.append(mass[:-1], mass[-1] * people))


def _log_radius(exponent: Array, given: tuple[Array, Array, Chain]) -> Array:
    log_growth, chances, patience = given
    shift = jax.lax.stop_gradient(log_growth.max())
    moments = jnp.exp(exponent * (log_growth - shift)) @ chances
    return exponent * shift + log_spectral_radius(patience.transition * moments)


def _saving_rates(discount: Array, crra: Array) -> Array:
    """1 − 1/y, where y = 1 + (discount · y^γ)^(1/γ) (Ma and Toda); 1 if that has no solution."""

    def residual(inverse: Array, parameters: tuple[Array, Array]) -> Array:
        discount, crra = parameters
        return 1 + (discount @ inverse**crra) ** (1 / crra) - inverse

    finite = log_spectral_radius(stop_gradient(discount)) < -1e-9
    parameters = (jnp.where(finite, discount, jnp.eye(len(discount)) / 2), crra)

    if len(discount) == 1:
        return jnp.where(finite, parameters[0][0] ** (1 / crra), 1.0)

    def improve(_: Array, inverse: Array) -> Array:
        def gap(inverse: Array) -> Array:
            return residual(inverse, stop_gradient(parameters))

        return jnp.maximum(inverse - jnp.linalg.solve(jax.jacfwd(gap)(inverse), gap(inverse)), 1.0)

    # The exact solution under log utility's sum rule is close, and keeps Newton's steps in range.
    start = jnp.linalg.solve(jnp.eye(len(discount)) - stop_gradient(parameters[0]), jnp.ones(len(discount)))
    start = start ** (1 / stop_gradient(crra))
    inverse = implicit_root(residual, jax.lax.fori_loop(0, 12, improve, start), parameters)
    return jnp.where(finite, 1 - 1 / inverse, 1.0)
