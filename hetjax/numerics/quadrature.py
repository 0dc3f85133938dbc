"""Quadrature rules, built with NumPy as they depend on no parameter."""

import numpy as np


def gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` nodes and probabilities that stand for a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
