"""Business cycles, on responses that are given and on `hank`."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import hetjax as hj
from tests.engine.near import approx

T = 60
LAG = np.eye(T, k=-1)
# y is the first shock, and z is its lag plus the second.
LINEAR = SimpleNamespace(
    jacobians=lambda _: {"y": {"a": np.eye(T), "b": 0 * LAG}, "z": {"a": LAG, "b": np.eye(T)}}
)
SHOCKS = {"a": {"persistence": 0.6, "sd": 2.0}, "b": {"ar": [0.5, -0.2], "ma": [0.3], "sd": 0.5}}


@pytest.fixture(scope="module")
def cycle():
    return hj.business_cycle(LINEAR, SHOCKS, ["y", "z"], T)


def loadings(cycle, length):
    """From every innovation since T − 1 periods before the sample, to [period, series]."""
    found = np.zeros((length, 2, length + T - 1, 2))
    for period in range(length):
        found[period, :, period : period + T] = np.swapaxes(cycle.responses[::-1], 0, 1)
    return found.reshape(2 * length, -1)


def test_second_moments_meet_their_closed_forms(cycle):
    variance, other = 4 / (1 - 0.36), lfilter([0.5, 0.15], [1, -0.5, 0.2], np.eye(T)[0])
    np.testing.assert_allclose(cycle.responses[:, 1, 1], other, atol=1e-15)
    assert cycle.sd["y"] == approx(variance**0.5)
    assert [cycle.autocovariance(lag)[0, 1] for lag in (1, 4, -2)] == approx(
        list(variance * 0.6 ** np.array([0, 3, 3]))
    )
    assert cycle.variance_decomposition()["z"]["a"] == approx(variance / (variance + other @ other))
    assert cycle.variance_decomposition(1)["z"] == {"a": 0, "b": 1} and "share of b" in str(cycle)
    given = hj.business_cycle(LINEAR, {"b": {"response": other}}, "z", T)
    assert given.sd["z"] == approx(np.linalg.norm(other))


def test_a_long_simulation_has_those_moments(cycle):
    y, z = cycle.simulate(jax.random.key(0), 200_000).values()
    assert [np.mean(y * y), np.mean(y[:-2] * z[2:])] == approx(
        [cycle.sd["y"] ** 2, cycle.autocovariance(2)[0, 1]], rel=0.03
    )


@pytest.mark.parametrize("length", [pytest.param(25, marks=pytest.mark.full), 90])
def test_the_likelihood_and_the_innovations_are_a_dense_gaussians(cycle, length):
    data = pandas.DataFrame(cycle.simulate(jax.random.key(1), length))
    data.loc[[0, 7, 8], "y"] = data.loc[[8, 24], "z"] = np.nan
    values, errors = data.to_numpy().ravel(), {"z": 0.3}
    seen = ~np.isnan(values)
    matrix = loadings(cycle, length)[seen]
    covariance = matrix @ matrix.T + np.diag(np.tile([0, 0.09], length)[seen])
    exact = multivariate_normal(cov=covariance).logpdf(values[seen])
    assert cycle.log_likelihood(data[["z", "y"]], errors) == approx(exact, abs=1e-8)
    expected = (matrix.T @ np.linalg.solve(covariance, values[seen])).reshape(-1, 2)[T - 1 :]
    np.testing.assert_allclose(
        np.transpose(list(cycle.innovations(data, errors).values())), expected, atol=1e-9
    )
    innovations = (matrix.T @ np.linalg.solve(covariance, values[seen])).reshape(-1, 2)
    parts = (loadings(cycle, length).reshape(length, 2, -1, 2) * innovations).sum(2)
    history = cycle.historical_decomposition(data, errors)
    np.testing.assert_allclose(
        [list(row.values()) for row in history.values()], parts.transpose(1, 2, 0), atol=1e-9
    )
    total = hj.plots.history(history["y"]).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(total[1:7], data["y"][1:7])


def test_the_likelihoods_first_and_second_derivatives_follow_differences(cycle):
    data = cycle.simulate(jax.random.key(2), 12)

    def likelihood(values):
        shocks = SHOCKS | {"a": {"persistence": values[0], "sd": 2.0}}
        moved = data | {"y": values[1] * data["y"]}
        return hj.business_cycle(LINEAR, shocks, ["y", "z"], T).log_likelihood(moved, {"z": values[2]})

    at, steps, both = np.array([0.5, 1.1, 0.3]), 1e-5 * np.eye(3), jax.jit(jax.value_and_grad(likelihood))
    for order, exact in enumerate([both(at)[1], jax.jit(jax.hessian(likelihood))(at)]):
        differences = [(both(at + step)[order] - both(at - step)[order]) / 2e-5 for step in steps]
        np.testing.assert_allclose(exact, differences, rtol=1e-6, atol=1e-7)


def test_a_figure_of_several_cycles_has_their_median_and_band():
    cycles = [hj.business_cycle(LINEAR, {"a": {"sd": sd}}, "y", T) for sd in (1.0, 2.0, 5.0)]
    (axes,) = hj.plots.responses(cycles, level=0.5).axes
    assert axes.lines[0].get_ydata()[0] == 2 and axes.dataLim.y1 == 3.5


def test_under_jit_a_response_that_lasts_is_nan():
    @jax.jit
    @jax.value_and_grad
    def sd(persistence):
        return hj.business_cycle(LINEAR, {"a": {"persistence": persistence, "sd": 1.0}}, "y", T).sd["y"]

    assert list(sd(0.6)) == approx([1.25, 0.6 * 1.25**3]) and np.isnan(sd(0.99)).all()


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        (0.1, "needs a dict"),
        ({"persistance": 0.5, "sd": 1}, "Did you mean persistence"),
        ({"persistence": 0.5}, "needs the sd"),
        ({"sd": -1}, "not negative"),
        ({"response": [1], "ma": [1]}, "takes one of"),
        ({"response": np.ones(T + 1)}, "more than the 60"),
        ({"persistence": 0.99, "sd": 1}, "too short a horizon, as the shock to a"),
    ],
)
def test_a_bad_shock_is_named(shock, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.business_cycle(LINEAR, {"a": shock}, ["y"], T)


@pytest.mark.parametrize(
    ("data", "errors", "message"),
    [
        ({"y": [1, 2], "z": [1, 2]}, None, "more series without measurement error"),
        ({"y": [1, 2]}, None, "singular"),
        ({"y": [1, 2], "z": [1]}, None, "lengths"),
        ({"x": [1, 2]}, None, "no output of this cycle"),
        ({"z": [1, np.inf]}, None, "infinite"),
        ({"z": [1, 2]}, {"y": 1}, "not in the data"),
        ({"z": [1, 2]}, {"z": -1}, "not negative"),
        ({"z": np.zeros(10_001)}, None, "10,000 at the most"),
    ],
)
def test_bad_data_are_named(data, errors, message):
    with pytest.raises(hj.HetjaxError, match=message):
        hj.business_cycle(LINEAR, {"b": SHOCKS["b"]}, ["y", "z"], T).log_likelihood(data, errors)


@pytest.mark.full
def test_the_gradient_of_hanks_likelihood_follows_differences():
    keys = ["firms.phillips_slope", "preferences.crra", "earnings.persistent_sd"]

    def cycle(values):
        steady = hj.solve(
            hj.replace(hj.load("hank"), dict(zip(keys, values[1:], strict=True))),
            solver=hj.Solver(tolerance=1e-11),
        )
        shocks = {"monetary.shock": {"persistence": values[0], "sd": 0.0025}}
        return hj.business_cycle(steady, shocks, ["output", "inflation"], 100)

    def likelihood(values):
        return cycle(values).log_likelihood(data, {"output": 0.001})

    data, at = cycle([0.7, 0.1, 2, 0.5]).simulate(jax.random.key(0), 80), np.array([0.65, 0.12, 2.2, 0.55])
    slopes = [(likelihood(at + step) - likelihood(at - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(likelihood)(at), slopes, rtol=1e-5)


@pytest.mark.full
def test_top_shares_have_a_cycle_in_aiyagari_as_on_the_engine():
    shocks = {"technology.productivity": {"persistence": 0.8, "sd": 0.01}}
    ours, theirs = (
        hj.business_cycle(hj.solve(hj.load(name)), shocks, ["top_1"]).sd
        for name in ("aiyagari-1994", "krusell-smith")
    )
    assert ours == approx(theirs, rel=0.02)
