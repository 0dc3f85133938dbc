"""Grids that the engine chooses, and the errors that it estimates."""

import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from benchmarks import grid_errors
from hetjax.blocks import MarginalProducts
from hetjax.io.files.model_file import to_document, to_toml
from hetjax.models.krusell_smith import Economy
from tests.engine.near import approx

# By simulation, and on a grid with a tail.
KESTEN = {"assets": 3.159, "top_1": 0.1745, "top_0_1": 0.0691}
SCALE = "technology.productivity"


class Kesten(hj.HetModel):
    """Log utility, a return of −8% or 22%, and newborn who own nothing. The Pareto exponent is 1.607."""

    returns: hj.IidShocks = hj.IidShocks(levels=[0.92, 1.22], probabilities=[0.5, 0.5])
    grid: hj.AssetGrid = hj.AssetGrid()

    def household(self, marginal_value, now):
        gross, assets = self.returns.values[:, None], self.grid.nodes
        cash = gross * assets + 1.0
        savings = self.grid.savings(cash, assets + 1 / (0.96 * 0.98 * marginal_value))
        deaths = hj.Branches((0.98, []), (0.02, hj.Rebirth(self.grid.at_birth)))
        moves = [self.returns.lottery(self.grid, savings), deaths]
        return hj.Step(self.returns.expect(gross / (cash - savings)), moves, {"assets": assets})


def at_scale(productivity):
    return hj.replace(hj.load("krusell-smith"), {SCALE: productivity})


def capital_at(productivity, steady):
    """Preferences are homothetic, so capital grows with the wage."""
    return float(steady.moments["capital"]) * productivity ** (1 / 0.64)


@pytest.fixture(scope="module")
def steady():
    return hj.solve(hj.load("krusell-smith"))


def test_a_pareto_tail_needs_no_grid():
    found = hj.solve(Kesten())
    assert found.moments["assets"] == approx(KESTEN["assets"], rel=3e-3)
    for name in ("top_1", "top_0_1"):
        assert found.moments[name] == approx(KESTEN[name], abs=2e-3)


@pytest.mark.parametrize(("high", "crowding"), [(1e6, 13), (1e3, 6)], ids=["a long first interval", "short"])
def test_a_grid_that_was_given_is_kept_and_its_error_is_named(high, crowding):
    with pytest.warns(hj.AccuracyWarning) as caught:
        found = hj.solve(Kesten(grid=hj.AssetGrid(high=high, points=100, crowding=crowding)))
    assert found.economy.grid.settings == {"high": high, "points": 100, "crowding": crowding}
    assert re.search(r"error moves .* Set .*grid.points = \d+", str(caught[-1].message))
    assert high > 1e3 or "grid.high = 32000" in str(caught[-1].message)
    # A corner as wide as the first interval would trap savers at the limit, and leave assets of 0.29.
    assert found.moments["assets"] == approx(KESTEN["assets"], rel=0.03)
    assert 1 / 3 < found.errors["top_0_1"] / (found.moments["top_0_1"] - KESTEN["top_0_1"]) < 3


def test_the_settings_that_a_warning_names_are_enough():
    model = Kesten(grid=hj.AssetGrid(high=1e7, points=300, crowding=20))
    with pytest.warns(hj.AccuracyWarning, match="grid.points = 600"):
        hj.solve(model)
    assert hj.solve(hj.replace(model, {"grid.points": 600})).moments["top_1"] == approx(0.1745, abs=2e-3)


def test_units_do_not_matter_and_need_no_more_nodes(steady):
    @settings(max_examples=10)
    @given(st.floats(-3, 3))
    def check(exponent):
        found = hj.solve(at_scale(10**exponent))
        assert found.moments["gini"] == approx(0.483, abs=1e-3)
        assert found.moments["capital"] == approx(capital_at(10**exponent, steady), rel=1e-3)
        assert len(found.economy.grid) == len(steady.economy.grid)

    check()


@pytest.mark.full
def test_the_share_at_the_limit_is_right_over_a_life_cycle():
    draws = np.random.default_rng(0)
    for _ in range(15):
        assert (
            abs(grid_errors.outcome("life-cycle", grid_errors.DRAWS["life-cycle"](draws)).at_the_limit) < 2e-3
        )


def test_the_check_and_a_new_range_share_the_first_solves_programs(steady, compiles):
    hj.solve(at_scale(0.05))
    assert not compiles


def test_without_the_check_errors_are_estimated_when_they_are_read(steady):
    unchecked = hj.solve(hj.load("krusell-smith"), check=False)
    assert not unchecked.grid_errors.is_known and unchecked.errors == pytest.approx(steady.errors, abs=1e-9)
    # A guess then brings its grid, however badly it suits.
    kept = hj.solve(at_scale(0.3), guess=steady, check=False)
    assert kept.economy.grid.settings == steady.economy.grid.settings


def test_chosen_keys_stay_out_of_files_until_the_user_sets_them(steady, tmp_path):
    assert to_document(steady.economy)["grid"] == {"low": 0.0, "weights": "cubic", "node_at_zero": False}
    assert "# points =" in to_toml(steady.economy) and "spare" not in to_toml(steady.economy)
    assert to_document(hj.replace(steady.economy, {"grid.points": 50}))["grid"]["points"] == 50
    assert [key for key in hj.parameters(steady.economy) if key.startswith("grid")] == ["grid.low"]
    hj.save(steady, tmp_path / "steady.npz")
    restored = hj.restore(tmp_path / "steady.npz")
    assert restored.errors == steady.errors and restored.economy.grid.settings == steady.economy.grid.settings
    with pytest.raises(hj.ModelError, match="no nodes yet.*steady.economy"):
        _ = hj.load("krusell-smith").grid.nodes


def test_a_sweep_keeps_one_grid_that_suits_its_ends(steady):
    scales = np.array([0.5, 1.0, 8.0])
    found = hj.sweep(hj.load("krusell-smith"), {SCALE: scales}, of="capital")
    np.testing.assert_allclose(found.moments["capital"], capital_at(scales, steady), rtol=1e-3)


def test_an_estimate_goes_on_where_its_answer_needs_another_grid(steady, tmp_path):
    def fitted():
        target = {"capital": float(capital_at(0.02, steady))}
        return hj.estimate(
            hj.load("krusell-smith"), {SCALE: (0.005, 2)}, target, checkpoint=tmp_path / "kept"
        )

    fit = fitted()
    assert fit.parameters[SCALE] == approx(0.02, rel=1e-3) and fit.moments["gini"] == approx(0.483, abs=1e-3)
    assert fit.economy.grid.high < 10 and fit.economy.grid.left_out == ("high", "points", "crowding")
    assert fitted().parameters == fit.parameters


def test_a_checkpoint_of_the_first_release_goes_on_with_its_own_grid(tmp_path):
    stored = Path(__file__).parents[1] / "estimation" / "format_1" / "release_0_1" / "engine_checkpoint.npz"
    kept = shutil.copy(stored, tmp_path)
    fit = hj.estimate(hj.load("krusell-smith"), {SCALE: (0.005, 2)}, {"capital": 5.0}, checkpoint=kept)
    assert fit.economy.grid.settings == {"high": 500, "points": 120, "crowding": 9}
    assert fit.outcome == "converged" and fit.moments["capital"] == approx(5.0)


def test_a_path_has_a_grid_that_suits_both_of_its_ends(steady):
    path = hj.transition(at_scale(2.0), {"year": [0, 40], SCALE: [2.0, 5.0]})
    ends = path.moments["capital"][np.array([0, -1])]
    np.testing.assert_allclose(ends, capital_at(np.array([2.0, 5.0]), steady), rtol=1e-3)
    assert path.economy.grid.high > hj.solve(at_scale(2.0)).economy.grid.high


@pytest.mark.full
def test_a_gradient_uses_a_plain_solves_grid_and_jit_that_of_its_guess(steady):
    def capital(productivity, guess=None):
        return hj.solve(at_scale(productivity), guess).moments["capital"]

    small = hj.solve(at_scale(0.01))
    value, slope = jax.value_and_grad(capital)(0.01)
    assert value == approx(small.moments["capital"], rel=1e-10)
    assert slope == approx(value / 0.01 / 0.64, rel=1e-3)
    assert jax.jit(capital)(0.01, small) == approx(value, rel=1e-7)
    generous = jax.jit(hj.solve)(at_scale(1.0))
    assert generous.economy.grid.settings == {"high": 4000, "points": 240, "crowding": 13}
    assert generous.moments["capital"] == approx(steady.moments["capital"], rel=1e-4)


class Overpaying(MarginalProducts):
    def prices(self, now):
        prices = super().prices(now)
        return prices | {"interest_rate": prices["interest_rate"] + now.premium}


class Overpaid(Economy):
    premium: float = 0.02
    technology: Overpaying = Overpaying()

    @property
    def unknowns(self):
        rate = 1 / self.preferences.beta - 1 - self.premium
        riskless = self.technology.capital_at(rate, self.earnings.mean)
        return {"assets": hj.Unknown(1.2 * riskless, above=riskless)}


def test_a_budget_that_does_not_add_up_is_refused(steady):
    assert abs(steady.diagnostics["goods_market_identity"]) < 1e-8
    with pytest.raises(hj.SolveError, match=r"steady state, the two sides of goods_market differ by [789]\."):
        hj.solve(Overpaid())


class Mistimed(Economy):
    def prices(self, now):
        return {"capital": now.assets, "labour": self.earnings.mean}


@pytest.mark.full
def test_a_lag_that_is_left_out_is_refused_on_a_path():
    with pytest.raises(hj.SolveError, match="year of the path, the two sides of goods_market differ"):
        hj.transition(Mistimed(), {"year": [0, 1], SCALE: [1.0, 1.05]})


@pytest.mark.full
def test_a_horizon_that_was_left_out_grows_until_the_economy_has_settled():
    slow = {"preferences.beta": 0.995, "technology.depreciation": 0.004, "preferences.crra": 2}
    economy = hj.replace(hj.load("krusell-smith"), slow | {"technology.capital_share": 0.36})
    rise = {"year": [0, 1], "technology.productivity": economy.technology.productivity * np.array([1, 1.02])}
    path = hj.transition(economy, rise)
    assert path.plan.horizon > 352 and len(path.years) == 252 and path.warnings == []
    with pytest.warns(hj.AccuracyWarning, match="horizon of 352 years is too short"):
        short = hj.transition(economy, rise, horizon=352)
    longer = hj.transition(economy, rise, horizon=2 * path.plan.horizon)
    misses = [abs(it.moments["capital"][-1] - longer.moments["capital"][-1]) for it in (path, short)]
    assert misses[0] < misses[1] / 10


# The other presets' responses are set beside sequence-jacobian's.
SHOCKED = {
    "life-cycle": (SCALE, ["capital", "interest_rate", "consumption"]),
    "entrepreneurs": ("credit.leverage", ["capital", "output", "wage", "interest_rate"]),
    "housing": ("credit.interest_rate", ["house_price", "consumption"]),
    "risky-assets": ("preferences.beta", ["assets", "consumption", "top_1"]),
    "hks-1967": (SCALE, ["capital", "consumption", "top_1", "gini"]),
}


@pytest.mark.full
@pytest.mark.parametrize("preset", SHOCKED)
def test_a_presets_responses_hold_on_twice_the_nodes(preset):
    chosen, (key, names) = hj.solve(hj.load(preset)), SHOCKED[preset]
    finer = hj.solve(hj.replace(chosen.economy, chosen.economy.finer_grids()), check=False)
    shock = {key: 0.01 * 0.8 ** np.arange(150)}
    ours, theirs = (hj.jacobians(steady, 150).responses(shock, names)[..., 0] for steady in (chosen, finer))
    assert (np.abs(ours - theirs).max(0) < 0.01 * np.abs(theirs).max(0)).all()
