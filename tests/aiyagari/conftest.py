"""Each structure of economy costs a compilation, so the tests share a few."""

import equinox as eqx
import jax.numpy as jnp
import pytest

import hetjax as hj
from benchmarks.random_economies import SMALL


@pytest.fixture(scope="session")
def textbook():
    return hj.load("aiyagari-1994")


@pytest.fixture(scope="session")
def small_hks():
    return hj.replace(hj.load("hks-1967"), SMALL)


@pytest.fixture(scope="session")
def gradient():
    """The derivative of one moment in every parameter, by path. One program serves every moment."""

    @eqx.filter_jit
    @eqx.filter_grad
    def weighted(economy, steady, weights):
        moments = steady.with_derivatives(economy).moments
        return sum(jnp.where(weights[name] > 0, moments[name], 0.0) for name in weights)

    def of(steady, moment):
        names = ("capital", "interest_rate", "top_10", "top_1", "top_0_1", "gini", "pareto_exponent")
        weights = {name: jnp.array(float(name == moment)) for name in names}
        return {
            key: float(value)
            for key, value in hj.parameters(weighted(steady.economy, steady, weights)).items()
        }

    return of


@pytest.fixture(scope="session")
def difference():
    """Central differences of every moment in one parameter."""

    def of(steady, key, relative):
        value = float(hj.get(steady.economy, key))
        step = relative * (abs(value) or 1.0)
        up, down = (
            hj.solve(hj.replace(steady.economy, {key: value + h}), guess=steady) for h in (step, -step)
        )
        return {
            name: (float(up.moments[name]) - float(down.moments[name])) / (2 * step) for name in up.moments
        }

    return of
