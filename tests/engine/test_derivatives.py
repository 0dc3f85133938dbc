import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.core.parameter_path import ParameterPath
from tests.derivatives.fields import Case, cut_off, faults, moved
from tests.engine import economies
from tests.engine.near import approx
from tests.expected_warnings import SMALL_CASES

EXACT = hj.Solver(tolerance=1e-11)
CONSTANT = ("*economy.*", "*model.*", "*negative_share", "*problem.tolerance")
OF_LIFE_CYCLES = (*CONSTANT, "*nodes", "*.wealth", "*population")
NORMALISED = ("prices.inflation", "prices.labour", "prices.output")
# They state no utility, and their mobility has a test of its own.
OF_ENTREPRENEURS = {"worth": lambda steady: None, "mobility": lambda steady: None}
STEADY_CALLS = {
    "jacobians": lambda steady: None,
    "by_age": lambda steady: steady.people.ages and older(steady.by_age()),
    "cross_section": lambda steady: steady.cross_section().by_wealth("wealth", [0, 0.8, 1]),
    "mobility": lambda steady: steady.mobility(2, [0, 0.8, 1]),
    "worth": lambda steady: steady.worth().level(1.0),
}


def model_at(x, kind=economies.Savers):
    model = hj.replace(kind(), {"grid.low": -0.1}) if kind is economies.Savers else kind()
    still = moved(model, x, still=["patience.shares", "ability.transition", "age.survival"])
    if kind is not economies.Savers:
        return still
    return hj.replace(still, {"patience.shares": jnp.array([0.7 + x / 5, 0.3 - x / 5])})


def steady_state(responses=False):
    def linear(steady):
        found = hj.jacobians(steady, 5)
        return [found[name]["generosity"] for name in ("transfer", "gini")] if responses else None

    calls = {
        "jacobians": linear,
        "cross_section": lambda steady: steady.cross_section().by_wealth("mpc", [0, 0.8, 1]),
        "mobility": lambda steady: steady.mobility(3, [0, 0.8, 1]),
    }
    return Case(
        lambda x: hj.solve(model_at(x), solver=EXACT),
        STEADY_CALLS | calls,
        refusing=("diagnostics.*", "found.*", "grid_errors.*"),
        constant=CONSTANT,
        near=lambda steady, x: steady.with_derivatives(model_at(x), solver=EXACT),
    )


def path():
    def changes(x):
        return {"year": [0, 1, 2], "rate": jnp.array([0.02, 0.03 + x / 50, 0.025])}

    def near(found, x):
        return found.with_derivatives(model_at(x), ParameterPath.from_columns(changes(x), model_at(0.0)))

    calls = {
        "distribution": lambda found: found.distribution(3),
        "people": lambda found: (found.people(0), found.people(2)),
        "by_age": lambda found: None,
        "cross_section": lambda found: found.cross_section(2).by_wealth("consumption", [0, 0.8, 1]),
        "split": lambda found: [found.split().direct["gini"], found.split().behaviour["gini"]],
        "worths": lambda found: [worth.level(1.0) for worth in found.worths()],
        "welfare": lambda found: found.welfare([0.0, 0.5, 1.0]),
    }
    return Case(
        lambda x: hj.transition(model_at(x), changes(x), periods=4, horizon=6, solver=EXACT),
        calls,
        refusing=(
            "*diagnostics.*",
            "*.found.*",
            "*.grid_errors.*",
            "solved.*",
            "welfare().winners",
            "welfare().horizon_effect",
        ),
        constant=CONSTANT,
        near=near,
    )


def older(profile):
    """The newborn own nothing, so their shares are NaN."""
    return {name: values[1:] for name, values in profile.moments.items()}


def life_cycle_path():
    def follow(x):
        changes = {"year": [0, 1], "rate": jnp.array([0.1, 0.12 + x / 10])}
        return hj.transition(model_at(x, economies.LifeCycle), changes, periods=4, horizon=8, solver=EXACT)

    calls = path().calls | {"by_age": lambda found: older(found.by_age(2))}
    return Case(follow, calls, path().refusing, (*OF_LIFE_CYCLES, "*.cohorts", "*.longer_life"))


def other(kind, constant=(), **calls):
    return Case(
        lambda x: hj.solve(model_at(x, kind), solver=EXACT),
        STEADY_CALLS | calls,
        refusing=("diagnostics.*", "found.*", "grid_errors.*"),
        constant=(*CONSTANT, "*nodes", "*wealth", "moments.*", *constant),
    )


SLOW = {
    "jacobians": lambda: steady_state(responses=True),
    "path": path,
    # Age alone decides their ranks.
    "life cycle": lambda: dataclasses.replace(other(economies.LifeCycle), constant=(*OF_LIFE_CYCLES, "mob*")),
    "life cycle path": life_cycle_path,
    "upper envelope": lambda: other(economies.Entrepreneurs, **OF_ENTREPRENEURS),
    "value iteration": lambda: other(economies.EntrepreneursByValues, **OF_ENTREPRENEURS),
    "calibrated": lambda: other(lambda: hj.load("hank"), NORMALISED),
}


@SMALL_CASES
def test_every_field_of_a_steady_state_follows_differences_or_refuses():
    assert faults(steady_state()) == {}


@pytest.mark.full
@pytest.mark.parametrize("name", SLOW)
@SMALL_CASES
def test_every_field_follows_differences_or_refuses(name):
    assert faults(SLOW[name]()) == {}


@pytest.mark.full
@pytest.mark.parametrize("kind", [economies.Entrepreneurs, economies.EntrepreneursByValues])
@SMALL_CASES
def test_mobility_follows_differences_within_the_distance_between_two_histories(kind):
    """With two states and no other risk, wealth lies on points, which change places within a step of 1e-6."""

    def chance(x):
        return hj.solve(model_at(x, kind), solver=EXACT).mobility(2, [0, 0.8, 1])[1, 0]

    slope = (chance(1e-7) - chance(-1e-7)) / 2e-7
    assert abs(slope) > 1e-3 and jax.grad(chance)(0.0) == approx(slope, rel=1e-3)


@SMALL_CASES
def test_the_derivative_of_mobility_follows_its_broad_slope():
    steady = hj.solve(hj.load("krusell-smith"))

    def chance(crra):
        model = hj.replace(steady.economy, {"preferences.crra": crra})
        return hj.solve(model, guess=steady, check=False).mobility(2, [0, 0.9, 1])[1, 0]

    crra = float(steady.economy.preferences.crra) + np.linspace(0, 0.01, 8)
    slopes = [(chance(it + 1e-6) - chance(it - 1e-6)) / 2e-6 for it in crra]
    assert np.median(slopes) == approx((chance(crra[-1]) - chance(crra[0])) / 0.01, rel=0.05)


@SMALL_CASES
def test_a_group_that_dies_out_leaves_the_gradient_of_the_others_mobility():
    def chances(x):
        model = hj.replace(economies.LifeCycle(), {"age.survival.1": 0.98 + x})
        return hj.solve(model, solver=EXACT).mobility(3, [0, 0.5, 0.8, 1])

    assert np.isnan(chances(0.0)[2]).all()
    slope = (chances(1e-5) - chances(-1e-5))[0, 1] / 2e-5
    assert abs(slope) > 1e-3 and jax.grad(lambda x: chances(x)[0, 1])(0.0) == approx(slope, rel=1e-4)


@SMALL_CASES
def test_a_derivative_reaches_every_field_of_a_path():
    assert cut_off(path()) == []


@pytest.mark.full
@SMALL_CASES
def test_a_batch_of_hessians_follows_differences_and_a_failure_is_nan():
    def price(crra):
        return hj.solve(hj.replace(economies.Huggett(), {"crra": crra}), solver=EXACT).moments["q"]

    def both(crra):
        return jax.jvp(jax.grad(price), (crra,), (1.0,))

    slopes, curvatures = jax.jit(jax.vmap(both))(jnp.array([2 - 1e-5, 2, 2 + 1e-5, jnp.nan]))
    assert slopes[1] == approx((price(2.0001) - price(1.9999)) / 2e-4, rel=1e-5)
    assert curvatures[1] == approx((slopes[2] - slopes[0]) / 2e-5, rel=1e-3)
    assert np.isnan(slopes[3]) and np.isnan(curvatures[3])
