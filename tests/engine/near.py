import jax
import pytest


def approx(expected, **tolerances):
    """`pytest.approx` does not take JAX's numbers as what is expected."""
    return pytest.approx(jax.tree.map(float, expected), **tolerances)
