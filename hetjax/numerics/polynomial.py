"""A polynomial in several variables, fitted by least squares."""

import itertools
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array


class Polynomial(eqx.Module):
    """A complete polynomial of some degree, whose value is an array.

    Attributes:
        centre: The point around which it is expanded.
        scales: The unit of each variable.
        factors: By [term, factor], the variables that a term multiplies, counted from 1. 0 stands for none.
        coefficients: By [term, ...].
        covariance: That of the coefficients, if each fitted value had an error with a variance of 1.
    """

    centre: Array
    scales: Array
    factors: Array
    coefficients: Array
    covariance: Array

    @classmethod
    def fit(cls, points: np.ndarray, values: np.ndarray, degree: int) -> "Polynomial":
        """Return the polynomial nearest to `values`, by [point, ...], at `points`, by [point, variable]."""
        centre, scales = points.mean(0), np.where(points.std(0) > 0, points.std(0), 1.0)
        factors = np.array(list(itertools.combinations_with_replacement(range(len(centre) + 1), degree)))
        terms = np.column_stack([np.ones(len(points)), (points - centre) / scales])[:, factors].prod(-1)
        weights = np.linalg.pinv(terms)
        coefficients = np.tensordot(weights, values, 1)
        return cls(*map(jnp.asarray, (centre, scales, factors, coefficients, weights @ weights.T)))

    def __call__(self, point: Array) -> Array:
        return jnp.tensordot(self._terms(point), self.coefficients, 1)

    def leverage(self, point: Array) -> Array:
        """Return a measure of how far `point` is from those that were fitted, at which it is 1 or less."""
        terms = self._terms(point)
        return terms @ self.covariance @ terms

    def _terms(self, point: Array) -> Array:
        return jnp.append(1.0, (point - self.centre) / self.scales)[self.factors].prod(-1)


def term_count(variables: int, degree: int) -> int:
    """Return the number of terms in a complete polynomial of this `degree`, in so many `variables`."""
    return math.comb(variables + degree, degree)
