"""Taylor projection and its spline, apart from the portfolio model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetjax.numerics.projection import LinearRule, taylor_projection
from hetjax.numerics.quadrature import gauss_hermite
from hetjax.numerics.spline import spline

NODES, WEIGHTS = gauss_hermite(9)
PERSISTENCE, SD = 0.9, 0.2


def growth_model(rule, state, parameters):
    """Log utility and full depreciation. The state is (log k, log z), and the rule gives log c."""
    alpha, beta = parameters
    consumption = jnp.exp(rule(state)[0])
    capital = jnp.exp(state[1] + alpha * state[0]) - consumption

    def marginal(shock):
        later = jnp.array([jnp.log(capital), PERSISTENCE * state[1] + SD * shock])
        return alpha * jnp.exp(later[1] + (alpha - 1) * later[0] - rule(later)[0])

    return jnp.array([beta * consumption * (WEIGHTS @ jax.vmap(marginal)(NODES)) - 1])


def projected(alpha, beta, point):
    point = jnp.asarray(point, float)
    guess = LinearRule(point, jnp.array([[jnp.log(0.6) + point[1] + alpha * point[0]], [0.3], [0.8]]))
    return taylor_projection(growth_model, guess, jnp.array([alpha, beta]))


@given(st.floats(0.25, 0.45), st.floats(0.9, 0.99), st.floats(-2.5, -1.0), st.floats(-0.3, 0.3))
def test_the_growth_model_has_its_closed_form_at_any_point(alpha, beta, capital, productivity):
    found = projected(alpha, beta, [capital, productivity])
    level = np.log(1 - alpha * beta) + productivity + alpha * capital
    assert found.converged
    np.testing.assert_allclose(found.rule.coefficients[:, 0], [level, alpha, 1], atol=1e-8)


def test_level_and_slopes_are_differentiable_in_parameters_and_point():
    def coefficients(values):
        found = projected(values[0], values[1], [values[2], 0.0])
        return jnp.append(found.rule.coefficients[:, 0], found.inverse)

    alpha, beta, capital = 0.36, 0.95, -1.5
    level = [capital - beta / (1 - alpha * beta), -alpha / (1 - alpha * beta), alpha]
    found = jax.jit(jax.jacrev(coefficients), compiler_options={"xla_backend_optimization_level": 0})(
        jnp.array([alpha, beta, capital])
    )
    np.testing.assert_allclose(found, [level, [1, 0, 0], [0, 0, 0], [np.nan] * 3], atol=1e-7)


def test_shocks_keep_their_full_size():
    """log p(x) = log E exp(x + σε) has the Jensen term that first-order perturbation drops."""

    def pricing(rule, state, sd):
        return rule(state) - jnp.log(WEIGHTS @ jnp.exp(state[0] + sd * NODES))

    found = taylor_projection(pricing, LinearRule.constant(0.3, 0.0), jnp.float64(0.5))
    np.testing.assert_allclose(found.rule.coefficients[:, 0], [0.3 + 0.125, 1], atol=1e-9)


def test_no_root_gives_nan_and_says_so():
    found = taylor_projection(lambda rule, state, _: rule(state) ** 2 + 1, LinearRule.constant(0.0, 0.5))
    assert not found.converged
    assert np.isnan(found.rule.coefficients).all()


def test_a_residual_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="the residual has shape"):
        taylor_projection(lambda rule, state, _: jnp.tile(rule(state), 2), LinearRule.constant(0.0, 1.0))


@given(st.lists(st.floats(0.1, 3), min_size=7, max_size=7), st.floats(-2, 2), st.floats(-2, 2))
def test_the_spline_meets_its_nodes_and_is_exact_for_parabolas(gaps, slope, bend):
    nodes = np.cumsum(gaps)
    inner, outer = np.linspace(nodes[1], nodes[-2], 7), np.linspace(-5, 30, 7)
    values = np.stack([slope * nodes + bend * nodes**2, 1 + slope * nodes, np.sin(nodes)])
    compiled = jax.jit(spline)
    np.testing.assert_allclose(compiled(inner, nodes, values)[0], slope * inner + bend * inner**2, atol=1e-9)
    np.testing.assert_allclose(compiled(outer, nodes, values)[1], 1 + slope * outer, atol=1e-9)
    np.testing.assert_allclose(compiled(nodes, nodes, values)[2], np.sin(nodes), atol=1e-12)
