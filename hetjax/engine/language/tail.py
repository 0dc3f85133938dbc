"""The Pareto tail of wealth, from households so rich that earnings do not matter."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.numerics.implicit import implicit_root, stop_gradient
from hetjax.numerics.markov import log_spectral_radius
from hetjax.numerics.roots import NewtonStep, newton

# Exponents are sought in this range; beyond it they are reported as 0 and infinity.
_SMALLEST, _LARGEST = 1e-3, 1e3


def pareto_exponent(growth: ArrayLike, probabilities: ArrayLike, transition: ArrayLike = 1.0) -> Array:
    """Return the Pareto exponent of wealth: the ζ at which P · diag(E[G^ζ]) has a spectral radius of 1.

    It is infinite if wealth cannot grow. See Beare and Toda, "Determination of Pareto Exponents in Economic
    Models Driven by Markov Multiplicative Processes".

    Args:
        growth: G, the factor by which the wealth of the very rich grows, by shock or by [state, shock].
        probabilities: The chance of each shock.
        transition: P, the chance of living on into each state, in a row for each state today. With one
            state, it is the chance of survival.
    """
    log_growth = jnp.log(jnp.atleast_2d(jnp.asarray(growth, float)))
    given = log_growth, jnp.asarray(probabilities, float), jnp.atleast_2d(jnp.asarray(transition, float))
    plain = stop_gradient(given)

    def excess(exponent: Array) -> Array:
        height = _log_radius(exponent, *plain)
        return jnp.where(height > 0, height, 0.0)

    def falling(step: NewtonStep) -> Array:
        return (step.point > _SMALLEST) & (step.point < (1 - 1e-9) * step.previous)

    # The log radius is convex (Kingman), so Newton's steps from above fall to its larger root.
    exponent = newton(excess, jnp.array(_LARGEST), falling).point
    exists = (exponent > _SMALLEST) & (exponent < _LARGEST)

    def residual(root: Array, parameters: tuple[Array, tuple[Array, Array, Array]]) -> Array:
        exists, given = parameters
        return jnp.where(exists, _log_radius(root, *given), root - 1)

    root = implicit_root(residual, jnp.where(exists, exponent, 1.0), (exists, given))
    return jnp.where(exists, root, jnp.where(exponent > 1, jnp.inf, 0.0))


def saving_rates_of_the_rich(
    returns: ArrayLike, probabilities: ArrayLike, discount: ArrayLike, crra: ArrayLike
) -> Array:
    """Return the share of cash that the very rich save in each state, or 1 where they would save it all.

    It is 1 − 1/y, where y = 1 + (E[R^(1−γ)] · discount · y^γ)^(1/γ), as in Ma and Toda, "A Theory of the
    Saving Rate of the Rich".

    Args:
        returns: R, the gross return after tax, by shock.
        probabilities: The chance of each shock.
        discount: The discount factor. With several states, it is that times the chance of each next state,
            in a row for each state today.
        crra: γ, the relative risk aversion.
    """
    crra = jnp.asarray(crra, float)
    mean_power = jnp.asarray(probabilities, float) @ jnp.asarray(returns, float) ** (1 - crra)
    weights = mean_power * jnp.atleast_2d(jnp.asarray(discount, float))

    def residual(inverse: Array, parameters: tuple[Array, Array]) -> Array:
        weights, crra = parameters
        return 1 + (weights @ inverse**crra) ** (1 / crra) - inverse

    finite, identity = log_spectral_radius(stop_gradient(weights)) < -1e-9, jnp.eye(len(weights))
    parameters = (jnp.where(finite, weights, identity / 2), crra)
    if len(weights) == 1:
        return jnp.where(finite, parameters[0][0] ** (1 / crra), 1.0)
    plain = stop_gradient(parameters)

    def improve(_: Array, inverse: Array) -> Array:
        slopes = jax.jacfwd(residual)(inverse, plain)
        return jnp.maximum(inverse - jnp.linalg.solve(slopes, residual(inverse, plain)), 1.0)

    # The exact solution under log utility's sum rule is close, and keeps Newton's steps in range.
    start = jnp.linalg.solve(identity - plain[0], jnp.ones(len(weights))) ** (1 / plain[1])
    inverse = implicit_root(residual, jax.lax.fori_loop(0, 12, improve, start), parameters)
    return jnp.where(finite, 1 - 1 / inverse, 1.0)


def tail_mean(exponent: Any, xp: Any = jnp) -> Any:
    """Return mean wealth beyond a level, as a multiple of it. Thinner tails hold too little to matter."""
    exponent = xp.clip(exponent, 1 + 1e-9, 8.0)
    return exponent / (exponent - 1)


def _log_radius(exponent: Array, log_growth: Array, chances: Array, transition: Array) -> Array:
    shift = jax.lax.stop_gradient(log_growth.max())
    moments = jnp.exp(exponent * (log_growth - shift)) @ chances
    return exponent * shift + log_spectral_radius(transition * moments)
