"""Draws that are proposed on a surrogate, and marginal likelihoods, against quadrature and closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import hetjax as hj
from hetjax.api.sample import posterior_of
from hetjax.engine.aggregate_risk.cycle import BusinessCycle
from hetjax.estimation.bayes import chains, surrogate
from hetjax.estimation.bayes.posterior import compiled_density_and_gradient
from hetjax.estimation.bayes.warp import Warp
from hetjax.estimation.bayes.windows import Windows
from tests.estimation.expected_warnings import SHORT_CHAINS
from tests.estimation.test_sampling import MATRIX, MODEL, PRIORS, TARGETS, holed, sample_until
from tests.estimation.toys import Formula


@pytest.fixture
def straight_surrogate(monkeypatch):
    """Any model gets a surrogate, which is linear, and so is wrong for the models here."""
    monkeypatch.setattr(chains, "design_size", lambda posterior: 20)
    monkeypatch.setattr(surrogate, "_DEGREES", (1,))


def assert_matches(draws, grids, log_density):
    """The draws' means, sds and marginal likelihood are those of a density on evenly spaced `grids`."""
    cell = np.prod([grid[1] - grid[0] for grid in grids.values()])
    total = special.logsumexp(log_density)
    weights = np.exp(log_density - total)
    for key, values in zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True):
        mean = (weights * values).sum()
        sd, count = (weights * (values - mean) ** 2).sum() ** 0.5, draws.effective_draws[key]
        assert draws.mean[key] == pytest.approx(mean, abs=3.5 * sd / count**0.5)
        assert draws.sd[key] == pytest.approx(sd, rel=3.5 / count**0.5)
    error = draws.log_marginal_likelihood_error
    assert error < 0.06
    assert draws.log_marginal_likelihood == pytest.approx(total + np.log(cell), abs=3.5 * error)


def bent(a, b):
    return {"m": a + 0.25 * a**2 + 0.3 * b}


def test_a_wrong_surrogate_still_gives_exact_draws_and_resumes(straight_surrogate, tmp_path):
    asked = Formula(bent), {"a": (-1.5, 2), "b": ("normal", 0, 1)}, {"m": {"value": 0.2, "scale": 0.5}}
    # Chains stick where a is low, and a run too short to get there would overstate its effective draws.
    draws = hj.sample(*asked, chains=2, draws=5000, warmup=100)
    refused = np.mean(np.diff(draws["a"]) == 0)
    assert 0.05 < refused < 0.5
    a, b = np.linspace(-1.4975, 1.9975, 700), np.linspace(-6, 6, 241)
    misses = (bent(a[:, None], b)["m"] - 0.2) / 0.5
    assert_matches(draws, {"a": a, "b": b}, stats.norm.logpdf(b) - np.log(3.5) - misses**2 / 2)

    settings = {"chains": 2, "warmup": 100, "checkpoint": tmp_path / "kept.npz"}
    sample_until(60, *asked, **settings)
    with pytest.warns(hj.AccuracyWarning):
        np.testing.assert_array_equal(hj.sample(*asked, **settings, draws=50)["a"], draws["a"][:, :50])


class Pair(eqx.Module):
    """z is the shock to `b` times `gain`, and y adds the lag of the shock to `a`."""

    b: float = 0.0
    a: float = 0.0
    gain: float = 1.0

    def solve(self, guess=None):
        return PairState({"z": self.gain, "y": self.gain})


class PairState(hj.Solution):
    def jacobians(self, periods):
        now, lag = self.moments["z"] * jnp.eye(periods), jnp.eye(periods, k=-1)
        return {"z": {"b": now, "a": 0 * lag}, "y": {"b": now, "a": lag}}


def test_a_surrogate_of_a_likelihood_has_its_density_and_gradient():
    shocks = {"b": {"persistence": 0.5, "sd": 1.0}, "a": {"persistence": 0.1, "sd": 0.3}}
    data = hj.business_cycle(Pair().solve(), shocks, ["z", "y"], 60).simulate(jax.random.key(0), 50)
    priors = {"measurement_sd.y": (0.01, 0.2), "shocks.b.persistence": (0.3, 0.7), "gain": ("gamma", 1, 0.1)}
    exact = posterior_of(Pair(), priors, None, shocks, data, periods=60).near(np.zeros(3))
    fitted = surrogate.Surrogate.fit(exact, np.random.default_rng(0).normal(size=(20, 3)), lambda _: None)
    ours, theirs = (compiled_density_and_gradient(it, np.array([0.3, -0.8, 0.6])) for it in (fitted, exact))
    np.testing.assert_allclose(np.append(*ours), np.append(*theirs), rtol=1e-4)


def test_windows_grow_until_they_hold_what_a_noisy_series_remembers():
    """The shock is far smaller than the error, so a forecast averages over many periods."""
    shocks, noise = {"b": {"persistence": 0.97, "sd": 0.1}}, {"z": 1.0}
    data = hj.business_cycle(Pair().solve(), shocks, ["z"]).simulate(jax.random.key(0), 400)
    data["z"] += np.random.default_rng(0).normal(size=400)
    exact = posterior_of(Pair(), {"gain": ("gamma", 1, 0.3)}, None, shocks, data, noise).near(np.zeros(1))
    fitted = surrogate.Surrogate.fit(exact, np.random.default_rng(0).normal(size=(20, 1)), lambda _: None)
    assert 16 < fitted.likelihood.windows.seen.shape[1] < 400
    errors = [
        fitted.log_density(np.array([at])) - exact.log_density(np.array([at])) for at in (-0.7, 0.0, 0.7)
    ]
    assert np.ptp(errors) < 0.3


@pytest.mark.parametrize("length", [2, 5, 12])
def test_windows_give_each_period_its_density_given_the_last_few(length):
    random = np.random.default_rng(length)
    responses, noise = (
        random.normal(size=(20, 2, 2)) * 0.7 ** np.arange(20)[:, None, None],
        np.array([0.1, 0.4]),
    )
    series = np.where(random.random((12, 2)) < 0.2, np.nan, random.normal(size=(12, 2)))
    cycle = BusinessCycle(jnp.asarray(responses), ("y", "z"), ("a", "b"))
    lags = [np.asarray(cycle.autocovariance(lag)) for lag in range(-11, 12)]
    covariance = np.block([[lags[11 + s - t] for s in range(12)] for t in range(12)]) + np.diag(
        np.tile(noise**2, 12)
    )

    def density(first, end):
        seen = [i for i in range(2 * first, 2 * end) if not np.isnan(series.flat[i])]
        return (
            stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(series.flat[seen])
            if seen
            else 0
        )

    starts = np.maximum(np.arange(12) - length + 1, 0)
    expected = sum(density(first, period + 1) - density(first, period) for period, first in enumerate(starts))
    assert Windows.of(series, length).log_density(responses, noise) == pytest.approx(expected, rel=1e-10)


def two_peaks(a, b):
    return {"m": a**2 + 0.05 * a**3}


def test_jumps_on_a_surrogate_give_each_peak_its_share(straight_surrogate, monkeypatch):
    monkeypatch.setattr(surrogate, "_DEGREES", (2,))
    targets = {"m": {"value": 2, "scale": 0.3}}
    draws = hj.sample(
        Formula(two_peaks), {"a": ("normal", 0.3, 1)}, targets, chains=2, draws=1200, target_acceptance=0.9
    )
    a = np.linspace(-4, 4, 2001)
    misses = (two_peaks(a, 0)["m"] - 2) / 0.3
    assert_matches(draws, {"a": a}, stats.norm.logpdf(a, 0.3) - misses**2 / 2)


def plain(a, b):
    return {"m": a}


@SHORT_CHAINS
def test_a_useless_surrogate_is_given_up(straight_surrogate, monkeypatch):
    fit = surrogate.Polynomial.fit
    monkeypatch.setattr(
        surrogate.Polynomial, "fit", lambda points, values, degree: fit(points, values + 8, degree)
    )
    targets = {"m": {"value": 0, "scale": 1}}
    draws = hj.sample(Formula(plain), {"a": ("normal", 0, 1)}, targets, chains=2, starts=1)
    a = np.linspace(-6, 6, 601)
    assert_matches(draws, {"a": a}, stats.norm.logpdf(a) - a**2 / 2)


def test_the_marginal_likelihood_is_that_of_the_conjugate_normal(tmp_path):
    spread = MATRIX @ np.diag([4, 0.25]) @ MATRIX.T + 0.09 * np.eye(3)
    # A quasi-likelihood has no constant.
    exact = stats.multivariate_normal(MATRIX @ [1, 0], spread).logpdf([1.0, -0.4, 1.5])
    exact += 1.5 * np.log(2 * np.pi * 0.09)
    assert hj.posterior_mode(MODEL, PRIORS, TARGETS).log_marginal_likelihood == pytest.approx(exact, abs=1e-4)
    draws = hj.sample(MODEL, PRIORS, TARGETS)
    assert draws.log_marginal_likelihood == pytest.approx(exact, abs=0.02)
    hj.save(draws, tmp_path / "draws.npz")
    restored = hj.restore(tmp_path / "draws.npz")
    assert restored.log_marginal_likelihood == draws.log_marginal_likelihood
    (line,) = hj.plots.figures(restored)["posterior"].axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), stats.norm.pdf(line.get_xdata(), 1, 2))


def test_values_with_no_solution_count_for_nothing_in_the_marginal_likelihood():
    with pytest.warns(hj.AccuracyWarning, match="has no solution"):
        found = hj.sample(Formula(holed), {"a": ("normal", 0, 1)}, {"m": {"value": 0, "scale": 1e3}})
    assert found.log_marginal_likelihood == pytest.approx(stats.norm.logcdf(1), abs=0.05)


@pytest.mark.full
def test_draws_of_risk_aversion_and_persistence_match_quadrature():
    """The quadrature solves from no guess at each risk aversion, and finds its likelihood in SciPy."""
    economy, periods, length = hj.load("hank"), 100, 80
    shocks = {"monetary.shock": {"persistence": 0.6, "sd": 0.002}}
    data = hj.business_cycle(hj.solve(economy), shocks, ["output"], periods).simulate(
        jax.random.key(1), length
    )
    priors = {"preferences.crra": (1.2, 3.6), "shocks.monetary.shock.persistence": (0.2, 0.85)}
    draws = hj.sample(
        economy,
        priors,
        shocks=shocks,
        data=data,
        periods=periods,
        chains=2,
        draws=1000,
        warmup=100,
    )

    grids = {key: np.linspace(*ends, 81)[1::2] for key, ends in priors.items()}
    heights = []
    for crra in grids["preferences.crra"]:
        steady = hj.solve(hj.replace(economy, {"preferences.crra": crra}))
        jacobian = np.asarray(hj.jacobians(steady, periods)["output"]["monetary.shock"])
        for persistence in grids["shocks.monetary.shock.persistence"]:
            response = jacobian @ (0.002 * persistence ** np.arange(periods))
            covariance = linalg.toeplitz(np.correlate(response, response, "full")[periods - 1 :][:length])
            heights.append(stats.multivariate_normal(cov=covariance).logpdf(data["output"]))
    assert_matches(draws, grids, np.reshape(heights, (40, 40)) - np.log(2.4 * 0.65))

    cycles = hj.posterior_cycles(draws, economy, shocks, ["output"], count=3, periods=periods)
    last = {key: values[-1, -1] for key, values in draws.parameters.items()}
    steady = hj.solve(hj.replace(economy, {"preferences.crra": last["preferences.crra"]}))
    shocks["monetary.shock"]["persistence"] = last["shocks.monetary.shock.persistence"]
    expected = hj.business_cycle(steady, shocks, ["output"], periods).responses
    np.testing.assert_allclose(cycles[-1].responses, expected, atol=1e-3 * np.abs(expected).max())


def test_a_posterior_that_piles_up_at_an_end_of_its_prior_has_no_divergence():
    targets = {"m": {"value": 1.5, "scale": 0.03}}
    draws = hj.sample(Formula(plain), {"a": (0, 1), "b": ("normal", 0, 1)}, targets, starts=1)
    assert draws.warnings == [] and draws.effective_draws["a"] > 2000
    a, b = 1 - 0.03 * (np.arange(2000)[::-1] + 0.5) / 2000, np.linspace(-6, 6, 241)
    assert_matches(draws, {"a": a, "b": b}, stats.norm.logpdf(b) - ((a[:, None] - 1.5) / 0.03) ** 2 / 2)


@given(st.floats(-3, 3).filter(lambda bend: abs(bend) > 1e-5), st.floats(-3, 3))
def test_a_warp_is_undone_by_its_inverse_and_has_its_slope(bend, position):
    warp = Warp(np.array([0.4]), np.array([bend]))
    warped = warp.warped(np.array([position]))
    assert warp.position(warped)[0] == pytest.approx(position, abs=1e-8)
    rise = warp.position(warped + 1e-3) - warp.position(warped - 1e-3)
    assert warp.log_slope(warped) == pytest.approx(np.log(rise[0] / 2e-3), abs=1e-4)
