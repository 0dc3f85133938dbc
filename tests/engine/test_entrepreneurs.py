import re
import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.io.files.model_file import from_document, to_toml
from hetjax.replication.gallery import BUERA_SHIN, BUERA_SHIN_COLUMNS
from tests.engine import brute_force
from tests.engine.near import approx

FEW = {
    "model": "entrepreneurs",
    "preferences": {"taste_scale": 0.1},
    "ability": {"levels": [0.2, 0.35, 0.5], "probabilities": [0.7, 0.2, 0.1]},
    "grid": {"high": 100, "points": 200, "crowding": 9},
}


def at(leverage, economy=None):
    return hj.replace(economy or hj.load("entrepreneurs"), {"credit.leverage": leverage})


# The next test holds this economy to a solver on 2,000 nodes, which finds 5.28%.
MORE_ENTREPRENEURS = pytest.mark.xfail(strict=True, reason="5.32% run firms, and 5.18% in the replication")
MARKS = {1.25: [], 1.5: [pytest.mark.full, MORE_ENTREPRENEURS]}


@pytest.mark.parametrize(
    "leverage", [pytest.param(it, marks=MARKS.get(it, pytest.mark.full)) for it in BUERA_SHIN]
)
def test_the_credit_limits_of_the_public_replication(leverage):
    """Its markets clear only to about 1%."""
    moments = hj.solve(at(leverage)).moments
    theirs = dict(zip(BUERA_SHIN_COLUMNS, BUERA_SHIN[leverage], strict=True))
    assert moments["interest_rate"] == approx(theirs.pop("interest_rate"), abs=1.2e-3)
    assert moments["entrepreneurs"] == approx(theirs.pop("entrepreneurs"), abs=1e-3)
    assert {name: moments[name] for name in theirs} == approx(theirs, rel=0.01)
    assert moments["consumption"] + 0.06 * moments["assets"] == approx(moments["output"], rel=1e-6)
    assert (moments["capital"] < 0.999 * moments["assets"]) == (leverage == 1)


@pytest.mark.full
def test_the_preset_is_near_the_equilibrium_in_which_one_ability_is_indifferent():
    """Numba's households on 2,000 nodes, mixed across the wage at which that ability stops saving."""
    moments = hj.solve(at(1.5)).moments
    levels = {"wage": 0.13404, "tightness": 0.01916, "assets": 0.6170, "output": 0.23987}
    assert {name: moments[name] for name in levels} == approx(levels, rel=1.5e-3)
    assert [moments["entrepreneurs"], moments["gini"]] == approx([0.0528, 0.9891], abs=5e-4)


def test_the_abilities_are_those_of_the_data(shared_data):
    table, ability = (
        np.loadtxt(shared_data / "gallery/buera_shin_2013_ability.csv", delimiter=",", skiprows=1),
        at(1).ability,
    )
    np.testing.assert_array_equal(np.transpose([ability.levels, ability.probabilities]), table)


@pytest.mark.full
@pytest.mark.parametrize("scale", [0.1, 1e-9])
def test_households_agree_with_value_iteration_and_a_simulated_panel(scale):
    economy = hj.replace(from_document(FEW), {"preferences.taste_scale": scale})
    ours = hj.solve(economy, prices={"tightness": 0.05, "wage": 0.1}).moments
    theirs = brute_force.entrepreneurs(
        economy, 0.05, 0.1, 60 * np.expm1(np.linspace(0, 8, 1500)) / np.expm1(8)
    )
    assert {name: ours[name] for name in theirs} == approx(theirs, rel=0.015)


@pytest.mark.full
def test_households_agree_with_an_upper_envelope_of_values_in_numba():
    from benchmarks.numba_entrepreneurs import Baseline

    ours = hj.solve(
        hj.replace(at(2), {"grid.points": 512}), prices={"tightness": 0.0425, "wage": 0.1431}
    ).moments
    theirs = Baseline(at(2), 2000).at_prices(0.0425, 0.1431)
    assert ours["entrepreneurs"] == approx(theirs["entrepreneurs"], abs=2e-4)
    for name in ("capital", "output", "assets", "gini"):
        assert ours[name] == approx(theirs[name], rel=1e-3), name


@pytest.mark.full
@pytest.mark.parametrize("scale", [0.1, 0.0])
def test_derivatives_follow_differences(scale):
    economy = hj.replace(from_document(FEW), {"preferences.taste_scale": scale})
    keys = ["credit.leverage", "preferences.crra", "ability.levels.2", "technology.span_of_control"]
    names, steady = ["entrepreneurs", "top_1", "interest_rate"], hj.solve(economy, check=False)
    found = hj.sensitivity(economy, of=names, to=keys, options={"check": False}).jacobian
    for key in keys:
        moved = (hj.replace(economy, {key: hj.get(economy, key) + step}) for step in (1e-6, -1e-6))
        up, down = (hj.solve(model, guess=steady, check=False, tolerance=1e-12).moments for model in moved)
        for name in names:
            assert found[name][key] == approx((up[name] - down[name]) / 2e-6, rel=1e-4), (name, key)


@pytest.mark.full
@pytest.mark.parametrize("scale", [0.0, 0.2])
def test_derivatives_add_up_to_the_change_over_a_range_of_leverage(scale):
    """They would not if they missed those who change occupation, or whose savings jump."""
    economy = hj.replace(hj.load("entrepreneurs"), {"preferences.taste_scale": scale})
    solver, steadies, found = hj.Solver(tolerance=1e-5), {}, {}

    @jax.jit
    def with_slopes(steady, leverage):
        def figures(leverage):
            moments = steady.with_derivatives(at(leverage, economy), solver=solver).moments
            return jnp.array([moments["entrepreneurs"], moments["top_1"], moments["top_0_1"]])

        return jax.jvp(figures, (leverage,), (1.0,))

    def visit(leverage):
        nearest = min(steadies, key=lambda known: abs(known - leverage), default=None)
        # Without the check the grid stays the same. Another would shift the levels by its own error.
        options = {"guess": steadies.get(nearest), "solver": solver, "check": False}
        steadies[leverage] = hj.solve(at(leverage, economy), **options)
        found[leverage] = with_slopes(steadies[leverage], leverage)
        return sorted(found), *np.swapaxes([found[known] for known in sorted(found)], 0, 1)

    for leverage in np.linspace(1.25, 2, 101):
        points, levels, slopes = visit(leverage)
    # The slopes jump where an ability becomes indifferent, so the trapezoids need more points there.
    for _ in range(30):
        worst = np.argmax(np.abs(np.diff(slopes[:, 0])) * np.diff(points))
        points, levels, slopes = visit((points[worst] + points[worst + 1]) / 2)
    np.testing.assert_allclose(np.trapezoid(slopes, points, axis=0), levels[-1] - levels[0], rtol=0.03)


@pytest.mark.full
def test_economies_far_from_the_preset_solve():
    random = np.random.default_rng(1)
    for _ in range(15):
        changes = {
            "preferences.beta": random.uniform(0.85, 0.95),
            "preferences.crra": random.choice([1, random.uniform(0.8, 3)]),
            "preferences.taste_scale": max(random.uniform(-0.3, 0.3), 0),
            "ability.persistence": random.uniform(0.7, 0.93),
            "technology.span_of_control": random.uniform(0.6, 0.82),
            "credit.leverage": 10 ** random.uniform(0, 1),
        }
        steady = hj.replace(hj.load("entrepreneurs"), changes).solve()
        assert steady.ok, (changes, steady.explain())


def test_a_model_file_keeps_an_infinite_leverage():
    assert from_document(tomllib.loads(to_toml(at(np.inf)))).credit.leverage == np.inf


@pytest.mark.full
@pytest.mark.parametrize("leverage", [2.5, np.inf])
def test_the_path_after_credit_is_freed(leverage):
    path = hj.transition(
        at(1.5), {"year": [0, 1], "credit.leverage": [1.5, leverage]}, periods=100, horizon=100
    )
    assets, output, final = path.moments["assets"], path.moments["output"], hj.solve(at(leverage)).moments
    used = path.moments["consumption"][:-1] + assets[1:] - 0.94 * assets[:-1]
    np.testing.assert_allclose(used, output[:-1], atol=1e-7)
    assert output[1] > 1.02 * output[0] and output[-1] == approx(final["output"], rel=1e-3)
    assert path.welfare().gain[0] > 0


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"ability": {"levels": [1, 2]}}, "ability.probabilities must have 2 entries"),
        ({"ability": {"levels": [1, 2], "probabilities": [0.5, 0.6]}}, "ability.probabilities must sum to 1"),
        ({"ability": {"levels": [0, 2], "probabilities": [0.5, 0.5]}}, "ability.levels must be positive"),
        ({"ability": {"persistence": 1.1}}, "ability.persistence must be in"),
        ({"technology": {"span_of_control": 1}}, "span_of_control must be below 1, or there is no scale"),
        ({"credit": {"leverage": 0.5}}, "credit.leverage must be in [1, inf]"),
        ({"grid": {"low": -1}}, "grid.low must be 0"),
    ],
)
def test_bad_input_names_its_key(tables, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        from_document({"model": "entrepreneurs", **tables})


@pytest.mark.full
def test_a_loose_tolerance_still_clears_markets_that_are_steep():
    economy, steady = hj.load("entrepreneurs"), None
    for leverage in np.linspace(1.46, 1.52, 9):
        steady = hj.solve(at(leverage, economy), guess=steady, tolerance=1e-5, check=False)
        assert abs(steady.diagnostics["labour_market_residual"]) < 1e-3
