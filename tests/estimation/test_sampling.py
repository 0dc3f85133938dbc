"""Priors, modes and draws, on models whose posterior has a closed form."""

import json
import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import hetjax as hj
from hetjax.estimation.bayes.chains import Run
from tests.estimation.expected_warnings import SHORT_CHAINS
from tests.estimation.toys import Formula, Linear

MATRIX = np.array([[1.0, 0.5], [0.2, -1.0], [1.0, 1.0]])
MODEL = Linear(jnp.zeros(2), jnp.asarray(MATRIX))
PRIORS = {"x.0": ("normal", 1, 2), "x.1": "normal(0, 0.5)"}
TARGETS = {f"m{i}": {"value": value, "standard_error": 0.3} for i, value in enumerate([1.0, -0.4, 1.5])}
COVARIANCE = np.linalg.inv(MATRIX.T @ MATRIX / 0.09 + np.diag([1 / 4, 4]))
MEAN = COVARIANCE @ (MATRIX.T @ np.array([1.0, -0.4, 1.5]) / 0.09 + np.array([1 / 4, 0]))


class Echo(eqx.Module):
    """y is `gain` times the shock to `a`."""

    a: float = 0.0
    gain: float = 1.0

    def solve(self, guess=None):
        return EchoState({"y": self.gain * self.a, "gain": self.gain})


class EchoState(hj.Solution):
    def jacobians(self, periods):
        return {"y": {"a": self.moments["gain"] * jnp.eye(periods)}}


@pytest.mark.parametrize(
    "prior", ["normal:1:2", "lognormal:2:1", "gamma:2:0.5", "inverse_gamma:0.1:0.03", "beta:0.7:0.1"]
)
def test_a_prior_has_its_stated_mean_and_sd(prior):
    found = hj.Prior.of(prior, "x")
    points = np.linspace(*found.quantile([1e-10, 1 - 1e-10]), 200_001)
    density = np.exp(found.log_density(jnp.asarray(points)))
    total, mean, square = (integrate.trapezoid(density * points**power, points) for power in range(3))
    assert [total, mean, (square - mean**2) ** 0.5] == pytest.approx([1, found.mean, found.sd], rel=1e-4)
    assert float(found.value(found.coordinate(0.3))) == pytest.approx(0.3)


def test_a_cut_prior_is_scaled_up():
    cut = hj.Prior("normal", 1.5, 0.5, low=1.0)
    assert float(cut.log_density(1.2)) == pytest.approx(stats.truncnorm.logpdf(1.2, -1, np.inf, 1.5, 0.5))
    assert float(hj.Prior.of((1, 5), "x").log_density(2.0)) == pytest.approx(-np.log(4))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("gama:2:1", "x.0 cannot have the prior 'gama'. Did you mean gamma"),
        (("beta", 0.5, 0.6), "sd under 0.5"),
        (("gamma", -1, 1), r"a mean in \(0, inf\)"),
        ((2, 1), "no weight between"),
        (0.5, "x.0 needs a prior as"),
        ("normal:1", "needs a prior as"),
        ((0, np.inf), "finite low and high"),
    ],
)
def test_a_bad_prior_is_named(prior, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.sample(MODEL, {"x.0": prior}, TARGETS)


def test_the_mode_is_that_of_the_conjugate_normal():
    mode = hj.posterior_mode(MODEL, PRIORS, TARGETS)
    np.testing.assert_allclose(mode.economy.x, MEAN, atol=1e-4)
    np.testing.assert_allclose(mode.covariance, COVARIANCE, rtol=1e-6)
    misses = MATRIX @ MEAN - [1.0, -0.4, 1.5]
    assert mode.log_likelihood == pytest.approx(-misses @ misses / 0.18, abs=1e-3)


def test_a_mode_at_the_end_of_a_prior_has_no_standard_error():
    with pytest.warns(hj.AccuracyWarning, match="x.0 is at an end of its prior"):
        mode = hj.posterior_mode(MODEL, PRIORS | {"x.0": (-1, 0)}, TARGETS)
    assert mode.parameters["x.0"] == pytest.approx(0, abs=1e-3) and np.isnan(mode.standard_errors["x.0"])
    assert mode.standard_errors["x.1"] == pytest.approx(
        (MATRIX[:, 1] @ MATRIX[:, 1] / 0.09 + 4) ** -0.5, rel=1e-3
    )


def sample_until(last, *given, **settings):
    """Run `hj.sample`, and interrupt it once its chains have made the draw `last`."""
    advancing = Run.advancing

    def cut_short(*arguments):
        for done in advancing(*arguments):
            yield done
            if done >= last:
                raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "advancing", cut_short)
        hj.sample(*given, **settings)


def test_draws_follow_it_and_go_on_from_a_checkpoint(tmp_path):
    whole = hj.sample(MODEL, PRIORS, TARGETS, draws=2000)
    flat = np.array([whole[key].ravel() for key in PRIORS])
    np.testing.assert_allclose(flat.mean(1), MEAN, atol=0.015)
    np.testing.assert_allclose(np.cov(flat), COVARIANCE, atol=0.06 * COVARIANCE.max())
    posterior = whole.to_arviz()
    assert posterior.posterior["x.1"].shape == (4, 2000) and not posterior.sample_stats["diverging"].any()
    hj.save(whole, tmp_path / "draws.npz")
    assert hj.restore(tmp_path / "draws.npz").mean == whole.mean

    file = tmp_path / "kept.npz"
    sample_until(100, MODEL, PRIORS, TARGETS, checkpoint=file)
    np.testing.assert_array_equal(
        hj.sample(MODEL, PRIORS, TARGETS, draws=2000, checkpoint=file)["x.0"], whole["x.0"]
    )
    with pytest.raises(hj.DataError, match="differs in its seed"):
        hj.sample(MODEL, PRIORS, TARGETS, seed=1, checkpoint=file)
    with pytest.warns(hj.AccuracyWarning) as caught:
        hj.sample(MODEL, PRIORS, TARGETS, draws=8, warmup=0)
    assert "R-hat is above" in str(caught[0].message)


@pytest.mark.full
@SHORT_CHAINS
def test_chains_on_two_devices_are_those_of_one():
    script = (
        "import jax, hetjax as hj; from tests.estimation.test_sampling import *;"
        "assert jax.device_count() == 2;"
        "print(hj.sample(MODEL, PRIORS, TARGETS, draws=10, warmup=5, chains=3)['x.0'].tolist())"
    )
    flags = {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | flags, capture_output=True, check=True
    )
    alone = hj.sample(MODEL, PRIORS, TARGETS, draws=10, warmup=5, chains=3)["x.0"]
    np.testing.assert_allclose(json.loads(done.stdout), alone, atol=1e-5)


def holed(a, b):
    return {"m": jnp.where(a > 1, jnp.nan, a)}


def test_values_with_no_solution_are_rejected_and_counted():
    with pytest.warns(hj.AccuracyWarning, match="has no solution"):
        found = hj.sample(
            Formula(holed), {"a": ("normal", 0, 1)}, {"m": {"value": 0, "scale": 1e3}}, draws=4000
        )
    assert found["a"].max() < 1 and found.unsolved > 0 == found.divergences
    assert found.mean["a"] == pytest.approx(stats.truncnorm.mean(-np.inf, 1), abs=0.04)


@SHORT_CHAINS
def test_intervals_cover_the_truth_at_their_stated_rate():
    """Each truth is drawn from the prior, and its AR(1) data by NumPy. The rate is then exact."""
    random, inside = np.random.default_rng(0), []
    priors = {"shocks.a.persistence": ("beta", 0.5, 0.12), "gain": ("gamma", 1, 0.3)}
    for seed in range(60):
        truth = [hj.Prior.of(prior, "").quantile(random.uniform()) for prior in priors.values()]
        series = np.convolve(random.normal(size=79), truth[1] * truth[0] ** np.arange(60), "valid")
        given = {"shocks": {"a": {"sd": 1.0}}, "data": {"y": series}, "periods": 60}
        found = hj.sample(Echo(), priors, **given, draws=200, warmup=50, chains=1, seed=seed)
        ends = [found.intervals(level).values() for level in (0.5, 0.9)]
        inside += [[low < it < high for low, high in pair] for it, *pair in zip(truth, *ends, strict=True)]
    # Two and a half standard errors, of 120 intervals each.
    assert (np.abs(np.mean(inside, 0) - [0.5, 0.9]) < [0.115, 0.07]).all()


def test_second_moments_and_shocks_can_be_estimated():
    targets = {"sd_y": 2.5, "autocorrelation_y_lag_2": 0.36}
    free = {"shocks.a.persistence": (0, 0.8), "gain": (0.5, 5)}
    fit = hj.estimate(Echo(), free, targets, shocks={"a": {"persistence": 0.3, "sd": 1.0}}, periods=60)
    assert [float(fit.shocks["a"]["persistence"]), float(fit.economy.gain)] == pytest.approx(
        [0.6, 2.0], rel=1e-6
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either targets, or shocks and data"),
        ({"shocks": {"a": {"sd": 1}}, "data": {"y": [1, 2], "gain": [1, 2]}}, "more series without"),
        ({"shocks": {"a": {"sd": 1, "persistence": 0.999}}, "data": {"y": [1, -2]}}, "too short a horizon"),
        ({"targets": {"y": 1}, "chains": 0}, "chains must be a whole number"),
    ],
)
def test_a_bad_request_is_named(given, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.sample(Echo(), {"gain": (0.5, 2)}, **given)


def test_the_command_reads_a_table_of_series(cli, tmp_path):
    series = 1.5 * jax.random.normal(jax.random.key(0), (80,))
    rows = [f"{1990 + i // 4}Q{i % 4 + 1},{100 * value + 7 * i}" for i, value in enumerate(series.tolist())]
    (file := tmp_path / "gdp.csv").write_text("\n".join(["Date,GDP", *rows]))
    given = ["sample", f"{__file__}:Echo", "--data", file, "--series", "y=GDP:0.01", "--detrend", "linear"]
    given += ["--shock", "a=0:1", "--prior", "gain=0.1:9", "--periods", 20, "--json"]
    residual = np.sqrt(np.polyfit(np.arange(80), np.asarray(series), 1, full=True)[1][0] / 80)
    mode = cli(*given, "--mode").data
    assert mode["parameters"]["gain"] == pytest.approx(residual, rel=1e-3)
    assert mode["standard_errors"]["gain"] == pytest.approx(residual / 160**0.5, rel=1e-2)
    drawn = cli(*given, "--draws", 300, "--chains", 2, "--out", tmp_path / "out").data
    assert drawn["summary"]["gain"]["mean"] == pytest.approx(residual, rel=0.04)
    assert np.shape(drawn["draws"]["gain"]) == (2, 300) and (tmp_path / "out/draws.csv").exists()
    file.write_text("\n".join(["geo,Date,GDP", *(f"{geo},{row}" for geo in "AB" for row in rows[::-1])]))
    assert "Choose one, as with --where geo=A" in cli(*given).data["error"]
    assert cli(*given, "--mode", "--where", "geo=B").data["parameters"] == pytest.approx(mode["parameters"])
    file.write_text("\n".join(["Date,GDP", *rows[:6], *rows[5:]]))
    assert "line 8, column 'Date': '1991Q2' is in the same period" in cli(*given).data["error"]


@SHORT_CHAINS
def test_a_short_warm_up_reaches_a_high_acceptance_rate():
    draws = hj.sample(
        MODEL, PRIORS, TARGETS, chains=2, draws=300, warmup=150, target_acceptance=0.99, starts=1
    )
    assert draws.statistics["acceptance"].mean() == pytest.approx(0.99, abs=0.015)
