import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.models.random_growth import spectrum


@pytest.fixture(scope="module")
def firms(coarse):
    return hj.replace(coarse, {"family.exit_rate": 0}).walk()


def test_eigenvalues_are_those_of_the_operators_matrix(firms):
    matrix = jax.vmap(lambda unit: firms.step(np.array([[1.0], [0.0]]) * unit)[0])(np.eye(51))
    found = spectrum(firms, "family", 50)
    np.testing.assert_allclose(found.eigenvalues, np.sort(np.linalg.eigvals(matrix).real)[::-1], atol=1e-12)
    assert found.lower_limit < found.eigenvalues[-1] < found.eigenvalues[1] < found.upper_limit


def test_the_gap_tends_to_that_of_brownian_motion(baseline):
    drift = 0.0035 - 0.44085**2 / 2
    brownian, misses = drift**2 / (2 * 0.44085**2), []
    for steps in (100, 10_000, 1_000_000):
        found = spectrum(
            hj.replace(baseline, {"grid.time_step": 1 / steps, "diversified.sd": 0.2}).walk(), "family"
        )
        assert found.gap > found.limit_gap
        misses.append(abs(found.limit_gap / brownian - 1))
    assert misses[0] > 50 * misses[1] > 2500 * misses[2] and misses[2] < 1e-6
    assert found.continuous_gap == pytest.approx(brownian)
    assert spectrum(baseline.walk(), "family", 10**6).gap == pytest.approx(brownian, rel=1e-5)


def test_distance_from_the_steady_state_decays_at_the_gap(firms):
    found, start = spectrum(firms, "family", 50), np.eye(2, 51)
    early, late, end = (firms.stepped(start, 200 * years)[0] for years in (100, 110, 1000))
    assert np.log(np.abs(early - end).sum() / np.abs(late - end).sum()) / 10 == pytest.approx(
        float(found.gap), rel=1e-5
    )
    assert found.upper_limit ** (200 * found.half_life) == pytest.approx(0.5)
    assert "half_life" in str(found)


def test_bad_requests_are_refused(baseline, firms):
    with pytest.raises(hj.ModelError, match="Did you mean family"):
        spectrum(firms, "famly")
    with pytest.raises(hj.ModelError, match="top_node must be a whole number"):
        spectrum(firms, "family", 10**9)
    with pytest.raises(hj.ModelError, match="grid.time_step must be above 0"):
        spectrum(hj.replace(baseline, {"grid.time_step": 0}).walk(), "family")
