"""On a slow random walk in three directions, whose matrix is small enough to factor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.fixed_point import LinearOperator, total
from hetjax.numerics.krylov import bicgstab

SHAPE, DISCOUNT = (7, 2, 120), 0.9995


def walk(size, up, down):
    moves = up * np.eye(size, k=1) + down * np.eye(size, k=-1)
    return moves + np.diag(1 - moves.sum(1))


FIRST, SECOND, NODES = walk(7, 0.01, 0.01), walk(2, 0.002, 0.002), walk(120, 0.3, 0.31)
MATRIX = np.eye(np.prod(SHAPE)) - DISCOUNT * np.kron(np.kron(FIRST, SECOND), NODES)
RHS = np.random.default_rng(0).normal(size=SHAPE)


def mixed(values):
    return jnp.einsum("ab,cd,bdn->acn", FIRST, SECOND, values)


@pytest.fixture(scope="module")
def slow():
    stationary = np.broadcast_to((0.3 / 0.31) ** np.arange(120), SHAPE)
    expect = LinearOperator(lambda values: DISCOUNT * mixed(values) @ NODES.T)
    return jax.jit(lambda at: CoarsePreconditioner.of(expect, (FIRST, SECOND), at))(stationary)


def solved(matrix, correction):
    def apply(vector):
        return (jnp.asarray(matrix) @ vector.ravel()).reshape(SHAPE)

    found = bicgstab(apply, RHS, size=total, tolerance=1e-6, max_iterations=2000, correction=correction)
    assert np.ravel(found.value) == pytest.approx(np.linalg.solve(matrix, RHS.ravel()), abs=1e-4)
    return int(found.iterations)


def test_it_halves_the_steps_for_values_and_for_masses(slow):
    assert solved(MATRIX, slow.in_values) < solved(MATRIX, None) / 2
    assert solved(MATRIX.T, slow.in_masses) < solved(MATRIX.T, None) / 2


def test_the_correction_for_masses_is_the_transpose_of_that_for_values(slow):
    other = np.random.default_rng(1).normal(size=SHAPE)
    assert np.vdot(other, slow.in_values(RHS)) == pytest.approx(np.vdot(slow.in_masses(other), RHS), rel=1e-3)


def test_the_shared_solve_saves_steps_when_the_second_state_has_many_slow_modes():
    shape, second = (7, 12, 120), walk(12, 0.01, 0.01)
    expect = LinearOperator(
        lambda values: DISCOUNT * jnp.einsum("ab,cd,bdn->acn", FIRST, second, values) @ NODES.T
    )
    slow = jax.jit(lambda at: CoarsePreconditioner.of(expect, (FIRST, second), at))(np.ones(shape))
    rhs = np.random.default_rng(0).normal(size=shape)
    with_it, without = (
        LinearOperator(expect.apply, correction=modes.in_values).solve(
            rhs, size=total, tolerance=0, max_iterations=500
        )
        for modes in (slow, slow._replace(shared=None))
    )
    assert max(with_it.residual, without.residual) <= 1e-6
    assert with_it.iterations < 0.7 * without.iterations


@pytest.mark.parametrize("correction", [lambda residual: -residual, lambda residual: residual * jnp.nan])
def test_a_useless_correction_is_dropped(correction):
    assert solved(MATRIX, correction) <= solved(MATRIX, None) * 1.3 + 100


def test_a_blank_one_corrects_nothing_and_is_made_only_when_ready(slow):
    blank = CoarsePreconditioner.blank(SHAPE)
    assert not blank.in_values(RHS).any() and not blank.in_masses(RHS).any()
    made = jax.vmap(lambda ready: blank.or_else(lambda: slow, ready).made)(jnp.array([True, False]))
    assert made.tolist() == [True, False]
