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
