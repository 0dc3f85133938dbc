"""The hand-made derivatives that the inner solves use, against automatic ones."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine.steady_state.distribution import LawOfMotion
from hetjax.models.aiyagari.flow import flow_under
from hetjax.models.aiyagari.household import best_policy, first_log_value, households_in
from hetjax.models.aiyagari.markets import Markets
from hetjax.numerics.fixed_point import LinearOperator


def first_year(economy):
    markets = Markets(economy)
    return markets.steady_year(markets.prices(jnp.array([it.guess for it in economy.unknowns.values()])))


def first_mass(year):
    profile = jnp.exp(-year.grid.nodes / year.prices.capital)
    return year.risks.weights[..., None] * profile / profile.sum()


def errors(step, at, plain, turned):
    (image, pull), random = jax.vjp(step, at), np.random.default_rng(0)
    change, worth = random.normal(size=at.shape), random.normal(size=image.shape)
    wanted = jax.jvp(step, (at,), (change,))[1], pull(worth)[0]
    found = plain.apply(change.astype(plain.dtype)), turned.apply(worth.astype(turned.dtype))
    return jnp.array([abs(a - b).max() / abs(b).max() for a, b in zip(found, wanted, strict=True)])


@eqx.filter_jit
def household_errors(economy, wiggle):
    year = first_year(economy)
    household, value = households_in(year), first_log_value(year)
    value = value + wiggle * economy.preferences.crra * jnp.sin(np.arange(value.shape[-1]))[None, None]

    def policy_at(log_value):
        return best_policy(year, jnp.exp(log_value))

    slope, mass = household.linearized(value).slope, first_mass(year)
    beyond = (household.cash.nodes[:, None, -1] > policy_at(value).cash[..., -1]).any()
    shift = flow_under(year, policy_at(value)).in_next_values(mass, slope.policy)
    found = (
        errors(
            lambda at: jnp.log(household.value(policy_at(at))),
            value,
            slope.low_precision(),
            slope.low_precision(transposed=True),
        ),
        errors(
            lambda at: flow_under(year, policy_at(at)).moves.spread(mass),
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
        flow = flow_under(year, best_policy(year, jnp.exp(first_log_value(year))))
        law = LawOfMotion(flow.moves, flow.renewal(), year.grid.error_weights)
        slopes = (law.operator(economy.solver, transposed=turned) for turned in (False, True))
        return errors(law.apply, first_mass(year), *slopes)

    assert renewal_errors(small_hks).max() < 1e-5
