"""Priors as Dynare states them."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import hetjax as hj


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("inverse_gamma", 0.1, 2), [0.021, 0.281]),
        (("inverse_gamma_2", 0.1, 2), [0.021, 0.281]),
        ("inv_gamma2_pdf, 0.1, 2", [0.021, 0.281]),
        (("inverse_gamma_1", 0.1, 2), [0.033, 0.249]),
        ("INV_GAMMA_PDF, 0.1, 2", [0.033, 0.249]),
        (("beta", 0.2, 0.2, -1, 1), [-0.140, 0.519]),
        (("uniform_pdf", 1, 3**-0.5), [0.1, 1.9]),
        (("uniform_pdf", 9, 9, 0, 2), [0.1, 1.9]),
    ],
)
def test_a_prior_has_dynares_quantiles(given, expected):
    assert hj.Prior.of(given, "x").quantile([0.05, 0.95]) == pytest.approx(expected, abs=5e-4)


def test_an_inverse_gamma_with_no_variance_is_the_limit_of_wide_ones():
    ranks = np.array([0.05, 0.5, 0.95])
    # With two degrees of freedom, 1 / x² is exponential, and the mean is √(π scale).
    first = hj.Prior.of("inv_gamma_pdf:0.1:inf", "x").quantile(ranks)
    np.testing.assert_allclose(first, 0.1 / np.sqrt(-np.pi * np.log(ranks)))
    np.testing.assert_allclose(hj.Prior("inverse_gamma_1", 0.1, 1e5).quantile(ranks), first)
    second = hj.Prior("inverse_gamma", 0.1, np.inf).quantile(ranks)
    np.testing.assert_allclose(second, stats.invgamma.ppf(ranks, 2, scale=0.1))
    with pytest.raises(hj.ModelError, match="needs a finite sd"):
        hj.Prior("gamma", 1, np.inf)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        ("inverse_gamma_1:0.1:0.03", (0, np.inf)),
        ("weibull:2:0.5", (0, np.inf)),
        ("beta:0.2:0.2:-1:1", (-1, 1)),
        ("beta:1.5:0.2:0.5:2", (0.5, 2)),
        ("beta_pdf:0.6:0.1:0.2:0.9", (0.2, 0.9)),
        ("gamma_pdf:1.5:0.2:1", (1, np.inf)),
        ("gamma:0:0.3:-1", (-1, np.inf)),
        ("inv_gamma_pdf:1.1:0.03:1", (1, np.inf)),
    ],
)
def test_a_moved_prior_keeps_its_mean_and_sd(given, ends):
    prior = hj.Prior.of(given, "x")
    points = np.linspace(*prior.quantile([1e-11, 1 - 1e-11]), 100_001)
    density = np.exp(prior.log_density(points))
    total, mean, square = (integrate.trapezoid(density * points**power, points) for power in range(3))
    assert [total, mean, (square - mean**2) ** 0.5] == pytest.approx([1, prior.mean, prior.sd], abs=1e-5)
    assert prior.ends == ends


def test_ends_inside_the_usual_range_still_cut():
    shapes = 0.6 * (0.24 / 0.15**2 - 1), 0.4 * (0.24 / 0.15**2 - 1)
    median = stats.beta.ppf(stats.beta.cdf(0.7, *shapes) / 2, *shapes)
    assert hj.Prior("beta", 0.6, 0.15, 0, 0.7).quantile(0.5) == pytest.approx(median)


@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (0, np.inf), (-np.inf, 2), (-1, 3)])
def test_a_coordinate_and_its_slope_agree_with_the_value(ends):
    prior = hj.Prior("normal", 1, 1, *ends)
    value, slope = map(float, jax.value_and_grad(prior.value)(0.7))
    assert [prior.coordinate(value), prior.slope(value)] == pytest.approx([0.7, slope])
