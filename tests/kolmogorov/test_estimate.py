import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov.logistic import logistic_trend
from hetjax.models.kolmogorov.portrait import phase_portrait
from hetjax.models.kolmogorov.regression import Lines, deming_slope, fit_lines
from hetjax.models.kolmogorov.smoothing import filled, local_mean, local_slope
from hetjax.models.kolmogorov.uncertainty import autoregressive

NARROW = {"density_slope": 0.5, "effects": 2, "survival": 0}
seeds = st.integers(0, 2**32)


def years_of(data, rows):
    tables = {
        key: {k: v[rows] for k, v in getattr(data, key).items()} for key in ("income", "events", "rates")
    }
    return dataclasses.replace(data, years=data.years[rows], density=data.density[rows], **tables)


def errors(found):
    """Relative errors of the mean and sd against the truth, in the bins above average income."""
    mean, sd = model.true_consumption(found.portrait.asinh_wealth)
    return np.abs(np.vstack([found.consumption_mean / mean, found.consumption_sd / sd]) - 1)[
        :, found.wealth > 1
    ]


@given(seeds, st.floats(0.3, 4))
def test_smoothers_match_their_definition(seed, width):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.uniform(0.05, 0.1, 40)), random.normal(size=40)
    y[random.integers(40)] = np.nan
    centers = np.linspace(x[0], x[-1], 200)
    windows = [(abs(x - center) < width) & np.isfinite(y) for center in centers]
    means, slopes = zip(*[(y[w].mean(), np.polyfit(x[w], y[w], 1)[0]) for w in windows], strict=True)
    np.testing.assert_allclose(local_mean(x, y, width), np.interp(x, centers, means), atol=1e-10)
    np.testing.assert_allclose(local_slope(x, y, width), np.interp(x, centers, slopes), atol=1e-8)


def test_gaps_are_interpolated_and_ends_held():
    found = filled(np.array([0.0, 1, 2, 4, 5]), np.array([[np.nan, 1, np.nan, 4, np.nan], [np.nan] * 5]))
    np.testing.assert_array_equal(found, [[1, 1, 2, 4, 4], [np.nan] * 5])


@given(seeds, st.floats(-6, 6))
def test_deming_slope_is_total_least_squares(seed, log_ratio):
    points = np.random.default_rng(seed).normal(size=(30, 2)) @ [[1, -0.5], [0, 0.3]]
    x, y = (points - points.mean(0)).T
    along = np.linalg.svd(np.stack([x * np.exp(log_ratio / 2), y], 1))[2][0]
    assert deming_slope(x, y, np.exp(log_ratio)) == pytest.approx(along[1] / along[0] * np.exp(log_ratio / 2))
    assert deming_slope(x, y, 1e30) == pytest.approx(x @ y / (x @ x))


def test_logistic_trend_is_the_posterior_mode():
    time = np.arange(30.0)

    def curve(start, limit, half_life, at=time):
        start, limit = -np.logaddexp(0, -start), -np.logaddexp(0, -limit)
        return limit / (1 + (limit / start - 1) * np.exp(-np.log1p(limit / start) / half_life * at))

    seen = curve(-6, -4.5, 8) + 0.03 * np.random.default_rng(0).normal(size=30)
    first = seen[0] - np.log1p(-np.exp(seen[0]))

    def loss(point):
        start, limit, half_life, log_sd = point
        sd, priors = np.exp(log_sd), [(start - first) / 0.5, (limit - start) / 5, (half_life - 10) / 5]
        return (
            30 * log_sd
            + (np.sum(((seen - curve(*point[:3])) / sd) ** 2) + np.sum(np.square(priors)) + sd**2) / 2
        )

    mode = scipy.optimize.minimize(loss, [-6, -4.5, 8, -3]).x[:3]
    trend = logistic_trend(1990 + time, np.stack([seen, np.where(time < 3, seen, np.nan)], 1))
    np.testing.assert_allclose(trend.level[:, 0], curve(*mode), atol=1e-4)
    slope = (curve(*mode, time + 1e-4) - curve(*mode, time - 1e-4)) / 2e-4
    np.testing.assert_allclose(trend.slope[:, 0], slope, atol=1e-4)
    assert np.isnan(trend.slope[:, 1]).all()


def test_known_consumption_is_recovered(synthetic):
    assert np.median(errors(synthetic), 1).max() < 0.06
    narrow = errors(model.estimate_dynamics(synthetic.data, bandwidths=NARROW))
    assert np.median(narrow, 1).max() < 0.02
    assert narrow.max() < 0.08


def test_given_the_true_trend_the_portrait_gives_the_true_diffusion():
    """An Ornstein-Uhlenbeck process in asinh(w). Its trend is not logistic, so the fitted one is biased."""
    years, bins = np.arange(2000, 2020), np.arange(-30, 80)
    shift = 1.5 * np.exp(-0.06 * (years - 2000))[:, None]
    law, u = scipy.stats.norm(2 + shift, np.sqrt(0.05 / 0.06)), 0.1 * bins
    income = dict.fromkeys(("mean_labor", "mean_capital", "growth_effect", "sd_income"), 0 * law.pdf(u))
    data = model.Observations(years, bins, law.pdf(u), income)
    widths = model.Bandwidths(density=0.0, density_slope=0.5, survival=0.0)
    fitted = model.estimate_dynamics(data, bandwidths=widths, wealth_range=(2, 40))
    assert np.all((fitted.lines.diffusion > 0.04) & (fitted.lines.diffusion < 0.05))
    trend = (-0.06 * shift * data.density / data.survival)[:, fitted.bins]
    portrait = phase_portrait(data, fitted.portrait.period, fitted.bins, widths, trend)
    np.testing.assert_allclose(fit_lines(portrait, widths).diffusion, 0.05, rtol=1e-6)


def covered(band, mean, sd, bins=slice(None)):
    return [
        ((low <= truth) & (truth <= high))[..., bins].mean()
        for (low, high), truth in zip(band, (mean, sd), strict=True)
    ]


@pytest.mark.parametrize("correlation", [0.5, 0.8])
def test_bootstrap_covers_on_portraits_with_known_lines(synthetic, correlation):
    portrait, random, rates = synthetic.portrait, np.random.default_rng(0), []
    u = portrait.asinh_wealth
    diffusion, intercept = 0.06 + 0.005 * u, np.array([[-0.2], [-0.15]]) + 0 * u
    truth = Lines(u, u, diffusion, diffusion, 0.005 + 0 * u, intercept)
    x = -1.8 + 0.5 * np.sin((portrait.years[:, None] - 1962) / 12) + 0 * u
    for seed in range(25):
        noise = autoregressive(
            autoregressive(random.normal(size=(2, *x.shape)), correlation, 2), correlation, 1
        )
        y = intercept[portrait.period] - diffusion * x
        drawn = dataclasses.replace(portrait, x=x + 0.04 * noise[0], y=y + 0.006 * noise[1])
        band = model.bootstrap(
            dataclasses.replace(synthetic, portrait=drawn, lines=fit_lines(drawn)),
            100,
            seed=seed,
            smoothing_bias=False,
        )
        rates.append(covered(band, truth.consumption_mean, truth.consumption_sd))
    assert np.all((np.mean(rates, 0) > 0.85) & (np.mean(rates, 0) < 0.99))


@pytest.mark.parametrize(
    ("noise", "widths"),
    [
        (0.02, {}),
        *(pytest.param(*case, marks=pytest.mark.full) for case in [(0.002, {}), (0.06, {}), (0.02, NARROW)]),
    ],
)
def test_bootstrap_covers_from_histograms(noise, widths):
    rates, lengths = [], []
    for seed in range(6):
        found = model.estimate_dynamics(model.example(noise, seed), bandwidths=widths)
        mean, sd = model.true_consumption(found.portrait.asinh_wealth)
        band = model.bootstrap(found, 100, seed=seed)
        rates.append(covered(band, mean, sd, found.wealth > 1))
        lengths.append(np.median(np.diff(band.consumption_sd, axis=0) / sd))
    assert np.mean(rates, 0).min() > 0.9
    # Endless intervals would cover too.
    assert np.mean(lengths) < 0.15 + 3 * noise


def test_the_papers_intervals_leave_out_the_bias(synthetic):
    truth = model.true_consumption(synthetic.portrait.asinh_wealth)
    paper, ours = (model.bootstrap(synthetic, 50, smoothing_bias=bias) for bias in (False, True))
    assert max(covered(paper, *truth, synthetic.wealth > 1)) < 0.5
    assert min(covered(ours, *truth, synthetic.wealth > 1)) > 0.9


def test_random_runs_follow_their_seed_and_robustness_brackets_the_estimate(synthetic):
    first, again, other = (model.bootstrap(synthetic, 20, seed=seed).consumption_sd for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    bands = model.robustness(synthetic, 20)
    low, high = bands["error_ratio"].consumption_sd
    assert np.all((low <= synthetic.consumption_sd) & (synthetic.consumption_sd <= high))
    assert np.median(np.diff(bands["bandwidths"].consumption_sd, axis=0) / (high - low)) > 2
    with pytest.raises(hj.ModelError, match="draws"):
        model.bootstrap(synthetic, 10**9)


def test_decomposition_adds_up_to_observed_growth(synthetic):
    found = model.decompose(synthetic)
    assert np.abs(found["residual"]).max() < 0.003
    np.testing.assert_allclose(found["drift_capital"], 0.045, rtol=1e-6)
    moments = synthetic.data.moments()
    held = np.log(moments["top_1"] * moments["mean_wealth"])[[0, 16, 57]]
    np.testing.assert_allclose(found["growth"], np.diff(held) / [16, 41] + 0.018, atol=1e-4)


def test_consumption_by_group_averages_over_people(synthetic):
    flat = Lines(
        *[synthetic.portrait.asinh_wealth] * 3, np.full(91, 0.08), np.zeros(91), np.full((2, 91), -0.2)
    )
    found = model.consumption_by_group(dataclasses.replace(synthetic, lines=flat))
    np.testing.assert_allclose(
        [found["mean"]["top 1%"], found["sd"]["top 1%"]], [[0.12] * 2, [0.4] * 2], rtol=1e-3
    )


def test_missing_years_and_empty_bins_are_skipped(synthetic):
    data = years_of(synthetic.data, np.arange(58) % 3 != 1)
    holes = np.random.default_rng(0).random(data.density.shape) < 0.02 * (data.wealth_bin > 60)
    found = model.estimate_dynamics(dataclasses.replace(data, density=np.where(holes, 0, data.density)))
    assert np.median(np.abs(found.consumption_sd / synthetic.consumption_sd - 1)) < 0.03
    assert any("empty" in note for note in found.warnings)
    assert np.isfinite(model.bootstrap(found, 10).consumption_mean).all()
    assert np.isfinite(list(model.decompose(found).values())).all()


def test_periods_are_the_users(synthetic):
    assert model.estimate_dynamics(synthetic.data, breaks=[]).periods == ["1962-2019"]
    three = model.estimate_dynamics(synthetic.data, breaks=[2000, 1978], wealth_range=(1, 100))
    assert three.periods == ["1962-1977", "1978-1999", "2000-2019"]
    np.testing.assert_allclose(three.consumption_mean[1], three.consumption_mean[2], rtol=0.03)
    assert model.estimate_dynamics(years_of(synthetic.data, slice(20, None))).periods == ["1982-2019"]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (slice(3), {}, "3 years, but a period needs at least 4"),
        (slice(None), {"breaks": [2018]}, "2 years from 2018"),
        (slice(None), {"wealth_range": (1e7, 1e8)}, "0 usable bins"),
        (slice(None), {"wealth_range": (5, 1)}, "lower wealth"),
        (slice(None), {"bandwidths": {"incom": 3}}, "Did you mean income"),
        (slice(None), {"bandwidths": {"income": -3}}, "income must be in"),
    ],
)
def test_what_cannot_be_estimated_is_refused(synthetic, rows, options, cause):
    with pytest.raises(hj.HetjaxError, match=cause):
        model.estimate_dynamics(years_of(synthetic.data, rows), **options)


def test_a_distribution_that_never_moves_is_refused(synthetic):
    still = dataclasses.replace(synthetic.data, density=np.tile(synthetic.data.density[0], (58, 1)))
    with pytest.raises(hj.DataError, match="cannot be told from mobility"):
        model.estimate_dynamics(still)


@given(seeds)
def test_binning_matches_a_histogram_and_counts_weights_as_copies(seed):
    random = np.random.default_rng(seed)
    year, weight = np.arange(200) % 2 + 2000, random.integers(1, 4, 200)
    wealth, labor, capital = random.lognormal(10, 1, (3, 200)) - [[9000], [0], [0]]
    found = model.bin_microdata(year, wealth, labor, capital, weight=weight, growth=0.02)
    copies = model.bin_microdata(*(c.repeat(weight) for c in (year, wealth, labor, capital)), growth=0.02)
    for name, values in found.income.items():
        np.testing.assert_allclose(values, copies.income[name], atol=1e-9)
    first = year == 2000
    unit = np.average((labor + capital)[first], weights=weight[first])
    u = np.arcsinh(wealth[first] / unit)
    edges = np.append(found.asinh_wealth, found.asinh_wealth[-1] + 0.1) - 0.05
    np.testing.assert_allclose(
        found.density[0], np.histogram(u, edges, weights=weight[first], density=True)[0]
    )
    flow = np.average(labor[first] / unit / np.cosh(u), weights=weight[first])
    assert np.nansum(found.mass[0] * found.income["mean_labor"][0]) == pytest.approx(flow)
