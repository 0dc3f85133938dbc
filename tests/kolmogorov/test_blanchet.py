"""Against the author's own results, where they are at hand."""

import numpy as np
import pandas as pd
import pytest

from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov.portrait import Portrait, survival_growth
from hetjax.models.kolmogorov.regression import fit_lines
from hetjax.replication.blanchet import TABLE_2, as_in_paper


@pytest.fixture(scope="module")
def author(shared_data):
    def read(stem, *columns):
        table = pd.read_csv(shared_data / "blanchet" / f"{stem}.csv")
        if "year" in table:
            return np.stack([table.pivot(index="year", columns="wealth_bin", values=c) for c in columns])
        return table[list(columns)].to_numpy().T

    return read


def gaps(author, found):
    theirs = author("fitted_params", "consumption_mean_per1", "consumption_mean_per2", "consumption_sd")
    return np.abs(np.vstack([found.consumption_mean, found.consumption_sd]) / theirs - 1)


def test_the_last_steps_give_the_published_parameters(author, us):
    frame = us.portrait
    lines = fit_lines(
        Portrait(frame.years, frame.period, frame.asinh_wealth, *author("phase_portrait", "x", "y"))
    )
    columns = (
        "delta",
        "diffu_star",
        "diffu_star_smooth",
        "diffu_star_deriv",
        "drift_star_per1",
        "drift_star_per2",
    )
    ours = lines.error_ratio, lines.raw_diffusion, lines.diffusion, lines.diffusion_slope, *lines.intercept
    np.testing.assert_allclose(ours, author("fitted_params", *columns), rtol=0, atol=1e-6)
    assert gaps(author, lines).max() < 1e-6


def test_the_logistic_fit_matches_the_authors(author, us):
    ours = survival_growth(us.data, us.portrait.period, us.bins)
    np.testing.assert_allclose(ours, author("wealth_derivatives", "log_ccdf_logis_deriv")[0], atol=2e-5)


def test_raw_inputs_give_the_published_consumption(author, us):
    for lowest in (1, us.data.moments()["mean_wealth"][-1]):
        found = gaps(author, us)[:, us.wealth > lowest]
        assert np.median(found, 1).max() < 0.03
        assert np.quantile(found, 0.9, 1).max() < 0.1


def test_the_forward_equation_follows_the_top_share(us):
    path = model.forward(model.history(us).process())
    assert np.abs(path.moments["top_1"][us.data.years - 1962] - us.data.moments()["top_1"]).max() < 0.025


def test_table_2_differs_only_in_the_lines_that_the_docs_name(us):
    def far(lines):
        return {
            name for name, published in TABLE_2.items() if np.abs(100 * lines[name] - published).max() > 0.5
        }

    ours, both = (
        model.decompose(us),
        {"drift", "drift_labor", "drift_capital", "mobility", "mobility_consumption"},
    )
    assert far(ours) == both | {"drift_consumption"}
    assert far(as_in_paper(us)) == both
    assert np.abs(ours["residual"]).max() < 0.003


@pytest.mark.parametrize(
    ("elasticity", "column"), [(0, "no_response"), (1, "elasticities_1"), (3, "elasticities_3")]
)
def test_laffer_curves_match_figure_10(author, us, elasticity, column):
    rates, published = author("laffer_curve", "rate", column)
    tax = model.WealthTax([50e6 / us.data.average_income[-1]], [0.0])
    economy = model.long_run_economy(us, tax, avoidance=elasticity, saving=elasticity)
    shown = [10, 20, 50, 100, 200]
    np.testing.assert_allclose(100 * model.laffer_curve(economy, rates[shown]), published[shown], rtol=0.02)
    expected = rates[published.argmax()] if elasticity else np.nan
    np.testing.assert_allclose(model.peak(economy).rate, expected, atol=0.005)


@pytest.mark.full
def test_replicate_command(cli, shared_data, tmp_path):
    found = cli("replicate", "blanchet", "--data", shared_data / "blanchet", "--json", "--out", tmp_path).data
    # The tables of persons have rows of the same names, whose wider gaps the model's page gives.
    rows = {row["name"]: row for row in found["rows"] if row["table"].startswith("Figure")}
    assert rows["largest gap"]["ours"] < 2.5
    assert all(abs(rows[name]["gap"]) < 1.5 for name in ("labor", "saving", "estate_tax", "estate_tax_100"))
    assert rows["95-99%"]["ours"] == pytest.approx(rows["95-99%"]["SCF panel"], rel=0.3)
    assert len(list(tmp_path.glob("*.png"))) == 5
