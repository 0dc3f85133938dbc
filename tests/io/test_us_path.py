"""The built-in path `us-1967-2012`, and how it follows from its sources."""

import numpy as np
import pandas
import pytest

import hetjax as hj
from hetjax.io.path_file import read_path

ASSETS = ["housing", "public_equity", "private_equity"]


def derived_path(folder):
    def series(name):
        return pandas.read_csv(folder / f"{name}.csv", index_col="year").reindex(years).ffill()

    years = pandas.RangeIndex(1967, 2015, name="year")
    earnings, taxes, returns = map(series, ["earnings_process", "marginal_tax_rates", "excess_returns"])
    schedule = pandas.read_csv(folder / "table6_return_schedule.csv")
    change = (returns - returns.loc[1967])[ASSETS].to_numpy()
    weights = schedule[[f"weight_{asset}" for asset in ASSETS]].to_numpy()
    means = schedule["mean_excess_return_1967"].to_numpy() + change @ weights.T
    columns = {
        "earnings.persistent_sd": earnings["sd_persistent"],
        "earnings.transitory_sd": earnings["sd_transitory"],
        "earnings.pareto": earnings["pareto_coefficient"],
        "taxes.marginal.0": np.interp(years, [1967, 2000], [0.167, 0.13]),
        **{f"taxes.marginal.{knot}": taxes[rate] for knot, rate in enumerate(taxes, 1)},
        "taxes.gains": series("capital_gains_tax")["effective_rate"],
        **{f"returns.mean.{knot}": mean for knot, mean in enumerate(means.T)},
    }
    return pandas.DataFrame(columns, index=years).round(6)


@pytest.fixture(scope="module")
def economy():
    return hj.load("hks-1967")


@pytest.fixture(scope="module")
def path(economy):
    return read_path("us-1967-2012", economy)


def test_the_path_starts_at_the_1967_economy(path, economy):
    assert path["year"][0] == 1967
    assert len(path) == 23
    for name in path.keys() - {"year"}:
        assert path[name][0] == hj.get(economy, name), name


def test_the_path_follows_from_its_sources(path, shared_data):
    derived = derived_path(shared_data / "hks").reset_index()
    assert list(path) == list(derived)
    for name, values in path.items():
        np.testing.assert_allclose(values, derived[name], rtol=0, atol=1e-12, err_msg=name)
