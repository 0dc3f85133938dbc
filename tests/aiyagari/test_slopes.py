"""The hand-made derivatives that the inner solves use, against automatic ones."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.models.aiyagari.distribution import (
    ForwardOperator,
    StationarySystem,
    error_weights_in,
    first_mass,
)
from hetjax.models.aiyagari.household import Household, best_policy, first_log_value
from hetjax.models.aiyagari.markets import Markets
from hetjax.numerics.fixed_point import LinearOperator


def first_year(economy):
    markets = Markets.of(economy)
    return markets.year(markets.first_guess())


def errors(step, at, plain, turned):
    (image, pull), random = jax.vjp(step, at), np.random.default_rng(0)
    change, worth = random.normal(size=at.shape), random.normal(size=image.shape)
    wanted = jax.jvp(step, (at,), (change,))[1], pull(worth)[0]
    found = plain.apply(change.astype(plain.dtype)), turned.apply(worth.astype(turned.dtype))
    return jnp.array([abs(a - b).max() / abs(b).max() for a, b in zip(found, wanted, strict=True)])


@eqx.filter_jit
def household_errors(economy, wiggle):
    year = first_year(economy)
    household, value = Household.facing(year), first_log_value(year)
    value = value + wiggle * economy.preferences.crra * jnp.sin(np.arange(value.shape[-1]))[None, None]
    _, policy, slope = household.linearized(value)
    beyond = (household.cash.nodes[:, None, -1] > policy.cash[..., -1]).any()
    mass = first_mass(year)
    shift = ForwardOperator.under(year, policy).in_next_values(mass, policy, slope.policy)
    found = (
        errors(household.step, value, slope.low_precision(), slope.low_precision_transposed()),
        errors(
            lambda at: ForwardOperator.under(year, best_policy(year, at)).step(mass),
            value,
            LinearOperator(shift.apply),
            LinearOperator(shift.pull),
        ),
    )
    return jnp.concatenate(found), slope.policy.folds, beyond


@pytest.mark.parametrize("crra", [1.5, 12.0])
@pytest.mark.parametrize("wiggle", [0.0, 1.0])
@pytest.mark.full
def test_the_slopes_in_next_years_value_hold_with_folds_above_the_grid_and_past_32_bit_range(
    small_hks, crra, wiggle
):
    found, folds, beyond = household_errors(
        hj.replace(small_hks, {"preferences.crra": crra}), jnp.array(wiggle)
    )
    assert folds == bool(wiggle) and beyond
    assert found.max() < 1e-5


def test_the_distributions_slope_and_its_transpose(small_hks):
    @eqx.filter_jit
    def renewal_errors(economy):
        year = first_year(economy)
        renewal = StationarySystem.of(ForwardOperator.under(year, best_policy(year, first_log_value(year))))
        scale = error_weights_in(year)[None, None]
        slopes = renewal.forward(scale), renewal.backward(scale)
        return errors(lambda held: scale * renewal.step(held / scale), first_mass(year), *slopes)

    assert renewal_errors(small_hks).max() < 1e-5
