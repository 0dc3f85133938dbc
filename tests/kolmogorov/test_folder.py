import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import hetjax as hj
from hetjax.models import kolmogorov as model


@pytest.fixture(scope="module")
def written(synthetic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    hj.write_dynamics(synthetic.data, folder)
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "data")


def edit(folder, stem, change):
    path = folder / f"{stem}.csv"
    if change is None:
        path.unlink()
    else:
        change(pd.read_csv(path)).to_csv(path, index=False)


def test_files_give_the_same_estimate_in_any_order_and_scale(folder, synthetic):
    edit(folder, "wealth_histogram", lambda t: t.assign(density=t.density * 7).sample(frac=1, random_state=0))
    edit(folder, "income_by_bin", lambda t: t[t.year != 1990].drop(columns="growth_effect"))
    edit(folder, "macro", lambda t: t.assign(growth_rate=0.018))
    for name in ("fitted_params", "phase_portrait", "wealth_derivatives"):
        (folder / f"{name}.csv").write_bytes(b"\0 never read")
    found = model.estimate_dynamics(hj.read_dynamics(folder))
    np.testing.assert_allclose(found.consumption_mean, synthetic.consumption_mean, rtol=1e-6)
    notes = " ".join(found.warnings)
    assert "does not integrate to 1" in notes and "no income for 1990" in notes and "synthetic" in notes
    with pytest.raises(hj.DataError, match="exists already"):
        hj.write_dynamics(synthetic.data, folder)


@pytest.mark.parametrize(
    ("stem", "change", "cause"),
    [
        ("wealth_histogram", None, "has no wealth_histogram.csv"),
        ("income_by_bin", None, "has no income_by_bin.csv"),
        ("event_distributions", None, "has no event_distributions.csv"),
        ("birth_distribution", None, "has no birth_distribution.csv"),
        ("income_by_bin", lambda t: t.drop(columns="sd_income"), "no column 'sd_income'"),
        ("income_by_bin", lambda t: t.assign(year=t.year + 100), "no mean_labor for any year"),
        ("income_by_bin", lambda t: t.assign(mean_labor=5e4), "line 2, column 'mean_labor'.*is above"),
        ("wealth_histogram", lambda t: t.assign(density=-t.density), "line 2, column 'density'.*below 0"),
        ("wealth_histogram", lambda t: t.assign(density=t.density * (t.year != 1970)), "1970 is zero"),
        ("wealth_histogram", lambda t: pd.concat([t, t[5:6]]), "second row for year 1962 and wealth_bin -3"),
        ("wealth_histogram", lambda t: t.assign(asinh_wealth=t.asinh_wealth**2), "column 'asinh_wealth'"),
        ("wealth_histogram", lambda t: t.replace({"year": {2019: 20190}}), "The limits are"),
        ("event_rates", lambda t: t.assign(death_rate=1.2), "fraction, not per cent"),
        ("event_rates", lambda t: t.drop(columns="inheritance_rate"), "no column 'inheritance_rate'"),
        ("event_distributions", lambda t: t.assign(cdf_death=1 - t.cdf_death), "cdf_death falls at bin -7"),
    ],
)
def test_faults_name_the_file_and_the_cause(folder, stem, change, cause):
    edit(folder, stem, change)
    with pytest.raises(hj.DataError, match=cause) as raised:
        hj.read_dynamics(folder)
    assert stem in str(raised.value)


def test_microdata_gives_the_estimate_of_its_exact_histograms(tmp_path):
    """People at even ranks of an Ornstein-Uhlenbeck process in asinh(w), whose diffusion is 0.05."""
    years, people = np.arange(2000, 2020), 20_000
    law = norm(2 + 1.5 * np.exp(-0.06 * (years - 2000))[:, None], np.sqrt(0.05 / 0.06))
    wealth = 1000 * np.sinh(law.ppf((np.arange(people) + 0.5) / people)).ravel()
    table = {"year": years.repeat(people), "wealth": wealth, "labor": 1000, "capital": 0}
    pd.DataFrame(table).to_parquet(tmp_path / "microdata.parquet")
    pd.DataFrame({"year": years, "growth_rate": 0.0}).to_csv(tmp_path / "macro.csv", index=False)
    data = hj.read_dynamics(tmp_path)
    exact = dataclasses.replace(
        data, density=law.cdf(data.asinh_wealth + 0.05) - law.cdf(data.asinh_wealth - 0.05)
    )
    options = {"bandwidths": {"density_slope": 0.5, "survival": 0}, "wealth_range": (2, 40)}
    found, expected = (model.estimate_dynamics(each, **options) for each in (data, exact))
    np.testing.assert_allclose(found.consumption_sd, expected.consumption_sd, rtol=0.02)
    np.testing.assert_allclose(found.consumption_mean, expected.consumption_mean, rtol=0.02)
    assert "count as consumption" in " ".join(found.warnings)
    assert model.history(found).process().is_valid()


def test_microdata_take_a_surveys_weights_and_name_its_doubts(tmp_path):
    years, wealth = np.arange(2000, 2020), np.append(np.geomspace(100, 50_000, 199), 999_999)
    table = pd.DataFrame(
        {"year": years.repeat(200), "wealth": np.tile(wealth, 20), "labor": 1000, "capital": 0}
    )
    pd.DataFrame({"year": years, "growth_rate": 0.0}).to_csv(tmp_path / "macro.csv", index=False)

    def read(**columns):
        table.assign(**columns).to_csv(tmp_path / "microdata.csv", index=False)
        return hj.read_dynamics(tmp_path, keep_codes=999_999)

    weights = 1 + np.arange(len(table)) % 7
    data = read(X42001=weights, Peso=1, Country=["AT", "BE"] * 2000)
    np.testing.assert_array_equal(data.density, read(weight=weights).density)
    for doubt in ("weights in Peso", "countries in Country"):
        assert doubt in " ".join(data.notes)
    with pytest.raises(hj.DataError, match="'wealth', holds 999999 in 20 rows"):
        hj.read_dynamics(tmp_path)
    dropped = hj.read_dynamics(tmp_path, missing_codes=999_999)
    table = table.assign(weight=weights).query("wealth < 999_999")
    np.testing.assert_array_equal(dropped.density, read().density)


def test_dynamics_command(cli, synthetic):
    found = cli("dynamics", "example", "--bootstrap", 20, "--until", 2019, "--json").data
    assert found["status"] == "ok" and found["synthetic"] and "synthetic" in found["warnings"][0]
    assert found["bins"]["wealth_bin"] == list(range(-8, 83))
    np.testing.assert_allclose(found["bins"]["consumption_mean"], synthetic.consumption_mean)
    np.testing.assert_allclose(found["decomposition"]["growth"], model.decompose(synthetic)["growth"])
    assert found["counterfactuals"]["years"][-1] == 2019
    printed = cli("dynamics", "example", "--breaks", "none", "--bandwidth", "income=5", "--robustness").stdout
    assert "mean 1962-2019" in printed and "range over bandwidths" in printed


def test_wealth_tax_command(cli, synthetic):
    options = "--threshold", 7e6, "--currency", "--avoidance", 2, "--saving", 0.5, "--grid", "--json"
    found = cli("wealth-tax", "example", *options).data
    economy = model.long_run_economy(synthetic, model.WealthTax([100.0], [0.0]), avoidance=2, saving=0.5)
    np.testing.assert_allclose(found["revenue"], model.laffer_curve(economy, found["rates"]))
    assert found["peak_revenue"] == pytest.approx(found["moments"]["revenue"])
    assert found["peak_rate"] == pytest.approx(found["grid"]["peak_rate"][3][0])
    passive = cli("wealth-tax", "example", "--avoidance", 0, "--saving", 0, "--json").data
    assert passive["peak_rate"] is None and "no peak" in passive["warnings"][-1]


@pytest.mark.full
def test_dynamics_command_simulates_mobility_and_draws(cli, tmp_path):
    options = "--bootstrap", 20, "--until", 2019, "--mobility", 1, "--json", "--out", tmp_path
    assert np.all(np.diff(cli("dynamics", "example", *options).data["mobility"]["median"]) > 0)
    pictures = {"phase_portraits", "consumption", "counterfactuals", "mobility"}
    assert {path.stem for path in tmp_path.glob("*.png")} == pictures


@pytest.mark.full
def test_wealth_tax_command_takes_brackets_and_a_rebate_and_draws(cli, tmp_path):
    options = "--bracket", "10=0.01", "--rate", 0.03, "--rebate", "--grid", "--json", "--out", tmp_path
    found = cli("wealth-tax", "example", *options).data
    assert found["revenue"][0] > 0
    assert found["moments"]["rebate"] == pytest.approx(found["revenue"][6])
    assert {path.stem for path in tmp_path.glob("*.png")} == {"laffer_curve", "estate_tax", "peak_rates"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("dynamics nowhere", "cannot read the folder nowhere"),
        ("dynamics example --breaks soon", "--breaks needs a number"),
        ("dynamics example --range 5", "LOW:HIGH"),
        ("dynamics example --top 1", "top must be a fraction"),
        ("dynamics example --until 99999", "until must be"),
        ("wealth-tax example --threshold 50000000", "add --currency"),
        ("wealth-tax example --avoidance -1", "avoidance must be in"),
        ("wealth-tax example --bracket 500=0.01", "below --threshold"),
        ("wealth-tax example --year 1900", "no histogram for 1900"),
        ("replicate blanchet --data example", "not Blanchet's US data"),
    ],
)
def test_bad_options_exit_with_their_cause(cli, arguments, cause, tmp_path, monkeypatch, written):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(written, "example")
    result = cli(*arguments.split())
    assert result.exit_code == 2 and cause in result.stderr
