import pytest

import hetjax as hj
from tests.grids import SMALL_PORTFOLIO


@pytest.fixture(scope="session")
def small():
    return lambda preset, changes=None: hj.replace(hj.load(preset), SMALL_PORTFOLIO | (changes or {}))


@pytest.fixture(scope="session")
def small_options():
    return [word for path, value in SMALL_PORTFOLIO.items() for word in ("--set", f"{path}={value}")]


@pytest.fixture(scope="session")
def economy(small):
    return small("us-1960s-gamma")


@pytest.fixture(scope="session")
def steady(economy):
    return hj.solve(economy)


@pytest.fixture(scope="session")
def patience(small):
    economy = small("us-1960s-beta")
    return economy, hj.solve(economy)
