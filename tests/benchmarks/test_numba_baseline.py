import pytest

import hetjax as hj
from benchmarks import numba_baseline

# From a separate solver, with lotteries on 700 policy and 1,800 distribution points.
SINGLE_BETA = {"top_10": 0.6785, "top_1": 0.2287, "top_0_1": 0.1009, "top_0_01": 0.0615, "bottom_50": 0.0402}


@pytest.mark.full
def test_the_baseline_solves_the_economy_to_the_accuracy_of_its_grids():
    found = numba_baseline.solve(hj.load("hks-1967-single-beta"))
    assert found["capital"] == pytest.approx(5.496, rel=2e-3)
    assert found["base_return"] == pytest.approx(0.03381, abs=1e-4)
    assert found["transfer"] == pytest.approx(0.2128, rel=2e-3)
    assert {name: found[name] for name in SINGLE_BETA} == pytest.approx(SINGLE_BETA, abs=3e-3)
