"""Quantiles, means by wealth, mobility and own moments of a survey; series as targets; LaTeX; figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import hetjax as hj
from hetjax.core.table import Table
from tests.estimation.toys import Solow

STAYING = "mobility_p50_p100_to_p50_p100_in_2"


def panel(seed, rows=4000):
    """Log wealth is standard normal in both years, with a correlation of 0.8."""
    first, noise = np.random.default_rng(seed).normal(size=(2, rows))
    return {"wealth": np.exp(first), "later": np.exp(0.8 * first + 0.6 * noise), "mpc": norm.cdf(-first)}


def middle(result):
    return result.distribution.quantile(0.75) / result.distribution.mean + 0 * result.moments["gini"]


def test_they_meet_their_closed_forms_with_the_covariance_of_repeated_surveys():
    asked = {
        "moments": ["top_10", "P90/P50", "mpc_p0_p50", STAYING],
        "later": "later",
        "own": {"middle": middle},
    }
    found = hj.data_moments(panel(0), **asked)
    exact = {"p90_p50": np.exp(norm.ppf(0.9)), "mpc_p0_p50": 0.75, STAYING: 0.5 + np.arcsin(0.8) / np.pi}
    for name, value in (exact | {"middle": float(middle(hj.solve(Solow())))}).items():
        assert abs(found.moments[name] - value) < 3 * found.standard_errors[name], name
    again = np.array(
        [list(hj.data_moments(panel(i), **asked, replicates=0).moments.values()) for i in range(150)]
    )
    errors = np.sqrt(np.diag(found.covariance))
    np.testing.assert_allclose(errors, again.std(0), rtol=0.3)
    np.testing.assert_allclose(found.covariance / np.outer(errors, errors), np.corrcoef(again.T), atol=0.25)


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 5), st.integers(1, 3)), min_size=2, max_size=30))
def test_weights_count_as_copies_and_ties_are_split(rows):
    wealth, later, weight = np.transpose(rows)
    asked = {"moments": [STAYING, "share_p20_p70", "later_p0_p50"], "later": "later", "replicates": 0}
    weighted = hj.data_moments({"wealth": wealth, "later": later, "weight": weight}, **asked)
    copied = hj.data_moments(
        {"wealth": wealth.repeat(weight)[::-1], "later": later.repeat(weight)[::-1]}, **asked
    )
    assert weighted.moments == pytest.approx(copied.moments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moments": [STAYING]}, "need each other"),
        ({"moments": ["income_p0_p50"]}, "has no column 'income'"),
        ({"moments": [STAYING, STAYING[:-1] + "5"], "later": "later"}, "different years"),
    ],
)
def test_a_moment_that_cannot_be_measured_is_named(options, message):
    with pytest.raises(hj.DataError, match=message):
        hj.data_moments(panel(0, 50), **options)


def test_a_survey_is_drawn_beside_a_model_in_multiples_of_its_mean():
    survey = hj.data_moments({"wealth": 1e5 * panel(0, 50_000)["wealth"]}, replicates=0, moments=["gini"])
    assert survey.distribution.gini() == pytest.approx(survey.moments["gini"], abs=1e-4)
    figures = hj.plots.figures(hj.solve(Solow()), data=survey)
    model, data = figures["lorenz"].axes[0].lines[1:]
    np.testing.assert_allclose(model.get_ydata(), data.get_ydata(), atol=0.01)
    model, data = figures["tail"].axes[0].lines
    np.testing.assert_allclose(model.get_xdata()[:60], data.get_xdata()[:60], rtol=0.04)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Top 1%,top_1_se,gini\n1967,27.8%,0.01,\n1968,28.6%,0.02,0.8\n",
        "moment,year,value,se\ntop_1,1967,0.278,0.01\nTop 1%,1968,0.286,0.02\ngini,1968,0.8,\n",
    ],
)
def test_a_targets_file_may_hold_series(tmp_path, text):
    (file := tmp_path / "series.csv").write_text(text)
    found = hj.read_targets(file)
    assert found.as_dict() == pytest.approx({"top_1@1967": 0.278, "top_1@1968": 0.286, "gini@1968": 0.8})
    assert found.standard_errors.tolist() == [0.01, 0.02, 0]
    assert hj.read_targets("us-top-shares").as_dict()["top_1@2012"] == 0.418


def test_latex_has_readable_labels_and_the_users_digits():
    rows = [
        ["preferences.beta_mean", 0.948584],
        ["top_0_1@2012", -0.22],
        ["mpc_p0_p50", 1.5e-7],
        ["a_b & c", np.nan],
    ]
    table = Table("", ["moment", "value"], rows)
    assert table.to_latex().splitlines()[1:-1] == [
        r"\toprule",
        r"Moment & Value \\",
        r"\midrule",
        r"Mean discount factor, $\bar\beta$ & 0.9486 \\",
        r"Top 0.1\% share, 2012 & $-0.22$ \\",
        r"MPC, P0--50 & $1.5 \times 10^{-7}$ \\",
        r"a\_b \& c & -- \\",
        r"\bottomrule",
    ]
    own = table.to_latex({"mpc_p0_p50": "$m$"}, {"value": 1, "preferences.beta_mean": 3}, booktabs=False)
    assert r"\$m\$ & 0.0 \\" in own and "0.949 " in own and "rule" not in own
    assert r"$m$ & 0 \\" in table.to_latex({"mpc_p0_p50": "$m$"}, 0, escape=False)
