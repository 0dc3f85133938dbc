"""Inputs that trip other toolkits. Those about derivatives and horizons are beside their own subjects."""

import equinox as eqx
import jax
import numpy as np
import pytest

import hetjax as hj
from tests.expected_warnings import COARSE_GRID, NO_RISK

CHAIN = {"earnings.persistence": None, "earnings.persistent_sd": None}


def with_chain(economy, levels, transition, **more):
    own = {"earnings.levels": levels, "earnings.transition": transition, "earnings.masses": [1, 1]}
    return hj.replace(economy, CHAIN | own | {f"earnings.{key}": value for key, value in more.items()})


def test_a_grid_too_short_warns_and_has_no_negative_mass(textbook):
    with pytest.warns(hj.AccuracyWarning, match="grid.top"):
        steady = hj.solve(hj.replace(textbook, {"grid.top": 1.5}))
    assert steady.distribution.mass.min() >= 0 and steady.by_state.mass.min() >= 0


@pytest.mark.full
def test_patient_households_are_not_stopped_early(textbook):
    changes = {"preferences.beta_mean": 0.998, "technology.depreciation": 0.02, "preferences.crra": 2}
    patient = hj.replace(textbook, changes | {"earnings.persistence": 0.99, "earnings.persistent_sd": 0.5})
    finer = {"grid.policy_points": 640, "grid.distribution_points": 800, "grid.tolerance": 1e-11}
    ours, tight = hj.solve(patient).moments, hj.solve(hj.replace(patient, finer)).moments
    assert float(ours["capital"]) == pytest.approx(float(tight["capital"]), rel=2e-3)
    assert abs(ours["interest_rate"] - tight["interest_rate"]) < 5e-5
    for name in ("top_10", "top_1", "top_0_1", "bottom_50"):
        assert abs(ours[name] - tight[name]) < min(1.5e-3, 0.03 * tight[name])


def test_fixed_prices_give_the_equilibrium_back_or_are_refused_at_once(textbook):
    steady = hj.solve(textbook)
    alone = hj.solve(textbook, prices={"base_return": steady.moments["base_return"]})
    assert float(alone.moments["capital"]) == pytest.approx(float(steady.moments["capital"]), rel=1e-7)
    with pytest.raises(hj.SolveError, match=r"β \(1 \+ r\) = 1.008") as refused:
        hj.solve(textbook, prices={"base_return": 0.05})
    assert refused.value.result.diagnostics["evaluations"] == 0
    with pytest.raises(hj.ModelError, match="Did you mean base_return"):
        hj.solve(textbook, prices={"base_retrun": 0.01})


def test_debt(textbook):
    moments = hj.solve(hj.replace(textbook, {"assets.borrowing_limit": -2})).moments
    assert float(moments["interest_rate"]) == pytest.approx(0.02409, abs=5e-5)
    with pytest.raises(hj.SolveError, match="borrowing_limit = -50"):
        hj.solve(hj.replace(textbook, {"assets.borrowing_limit": -50}))


@pytest.mark.parametrize(
    "levels",
    [
        pytest.param([0, 1], id="no earnings", marks=COARSE_GRID),
        pytest.param([1, 1], id="equal levels", marks=NO_RISK),
    ],
)
def test_degenerate_levels_give_finite_moments(textbook, levels):
    moments = hj.solve(with_chain(textbook, levels, [[0.5, 0.5], [0.05, 0.95]])).moments
    assert all(np.isfinite(value) for name, value in moments.items() if name != "pareto_exponent")
    assert moments["interest_rate"] <= 1 / 0.96 - 1 + 1e-6


def test_no_risk_at_all_gives_the_complete_markets_rate(textbook, gradient):
    with pytest.warns(hj.AccuracyWarning, match="no risk"):
        steady = hj.solve(hj.replace(textbook, {"earnings.persistent_sd": 0}))
    assert float(steady.moments["top_10"]) == pytest.approx(0.1, abs=1e-8)
    assert float(steady.moments["gini"]) == pytest.approx(0, abs=1e-8)
    assert float(steady.distribution.quantile(0.9)) == pytest.approx(float(steady.moments["capital"]))
    assert float(steady.moments["interest_rate"]) == pytest.approx(1 / 0.96 - 1, abs=5e-5)
    assert gradient(steady, "interest_rate")["preferences.beta_mean"] == pytest.approx(-(0.96**-2), rel=0.01)


def test_an_absorbing_state_leaves_no_risk_or_nothing_to_produce(textbook):
    absorbing = [[0.9, 0.1], [0, 1]]
    with pytest.warns(hj.AccuracyWarning, match="no risk in the long run.*not determined"):
        steady = hj.solve(with_chain(textbook, [0.5, 1], absorbing))
    assert float(steady.moments["interest_rate"]) == pytest.approx(1 / 0.96 - 1, abs=1e-8)
    for masses in (None, [1, 1]):
        with pytest.raises(hj.ModelError, match="transition leads everyone to an absorbing state"):
            with_chain(textbook, [1, 0], absorbing, masses=masses)


def test_the_mpc_of_households_who_are_only_just_constrained(textbook):
    """Linear lotteries on 3,000 nodes that start 4e-6 apart give 0.408, but 0.22 for a windfall of 0.001."""
    with pytest.warns(hj.AccuracyWarning, match="mpc is for a vanishing windfall"):
        steady = hj.solve(hj.replace(textbook, {"earnings.persistence": 0.999}))
    assert float(steady.moments["mpc"]) == pytest.approx(0.408, abs=0.002)
    at_the_limit = steady.by_state.mass[..., 0].sum()
    assert at_the_limit < steady.moments["mpc"] < at_the_limit + 0.05


@pytest.mark.parametrize("table", ["government", "assets", "technology", "grid"])
def test_a_table_that_takes_no_module_of_the_users_says_so(textbook, table):
    class Own(eqx.Module):
        crra: float = 2.0

    with pytest.raises(
        hj.ModelError, match=f"{table} must be this model's own {table.title()} table, not Own"
    ):
        hj.replace(textbook, {table: Own()})


def test_savings_that_jump_follow_the_upper_envelope(textbook):
    """Against value iteration over every choice, which needs no Euler equation."""
    jump = {"returns.wealth": [1.0, 1.1], "returns.mean": [0.0, 0.05], "preferences.beta_mean": 0.93}
    economy = hj.replace(textbook, jump | {"grid.policy_points": 600})
    steady = hj.solve(economy, prices={"base_return": 0.01, "capital": 5.0})
    chain = jax.tree.map(np.asarray, economy.earnings.process(economy.grid).chain)
    wealth = np.append(np.linspace(0, 12, 601), np.linspace(12.1, 60, 240))
    gross = 1.01 + np.asarray(economy.returns.schedule(wealth, steady.prices)[0])
    cash = gross * wealth + float(steady.prices.wage) * chain.values[:, None]
    utility = -(np.maximum(cash[..., None] - wealth, 1e-6) ** -2.0) / 2
    value = np.zeros_like(cash)
    for _ in range(25):
        choice = (utility + 0.93 * (chain.transition @ value)[:, None]).argmax(-1)
        enjoyed = np.take_along_axis(utility, choice[..., None], -1)[..., 0]
        for _ in range(40):
            value = enjoyed + 0.93 * np.take_along_axis(chain.transition @ value, choice, 1)
    ours = np.asarray(steady.policy.savings_by_state(cash[:, None]))[:, 0]
    assert np.diff(wealth[choice][:, :600]).max() > 0.3, "the case must have a jump"
    assert np.diff(ours).min() >= 0
    assert np.quantile(np.abs(ours - wealth[choice])[:, :600], 0.97) < 0.06


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        ([[0.9, 0.1], [0.2, 0.801]], "row 1 .* sums to 1.001"),
        ([[0.9, 0.3], [0.1, 0.7]], "row 0 .*transposed"),
        ([[0.9, 0.1], [-0.1, 1.1]], "negative entry in row 1"),
        ([[1, 0], [0, 1]], "no unique stationary law"),
    ],
)
def test_a_bad_chain_is_refused(textbook, transition, message):
    with pytest.raises(hj.ModelError, match=message):
        with_chain(textbook, [0.5, 1.5], transition, masses=None)


def test_rounded_rows_are_rescaled_and_permanent_types_keep_their_masses(textbook):
    rounded = with_chain(textbook, [1, 2, 3], [[0.3333] * 3] * 3, masses=None).earnings.process(textbook.grid)
    assert np.asarray(rounded.chain.transition.sum(1)) == pytest.approx(1, abs=1e-15)
    blocks = np.kron(np.eye(2), [[0.9, 0.1], [0.1, 0.9]])
    types = with_chain(textbook, [1, 2, 3, 6], blocks, masses=[3, 0, 1, 0]).earnings.process(textbook.grid)
    assert np.asarray(types.chain.weights) == pytest.approx([0.375, 0.375, 0.125, 0.125])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"preferences.beta_maen": 0.9}, "beta_maen.*Did you mean preferences.beta_mean"),
        ({"preferences.crra": "1,5"}, "preferences.crra.*Did you mean 1.5"),
        ({"grid.distribution_points": 1e9}, r"grid.distribution_points must be in \[12, 20000\]"),
        ({"grid.distribution_points": 20000, "grid.rouwenhorst_states": 1000}, "grid .*at most"),
    ],
)
def test_slips_and_absurd_sizes_are_named(textbook, changes, message):
    with pytest.raises(hj.ModelError, match=message):
        hj.solve(hj.replace(textbook, changes))
