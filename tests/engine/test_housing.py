"""`housing`, beside value iteration and a solver in Numba; and Druedahl's durables."""

import re

import pytest

import hetjax as hj
from hetjax.replication import durables
from hetjax.replication.gallery import HOUSING, HOUSING_COLUMNS
from tests.engine.near import approx

LIMIT = "credit.loan_to_value"


def housing(changes=()):
    return hj.replace(hj.load("housing"), dict(changes))


@pytest.mark.parametrize("limit", HOUSING)
def test_the_figures_of_value_iteration(limit):
    steady = hj.solve(housing({LIMIT: limit}))
    for name, theirs in zip(HOUSING_COLUMNS, HOUSING[limit], strict=True):
        assert steady.moments[name] == approx(theirs, abs=steady.economy.stated_accuracy(name, theirs)), name


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({LIMIT: 0.95}, f"{LIMIT} is so high that selling the house could not repay the loan"),
        ({"housing.sizes": [4, 4, 8]}, "housing.sizes must rise"),
        ({"housing.stock": 0}, "housing.stock must be in (0, inf)"),
        ({"credit.interest_rate": -0.03}, "credit.interest_rate is so low"),
        ({"preferences.beta": 0.99}, "preferences.beta times 1 + credit.interest_rate must be below 1"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        housing(changes)


@pytest.mark.full
def test_another_economy_agrees_with_nested_endogenous_grids_in_numba():
    from benchmarks import numba_housing

    economy = housing({"preferences.crra": 3.0, "credit.spread": 0.02, "preferences.taste_scale": 0.05})
    ours, theirs = hj.solve(economy).moments, numba_housing.equilibrium(economy, 2000)
    assert {name: ours[name] for name in theirs} == approx(theirs, rel=3e-3)


@pytest.mark.full
@pytest.mark.parametrize("scale", [0.02, 0.0])
def test_derivatives_agree_with_differences_and_follow_the_broad_slope(scale):
    steady = hj.solve(housing({"preferences.taste_scale": scale}))
    economy, names = steady.economy, ["owners", "house_price", "top_10"]
    keys = [LIMIT, "preferences.beta", "housing.selling_cost"]
    found = hj.sensitivity(economy, of=names, to=keys).jacobian

    def difference(key, step):
        moved = (hj.replace(economy, {key: hj.get(economy, key) + it}) for it in (step, -step))
        up, down = (hj.solve(model, guess=steady, check=False, tolerance=1e-12).moments for model in moved)
        return {name: (up[name] - down[name]) / (2 * step) for name in names}

    for key in keys:
        assert {name: found[name][key] for name in names} == approx(difference(key, 1e-6), rel=2e-4), key
    # This moves the down payment by several nodes. Over longer steps the true slope itself changes by half.
    assert found["owners"][LIMIT] == approx(difference(LIMIT, 0.005)["owners"], rel=0.15)


@pytest.mark.full
def test_a_tighter_limit_takes_the_economy_to_its_new_steady_state():
    path = hj.transition(housing(), {"year": [0, 1], LIMIT: [0.8, 0.6]}, periods=120, horizon=120)
    owners, price = path.moments["owners"], path.moments["house_price"]
    assert [owners[0], owners[-1]] == approx([0.580, 0.511], abs=2e-3) and price[1] < price[0]
    # Mortgages were taken out under the old limit, so the news cannot change those that are brought in.
    assert path.moments["mortgages"][1] == approx(path.moments["mortgages"][0], rel=1e-9)
    assert path.welfare().mean_gain < 0


@pytest.mark.full
def test_a_fall_in_prices_that_leaves_owners_no_option_is_refused_with_that_cause():
    with pytest.raises(hj.SolveError, match="In year 1: .* no option"):
        hj.transition(housing(), {"year": [0, 1], "housing.stock": [3.7, 8.0]}, periods=60, horizon=60)


@pytest.mark.full
def test_a_stock_that_no_price_clears_is_named():
    with pytest.raises(hj.SolveError, match="No house price clears housing.stock"):
        hj.solve(housing(), solver=hj.Solver(max_evaluations=2))


@pytest.mark.full
def test_druedahls_durables():
    moments = hj.solve(durables.Durables(), check=False).moments
    for name, published in durables.PUBLISHED.items():
        assert moments[name] == approx(published, rel=0.03 if "variance" in name else 0.01), name
