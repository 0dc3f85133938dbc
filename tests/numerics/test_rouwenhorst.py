import numpy as np
import pytest

from hetjax.numerics.markov import rouwenhorst


@pytest.mark.parametrize("states", [2, 32, 33, 255])
def test_small_and_large_chains_keep_their_weights_and_their_persistence(states):
    values, transition, weights = map(np.asarray, rouwenhorst(states, 0.9))
    np.testing.assert_allclose(transition.sum(1), 1, atol=1e-12)
    np.testing.assert_allclose(weights @ transition, weights, atol=1e-12)
    np.testing.assert_allclose(transition @ values, 0.9 * values, atol=1e-11)
