"""The policies that the Fortran of Cocco, Gomes and Maenhout stores, and the economy that it solves."""

from typing import Any

import numpy as np

import hetjax as hj
from hetjax.models.risky_assets import EARNINGS, Economy

# By age and cash: consumption, and the share in stocks. They are from github.com/econ-ark/CGMPortfolio.
CASH = (30.0, 50.0, 100.0, 200.0)
STORED = {
    20: ((18.25, 0.89), (22.0, 0.77), (27.0, 0.75), (32.25, 0.76)),
    30: ((23.0, 1.0), (26.5, 1.0), (29.75, 1.0), (33.75, 0.89)),
    40: ((24.0, 1.0), (26.5, 1.0), (29.0, 1.0), (33.0, 0.87)),
    55: ((22.0, 1.0), (23.5, 1.0), (26.0, 1.0), (30.25, 0.68)),
    65: ((18.5, 1.0), (20.0, 1.0), (23.25, 0.82), (28.5, 0.53)),
    75: ((19.0, 1.0), (21.0, 1.0), (24.75, 0.74), (31.0, 0.47)),
    90: ((20.25, 1.0), (23.25, 0.97), (29.25, 0.54), (40.75, 0.33)),
}
# The program draws its "permanent" shock afresh every year, which leaves one shock whose log has a mean of 0.
_VARIANCE, _POINTS = 0.08445, 3


def economy() -> Any:
    """Return `risky-assets` with the preferences and the shocks of the authors' program."""
    nodes, weights = hj.numerics.gauss_hermite(_POINTS)
    changes = {
        "preferences.eis": 0.1,
        "earnings.by_age": np.array(EARNINGS) * (weights @ np.exp(np.sqrt(_VARIANCE) * nodes)),
        "earnings.persistent_sd": 0.0,
        "earnings.states": 2,
        "earnings.transitory_sd": np.sqrt(_VARIANCE),
        "earnings.transitory_points": _POINTS,
        "returns.points": _POINTS,
    }
    return hj.replace(Economy(), changes)


def policies(steady: hj.SteadyState) -> np.ndarray:
    """Return consumption and the share in stocks, by [age, cash, those two], at the `STORED` points."""
    assert steady.people.shocks is not None
    # With the lowest income, cash starts below all of those points.
    lowest = {name: np.asarray(it)[:, 0, 0] for name, it in steady.people.shocks.outputs.items()}
    rows = np.array(list(STORED)) - int(steady.economy.life.first_age)
    consumption, savings, stocks = (lowest[name][rows] for name in ("consumption", "savings", "stocks"))
    spent, held = hj.interp(np.array(CASH), consumption + savings, np.stack([consumption, stocks]))
    return np.stack([spent, held / (np.array(CASH) - spent)], -1)
