import numpy as np
import pytest

import hetjax as hj


@pytest.fixture(scope="package")
def baseline():
    return hj.load("atkeson-irie")


@pytest.fixture(scope="package")
def coarse(baseline):
    """Few enough steps to take one by one, and more than the inversion has terms."""
    return hj.replace(baseline, {"grid.time_step": 1 / 200, "diversified.sd": 0.15})


@pytest.fixture(scope="package")
def paper_step():
    """Equations A1 to A3, E1 and E2 as printed, on the types' densities g[type, node]. It shares no code."""

    def operator(economy):
        dt, max_sd, family = 1 / economy.grid.steps, economy.grid.max_sd, economy.family
        sd = np.array([[family.sd], [economy.diversified.sd]])
        mu = np.array([[family.growth], [economy.diversified.growth]]) - sd**2 / 2
        spacing = max_sd * np.sqrt(2 * dt)
        up = (sd**2 + mu**2 * dt + mu * spacing) / (4 * max_sd**2)
        down = (sd**2 + mu**2 * dt - mu * spacing) / (4 * max_sd**2)
        stay = 1 - dt * float(family.exit_rate) * np.array([[1], [family.share / (1 - family.share)]])

        def step(g):
            moved = (1 - up - down) * g
            moved[:, 1:] += up * g[:, :-1]
            moved[:, :-1] += down * g[:, 1:]
            moved[:, :1] += down * g[:, :1]
            moved[:, -1:] += up * g[:, -1:]
            return stay * moved + (1 - stay) * moved[::-1]

        return step

    return operator
