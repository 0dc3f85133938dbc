import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.numerics.implicit import gmres_solver
from hetjax.numerics.roots import bisect, falling_root, newton, separate_roots

SQUARES = np.array([0.25, 2.0, 9.0])


def test_bisection_and_newton_solve_each_elements_own_equation():
    def gap(x):
        return SQUARES - x**2

    assert np.asarray(bisect(gap, jnp.zeros(3), jnp.full(3, 4.0), 52)) == pytest.approx(SQUARES**0.5, 1e-14)
    found = newton(gap, jnp.full(3, 4.0), lambda step: jnp.abs(step.miss) > 1e-12)
    assert np.asarray(found.point) == pytest.approx(SQUARES**0.5, 1e-14)


def test_newton_ends_where_there_is_no_root_and_one_nan_spoils_no_other():
    squares = jnp.array([-1.0, jnp.nan, 4.0])
    found = newton(lambda x: squares - x**2, jnp.full(3, 0.3), lambda step: jnp.abs(step.miss) > 1e-12)
    assert abs(found.miss[0]) >= 1 and jnp.isnan(found.point[1]) and found.point[2] == pytest.approx(2)


def test_roots_have_the_derivatives_of_their_equations():
    def gap(x, square):
        return square - x**2

    slopes = jax.grad(lambda squares: separate_roots(gap, SQUARES**0.5, squares).sum())(SQUARES)
    assert np.asarray(slopes) == pytest.approx(0.5 / SQUARES**0.5)
    assert jax.value_and_grad(lambda square: falling_root(gap, square, 0.0, 0.1))(9.0) == pytest.approx(
        (3, 1 / 6)
    )
    assert jnp.isnan(falling_root(gap, -1.0, 0.0, 0.1))


def test_a_gmres_solver_gives_the_answer_or_nan():
    scale, rhs = np.arange(1.0, 21.0), jnp.ones(20)

    def solve(**limits):
        return np.asarray(gmres_solver(lambda vector: vector, 1e-10, **limits)(lambda x: scale * x, rhs))

    assert solve() == pytest.approx(1 / scale, 1e-8)
    assert np.isnan(solve(restart=2, max_iterations=2)).all()
