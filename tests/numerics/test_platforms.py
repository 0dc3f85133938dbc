"""The kernels that a GPU gets, run here beside the CPU's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.engine.language.policy import Policy
from hetjax.numerics.kernels.mixture import Mixture
from hetjax.numerics.kernels.searching import locate


def located(x):
    return locate(40 * x, jnp.cumsum(x)) * x


def mixed(x):
    nodes = np.linspace(0, 1, 450)
    exact = Mixture.onto(nodes, x.reshape(2, 3, -1), jnp.full((1, 3, 1), 1 / 3))
    mass = jnp.sin(x[:40]).reshape(2, 2, -1)
    quick = exact.low_precision(expecting=False).spread(jax.lax.stop_gradient(mass).astype(np.float32))
    return jnp.append(exact.expect(exact.spread(mass) ** 2), jax.lax.stop_gradient(quick))


def ironed(wiggle):
    wealth = jnp.linspace(0, 3, 30)
    return lambda x: (
        Policy.from_euler(wealth, 1 + wealth / 9 + wiggle * x.reshape(2, 1, 30), 2 + x[0])[0].cash
    )


@pytest.mark.parametrize("function", [located, mixed, ironed(0.01), ironed(0.7)])
def test_the_forms_for_other_platforms_give_the_same_values_and_derivatives(function, monkeypatch):
    x = jnp.asarray(np.random.default_rng(0).random(60))

    def both():
        return jax.jit(lambda x: (function(x), jax.jvp(function, (x,), (x**2,))[1]))(x)

    wanted = both()
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *given, cpu, default: default(*given))
    for found, right in zip(both(), wanted, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-5, atol=1e-6)


def test_ironed_cash_has_the_first_and_second_derivatives_that_differences_give():
    x, function = jnp.asarray(np.random.default_rng(0).random(60)), ironed(0.4)
    total = jax.jit(lambda step: (function(x + step * x**2) ** 2).sum())
    assert np.diff(np.asarray(function(x))).min() == pytest.approx(3 / 29 / 3), "the grid must fold"
    for taken in (total, jax.jit(jax.grad(total))):
        assert float(jax.grad(taken)(0.0)) == pytest.approx(
            float(taken(1e-6) - taken(-1e-6)) / 2e-6, rel=1e-5
        )
