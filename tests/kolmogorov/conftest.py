import pytest

import hetjax as hj
from hetjax.models import kolmogorov as model


@pytest.fixture(scope="session")
def synthetic():
    return model.estimate_dynamics(model.example())


@pytest.fixture(scope="session")
def us(shared_data):
    return model.estimate_dynamics(hj.read_dynamics(shared_data / "blanchet"))
