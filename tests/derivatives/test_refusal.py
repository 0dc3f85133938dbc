"""The two rules, on toy models: a derivative that refuses, and a solve that fails."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

NAN = np.nan


def plain(x):
    """A good output, and two that refuse in the first two inputs."""
    return jnp.append(x[0] ** 2 * x[2], nan_derivatives(stop_gradient(x[:2] ** 3), x[:2]))


def scanned(x):
    return jax.lax.scan(lambda last, _: (plain(x), last), jnp.zeros(3), length=2)[0]


NESTED = {
    "plain": plain,
    "jit": jax.jit(jax.jit(plain)),
    "scan": scanned,
    "vmap": lambda x: jax.vmap(plain)(jnp.stack([x, 2 * x]))[0],
    "checkpoint": jax.checkpoint(plain),
}


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("nesting", NESTED)
def test_only_the_refusing_rows_and_columns_are_nan(mode, nesting):
    x = jnp.array([2.0, 0.0, 3.0])
    assert NESTED[nesting](x).tolist() == [12, 8, 0]
    np.testing.assert_array_equal(mode(NESTED[nesting])(x), [[12, 0, 4], [NAN, NAN, 0], [NAN, NAN, 0]])


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_refuse_too_and_spoil_no_other(outer, inner):
    good, *refused = jax.jit(outer(inner(plain)))(jnp.array([2.0, 0.0, 3.0]))
    np.testing.assert_array_equal(good, [[6, 0, 4], [0, 0, 0], [4, 0, 0]])
    assert np.isnan(np.array(refused)[:, [0, 1], [0, 1]]).all()


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6))
def test_opposite_changes_do_not_cancel_into_a_zero(value, size):
    x, change = jnp.array([value, value, 1.0]), jnp.array([size, -size, 0.0])
    assert np.isnan(jax.jvp(plain, (x,), (change,))[1][1:]).all()
    assert np.isnan(jax.vjp(plain, x)[1](jnp.roll(change, 1))[0][:2]).all()


class Roots(hj.Solution):
    both: jax.Array = eqx.field(kw_only=True)


class Square(eqx.Module):
    level: float

    def solve(self, guess=None):
        root, status = jnp.sqrt(jnp.abs(self.level)), jnp.where(self.level < 0, 6, 0)
        return Roots({"root": root}, status=status, diagnostics={"size": root}, both=jnp.stack([-root, root]))


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_failure_leaves_only_the_values_of_its_diagnostics(mode):
    def arrays(level):
        found = hj.solve(Square(level))
        return jnp.array([found.moments["root"], *found.both, found.diagnostics["size"]])

    levels = jnp.array([4.0, -4.0])
    np.testing.assert_array_equal(jax.vmap(arrays)(levels), [[2, -2, 2, 2], [NAN, NAN, NAN, 2]])
    np.testing.assert_array_equal(jax.vmap(mode(arrays))(levels), [[0.25, -0.25, 0.25, 0.25], [NAN] * 4])
