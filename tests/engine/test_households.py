"""Each kind of household, by a second route."""

import numpy as np
import pytest

import hetjax as hj
from benchmarks import peer
from tests.engine import economies
from tests.engine.near import approx


@pytest.mark.full
def test_value_iteration_finds_huggetts_price():
    moments = hj.solve(economies.HuggettByValues()).moments
    assert moments["q"] == approx(1.0128, abs=1e-4)
    assert np.isnan(moments["gini"]) and 0.4 < moments["negative_share"] < 0.5


def life_plan(model, rate):
    """Consumption by age when the limit never binds, and the chance of reaching each age."""
    reached, ages = np.cumprod(np.append(1, model.age.survival[:-1])), np.arange(5)
    growth = (reached * (float(model.beta) * (1 + rate)) ** ages) ** (1 / float(model.crra))
    prices = (1 + rate) ** -ages
    return growth * (prices @ model.pay) / (prices @ growth), reached


def test_a_life_cycle_and_its_newborns_welfare_meet_their_closed_forms():
    model = economies.LifeCycle()
    path = hj.transition(model, {"year": [0, 1], "rate": [0.1, 0.12]}, periods=9, horizon=9, check=False)
    (before, reached), (after, _) = life_plan(model, 0.1), life_plan(model, 0.12)
    ends = path.moments["consumption"][np.array([0, -1])]
    np.testing.assert_allclose(ends, np.array([before, after]) @ reached / reached.sum(), rtol=1e-6)
    np.testing.assert_allclose(path.people(0).mass.sum(1), reached / reached.sum(), atol=1e-10)
    gain = (reached @ (1 / before)) / (reached @ (1 / after)) - 1
    gains = path.welfare()
    assert gains.by_state[0, 0] == approx(gain, rel=0.01)
    np.testing.assert_allclose(gains.by_cohort[gains.cohorts <= 0], gain, rtol=0.01)


@pytest.mark.full
def test_the_upper_envelope_agrees_with_value_iteration():
    ours, theirs = hj.solve(economies.Entrepreneurs()), hj.solve(economies.EntrepreneursByValues())
    assert 0.1 < ours.moments["entrepreneurs"] < 0.24
    for name in ("savings", "entrepreneurs", "gini"):
        assert ours.moments[name] == approx(theirs.moments[name], rel=5e-4)


@pytest.mark.full
def test_two_assets_agree_with_sequence_jacobian():
    model = hj.replace(economies.TwoAssets(), {"liquid.points": 50, "illiquid.points": 70})
    levels, ours = np.array(model.earnings.values), hj.solve(model, check=False)
    grids = {"a_grid": np.array(model.illiquid.nodes), "b_grid": np.array(model.liquid.nodes)}
    grids |= {"z_grid": levels, "e_grid": levels, "k_grid": np.geomspace(10, 1e-4, 60)}
    numbers = {"beta": 0.94, "eis": 0.5, "rb": 0.01, "ra": 0.03, "chi0": 0.25, "chi1": 2.0, "chi2": 2.0}
    theirs = peer.sj.hetblocks.hh_twoasset.hh.steady_state(
        grids | numbers | {"Pi": np.array(model.earnings.matrix)}
    )
    # On these grids, each is about 2% from its own converged answer.
    assert [ours.moments["locked"], ours.moments["kept"]] == approx([theirs["A"], theirs["B"]], rel=0.03)
    assert ours.distribution.mean == approx(ours.moments["locked"] + ours.moments["kept"])


@pytest.fixture(scope="module")
def hank():
    return hj.solve(hj.load("hank"))


def test_parameters_are_solved_for(hank):
    """The one-asset example of sequence-jacobian gives these with 7 by 500 states."""
    assert [hank.moments["beta"], hank.moments["disutility"]] == approx([0.98224, 0.78643], abs=3e-5)
    assert [hank.moments["savings"], hank.moments["work"]] == approx([5.6, 1], abs=1e-7)


def test_a_small_shocks_path_is_its_linear_response_with_leads_and_lags(hank):
    shock = -1e-4 * 0.7 ** np.arange(60)
    path = hj.transition(
        hank.economy, {"year": np.arange(62), "monetary.shock": np.pad(shock, 1)}, horizon=121
    )
    linear = hj.jacobians(hank, 120).impulse(
        {"monetary.shock": shock}, of=["output", "inflation", "interest_rate"]
    )
    assert linear["output"][0] > 0 and (path.moments["beta"] == hank.moments["beta"]).all()
    for name, response in linear.items():
        moved = path.moments[name][1:] - path.moments[name][0]
        np.testing.assert_allclose(moved, response, atol=3e-3 * np.abs(response).max())


def test_a_passive_rule_is_indeterminate():
    passive = hj.replace(hj.load("hank"), {"monetary.inflation_weight": 0.5})
    with pytest.raises(hj.SolveError, match="indeterminate"):
        hj.jacobians(hj.solve(passive), 120)["output"]["monetary.shock"]
    with pytest.raises(hj.SolveError, match="indeterminate") as caught:
        hj.transition(passive, {"year": np.arange(62), "monetary.shock": np.eye(62)[1] / 1e3}, horizon=121)
    assert caught.value.result.status == hj.Status.INDETERMINATE


@pytest.mark.full
def test_hank_agrees_with_sequence_jacobian(hank):
    from sequence_jacobian.examples.hank import dag

    calibrating, steady, model, unknowns, targets, _ = dag()
    given = steady.toplevel | {"nS": 7, "nA": 500}
    guesses, gaps = {"beta": 0.986, "vphi": 0.8}, {"asset_mkt": 0.0, "NE": 1.0}
    steady = model.steady_state(calibrating.solve_steady_state(given, guesses, gaps, solver="broyden_custom"))
    assert [steady["beta"], steady["vphi"]] == approx([0.98224, 0.78643], abs=1e-5)
    theirs = model.solve_jacobian(steady, unknowns, targets, ["rstar"], T=300)["Y"]["rstar"][:100, :100]
    ours = hj.jacobians(hank)["output"]["monetary.shock"][:100, :100]
    np.testing.assert_allclose(ours, theirs, atol=5e-3 * np.abs(theirs).max())
    shock = np.append(-0.0025 * 0.7 ** np.arange(59), np.zeros(241))
    theirs = model.solve_impulse_nonlinear(steady, unknowns, targets, {"rstar": shock}, verbose=False)
    path = hj.transition(
        hank.economy, {"year": np.arange(61), "monetary.shock": np.append(0, shock[:60])}, horizon=301
    )
    for name, other in {"output": "Y", "inflation": "pi", "consumption": "C"}.items():
        moved = path.moments[name][1:] - path.moments[name][0]
        np.testing.assert_allclose(
            moved, theirs[other], atol=5e-3 * np.abs(theirs[other]).max(), err_msg=name
        )


@pytest.mark.full
def test_hanks_grid_is_fine_enough_and_its_mpc_is_the_slope_of_consumption(hank):
    fine = hj.solve(hj.replace(hank.economy, {"grid.points": 1000}))
    assert hank.moments["beta"] == approx(fine.moments["beta"], abs=5e-5)
    slopes = np.gradient(fine.people["consumption"], fine.people.nodes, axis=1) / 1.005
    assert hank.moments["mpc"] == approx(fine.people.mean(slopes), rel=0.01)


def test_bold_newton_steps_that_ripple_a_fine_grid_are_taken_back():
    fine = hj.replace(economies.Huggett(), {"crra": 3, "bonds.points": 400})
    assert hj.solve(fine).moments["q"] == approx(1.0459, abs=1e-4)
