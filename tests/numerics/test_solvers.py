import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetjax.engine.jacobians.fake_news import Impact, Links, household_jacobians
from hetjax.engine.steady_state.value import AutodiffSlope
from hetjax.numerics.anderson import anderson
from hetjax.numerics.fixed_point import (
    LinearOperator,
    affine_fixed_point,
    fixed_point,
    largest,
    linear_solvers,
    newton_steps,
)
from hetjax.numerics.implicit import dense_solvers, implicit_root
from hetjax.numerics.krylov import gmres
from hetjax.numerics.loops import running_in_python
from hetjax.numerics.quasi_newton import Evaluation, quasi_newton

seeds = st.integers(0, 10_000)


def contraction(seed, size=30, radius=0.99):
    random = np.random.default_rng(seed)
    matrix = random.random((size, size)) ** 8
    return radius * matrix / matrix.sum(1, keepdims=True), random.normal(size=size)


@jax.jit
def three_ways(matrix, constant):
    def step(x):
        return matrix @ x + constant

    zero, rough = (
        jnp.zeros_like(constant),
        LinearOperator(lambda x: matrix.astype(jnp.float32) @ x, jnp.float32),
    )
    return (
        gmres(lambda x: x - matrix @ x, constant, restart=10),
        affine_fixed_point(step, rough, zero, tolerance=1e-11),
        newton_steps(lambda x, _: (step(x), rough, None), zero, None, tolerance=1e-11, reach=100.0)[0],
    )


@given(seeds)
def test_iterative_solvers_agree_with_elimination(seed):
    matrix, constant = contraction(seed)
    for found in three_ways(matrix, constant):
        assert np.asarray(found.value) == pytest.approx(
            np.linalg.solve(np.eye(30) - matrix, constant), abs=1e-7
        )


def test_solvers_own_up_when_there_is_no_solution_and_pass_zero_through():
    assert all(not found.residual < 1e-3 for found in three_ways(np.eye(30), np.ones(30)))
    assert all(not found.value.any() for found in three_ways(contraction(0)[0], np.zeros(30)))
    assert np.isnan(largest(jnp.array([1.0, jnp.nan, 2.0])))


@pytest.mark.parametrize("solvers", [dense_solvers, linear_solvers])
def test_an_implicit_root_has_the_closed_forms_derivatives(solvers):
    def root(a):
        found = jax.lax.stop_gradient(jnp.sqrt(a))[None]
        return implicit_root(lambda x, a: (x * x - a) / 10, found, a, solvers)[0]

    for derivative in (jax.grad, jax.jacfwd, jax.hessian):
        assert float(derivative(root)(2.0)) == pytest.approx(float(derivative(jnp.sqrt)(2.0)))


def test_a_fixed_point_has_the_closed_forms_value_and_slope_or_is_nan():
    def root(a):
        return fixed_point(lambda x, a: jnp.sqrt(a + x), jnp.ones(1), a)[0]

    assert tuple(map(float, jax.value_and_grad(root)(2.0))) == pytest.approx((2, 1 / 3))
    assert np.isnan(root(-5.0))


def test_the_price_search_passes_a_local_minimum_and_a_region_with_no_answer():
    def evaluate(point, inner, noise):
        x, y = point
        residual = jnp.array([x + 1.5 * jnp.sin(x) - y, 30 * y + jnp.tanh(x)])
        return Evaluation(residual, jnp.zeros(()), jnp.int32(7) * (x > 6), inner)

    def search(start, budget):
        options = {"retreat": jnp.array([-1.0, 0]), "tolerance": 1e-10, "max_evaluations": budget}
        return quasi_newton(evaluate, jnp.array(start), jnp.zeros(()), jnp.eye(2), **options)

    found = search([7.5, 0.0], 80)
    assert found.converged and np.abs(found.point).max() < 1e-8
    assert not search([7.5, 0.0], 5).converged
    lost = search([70.0, 0.0], 80)
    assert not lost.converged and lost.obstacle == 7


def test_anderson_solves_a_nonlinear_system_from_a_poor_jacobian():
    matrix, constant = contraction(1, radius=0.9)

    def evaluate(point, inner):
        return point - matrix @ jnp.tanh(point) - constant, inner

    options = {"precondition": lambda vector: vector, "tolerance": 1e-10, "max_evaluations": 60}
    found = anderson(evaluate, jnp.zeros(30), jnp.zeros(()), **options)
    assert found.residual <= 1e-10 and largest(evaluate(found.point, None)[0]) <= 1e-10


@pytest.mark.parametrize("in_python", [False, True])
def test_fake_news_agrees_with_differentiating_the_whole_path(in_python):
    ahead, behind = contraction(2, 4, 0.5)[0], contraction(3, 4, 0.9)[0]

    def step(next_value, mass, inputs):
        value = jnp.sin(ahead @ next_value + inputs[0])
        return (
            value,
            behind @ mass + value * (1 + inputs[1]),
            jnp.array([mass[0] + value[1], mass.sum() + inputs[1]]),
        )

    def whole(inputs):
        values = jax.lax.scan(lambda v, x: (step(v, zero, x)[0], v), zero, inputs, reverse=True)[1]
        return jax.lax.scan(lambda mass, at: step(at[0], mass, at[1])[1:], zero, (values, inputs))[1]

    zero = jnp.zeros(4)
    backward = jax.tree_util.Partial(lambda change: (ahead @ change,) * 2)
    links = Links(backward, AutodiffSlope(jax.tree_util.Partial(jnp.matmul, behind), zero))
    in_value, in_mass, in_inputs = zip(*jax.jacfwd(step, (0, 1, 2))(zero, zero, jnp.zeros(2)), strict=True)
    impact = Impact(in_inputs[0].T, in_inputs[1].T, in_inputs[2], in_value[2], in_mass[2])
    wanted = np.asarray(jax.jacfwd(whole)(jnp.zeros((120, 2)))).transpose(1, 3, 0, 2)[:, :, :60]
    with running_in_python(in_python):
        plain, lasting = (
            np.asarray(household_jacobians(links, impact, 60, lasting=it)) for it in (False, True)
        )
    assert plain == pytest.approx(wanted[..., :60], abs=1e-12)
    assert lasting[..., -1] == pytest.approx(wanted[..., 59:].sum(-1), abs=1e-9)
