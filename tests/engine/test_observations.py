"""What a likelihood makes of its data: dates, gaps, logarithms, means and spliced series."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import hetjax as hj
from hetjax.io.series_file import read_series

T, LEVEL = 100, 2.035
QUARTERS = pandas.period_range("1990Q1", periods=40, freq="Q")
SHOCKS = {"a": {"persistence": 0.8, "sd": 0.01}}


class Toy(eqx.Module):
    """Output is `level` times 1 + a, consumption is half of 1 + a, and inflation is a."""

    a: float = 0.0
    level: float = LEVEL

    def solve(self, guess=None):
        return ToyState({"output": jnp.asarray(self.level), "consumption": 0.5, "inflation": 0.0})


class ToyState(hj.Solution):
    def jacobians(self, periods):
        slopes = dict(self.moments) | {"inflation": 1.0}
        return {name: {"a": slope * jnp.eye(periods)} for name, slope in slopes.items()}


def ar1(length, persistence=0.8, seed=0):
    return lfilter([0.01], [1, -persistence], np.random.default_rng(seed).normal(size=length + 500))[500:]


def density(a):
    """Return the log density of the shock's own values, from the closed form of an AR(1)'s covariance."""
    periods = np.flatnonzero(~np.isnan(a))
    covariance = 1e-4 / 0.36 * 0.8 ** np.abs(periods - periods[:, None])
    return multivariate_normal(cov=covariance).logpdf(a[periods])


A = ar1(40)
SEEN = ~np.isin(np.arange(40), [3, 4, 17])
GAPPY = np.where(SEEN, A, np.nan)
DATED = pandas.Series(A, QUARTERS)[SEEN][::-1]


@pytest.fixture(scope="module")
def cycle():
    return hj.business_cycle(Toy().solve(), SHOCKS, ["output", "consumption", "inflation"], T)


@pytest.mark.parametrize(
    "data",
    [
        {"inflation": DATED},
        DATED.to_frame("inflation"),
        DATED.to_timestamp(how="end").tz_localize("Asia/Tokyo").to_frame("inflation"),
        DATED.rename(str).to_frame("inflation"),
        DATED.rename_axis("yq").reset_index(name="inflation"),
        pandas.concat({"US": DATED.to_frame("inflation")}),
        pandas.Series(A, range(1960, 2000))[SEEN][::-1].to_frame("inflation"),
        pandas.Series(GAPPY, range(40, 0, -1), "Float64").to_frame("inflation"),
        {"inflation": np.ma.array(A, mask=~SEEN)},
        {"inflation": [value if seen else None for value, seen in zip(A, SEEN, strict=True)]},
    ],
)
def test_series_are_sorted_by_date_and_gaps_are_missing(cycle, data):
    assert cycle.log_likelihood(data) == pytest.approx(density(GAPPY), abs=1e-8)


def test_the_last_innovation_is_that_of_the_latest_date(cycle):
    """A Gaussian density is the same backwards, so only this shows that rows are sorted."""
    assert cycle.innovations({"inflation": DATED})["a"][-1] == pytest.approx(100 * (A[-1] - 0.8 * A[-2]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pandas.concat({"US": DATED, "UK": DATED}, names=["country"]).to_frame("output"), "values: US, UK"),
        (pandas.DataFrame({"output": GAPPY}).dropna(), "row numbers skip from 2 to 5"),
        (pandas.DataFrame({"output": ["1,5", "2"]}), "holds text, such as '1,5'"),
        (
            {
                "output": DATED,
                "inflation": pandas.Series(A, pandas.period_range("1990", periods=40, freq="M")),
            },
            "output has periods 3 times as long",
        ),
        ({"log_inflation": A}, "inflation is 0 in the steady state"),
    ],
)
def test_doubtful_data_are_refused_with_the_cause(cycle, data, message):
    with pytest.raises(hj.HetjaxError, match=message):
        cycle.log_likelihood(data)


def test_spliced_series_have_a_density(cycle):
    early = np.arange(40) < 20
    exact = density(A) - 20 * np.log(LEVEL) - 20 * np.log(0.5)
    padded = {"output": np.where(early, LEVEL * A, np.nan), "consumption": np.where(early, np.nan, A / 2)}
    assert cycle.log_likelihood(padded) == pytest.approx(exact, abs=1e-8)
    dated = pandas.Series(A, QUARTERS)
    pieces = {"output": LEVEL * dated[:20], "consumption": dated[20:].to_timestamp(how="end") / 2}
    assert cycle.log_likelihood(pieces) == pytest.approx(exact, abs=1e-8)
    with pytest.raises(hj.ModelError, match="singular"):
        cycle.log_likelihood({"output": LEVEL * dated[:20], "consumption": dated[19:] / 2})


def test_a_logarithm_is_compared_with_the_models_logarithm(cycle):
    assert cycle.log_likelihood({"log_output": A}) == pytest.approx(density(A), abs=1e-8)
    in_logs = hj.business_cycle(Toy().solve(), SHOCKS, "log_output", T)
    assert in_logs.sd["log_output"] == pytest.approx(0.01 / 0.6)
    noisy = cycle.log_likelihood({"inflation": A}, {"inflation": 0.01})
    assert in_logs.log_likelihood({"log_output": A}, {"output": 0.01}) == pytest.approx(noisy)


@pytest.mark.parametrize("free", [{}, pytest.param({"level": ("gamma", 2, 0.1)}, marks=pytest.mark.full)])
def test_a_trend_in_logs_gives_the_shocks_true_size(free):
    a, periods = ar1(40, 0.0), np.arange(40)
    table = pandas.DataFrame({"Y": 4000 * np.exp(0.007 * periods + a)}, QUARTERS)
    data = pandas.DataFrame(read_series(table, {"output": "Y"}, "log"))
    given = {"shocks": {"a": {"sd": 0.02}}, "data": data, "periods": 20}
    mode = hj.posterior_mode(Toy(), {"shocks.a.sd": (0.001, 0.1), **free}, **given)
    residual = np.sqrt(np.polyfit(periods, a, 1, full=True)[1][0] / 40)
    assert mode.parameters["shocks.a.sd"] == pytest.approx(residual, rel=1e-3)


@pytest.mark.parametrize(
    "series",
    [LEVEL * (1 + A), 4000 * np.exp(0.02 * np.arange(40) + A), LEVEL * A + 0.15],
    ids=["levels", "a trend", "a mean"],
)
def test_data_with_a_mean_are_refused(cycle, series):
    with pytest.raises(hj.DataError, match="output has a mean of"):
        cycle.log_likelihood({"output": series})
    with pytest.raises(hj.DataError, match="output has a mean of"):
        hj.posterior_mode(Toy(), {"shocks.a.sd": (0, 1)}, shocks=SHOCKS, data={"output": series}, periods=T)


def test_a_mean_below_the_sd_is_refused_if_shocks_are_brief():
    brief = hj.business_cycle(Toy().solve(), {"a": {"sd": 0.01}}, "inflation", T)
    series = ar1(40, 0.0)
    with pytest.raises(hj.DataError, match="has a mean of"):
        brief.log_likelihood({"inflation": series - series.mean() + 0.9 * series.std()})


def test_a_persistent_series_may_stay_above_zero():
    lasting = hj.business_cycle(Toy().solve(), {"a": {"persistence": 0.96, "sd": 0.01}}, "inflation", T)
    samples = [ar1(40, 0.96, seed) for seed in range(30)]
    assert sum(series.min() > 0 for series in samples) >= 2
    assert np.isfinite([lasting.log_likelihood({"inflation": series}) for series in samples]).all()
