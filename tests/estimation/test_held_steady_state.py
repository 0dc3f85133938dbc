"""A likelihood in parameters that move no steady state solves for none."""

import dataclasses

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.api.sample import posterior_of
from hetjax.estimation.bayes.posterior import compiled_density_and_gradient, log_densities
from hetjax.estimation.bayes.surrogate import Surrogate

PERIODS = 120
SHOCKS = {
    "monetary.shock": {"persistence": 0.6, "sd": 0.002},
    "firms.markup": {"persistence": 0.3, "sd": 0.01},
}
DYNAMIC = {"firms.phillips_slope": ("gamma", 0.1, 0.03), "monetary.inflation_weight": (0.5, 2.5)}


@pytest.fixture(scope="module")
def data():
    cycle = hj.business_cycle(hj.solve(hj.load("hank")), SHOCKS, ["log_output", "inflation"], PERIODS)
    return cycle.simulate(jax.random.key(0), 60)


def posterior(priors, data):
    found = posterior_of(hj.load("hank"), priors, None, SHOCKS, data, periods=PERIODS)
    return found.near(found.start())


def from_scratch(values, data):
    steady = hj.solve(hj.replace(hj.load("hank"), dict(zip(DYNAMIC, values, strict=True))))
    return float(hj.business_cycle(steady, SHOCKS, list(data), PERIODS).log_likelihood(data))


def test_the_likelihood_and_its_gradient_are_those_of_new_solves(data, monkeypatch):
    held, coordinates = posterior(DYNAMIC, data), np.array([0.7, 0.4])
    assert held.likelihood.known.households is not None

    def expected(at):
        return from_scratch(np.asarray(held.values(at)), data) + float(held.log_prior(at, 1.0))

    slopes = [
        (expected(coordinates + step) - expected(coordinates - step)) / 2e-4 for step in 1e-4 * np.eye(2)
    ]
    wanted = expected(coordinates)
    monkeypatch.setattr(hj.HetModel, "solve", lambda *_, **__: pytest.fail("a steady state was solved for"))
    height, gradient = compiled_density_and_gradient(held, coordinates)
    assert height == pytest.approx(wanted, abs=1e-5)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4)
    # A rule that reacts too weakly leaves the path indeterminate.
    assert compiled_density_and_gradient(held, np.array([0.0, -2.0]))[0] == -np.inf

    design = coordinates + 0.2 * np.random.default_rng(0).normal(size=(30, 2))
    monkeypatch.setattr(type(held), "thread_count", lambda *_: 1)
    # One window holds all the data, so that any error is the polynomial's.
    monkeypatch.setattr("hetjax.estimation.bayes.quick_likelihood._SHORTEST_WINDOW", 10_000)
    assert Surrogate.fit(held, design, lambda _: None).log_density(coordinates) == pytest.approx(
        wanted, abs=0.01
    )


@pytest.mark.full
def test_households_jacobians_are_made_anew_where_only_they_might_move(data):
    held = posterior(DYNAMIC, data)
    known = dataclasses.replace(held.likelihood.known, households=None)
    anew = dataclasses.replace(held, likelihood=dataclasses.replace(held.likelihood, known=known))
    at = [np.array([0.7, 0.4])]
    assert log_densities(anew, at) == pytest.approx(log_densities(held, at), abs=1e-6)


def test_a_parameter_that_moves_the_steady_state_is_noticed(data):
    assert posterior(DYNAMIC | {"preferences.crra": ("gamma", 2, 0.02)}, data).likelihood.known is None


def test_a_second_business_cycle_compiles_nothing(data, compiles):
    steady = hj.solve(hj.load("hank"))
    hj.business_cycle(steady, SHOCKS, list(data), PERIODS)
    compiles.clear()
    hj.business_cycle(steady, SHOCKS, list(data), PERIODS)
    assert compiles == []
