import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetjax.numerics.interpolation import locate
from hetjax.numerics.kernels.barrier import fusion_barrier
from hetjax.numerics.kernels.elementwise import pointwise
from hetjax.numerics.kernels.mixture import Mixture
from hetjax.numerics.lottery import cubic_weights


@pytest.mark.parametrize("size", [2, 17, 18, 33, 200])
@given(seed=st.integers(0, 10_000))
def test_locate_agrees_with_numpy_on_nodes_between_them_and_outside(size, seed):
    random = np.random.default_rng(seed)
    nodes = np.sort(random.integers(0, 4 * size, size)).astype(float)
    points = np.append(nodes, random.uniform(-5, 4 * size + 5, 20))
    wanted = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, size - 2)
    assert (jax.jit(locate)(points, nodes) == wanted).all()


@pytest.mark.parametrize(
    "nodes",
    [
        np.append(0, np.geomspace(1e-4, 1e15, 300)),
        np.sinh(np.linspace(-12, 20, 400)),
        np.linspace(-3, 5, 50),
        np.array([0, 1e-9, 1, 1 + 1e-9, 2]),
    ],
    ids=["geometric", "both signs", "even", "too uneven for a table"],
)
def test_locate_on_constant_nodes_agrees_with_numpy_to_the_last_bit(nodes):
    between = np.interp(np.random.default_rng(0).uniform(0, len(nodes), 2000), range(len(nodes)), nodes)
    beside = [nodes + side * np.maximum(np.spacing(abs(nodes)), 1e-300) for side in (-1, 1)]
    points = np.concatenate([nodes, *beside, between, [-np.inf, -1e300, 1e300, np.inf]])
    found = jax.jit(lambda at: locate(at, nodes))(np.append(points, np.nan))
    assert (found[:-1] == np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)).all()
    assert 0 <= found[-1] <= len(nodes) - 2


def test_a_barrier_and_pointwise_change_no_value_and_no_derivative():
    def plain(x, y):
        return jnp.sin(x * y) / (2 + y**2)

    def total(function):
        return lambda x, y: (function(x[:, None], y) ** 2).sum()

    tuned = pointwise(lambda x, y: fusion_barrier(plain(x, y)))
    x, y = jnp.array([0.3, 1.1, 2.0]), jnp.array([0.5, -1.5])
    for transform in (lambda f: f, jax.grad, lambda f: jax.hessian(f, (0, 1))):
        found, wanted = (jax.jit(transform(total(function)))(x, y) for function in (tuned, plain))
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found, wanted)


@pytest.mark.parametrize("expecting", [True, False])
@pytest.mark.parametrize(
    ("size", "origins", "scatter", "tiled"),
    [(40, 40, 0.3, None), (700, 700, 0.3, False), (700, 4001, 0.01, True), (6001, 50, 0.01, None)],
)
def test_a_quick_mixture_keeps_six_digits(expecting, size, origins, scatter, tiled):
    random, nodes = np.random.default_rng(0), jnp.linspace(0, 1, size)
    points = np.linspace(0, 1, origins) + random.uniform(-scatter, scatter, (2, 3, origins))
    exact = Mixture.onto(nodes, points.clip(0, 1), random.random((1, 3, 1)))
    quick, direction = exact.low_precision(expecting=expecting), "expect" if expecting else "spread"
    assert (quick.tiles.fits if hasattr(quick, "tiles") else None) == tiled
    given = 1 + random.random((2, 4, size if expecting else origins))
    found = getattr(quick, direction)(given.astype(np.float32))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, getattr(exact, direction)(given), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("scatters", [(0.001, 0.01), (0.001, 0.3)])
def test_tiles_run_in_a_batch_whether_or_not_all_fit_and_export_for_cuda(scatters):
    random, nodes = np.random.default_rng(0), np.linspace(0, 1, 700)
    points = np.stack([nodes + random.uniform(-wide, wide, (2, 3, 700)) for wide in scatters]).clip(0, 1)
    mass = 1 + random.random((2, 4, 700), np.float32)

    @jax.jit
    @jax.vmap
    def both(points):
        exact = Mixture.onto(nodes, points, jnp.ones((1, 3, 1)) / 3)
        quick = exact.low_precision(expecting=False)
        return quick.spread(mass), exact.spread(mass.astype(float)), quick.tiles.fits

    found, wanted, fits = both(points)
    assert fits.tolist() == [True, scatters[1] < 0.1]
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-5)
    assert "callback" not in jax.export.export(both, platforms=["cuda"])(points).mlir_module()


def test_lottery_weights_have_the_same_derivatives_on_constant_and_on_traced_nodes():
    nodes, points = np.geomspace(1, 100, 12), np.random.default_rng(0).uniform(0, 110, 30)

    def total(at, nodes):
        return (cubic_weights(at, nodes)[1] * np.arange(1, 5)[None] ** 3).sum()

    for transform in (jax.grad, jax.hessian):
        found, wanted = (transform(total)(points, given) for given in (nodes, jnp.asarray(nodes)))
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)
