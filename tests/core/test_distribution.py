import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import hetjax as hj


@given(st.floats(0.3, 2.0))
def test_statistics_meet_the_lognormals_closed_forms(sd):
    z = np.linspace(-7, 9, 800)
    ranked = hj.WealthDistribution(jnp.exp(sd * z), jnp.asarray(norm.pdf(z) / norm.pdf(z).sum()))
    top = np.array([0.5, 0.1, 0.01, 1e-4])
    assert np.asarray(ranked.top_share(top)) == pytest.approx(norm.cdf(sd + norm.ppf(top)), rel=1e-3)
    assert np.asarray(ranked.quantile(1 - top)) == pytest.approx(np.exp(-sd * norm.ppf(top)), rel=1e-3)
    assert np.asarray(ranked.cdf(ranked.quantile(1 - top))) == pytest.approx(1 - top)
    assert float(ranked.gini()) == pytest.approx(2 * norm.cdf(sd / np.sqrt(2)) - 1, rel=1e-3)
    assert np.asarray(ranked.lorenz(jnp.array([0.0, 1.0]))) == pytest.approx([0, 1], abs=1e-12)


def test_four_uneven_nodes_in_any_order_and_in_any_unit_of_mass():
    wealth, mass = np.array([0, 1, 100, 1000]), np.array([0.2, 0.7, 0.09, 0.01])
    pairs = mass @ np.abs(wealth - wealth[:, None]) @ mass
    for order, unit in [([0, 1, 2, 3], 1), ([2, 0, 3, 1], 1), ([3, 2, 1, 0], 100)]:
        ranked = hj.WealthDistribution(wealth[order].tolist(), unit * mass[order])
        assert float(ranked.gini()) == pytest.approx(pairs / (2 * 19.7))
        assert np.asarray(ranked.top_share([0.01, 0.1, 0.8])) == pytest.approx([10 / 19.7, 19 / 19.7, 1])
        assert 19.2 / 19.7 <= ranked.top_share(0.3) < 1


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2, 5, 100, 1e3, 1e6]), st.floats(0.01, 1)), max_size=6))
def test_shares_rise_ever_more_slowly_and_ranks_rise_on_any_nodes(points):
    ranked = hj.WealthDistribution(*zip((3.0, 0.5), *points, strict=True))
    shares = np.asarray(ranked.top_share(np.linspace(0, 1, 201)))
    assert shares[[0, -1]] == pytest.approx([0, 1])
    assert np.diff(shares).min() > -1e-12 and np.diff(shares, 2).max() < 1e-12
    ranks = np.asarray(ranked.cdf(np.append(-1, np.geomspace(0.1, 2e6, 200))))
    assert ranks[[0, -1]] == pytest.approx([0, 1]) and np.diff(ranks).min() > -1e-12
    levels = np.asarray(ranked.quantile(np.linspace(0.001, 0.999, 201)))
    assert np.diff(levels).min() >= 0 and ranked.wealth[0] <= levels[0] and levels[-1] <= ranked.wealth[-1]


def test_masses_that_are_no_distribution_are_refused_and_traced_nodes_out_of_order_give_nan():
    with pytest.raises(hj.ModelError, match="mass must not be negative"):
        hj.WealthDistribution([1, 2, 3], [0.6, -0.1, 0.5])
    with pytest.raises(hj.ModelError, match="mass needs one entry for each wealth"):
        hj.WealthDistribution([1, 2, 3], [0.5, 0.5])
    gini = jax.jit(lambda wealth: hj.WealthDistribution(wealth, jnp.full(3, 1 / 3)).gini())
    assert float(gini(jnp.array([1.0, 2, 3]))) == pytest.approx(2 / 9)
    assert np.isnan(gini(jnp.array([3.0, 2, 1])))


def test_a_plain_solution_takes_a_distribution_and_the_numerics_have_their_names(tmp_path):
    ranked = hj.WealthDistribution([1, 2, 3], [0.2, 0.3, 0.5])
    hj.save(hj.Solution({"mean": ranked.mean}, distribution=ranked), tmp_path / "own.npz")
    restored = hj.restore(tmp_path / "own.npz")
    assert isinstance(restored, hj.Solution) and float(restored.distribution.mean) == pytest.approx(2.3)
    slope = jax.grad(lambda a: hj.numerics.implicit_root(lambda x, a: x**2 - a, jnp.array(2.0), a))(4.0)
    assert float(slope) == pytest.approx(0.25)
