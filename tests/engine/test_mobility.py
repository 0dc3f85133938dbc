"""Mobility is that of the policy, and not of the lotteries that put people on nodes."""

import numpy as np
import pytest

import hetjax as hj
from tests.engine import economies
from tests.engine.near import approx
from tests.grids import ROUGH_GRIDS

pytestmark = ROUGH_GRIDS
RANKS = [0, 0.7, 0.9, 1]


def test_the_chance_of_leaving_a_group_is_the_same_on_a_coarse_grid():
    """A simulation gives 0.0176, 0.0293 and 0.0369. The lotteries alone give 0.067 for the last."""
    steady = hj.solve(hj.replace(hj.load("krusell-smith"), {"grid.points": 120}))
    assert list(1 - np.diag(steady.mobility())[:3]) == approx([0.0174, 0.0291, 0.0369], abs=5e-4)


@pytest.mark.full
@pytest.mark.parametrize(
    "economy",
    [
        economies.Savers,
        economies.TwoAssets,
        economies.Entrepreneurs,
        lambda: hj.load("life-cycle"),
        lambda: hj.load("aiyagari-1994"),
    ],
)
def test_a_years_mobility_is_that_of_a_long_panel(economy):
    steady, households, periods = hj.solve(economy()), 15_000, 120
    panel = steady.simulate(households, periods, seed=1).assign(one=1.0)
    # The first periods are left out, as the panel starts on the nodes.
    wealth, person, weight = (
        panel[name].to_numpy().reshape(households, periods)[:, 70:]
        for name in ("wealth", "household", "weight" if "weight" in panel else "one")
    )
    order, ranks = np.argsort(wealth, 0), np.empty_like(wealth)
    np.put_along_axis(ranks, order, np.take_along_axis(weight, order, 0).cumsum(0) / weight.sum(0), 0)
    groups, lives = np.searchsorted(RANKS[1:-1], ranks), np.diff(person) == 0
    counts = np.zeros((3, 3))
    np.add.at(counts, (groups[:, :-1][lives], groups[:, 1:][lives]), weight[:, :-1][lives])
    np.testing.assert_allclose(steady.mobility(1, RANKS), counts / counts.sum(1, keepdims=True), atol=0.004)
