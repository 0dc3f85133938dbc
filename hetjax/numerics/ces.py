"""The mean of two inputs with a constant elasticity of substitution."""

import jax.numpy as jnp
from jax import Array


def ces(log_input: Array, weight: Array, substitution: Array) -> tuple[Array, Array]:
    """Return the log of [α x^e + 1 − α]^(1/e), where e = 1 − 1/σ, and its elasticity in x.

    Both are smooth through σ = 1, where the mean is x^α.

    Args:
        log_input: The log of x, which is the first input over the second.
        weight: α, the weight of the first.
        substitution: σ, the elasticity of substitution.
    """
    e = 1 - 1 / substitution
    near, tilt = jnp.abs(e) < 1e-4, e * log_input
    safe = jnp.where(near, 1.0, e)
    series = weight * log_input * (1 + tilt * (1 - weight) * (1 / 2 + tilt * (1 - 2 * weight) / 6))
    log_mean = jnp.where(near, series, jnp.log1p(weight * jnp.expm1(safe * log_input)) / safe)
    return log_mean, weight * jnp.exp(e * (log_input - log_mean))
