"""The density of a multivariate normal distribution, with a quick derivative."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

# Of a variable's variance: if earlier ones leave less than this unexplained, the rest is rounding.
_DETERMINED = 1e-13


def cholesky_factor(covariance: Array) -> Array:
    """Return the lower Cholesky factor of `covariance`, or NaN if it is singular."""
    factor = jax.lax.linalg.cholesky(covariance, symmetrize_input=False)
    # Rounding can let a singular covariance through, with a density that means nothing.
    is_singular = (jnp.diag(factor) ** 2 < _DETERMINED * jnp.diag(covariance)).any()
    return factor * jnp.where(is_singular, jnp.nan, 1.0)


@jax.custom_jvp
def log_kernel(values: Array, covariance: Array) -> Array:
    """Return the log density of `values` under a mean of zero, without the term in 2π."""
    factor = cholesky_factor(covariance)
    whitened = solve_triangular(factor, values, lower=True)
    return -whitened @ whitened / 2 - jnp.log(jnp.diag(factor)).sum()


@log_kernel.defjvp
def _log_kernel_jvp(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the kernel and its change, by the inverse. Differentiating the factor costs more."""
    (values, covariance), (of_values, of_covariance) = given, changes
    factor = cholesky_factor(covariance)
    whitening = solve_triangular(factor, jnp.eye(len(values)), lower=True)
    whitened = whitening @ values
    weights = whitened @ whitening
    slope = (jnp.outer(weights, weights) - whitening.T @ whitening) / 2
    kernel = -whitened @ whitened / 2 - jnp.log(jnp.diag(factor)).sum()
    return kernel, (slope * of_covariance).sum() - weights @ of_values
