"""The preset of today's US."""

import numpy as np
import pytest

import hetjax as hj
from hetjax.io.files.model_file import read_document
from hetjax.io.path_file import read_path

SHARES = ["top_10", "top_1", "top_0_1", "bottom_50", "negative_share"]
TARGETS = read_document("us-2022")["estimate"]["targets"]


def test_its_taxes_and_earnings_are_the_last_of_the_us_path():
    economy = hj.load("us-2022")
    for key, values in read_path("us-1967-2012", economy).items():
        assert key.startswith(("year", "returns")) or hj.get(economy, key) == values[-1]


def test_its_targets_are_the_surveys(shared_data):
    found = hj.data_moments(shared_data / "us" / "scf_2022.csv", moments=SHARES, replicates=0).moments
    assert {name: TARGETS[name] for name in SHARES} == pytest.approx(found, abs=5e-5)


@pytest.mark.full
def test_it_meets_them_whatever_the_cap_on_wealth():
    economy = hj.load("us-2022")
    moments, wider = (hj.solve(hj.replace(economy, {"grid.top": top})).moments for top in (1e6, 1e9))
    assert np.sqrt(np.mean([(moments[name] - TARGETS[name]) ** 2 for name in SHARES])) < 0.005
    assert float(moments["capital_to_net_output"]) == pytest.approx(6.41, abs=0.01)
    assert moments["pareto_exponent"] > 1.2
    assert max(abs(moments[name] - wider[name]) for name in SHARES) < 0.0015
