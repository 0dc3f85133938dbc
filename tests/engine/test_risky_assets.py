"""`risky-assets`, Epstein-Zin preferences, and the portfolio share."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.replication import portfolio_choice
from hetjax.replication.gallery import RISKY_ASSETS
from tests.engine.near import approx


def risky(changes=()):
    return hj.replace(hj.load("risky-assets"), dict(changes))


def test_the_figures_of_a_separate_solver():
    steady = hj.solve(risky())
    for name, theirs in RISKY_ASSETS.items():
        assert steady.moments[name] == approx(theirs, abs=steady.economy.stated_accuracy(name, theirs)), name
    assert steady.by_age().moments["savings"][-1] == approx(0.0, abs=1e-12)


def test_it_is_stable_at_a_risk_aversion_of_50_and_continuous_at_an_eis_of_1():
    def savings(eis):
        return hj.solve(
            risky({"preferences.risk_aversion": 50, "preferences.eis": eis}), check=False
        ).moments["savings"]

    low, near, at, high = map(savings, (0.999, 1 - 1e-9, 1, 1.001))
    assert near == approx(at, rel=1e-6) and (low + high) / 2 == approx(at, rel=1e-6) and low != at


@given(st.floats(0.2, 50), st.floats(0.01, 1.0), st.floats(-12, 12))
def test_the_certainty_equivalent_of_a_lognormal_at_any_scale(risk_aversion, spread, log_scale):
    sd = spread / max(risk_aversion, 2)
    shocks = hj.IidShocks.normal(log_scale, sd, 15)
    values = jnp.exp(shocks.values)[:, None]
    level, slope = hj.EpsteinZin(risk_aversion, 0.5).certainty_equivalent(values, values, shocks.chances)
    assert level[0] == approx(np.exp(log_scale + (1 - risk_aversion) * sd**2 / 2), rel=1e-7)
    assert slope[0] == approx(level[0], rel=1e-7)


def test_the_portfolio_share_has_its_corners_and_its_slope():
    def shares(premium):
        return hj.portfolio_share(lambda share: premium * jnp.array([-1.0, 1.0, 9.0]) - 0.1 * share)

    np.testing.assert_allclose(jax.jvp(shares, (0.04,), (1.0,)), [[0, 0.4, 1], [0, 10, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"returns.sd": 0.4}, "returns.sd is so large that stocks lose more than all"),
        ({"preferences.eis": 0}, "preferences.eis must be in (0, inf)"),
        ({"earnings.by_age": [10.0] * 90}, "earnings.by_age must have no more entries than the 81 ages"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        risky(changes)


def test_the_data_are_those_of_the_paper(shared_data):
    def table(name):
        return np.loadtxt(shared_data / f"gallery/cgm_2005_{name}.csv", delimiter=",", skiprows=1)

    np.testing.assert_array_equal(risky().life.survival[:-1], table("survival")[:, 1])
    assert risky().earnings.pension / risky().earnings.by_age[-1] == approx(0.68212, abs=2e-5)
    stored = np.array(list(portfolio_choice.STORED.values())).reshape(-1, 2)
    np.testing.assert_array_equal(stored, table("stored_policies")[:, 2:])


@pytest.mark.full
def test_the_stored_policies_of_cocco_gomes_and_maenhout():
    gaps = portfolio_choice.policies(hj.solve(portfolio_choice.economy())) - list(
        portfolio_choice.STORED.values()
    )
    assert (np.abs(gaps).max((0, 1)) < [0.25, 0.04]).all()


@pytest.mark.full
def test_derivatives_agree_with_differences_even_at_an_eis_of_1():
    economy = hj.solve(risky({"preferences.eis": 1.0})).economy
    names, keys = (
        ["savings", "risky_share", "top_1"],
        ["preferences.eis", "preferences.risk_aversion", "returns.premium"],
    )
    found = hj.sensitivity(economy, of=names, to=keys).jacobian
    for key in keys:
        step = 1e-4 * hj.get(economy, key)
        up, down = (
            hj.solve(hj.replace(economy, {key: hj.get(economy, key) + it}), check=False).moments
            for it in (step, -step)
        )
        for name in names:
            assert found[name][key] == approx((up[name] - down[name]) / (2 * step), rel=2e-4), (name, key)


@pytest.mark.full
@pytest.mark.parametrize("risk_aversion", [10, 50])
def test_welfare_rises_in_proportion_to_every_income(risk_aversion):
    economy = risky({"preferences.risk_aversion": risk_aversion})
    more = {"earnings.by_age": 1.1 * economy.earnings.by_age, "earnings.pension": 1.1 * 16.916}
    compared = hj.compare({"before": economy, "after": hj.replace(economy, more)}, of=["welfare"])
    assert compared.to_pandas().loc["welfare", "after"] == approx(0.1, abs=1e-4)


@pytest.mark.full
def test_a_higher_pension_helps_every_cohort_and_a_panel_agrees_with_the_distribution():
    path = hj.transition(
        risky(), {"year": [0, 1], "earnings.pension": [16.916, 1.1 * 16.916]}, periods=90, horizon=90
    )
    by_cohort = path.welfare().by_cohort
    # Those who live on the pension alone gain a tenth, up to the error of interpolation.
    assert (by_cohort > 0).all() and (by_cohort < 0.1 + 1e-7).all() and by_cohort[0] > by_cohort[-1]
    panel = path.first.simulate(20_000, 3)
    assert panel["savings"].mean() == approx(path.first.moments["savings"], rel=0.03)
    np.testing.assert_array_equal(panel["savings"], panel["wealth"])
