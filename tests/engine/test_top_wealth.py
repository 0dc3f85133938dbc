"""I.i.d. returns, a Pareto tail, grids that scale, prices by rank and the tuned solver, on users' models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import hetjax as hj
from tests.engine.near import approx

RETURNS = np.array([0.92, 1.22])


class Investors(hj.HetModel):
    """Log utility and risky returns, whose wealth is a Kesten process among the rich."""

    beta: float = 0.96
    survival: float = 0.98
    pay: float = 1.0
    returns: hj.IidShocks = hj.IidShocks(levels=RETURNS, probabilities=[0.5, 0.5])
    grid: hj.AssetGrid = hj.AssetGrid(high=1e4, points=300, crowding=12.0, unit="wage", tail="pareto")

    def prices(self, now):
        returns, chances = self.returns.values, self.returns.chances
        saved = hj.saving_rates_of_the_rich(returns, chances, self.beta * self.survival, 1.0)
        exponent = hj.pareto_exponent(saved * returns, chances, self.survival)
        return {"wage": self.pay, "pareto_exponent": exponent}

    def household(self, marginal_value, now):
        gross, discount = self.returns.values[:, None], self.beta * self.survival
        cash = gross * self.grid.nodes + now.wage
        savings = self.grid.savings(cash, 1 / (discount * marginal_value) + self.grid.nodes)
        deaths = hj.Branches((self.survival, []), (1 - self.survival, hj.Rebirth(self.grid.at_birth)))
        moves = [self.returns.lottery(self.grid, savings), deaths]
        by_shock = {"consumption": cash - savings, "gross_return": gross}
        return hj.Step(self.returns.expect(gross / (cash - savings)), moves, {}, by_shock=by_shock)


class Premium(hj.HetModel):
    """The richest tenth earn more on what they own beyond its threshold."""

    beta: float = 0.94
    rate: float = 0.03
    premium: float = 0.005
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.6, states=3)
    grid: hj.AssetGrid = hj.AssetGrid(high=100.0, points=160, crowding=5.0, weights="cubic")
    unknowns = {"threshold": hj.Unknown(8.0, unit=4.0)}

    def household(self, marginal_value, now):
        beyond = self.grid.nodes - now.threshold
        held = (1 + self.rate) * self.grid.nodes + self.premium * jax.nn.softplus(beyond)
        cash = held + self.earnings.values[:, None]
        wanted = (self.beta * self.earnings.expect(marginal_value)) ** -0.5
        savings = self.grid.savings(cash, wanted + self.grid.nodes)
        value = (1 + self.rate + self.premium * jax.nn.sigmoid(beyond)) * (cash - savings) ** -2
        moves = [self.grid.lottery(savings), self.earnings.move()]
        return hj.Step(value, moves, {"consumption": cash - savings, "savings": savings})

    def statistics(self, people, now):
        return {"p90": people.distribution().quantile(0.9)}

    def conditions(self, now):
        return {"threshold": (now.threshold - now.p90) / 4}


@pytest.fixture(scope="module")
def investors():
    return hj.solve(Investors())


@pytest.fixture(scope="module")
def premium():
    return hj.solve(Premium())


def test_the_tail_meets_a_solution_on_a_far_wider_grid(investors):
    """The figures are from a solver written apart from this project."""
    assert investors.distribution.mean == approx(3.159, rel=3e-3)
    assert investors.moments["top_1"] == pytest.approx(0.1745, abs=1e-3)
    assert investors.moments["top_0_1"] == pytest.approx(0.0691, abs=1e-3)


def test_shares_far_in_the_tail_follow_the_exponent(investors):
    exponent = brentq(lambda power: 0.98 * np.mean((0.96 * 0.98 * RETURNS) ** power) - 1, 1, 5)
    assert investors.moments["pareto_exponent"] == approx(exponent)
    ratio = investors.distribution.top_share(1e-6) / investors.distribution.top_share(1e-5)
    assert ratio == approx(0.1 ** (1 - 1 / exponent), rel=5e-3)


def test_outputs_by_shock_keep_the_budget_and_their_own_spread(investors):
    wealth = investors.people.mean("wealth")
    saved = RETURNS.mean() * wealth + 1 - investors.moments["consumption"]
    assert 0.98 * saved == approx(wealth, rel=1e-7)
    returns = investors.people.distribution("gross_return")
    assert [returns.quantile(0.25), returns.quantile(0.75)] == pytest.approx(RETURNS, abs=5e-3)


def test_a_grid_with_a_unit_gives_the_same_shares_at_any_scale(investors):
    small = hj.solve(Investors(pay=1e-3))
    assert small.distribution.mean == approx(1e-3 * investors.distribution.mean, rel=1e-6)
    assert small.moments["top_0_01"] == approx(investors.moments["top_0_01"], rel=1e-6)


def test_the_derivative_of_a_top_share_moves_the_tail_too():
    slope = hj.sensitivity(Investors(), "top_0_01", "beta")["top_0_01"]["beta"]
    up, down = (hj.solve(Investors(beta=0.96 + step)).moments["top_0_01"] for step in (1e-5, -1e-5))
    assert slope == approx((up - down) / 2e-5, rel=1e-3)


def test_a_tail_without_a_mean_is_refused():
    with pytest.raises(hj.SolveError, match="Pareto exponent"):
        hj.solve(Investors(beta=0.99))


@given(st.floats(0.05, 0.4), st.floats(0.85, 0.98))
def test_the_exponent_of_lognormal_growth_has_its_closed_form(sd, mean):
    shocks = hj.IidShocks(sd=sd, points=31)
    exponent = 1 - 2 * np.log(mean) / sd**2
    if exponent * sd < 3:  # beyond that, the quadrature's nodes do not reach the shocks that matter
        assert jax.jit(hj.pareto_exponent)(mean * shocks.values, shocks.chances) == approx(exponent, rel=1e-6)


def test_a_price_by_rank_is_at_its_rank(premium):
    assert premium.distribution.quantile(0.9) == approx(premium.moments["threshold"])
    assert premium.moments["top_10"] > hj.solve(Premium(premium=0.0)).moments["top_10"]


@pytest.mark.parametrize(
    "settings",
    [
        {"coarse_start": True, "precondition": True, "single_precision": True, "stages": True},
        pytest.param({"coarse_start": True}, marks=pytest.mark.full),
        pytest.param({"prices": "continuation"}, marks=pytest.mark.full),
        pytest.param({"prices": "continuation", "precondition": True}, marks=pytest.mark.full),
    ],
    ids="-".join,
)
def test_a_tuned_solver_finds_the_same_steady_state(premium, settings):
    tuned = hj.solve(Premium(), solver=hj.Solver(**settings))
    assert tuned.moments == approx(premium.moments, rel=1e-6)
    assert (tuned.diagnostics["coarse_evaluations"] > 0) == ("coarse_start" in settings)


def test_a_myopic_path_saves_as_if_each_years_prices_lasted(premium):
    path = hj.transition(Premium(), {"year": [0, 1], "rate": [0.03, 0.035]}, foresight="myopic")
    np.testing.assert_allclose(path.moments["threshold"], path.moments["p90"], rtol=1e-6)
    lasting = hj.solve(Premium(rate=0.035), prices={"threshold": path.moments["threshold"][2]})
    np.testing.assert_allclose(path.people(2)["savings"], lasting.people["savings"], atol=1e-6)


def test_a_path_from_another_steady_state_is_the_rest_of_the_path_between_them(premium):
    patient, options = Premium(beta=0.945), {"periods": 30, "horizon": 150}
    whole = hj.transition(Premium(), {"year": [0, 1], "beta": [0.94, 0.945]}, **options | {"horizon": 151})
    rest = hj.transition(patient, {"year": [1]}, start=premium, **options)
    np.testing.assert_allclose(rest.moments["savings"][:-1], whole.moments["savings"][1:], rtol=1e-6)


def test_a_path_carries_the_warnings_of_its_steady_states():
    coarse = hj.replace(Premium(), {"grid.points": 20})
    with pytest.warns(hj.AccuracyWarning) as caught:
        steady = hj.solve(coarse)
        path = hj.transition(coarse, {"year": [0]}, foresight="myopic", periods=3)
    assert steady.warnings and set(steady.warnings) <= set(path.warnings) and len(caught) >= 2


def test_shocks_on_the_wrong_axis_are_named():
    with pytest.raises(hj.ModelError, match="2 shocks on the axis before the last"):
        Investors().returns.expect(jnp.ones((300, 2)))
