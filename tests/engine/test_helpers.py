import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator
from scipy.stats import norm

import hetjax as hj
from hetjax.engine.language.wealth_grid import WealthGrid

interp = jax.jit(hj.interp)


@given(st.integers(0, 2**32 - 1))
def test_interpolation_is_pchip_inside_and_a_line_outside(seed):
    random = np.random.default_rng(seed)
    nodes, values = np.cumsum(random.uniform(0.1, 1, (2, 20)), 1), random.normal(size=20)
    points = np.append(random.uniform(nodes[:, 1].max(), nodes[:, -2].min(), 9), 30.0)
    for found, row in zip(interp(points, nodes, values), nodes, strict=True):
        line = values[-1] + (30 - row[-1]) * (values[-1] - values[-2]) / (row[-1] - row[-2])
        np.testing.assert_allclose(found, np.append(PchipInterpolator(row, values)(points[:-1]), line))


def test_a_row_of_nodes_that_does_not_rise_gives_nan():
    found = hj.interp(0.5, [[0.0, 1.0, 2.0], [0.0, 2.0, 1.0]], [0.0, 2.0, 4.0])
    np.testing.assert_array_equal(found, [1.0, np.nan])


@jax.jit
def cube_root(level):
    return hj.bracketed_root(lambda x: level - x**3, -10.0, 10.0)


@given(st.floats(-999, 999).filter(lambda level: abs(level) > 1e-6))
def test_a_bracketed_root_is_found(level):
    assert cube_root(level) == pytest.approx(np.cbrt(level), rel=1e-12)


def test_a_bracketed_root_has_derivatives_and_is_nan_without_a_change_of_sign():
    np.testing.assert_allclose(cube_root(jnp.array([8.0, 2000.0, 1000.0])), [2, np.nan, 10])
    assert [jax.grad(cube_root)(8.0), jax.hessian(cube_root)(8.0)] == pytest.approx([1 / 12, -1 / 144])
    assert hj.bracketed_root(lambda x: jnp.arctan(20 * (x - 0.3)), -5.0, 9.0) == pytest.approx(0.3)


def test_utility_is_smooth_through_the_logarithm():
    assert [hj.crra_utility(2.0, 1.0), hj.crra_utility(2.0, 3.0)] == pytest.approx([np.log(2), 3 / 8])
    assert jax.grad(hj.crra_utility, 1)(2.0, 1.0) == pytest.approx(-(np.log(2) ** 2) / 2)


def test_the_best_savings_of_a_problem_that_is_not_concave_are_those_of_brute_force():
    grid, cash = hj.AssetGrid(high=10.0, points=400, crowding=0.0), np.linspace(0.2, 9, 45)

    def later(savings):
        return jnp.log(1 + savings) + 0.5 * jnp.tanh(2 * (savings - 3))

    tried = np.linspace(0, 10, 100_001)
    worth = np.log(np.maximum(cash[:, None] - tried, 1e-300)) + np.asarray(later(tried))
    needed = grid.nodes + 1 / jax.vmap(jax.grad(later))(grid.nodes)
    assert np.diff(needed).min() < 0
    savings, value = hj.maximize(grid, cash, jnp.log, later(grid.nodes))
    np.testing.assert_allclose(savings, tried[worth.argmax(1)], atol=4e-3)
    np.testing.assert_allclose(value, worth.max(1), atol=2e-5)

    savings, value = hj.upper_envelope(grid, cash, needed, jnp.log, later(grid.nodes))
    np.testing.assert_allclose(value, worth.max(1), atol=2e-5)
    # The envelope gives the mean savings in each cell, and that around the cash of 4 holds the jump.
    expected, cell = tried[worth.argmax(1)], np.linspace(3.9005, 4.0995, 200)[:, None]
    in_cell = np.log(np.maximum(cell - tried, 1e-300)) + np.asarray(later(tried))
    assert savings[19] == pytest.approx(tried[in_cell.argmax(1)].mean(), abs=0.05)
    np.testing.assert_allclose(np.delete(savings, 19), np.delete(expected, 19), atol=4e-3)


def test_an_outputs_statistics_and_their_slopes_are_those_of_a_lognormal():
    nodes = np.linspace(-6, 6, 120)
    mass = np.outer([0.25, 0.75], norm.pdf(nodes)) / norm.pdf(nodes).sum()

    def statistics(sd):
        people = hj.People(mass, {"pay": jnp.exp(jnp.array([[1.0], [sd]]) * nodes)}, WealthGrid(nodes, 1))
        pay = people.distribution("pay", among=np.array([[0], [1]]))
        return jnp.array([pay.gini(), pay.top_share(0.1), pay.quantile(0.8), people.mean("pay", [[0], [1]])])

    def exact(sd):
        top, quantile = norm.sf(norm.isf(0.1) - sd), np.exp(sd * norm.ppf(0.8))
        return np.array([2 * norm.cdf(sd / 2**0.5) - 1, top, quantile, np.exp(sd**2 / 2)])

    both = jax.jit(lambda sd: jax.jvp(statistics, (sd,), (1.0,)))
    for sd in (0.4, 0.45, 0.5):
        values, slopes = both(sd)
        np.testing.assert_allclose(values, exact(sd), rtol=5e-3)
        np.testing.assert_allclose(slopes, (exact(sd + 1e-5) - exact(sd - 1e-5)) / 2e-5, rtol=0.03)


@pytest.mark.parametrize("reach", [6, 20])
def test_an_outputs_statistics_do_not_depend_on_states_that_nobody_is_in(reach):
    nodes = np.arange(-6, reach, 0.05)
    people = hj.People(norm.pdf(nodes) / norm.pdf(nodes).sum(), {"pay": jnp.exp(nodes)}, WealthGrid(nodes, 0))
    pay = people.distribution("pay")
    exact = [2 * norm.cdf(2**-0.5) - 1, norm.sf(norm.isf(0.1) - 1), norm.sf(-1)]
    np.testing.assert_allclose([pay.gini(), pay.top_share(0.1), pay.top_share(0.5)], exact, atol=5e-4)
