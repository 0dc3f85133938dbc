import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from hetjax.numerics.interpolation import invert_monotone_cubic, monotone_cubic
from hetjax.numerics.isotonic import isotonic
from hetjax.numerics.kernels.mixture import Mixture
from hetjax.numerics.lottery import Lottery, without_negative_mass
from hetjax.numerics.markov import birth_death, log_spectral_radius, rouwenhorst, tauchen
from hetjax.numerics.quadrature import gauss_hermite

randoms = st.integers(0, 10_000).map(np.random.default_rng)


@given(randoms)
def test_a_lottery_keeps_mass_mean_and_variance(random):
    nodes = jnp.geomspace(1, 1e3, 30)
    points, mass = np.exp(random.uniform(0.3, 6.5, 20)), random.random(20)
    landed = Lottery.onto(nodes, points).spread(mass)
    for power in range(3):
        assert float(landed @ nodes**power) == pytest.approx(mass @ points**power)


@pytest.mark.parametrize("size", [40, 700], ids=["dense", "gathered"])
def test_a_mixture_interpolates_and_spreads_by_its_transpose(size):
    random, nodes = np.random.default_rng(0), jnp.linspace(0, 1, size)
    points, factors = random.uniform(0.1, 0.9, (2, 3, 5)), random.random((2, 3, 5))
    mixture = Mixture.onto(nodes, points, factors)
    values, mass = jnp.broadcast_to(nodes**2, (2, 4, size)), random.random((2, 4, 5))
    assert np.asarray(mixture.expect(values)[:, 0]) == pytest.approx((factors * points**2).sum(1))
    assert float(jnp.vdot(mixture.spread(mass), values)) == pytest.approx(
        float(jnp.vdot(mass, mixture.expect(values)))
    )


@given(randoms)
def test_negative_mass_is_cancelled_and_the_total_kept(random):
    mass = random.random(25) - 0.1
    cleaned = without_negative_mass(jnp.asarray(mass))
    assert cleaned.min() >= 0 and float(cleaned.sum()) == pytest.approx(mass.sum())


@given(randoms)
def test_isotonic_regression_agrees_with_scipy(random):
    values, weights = np.arange(20) / 5 + random.normal(size=20), random.random(20) + 0.01
    found, _ = jax.jit(isotonic)(values, weights)
    assert np.asarray(found) == pytest.approx(isotonic_regression(values, weights=weights).x)


@given(randoms)
def test_the_monotone_cubic_inverts(random):
    nodes, values = np.cumsum(random.random((2, 12)) + 0.01, axis=1)
    points = random.uniform(nodes[0], nodes[-1], 9)
    levels = jax.jit(monotone_cubic)(points, nodes, values)
    assert np.asarray(jax.jit(invert_monotone_cubic)(levels, nodes, values)) == pytest.approx(
        points, abs=1e-7
    )


@given(st.floats(0, 0.999))
def test_chains_keep_their_weights_and_their_persistence(persistence):
    for chain in (
        birth_death(*gauss_hermite(9), persistence),
        jax.jit(rouwenhorst, static_argnums=0)(7, persistence),
    ):
        values, transition, weights = map(np.asarray, chain)
        assert weights @ transition == pytest.approx(weights, abs=1e-12)
        assert transition @ values == pytest.approx(persistence * values, abs=1e-9)
        assert weights @ values**2 == pytest.approx(1)


def test_tauchens_chain_nears_its_process_on_a_fine_grid():
    values, transition, weights = map(np.asarray, tauchen(101, 0.8, width=5.0))
    assert weights @ values**2 == pytest.approx(1, rel=0.01)
    assert (weights * values) @ transition @ values == pytest.approx(0.8, rel=0.01)


@given(randoms)
def test_the_spectral_radius_agrees_with_eigenvalues(random):
    matrix = random.random((6, 6))
    assert float(jax.jit(log_spectral_radius)(matrix)) == pytest.approx(
        np.log(abs(np.linalg.eigvals(matrix)).max())
    )
