"""Public debt and hours, against the `labour` model on the engine, which has another solver."""

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.core.parameter_path import ParameterPath
from hetjax.io.files.model_file import to_document, to_toml
from tests.expected_warnings import COARSE_GRID, FEW_PERIODS, JUST_CONSTRAINED, SHORT_HORIZON
from tests.grids import TINY_TEXTBOOK, UNOPTIMISED

full = pytest.mark.full
FISCAL = {
    "preferences.crra": 2,
    "taxes.income": [0.0],
    "taxes.marginal": [0.3],
    "taxes.transfer_share": 1,
    "government.debt": 0.6,
    "government.spending": 0.2,
}
CASES = {"debt": FISCAL, "hours": FISCAL | {"preferences.frisch": 0.5, "preferences.disutility": 3}}
LEVELS = ("capital", "wage", "output", "consumption", "transfer")
YEARS = {"periods": 60, "horizon": 200}
REFORM = {"year": [0, 1, 6], "government.debt": [0.6, 0.62, 0.8], "government.spending": [0.2, 0.18, 0.18]}


@pytest.fixture(scope="module", params=[pytest.param("debt", marks=full), "hours"])
def steady(request, textbook):
    return hj.solve(hj.replace(textbook, CASES[request.param]))


@pytest.fixture(scope="module")
def twin(steady):
    """The same economy on the engine, where hours are as good as fixed if their elasticity is tiny."""
    taste = {"preferences.frisch": 0.5 if "hours" in steady.moments else 1e-9, "preferences.disutility": 3}
    # Responses to a transfer need many nodes near the borrowing limit.
    grid = {"grid.points": 1000, "grid.crowding": 9}
    return hj.solve(hj.replace(hj.load("labour"), taste | grid | {"government.labour_tax": 0.3}))


def shared(steady, names):
    return [name for name in (*names, "labour", "hours") if name in steady.moments]


def assert_balanced(result, within):
    residuals = {name: value for name, value in result.diagnostics.items() if name.endswith("_residual")}
    assert "resource_residual" in residuals
    assert jax.tree.map(float, residuals) == pytest.approx(dict.fromkeys(residuals, 0.0), abs=within)


def test_the_steady_state_is_the_engines(steady, twin):
    assert float(steady.moments["interest_rate"]) == pytest.approx(
        float(twin.moments["interest_rate"]), abs=2e-5
    )
    for name in shared(steady, (*LEVELS, "gini", "top_10")):
        assert float(steady.moments[name]) == pytest.approx(float(twin.moments[name]), rel=1e-3), name
    assert float(steady.moments["public_debt"]) == pytest.approx(0.6 * float(steady.moments["output"]))
    # Cancelling negative masses moves the mean that is reported, a little.
    assert float(steady.distribution.mean) == pytest.approx(float(steady.prices.assets), rel=1e-5)
    assert_balanced(steady, 1e-8)


def test_model_files_and_saved_files_keep_the_options(steady, tmp_path, cli):
    file = tmp_path / "economy.toml"
    file.write_text(to_toml(steady.economy), encoding="utf-8")
    assert cli("show", file, "--json").data["model"] == to_document(steady.economy)
    assert to_document(hj.load(file))["government"] == {"debt": 0.6, "spending": 0.2}
    hj.save(steady, tmp_path / "steady.npz")
    restored = hj.restore(tmp_path / "steady.npz")
    assert restored.prices.public_debt == steady.prices.public_debt
    assert hj.solve(restored.economy, guess=restored).diagnostics["evaluations"] <= 2


def test_options_that_are_off_leave_no_mark(textbook):
    assert "government" not in to_document(textbook) and "# debt =" in to_toml(textbook)
    assert not [key for key in hj.parameters(textbook) if key.startswith("government")]


def test_a_start_with_debt_is_refused_by_an_economy_without(steady, textbook):
    with pytest.raises(hj.ModelError, match="start has public debt, so the economy needs government.debt"):
        hj.transition(textbook, {"year": [0], "preferences.crra": [3]}, start=steady)


@full
def test_no_debt_is_the_economy_without_the_option(textbook):
    plain, zero = hj.solve(textbook), hj.solve(hj.replace(textbook, {"government.debt": 0}))
    for name, value in plain.moments.items():
        assert float(zero.moments[name]) == pytest.approx(float(value), rel=1e-7, abs=1e-9), name


@full
def test_derivatives_follow_differences(steady, difference):
    keys = ["government.debt", "government.spending", "taxes.marginal.0", "preferences.crra"]
    keys += ["preferences.frisch", "preferences.disutility"] * ("hours" in steady.moments)
    names = shared(steady, ("capital", "transfer", "public_debt", "gini", "mpc"))
    forward = hj.sensitivity(steady.economy, of=names, to=keys).jacobian
    reverse = hj.parameters(jax.grad(lambda e: steady.with_derivatives(e).moments["gini"])(steady.economy))
    for key in keys:
        slopes = difference(steady, key, 1e-5)
        # Disutility only scales the economy, so its effect on shares is 0.
        assert float(reverse[key]) == pytest.approx(slopes["gini"], rel=1e-3, abs=1e-6), key
        for name in names:
            assert forward[name][key] == pytest.approx(slopes[name], rel=1e-3, abs=1e-6), (name, key)


@full
def test_fixed_prices_give_back_the_equilibrium(steady):
    names = shared(steady, ("capital", "base_return", "transfer"))
    alone = hj.solve(steady.economy, prices={name: steady.moments[name] for name in names if name != "hours"})
    assert jax.tree.map(float, alone.moments) == pytest.approx(jax.tree.map(float, steady.moments), rel=1e-6)


@full
def test_a_warm_up_changes_no_answer(steady):
    warm = hj.solve(hj.replace(steady.economy, {"grid.warm_up_years": 500}))
    assert jax.tree.map(float, warm.moments) == pytest.approx(jax.tree.map(float, steady.moments), rel=1e-6)
    assert warm.diagnostics["evaluations"] < hj.solve(steady.economy).diagnostics["evaluations"]


@full
@FEW_PERIODS
def test_a_path_and_its_welfare_are_the_engines(steady, twin):
    ours, theirs = (hj.transition(start.economy, REFORM, **YEARS) for start in (steady, twin))
    assert_balanced(ours, 1e-6)
    for name in shared(steady, ("interest_rate", *LEVELS)):
        moved, wanted = (np.asarray(path.moments[name] - path.moments[name][0]) for path in (ours, theirs))
        assert moved == pytest.approx(wanted, abs=3e-3 * np.abs(wanted).max()), name
    ranks = [0, 0.5, 0.9, 1]
    assert np.asarray(ours.welfare(ranks).gain) == pytest.approx(
        np.asarray(theirs.welfare(ranks).gain), rel=5e-3
    )


@full
@pytest.mark.parametrize("foresight", ["perfect", "myopic"])
@FEW_PERIODS
@SHORT_HORIZON
def test_a_paths_derivative_follows_differences(textbook, foresight):
    economy = hj.replace(textbook, FISCAL)

    def capital(debt):
        path = {"year": [0, 1], "government.debt": jax.numpy.array([0.6, debt])}
        return hj.transition(economy, path, foresight=foresight, periods=8, horizon=40).moments["capital"][7]

    slope = (capital(0.621) - capital(0.619)) / 0.002
    assert float(jax.grad(capital)(0.62)) == pytest.approx(float(slope), rel=2e-3)


@full
@pytest.mark.parametrize("foresight", ["perfect", "myopic"])
@COARSE_GRID
@JUST_CONSTRAINED
@FEW_PERIODS
@SHORT_HORIZON
def test_the_derivative_of_hours_on_a_path_follows_differences(textbook, foresight):
    economy = hj.replace(textbook, CASES["hours"] | TINY_TEXTBOOK)

    def changes(debt):
        return {"year": [0, 1, 2], "government.debt": jax.numpy.array([0.6, 0.62, debt])}

    def hours(debt, path):
        moving = ParameterPath.from_columns(changes(debt), economy)
        return path.with_derivatives(economy, moving).moments["hours"][3]

    down, path, up = (
        hj.transition(economy, changes(debt), periods=4, horizon=8, foresight=foresight)
        for debt in (0.6499, 0.65, 0.6501)
    )
    slope = (up.moments["hours"][3] - down.moments["hours"][3]) / 2e-4
    # This program takes so many memory maps that it does not fit beside those of the other tests.
    jax.clear_caches()
    found = jax.jit(jax.grad(hours), compiler_options=UNOPTIMISED)(0.65, path)
    assert float(found) == pytest.approx(float(slope), rel=1e-5)


@full
def test_a_myopic_path_keeps_its_budgets_and_ends_in_the_new_steady_state(steady):
    path = hj.transition(steady.economy, REFORM, foresight="myopic", periods=400)
    assert_balanced(path, 1e-6)
    issued = (
        np.interp(np.arange(399), REFORM["year"], REFORM["government.debt"]) * path.moments["output"][:-1]
    )
    assert np.asarray(path.moments["public_debt"][1:]) == pytest.approx(np.asarray(issued))
    final = hj.solve(hj.replace(steady.economy, {"government.debt": 0.8, "government.spending": 0.18}))
    for name in shared(steady, LEVELS):
        assert float(path.moments[name][-1]) == pytest.approx(float(final.moments[name]), rel=1e-4), name


@full
@FEW_PERIODS
def test_a_start_brings_its_own_debt(steady):
    reform = {"year": [0], "government.debt": [0.7]}
    path = hj.transition(steady.economy, reform, start=steady, foresight="myopic", periods=3)
    for name in ("capital", "public_debt"):
        assert float(path.moments[name][0]) == pytest.approx(float(steady.moments[name]), rel=1e-4), name


@full
@pytest.mark.parametrize("name", ["capital", "consumption"])
def test_jacobians_are_the_engines(steady, twin, name):
    ours, theirs = (
        np.asarray(hj.jacobians(at, 200)[name]["government.debt"])[:40, :40] for at in (steady, twin)
    )
    assert ours == pytest.approx(theirs, abs=0.02 * np.abs(theirs).max())


@full
@COARSE_GRID
@FEW_PERIODS
@SHORT_HORIZON
def test_debt_joins_unequal_returns_and_progressive_taxes(small_hks, gradient, difference):
    steady = hj.solve(hj.replace(small_hks, {"government.debt": 0.6}))
    assert_balanced(steady, 1e-7)
    exact = gradient(steady, "top_1")
    for key in ("government.debt", "taxes.marginal.4"):
        assert exact[key] == pytest.approx(difference(steady, key, 1e-5)["top_1"], rel=2e-3), key
    path = hj.transition(
        steady.economy, {"year": [0, 1], "government.debt": [0.6, 0.65]}, periods=10, horizon=30
    )
    assert_balanced(path, 1e-5)


@full
def test_the_share_at_the_limit_is_the_engines(steady, twin):
    assert float(steady.distribution.mass[0]) == pytest.approx(float(twin.distribution.mass[0]), abs=2e-3)
