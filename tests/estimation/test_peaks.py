"""Posteriors with several peaks, or with one that is far out, and what their results report."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import hetjax as hj
from hetjax.estimation.bayes.draws import Draws
from hetjax.io.files import archive
from tests.estimation.expected_warnings import allowing
from tests.estimation.toys import Formula

TWO_PEAKS = {"a": ("normal", -0.5, 0.5)}, {"square": {"value": 1, "standard_error": 0.05}}


def powers(a, b):
    return {"a": a, "square": a**2, "lopsided": a**2 * (1 + 8 * (a > 0))}


def aim(value, error, name="a"):
    return {name: {"value": value, "standard_error": error}}


class Doubted(hj.Solution):
    @property
    def warnings(self):
        level = float(self.moments["a"])
        return [f"The grid is coarse at {level:.3f}."] + ["The top is too low."] * (level > 1.1)


class Doubting(eqx.Module):
    a: float = 0.5

    def solve(self, guess=None):
        return Doubted({"a": self.a})


@pytest.mark.parametrize("start", [0.5, -0.5])
def test_two_peaks_are_weighed_wherever_the_search_begins(start):
    with pytest.warns(hj.AccuracyWarning, match=r"another peak, 1.9% as high, at a = 0.99"):
        mode = hj.posterior_mode(Formula(powers, start), *TWO_PEAKS)
    points = np.linspace(-1.5, 1.5, 300_001)
    density = stats.norm.pdf(points, -0.5, 0.5) * stats.norm.pdf(points**2, 1, 0.05)
    assert mode.parameters["a"] == pytest.approx(points[density.argmax()], abs=1e-4)
    assert np.average(points, weights=density) == pytest.approx(-0.961, abs=5e-4)
    draws = hj.sample(Formula(powers, start), *TWO_PEAKS, draws=4000)
    # Three standard errors, where missing the lesser peak is off by 0.036.
    assert draws.mean["a"] == pytest.approx(-0.961, abs=0.007) and draws.warnings == []


def test_peaks_of_unequal_width_get_their_masses_and_a_checkpoint_keeps_them(tmp_path):
    given = Formula(powers), {"a": ("normal", 0, 1)}, aim(1, 0.1, "lopsided")
    points = np.linspace(-2, 2, 400_001)
    density = stats.norm.pdf(points) * stats.norm.pdf(powers(points, 0)["lopsided"], 1, 0.1)
    draws = hj.sample(*given, draws=4000)
    assert np.mean(draws["a"] > 0) == pytest.approx(np.average(points > 0, weights=density), abs=0.02)
    expected = stats.norm.logpdf(draws["a"]) - (powers(draws["a"], 0)["lopsided"] - 1) ** 2 / 0.02
    np.testing.assert_allclose(draws.statistics["log_density"], expected, atol=1e-9)
    with pytest.warns(hj.AccuracyWarning):
        hj.sample(*given, draws=10, checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(
        hj.sample(*given, draws=4000, checkpoint=tmp_path / "run.npz")["a"], draws["a"]
    )


def test_the_start_does_not_decide_between_equal_peaks():
    with pytest.warns(hj.AccuracyWarning, match="another peak"):
        modes = [
            hj.posterior_mode(Formula(powers, a), {"a": (-2, 2)}, TWO_PEAKS[1]) for a in (-0.5, 0.0, 0.5)
        ]
    assert [mode.parameters["a"] for mode in modes] == pytest.approx([1, 1, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("prior", "target", "error", "expected"),
    [
        (("normal", 0, 0.1), 2, 0.01, [2 / 1.01, 10100**-0.5]),
        (("normal", 0, 0.1), -500, 0.01, [-500 / 1.01, 10100**-0.5]),
        ((0, 1), 0.999, 0.02, [0.999, 0.02]),
        ((0, 1), 1e-5, 0.02, [1e-5, 0.02]),
        ((0, 1), 0.9999, 1e-6, [0.9999, 1e-6]),
        # This prior is exponential, so it moves the peak by the variance over its mean.
        (("gamma", 0.1, 0.1), 50, 0.1, [49.9, 0.1]),
    ],
)
def test_a_peak_far_out_or_near_an_end_has_its_standard_error(prior, target, error, expected):
    mode = hj.posterior_mode(Formula(powers), {"a": prior}, aim(target, error))
    assert mode.parameters["a"] == pytest.approx(expected[0], abs=1e-3 * error)
    assert mode.standard_errors["a"] == pytest.approx(expected[1], rel=1e-4) and mode.warnings == []


def test_draws_reach_a_peak_far_from_the_prior():
    draws = hj.sample(Formula(powers), {"a": ("normal", 0, 0.1)}, aim(2, 0.01))
    assert [draws.mean["a"], draws.sd["a"]] == pytest.approx([1.980, 0.00995], abs=1e-3)


@pytest.mark.parametrize(("prior", "end"), [(("gamma", 0.5, 1), 0), (("beta", 0.9, 0.15), 1)])
def test_an_infinite_density_is_named(prior, end):
    with pytest.raises(hj.SolveError, match=f"prior of a has an infinite density at {end}"):
        hj.posterior_mode(Formula(powers), {"a": prior}, aim(0.5, 1))


@allowing(r"\d+ of 16000 trajectories diverged")  # a few do, beside the infinite density
def test_an_infinite_density_leaves_a_sharp_peak_and_the_draws_alone():
    priors = {"a": ("gamma", 0.5, 1)}
    mode = hj.posterior_mode(Formula(powers), priors, aim(1, 0.1))
    # The first-order condition is −0.75 / a − 0.5 − (a − 1) / 0.01 = 0.
    assert mode.parameters["a"] == pytest.approx(np.roots([100, -99.5, 0.75]).max(), abs=1e-4)
    draws = hj.sample(Formula(powers), priors, aim(0.5, 1), draws=4000, target_acceptance=0.97)
    total, mean = (
        integrate.quad(
            lambda a, n=n: a**n * stats.gamma.pdf(a, 0.25, scale=2) * stats.norm.pdf(a, 0.5), 0, 9
        )[0]
        for n in (0, 1)
    )
    assert draws.mean["a"] == pytest.approx(mean / total, abs=0.025)
    expected = stats.gamma.logpdf(draws["a"], 0.25, scale=2) - (draws["a"] - 0.5) ** 2 / 2
    np.testing.assert_allclose(draws.statistics["log_density"], expected, atol=1e-8)


def test_the_models_own_warnings_reach_the_mode_and_the_draws(tmp_path):
    given = Doubting(), {"a": (0, 2)}, aim(1, 0.1)
    with pytest.warns(hj.AccuracyWarning, match="The grid is coarse"):
        mode = hj.posterior_mode(*given)
    assert mode.warnings == ["The grid is coarse at 1.000."]
    with pytest.warns(hj.AccuracyWarning) as caught:
        draws = hj.sample(*given)
    coarse, low = draws.warnings
    assert coarse.startswith("The grid is coarse") and len(caught) == 2
    assert low.startswith("At the draw a = 1.1") and low.endswith("The top is too low.")

    hj.save(draws, file := tmp_path / "draws.npz")
    assert hj.restore(file).warnings == draws.warnings
    header, arrays = archive.read(file)
    del header["details"]["result"]["fields"]["notes"]  # as in a file from before there were any
    archive.write(file, header, arrays)
    assert hj.restore(file).warnings == []


def test_each_chain_needs_a_hundred_effective_draws_in_the_tails_too():
    def warnings(values):
        zeros = np.zeros(values.shape, bool)
        found = Draws({"a": values}, dict.fromkeys(("steps", "diverged", "unsolved"), zeros))
        return found, [message for message in found.warnings if "under 400 effective draws" in message]

    values = np.random.default_rng(0).normal(size=(4, 1000))
    assert not warnings(values)[1]
    short, messages = warnings(values[:, :60])
    assert messages and short.effective_draws["a"] > 100
    # The highest twentieth comes in one spell, in each half of each chain.
    for half in values.reshape(8, 500):
        highest = half > np.quantile(half, 0.95)
        half[:] = np.concatenate([half[highest], half[~highest]])
    sticky, messages = warnings(values)
    assert messages and sticky.effective_draws["a"] > 400


def rippled_ridge(a, b):
    """The data fix a + b, through a moment whose slope ripples as that of a solution on a grid does."""
    return {"m": 70 * (a + b + 2e-6 * jnp.sin(500 * a))}


def test_ripples_across_a_narrow_ridge_leave_its_standard_errors_right():
    priors = dict.fromkeys("ab", ("normal", 0, 1))
    mode = hj.posterior_mode(Formula(rippled_ridge), priors, {"m": {"value": 14, "scale": 1}}, starts=1)
    assert mode.standard_errors == pytest.approx(dict.fromkeys("ab", 0.5**0.5), rel=0.05)
