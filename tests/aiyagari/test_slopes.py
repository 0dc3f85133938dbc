"""The hand-made derivatives that the inner solves use, against automatic ones."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.aiyagari.distribution import Flow, Renewal, first_mass, stakes_in
from hetjax.aiyagari.household import Household, best_policy, first_log_value
from hetjax.aiyagari.markets import Markets


def first_year(economy):
    markets = Markets.of(economy)
    return markets.year(markets.first_guess())


def errors(step, at, plain, turned):
    change = np.random.default_rng(0).normal(size=at.shape)
    wanted = jax.jvp(step, (at,), (change,))[1], jax.vjp(step, at)[1](change)[0]
    found = (slope.apply(change.astype(slope.dtype)) for slope in (plain, turned))
    return jnp.array([abs(a - b).max() / abs(b).max() for a, b in zip(found, wanted, strict=True)])


@eqx.filter_jit
def household_errors(economy, wiggle):
    year = first_year(economy)
    household, value = Household.facing(year), first_log_value(year)
    value = value + wiggle * economy.preferences.crra * jnp.sin(np.arange(value.shape[-1]))[None, None]
    _, policy, echo = household.linearized(value)
    beyond = (household.cash.nodes[:, None, -1] > policy.cash[..., -1]).any()
    plain = echo.backward(echo.link.quick(expecting=True))
    return errors(household.step, value, plain, echo.forward()), echo.folds, beyond


@pytest.mark.parametrize("crra", [1.5, 12.0])
@pytest.mark.parametrize("wiggle", [0.0, 1.0])
def test_the_households_slope_holds_with_folds_above_the_grid_and_past_32_bit_range(small_hks, crra, wiggle):
    found, folds, beyond = household_errors(
        hj.replace(small_hks, {"preferences.crra": crra}), jnp.array(wiggle)
    )
    assert folds == bool(wiggle) and beyond
    assert found.max() < 1e-5


def test_the_distributions_slope_and_its_transpose(small_hks):
    @eqx.filter_jit
    def renewal_errors(economy):
        year = first_year(economy)
        renewal = Renewal.of(Flow.under(year, best_policy(year, first_log_value(year))))
        scale = stakes_in(year)[None, None]
        slopes = renewal.forward(scale), renewal.backward(scale)
        return errors(lambda held: scale * renewal.step(held / scale), first_mass(year), *slopes)

    assert renewal_errors(small_hks).max() < 1e-5
