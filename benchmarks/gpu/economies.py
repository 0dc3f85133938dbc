"""The economies that the jobs solve, each at its full size or `small`."""

from typing import Any

import hetjax as hj
from benchmarks.random_economies import SMALL


def hks(small: bool) -> Any:
    """Return `hks-1967`, on tiny grids if `small`."""
    return hj.replace(hj.load("hks-1967"), SMALL if small else {})


def textbook(small: bool) -> Any:
    """Return `aiyagari-1994`, on tiny grids if `small`."""
    sizes = {"grid.policy_points": 24, "grid.distribution_points": 36, "grid.top": 300.0}
    return hj.replace(hj.load("aiyagari-1994"), sizes if small else {})


SMALL_GALLERY = {
    "krusell-smith": {"grid.points": 30, "earnings.states": 3},
    "labour": {"grid.points": 30, "earnings.states": 3},
    "hank": {"grid.points": 30, "earnings.states": 3},
    "two-asset": {"liquid.points": 14, "illiquid.points": 24},
    "life-cycle": {"grid.points": 30},
    "entrepreneurs": {"grid.points": 80, "credit.leverage": 1.25},
    "housing": {"grid.points": 40, "earnings.states": 2},
    "risky-assets": {"grid.points": 30},
    "aggregate-risk": {"grid.points": 40},
}


def gallery(name: str, small: bool) -> Any:
    """Return the gallery's preset `name`, on tiny grids if `small`."""
    return hj.replace(hj.load(name), SMALL_GALLERY[name] if small else {})


def portfolio(small: bool) -> Any:
    """Return `us-1960s-gamma`, on tiny grids if `small`."""
    sizes = {"grid.policy_points": 20, "grid.distribution_points": 80, "grid.top": 1e5}
    return hj.replace(hj.load("us-1960s-gamma"), sizes if small else {})


def dynasties(small: bool) -> Any:
    """Return `atkeson-irie`, whose steady state has a closed form, and so only one size."""
    return hj.load("atkeson-irie")


def taxed(small: bool) -> Any:
    """Return the long run of `kolmogorov`'s synthetic data under a wealth tax. It has only one size."""
    model = hj.kolmogorov
    dynamics, tax = model.estimate_dynamics(model.example()), model.WealthTax([100.0], [0.03])
    return model.long_run_economy(dynamics, tax, avoidance=1.5, saving=0.5, rebate=0.8)
