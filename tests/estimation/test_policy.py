"""The best policy, reforms, comparisons and Shapley shares."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from tests.engine.near import approx
from tests.estimation.expected_warnings import allowing
from tests.estimation.toys import Formula, Linear, Solow
from tests.grids import ROUGH_GRIDS, TINY_TEXTBOOK

TAX, CAPITAL_TAX = "government.labour_tax", "government.capital_tax"


def small_labour():
    return hj.replace(hj.load("labour"), {"grid.points": 40, "earnings.states": 3})


def consumption(steady):
    return steady.moments["output"] - 0.1 * steady.moments["capital"]


def bowl(a, b):
    return {"height": jnp.where(a < -0.2, jnp.nan, -((a - 0.1) ** 2) - 2 * (b - 2) ** 2), "sum": a + b}


def test_the_golden_rule_is_found():
    best = hj.optimize(Solow(), {"saving": (0.05, 0.6)}, consumption)
    assert best.parameters["saving"] == approx(0.3, abs=1e-4) and best.value == approx(0.7 * 3 ** (3 / 7))
    assert best.status_quo == {"saving": 0.2} and best.gain is None and "Best policy" in str(best)


@pytest.mark.parametrize("limit", [1.8, (None, 1.8)])
def test_a_constraint_binds_with_lagranges_multiplier(limit):
    best = hj.optimize(Formula(bowl), {"a": (-5, 5), "b": (-5, 5)}, "height", constraints={"sum": limit})
    assert list(best.parameters.values()) == approx([-0.1, 1.9], abs=1e-3)
    assert best.shadow_prices["sum"] == approx(0.4, rel=1e-2)


def test_bounds_and_slack_constraints_are_reported():
    best = hj.optimize(Formula(bowl), {"a": (-5, 5), "b": (0, 1)}, "height", constraints={"sum": (0, 9)})
    assert best.parameters == approx({"a": 0.1, "b": 1}, abs=1e-3)
    assert best.at_bounds == ["b"] and not best.shadow_prices
    low = hj.optimize(Linear(jnp.zeros(2), jnp.array([[1.0, -2.0]])), {"x": (-1, 3)}, "m0", minimize=True)
    assert low.parameters == {"x.0": -1, "x.1": 3}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"objective": "height", "constraints": {"sum": 20}}, "No values that meet the constraint on sum"),
        ({"objective": "sum", "minimize": True}, "No best point was found"),
        ({"objective": "height", "steps": 1}, "No best point was found"),
        ({}, "welfare is known for aiyagari"),
        ({"objective": "hight"}, "Did you mean height"),
        ({"objective": "sum", "budget": "rebate"}, "with the moment transfer"),
        ({"objective": "sum", "transition": True}, "name a year"),
        ({"objective": "sum", "weights": {"p0_p50": 1, "p20_p90": 2}}, "overlap"),
    ],
)
def test_no_answer_is_passed_off_as_the_best(given, message):
    with pytest.raises(hj.HetjaxError, match=message):
        hj.optimize(Formula(bowl), {"a": (-5, 5), "b": (-5, 5)}, **given)


def test_a_path_of_rates_is_found():
    """Saving is free in years 1 and 3, and capital in year 4 rises with it."""
    wanted = {"capital@2": 2.9}
    best = hj.optimize(Solow(), {"saving": (0.1, 0.5)}, "capital@4", years=[1, 3], constraints=wanted)
    start = 2 ** (1 / 0.7)
    assert best.parameters == approx({"saving@1": (2.9 - 0.9 * start) / start**0.3, "saving@3": 0.5})


def test_columns_of_a_path_are_estimated_and_left_out_years_reported(tmp_path):
    given = {"year": [0, 3, 6], "saving": [0.2, 0.3, 0.25], "depreciation": [0.1, 0.1, 0.1]}
    truth = {"year": [0, 3, 6], "saving": [0.2, 0.35, 0.275], "depreciation": [0.1, 0.09, 0.08]}
    capital = np.array(hj.transition(Solow(), truth).moments["capital"][:10])
    capital[9] += 0.5
    (file := tmp_path / "series.csv").write_text(
        "Year,Capital\n" + "".join(f"{i},{k}\n" for i, k in enumerate(capital))
    )
    free = {"path.saving.scale": (0, 3), "path.depreciation.end": (0.05, 0.2)}
    fit = hj.estimate(Solow(), free, file, path=given, leave_out=[8, 9])
    assert list(fit.parameters.values()) == approx([1.5, 0.08], rel=1e-6)
    assert fit.root_mean_square == approx({"fitted": 0, "left_out": 0.5 / 2**0.5}, abs=1e-6)
    hj.save(fit, tmp_path / "fit.npz")
    again = hj.transition(fit.economy, hj.restore(tmp_path / "fit.npz").path)
    assert again.moments["capital"][8] == approx(capital[8])


def test_a_whole_list_is_scaled_and_a_saved_fit_is_not_scaled_twice(tmp_path):
    fit = hj.estimate(Linear(jnp.array([1.0, 2.0]), jnp.eye(2)), {"x.scale": (0, 5)}, {"m0": 3, "m1": 6})
    hj.save(fit, tmp_path / "fit.npz")
    restored = hj.restore(tmp_path / "fit.npz")
    np.testing.assert_allclose([restored.economy.x, restored.moment_map.at(restored.values).x], [[3, 6]] * 2)


def test_shapley_shares_are_the_mean_over_both_orders():
    path = {"year": [0, 1], "saving": [0.2, 0.3], "depreciation": [0.1, 0.05]}

    def change(*moving):
        columns = {
            key: values if key in ("year", *moving) else [values[0]] * 2 for key, values in path.items()
        }
        capital = hj.transition(Solow(), columns).moments["capital"]
        return float(capital[15] - capital[0])

    found, whole = hj.shapley(Solow(), path, {"thrift": "saving"}, year=15), change("saving", "depreciation")
    own = (change("saving") + whole - change("depreciation")) / 2 / whole
    assert found.shares["capital"] == approx({"thrift": own, "depreciation": 1 - own})


@pytest.mark.full
@ROUGH_GRIDS
@allowing("(The model warns at .*)?One cell of the grid holds")  # a sweep does not measure its grid's error
def test_the_best_tax_agrees_with_a_sweep_and_its_gain_with_mean_utility():
    economy, rates = small_labour(), np.linspace(-0.05, 0.15, 21)
    best = hj.optimize(economy, {TAX: (-0.2, 0.5)}, budget="rebate")
    fixed = economy.with_fixed_spending(hj.solve(economy))
    gains = hj.sweep(fixed, {TAX: rates}, of="welfare").moments["welfare"]
    assert best.parameters[TAX] == approx(rates[gains.argmax()], abs=0.006) and 0 < gains.argmax() < 20
    assert best.value == approx(gains.max(), abs=2e-5) and best.gain.total == approx(best.value)
    assert (1 + best.gain.efficiency) * (1 + best.gain.redistribution) == approx(1 + best.value)

    # In a steady state, mean lifetime utility is mean utility over 1 − β.
    def utility(steady):
        people = steady.people
        return -people.mean(1 / people["consumption"]), -people.mean(people["hours"] ** 3) / 3

    before, after = utility(hj.solve(economy)), utility(best.solution)
    assert best.value == approx(before[0] / (sum(after) - before[1]) - 1, rel=1e-5)


@ROUGH_GRIDS
def test_a_named_tax_balances_the_budget(cli):
    economy = small_labour()
    found = hj.reform(economy, {CAPITAL_TAX: 0.2}, budget=TAX)
    before, after = found.before.moments, found.after.moments

    def purchases(moments):
        return moments["output"] - moments["consumption"] - 0.08 * moments["capital"]

    assert [after["transfer"], purchases(after)] == approx([before["transfer"], purchases(before)], abs=1e-7)
    assert found.comparison.changes["after"]["capital"] == approx(after["capital"] - before["capital"])
    small = ["--set", "grid.points=40", "--set", "earnings.states=3", "--json"]
    data = cli("reform", "labour", "--change", f"{CAPITAL_TAX}=0.2", "--budget", TAX, *small).data
    assert data["balancing"] == approx(found.balancing)
    with pytest.raises(hj.SolveError, match="may cost more than that tax can raise"):
        hj.reform(economy, {TAX: 0.0}, budget="government.debt")


@ROUGH_GRIDS
def test_welfare_is_not_compared_across_tastes():
    economy = small_labour()
    with pytest.raises(hj.ModelError, match="risk aversion differs"):
        hj.compare(economy, hj.replace(economy, {"preferences.crra": 2.5}), of="welfare")


@allowing("One cell of the grid holds")
def test_a_wealth_tax_is_rebated_and_avoided():
    taxes = {"taxes.income": [0], "taxes.marginal": [0.2], "taxes.transfer_share": 0.5, "taxes.wealth": [0]}
    economy = hj.load("aiyagari-1994")
    economy = hj.replace(
        economy, TINY_TEXTBOOK | taxes | {"taxes.wealth_marginal": [0], "taxes.wealth_avoidance": 5}
    )
    steady = hj.solve(economy := hj.replace(economy, {"government.purchases": 0.0}))
    found = hj.reform(economy, {"taxes.wealth_marginal.0": 0.02}, "rebate")
    before, after = steady.moments, found.after.moments
    assert after["wealth_tax_revenue"] == approx(0.02 * 0.98**5 * after["capital"])
    assert after["transfer"] - before["transfer"] == approx(after["tax_revenue"] - before["tax_revenue"])
    assert after["income_tax_revenue"] == approx(0.2 * (after["output"] - 0.08 * after["capital"]))
    assert abs(found.after.diagnostics["resource_residual"]) < 1e-8


def test_the_commands_optimize_compare_and_attribute(cli, tmp_path):
    toy = f"{__file__.replace('test_policy', 'toys')}:Solow"
    best = cli(
        "optimize",
        toy,
        "--over",
        "saving=0.1:0.5",
        "--objective",
        "capital",
        "--subject-to",
        "output=:1.5",
        "--json",
    )
    assert best.data["value"] == approx(1.5 ** (1 / 0.3), rel=1e-5)
    assert best.data["parameters"]["saving"] == approx(0.1 * best.data["value"] ** 0.7)
    both = cli(
        "compare", toy, f"{toy},saving=0.4", "--of", "capital,p90_p50", "--json", "--out", tmp_path
    ).data
    assert [it["capital"] for it in both["moments"].values()] == approx([2 ** (1 / 0.7), 4 ** (1 / 0.7)])
    assert r"\toprule" in (tmp_path / "comparison.tex").read_text()
    (file := tmp_path / "path.csv").write_text("year,saving,share\n0,0.2,0.3\n4,0.3,0.3\n")
    assert cli("shapley", toy, "--path", file, "--json").data["shares"]["capital"] == {
        "saving": 1,
        "share": 0,
    }


@pytest.mark.full
@ROUGH_GRIDS
def test_a_tax_balances_every_year_of_a_path():
    found = hj.reform(small_labour(), {CAPITAL_TAX: 0.2}, budget=TAX, transition=True, periods=60)
    np.testing.assert_allclose(found.path.moments["transfer"], found.before.moments["transfer"], atol=2e-6)
    rates = found.balancing_by_year[TAX]
    assert rates[0] == 0.35 and rates[-1] == approx(found.balancing[TAX], abs=1e-4)


@pytest.mark.full
@ROUGH_GRIDS
def test_the_best_tax_with_the_transition_agrees_with_paths_one_by_one():
    economy, weights = small_labour(), {"p0_p50": 2.0}
    best = hj.optimize(economy, {CAPITAL_TAX: (0.0, 0.8)}, transition=True, weights=weights)
    rate, gains = best.parameters[CAPITAL_TAX], []
    for step in (-0.01, 0.0, 0.01):
        before, after = hj.transition(economy, {"year": [0, 1], CAPITAL_TAX: [0.3, rate + step]}).worths()
        mass = before.people.mass * (1 + before.people.groups([0, 0.5])[0])
        rise = (mass * (after.of_consumption + after.of_the_rest - before.of_the_rest)).sum()
        gains.append((mass * before.of_consumption).sum() / rise - 1)
    assert np.argmax(gains) == 1 and best.value == approx(gains[1], rel=1e-5)
    assert best.welfare.winners[0] > 0.5 > best.welfare.winners[-1]


def test_shapleys_paths_give_each_kind_of_warning_once():
    class Doubtful(Solow):
        def transition(self, path, **options):
            warnings.warn(f"Saving ends at {path.values['saving'][-1]}.", hj.AccuracyWarning, stacklevel=1)
            return Solow.transition(self, path, **options)

    with pytest.warns(hj.AccuracyWarning) as caught:
        hj.shapley(Doubtful(), {"year": [0, 5], "saving": [0.2, 0.3], "depreciation": [0.1, 0.05]})
    assert [str(it.message) for it in caught] == ["Saving ends at 0.3."]
