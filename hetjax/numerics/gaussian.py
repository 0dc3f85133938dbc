"""The density of a multivariate normal distribution, with a quick derivative."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

# Of a variable's variance: if earlier ones leave less than this unexplained, the rest is rounding.
_DETERMINED = 1e-13


def cholesky_factor(covariance: Array) -> Array:
    """Return the lower Cholesky factor of `covariance`, or NaN if it is singular."""
    factor = jax.lax.linalg.cholesky(covariance, symmetrize_input=False)
    # Rounding can let a singular covariance through, with a density that means nothing.
    is_singular = (jnp.diag(factor) ** 2 < _DETERMINED * jnp.diag(covariance)).any()
    return factor * jnp.where(is_singular, jnp.nan, 1.0)


def among_seen(covariance: Array, seen: Array) -> Array:
    """Return `covariance`, in which each variable that is not `seen` is independent, with a variance of 1."""
    return jnp.where(seen & seen[:, None], covariance, jnp.eye(len(seen)))


def log_density(values: Array, covariance: Array, seen: Array, count: ArrayLike = 1.0) -> Array:
    """Return the log density of `count` independent draws with a mean of zero, of the variables `seen`.

    The columns of `values` are the draws, or any vectors with the same sum of outer products.
    """
    values, count = jnp.where(seen[:, None], values, 0.0), jnp.asarray(count, float)
    constant = -count * seen.sum() * jnp.log(2 * jnp.pi) / 2
    return constant + _log_kernel(values, among_seen(covariance, seen), count)


@jax.custom_jvp
def _log_kernel(values: Array, covariance: Array, count: Array) -> Array:
    """Return the log density without the term in 2π."""
    factor = cholesky_factor(covariance)
    whitened = solve_triangular(factor, values, lower=True)
    return -(whitened**2).sum() / 2 - count * jnp.log(jnp.diag(factor)).sum()


@_log_kernel.defjvp
def _log_kernel_jvp(given: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Array, Array]:
    """Return the kernel and its change, by the inverse. Differentiating the factor costs more."""
    (values, covariance, count), (of_values, of_covariance, _) = given, changes
    factor = cholesky_factor(covariance)
    whitening = solve_triangular(factor, jnp.eye(len(values)), lower=True)
    whitened = whitening @ values
    weights = whitening.T @ whitened
    slope = (weights @ weights.T - count * whitening.T @ whitening) / 2
    kernel = -(whitened**2).sum() / 2 - count * jnp.log(jnp.diag(factor)).sum()
    return kernel, (slope * of_covariance).sum() - (weights * of_values).sum()
