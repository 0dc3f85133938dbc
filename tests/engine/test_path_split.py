"""A path's direct effect, and its effect through behaviour."""

import numpy as np
import pytest

import hetjax as hj
from tests.expected_warnings import SMALL_CASES
from tests.grids import TINY_TEXTBOOK

pytestmark = pytest.mark.full


@pytest.mark.parametrize(("name", "grid"), [("krusell-smith", {}), ("aiyagari-1994", TINY_TEXTBOOK)])
@SMALL_CASES
def test_the_parts_of_a_small_change_add_up_to_the_paths_own(name, grid):
    """The Gini's parts nearly cancel, so the change must be tiny for their interaction to vanish."""
    changes = {"year": [0, 1], "technology.productivity": [1.0, 1.00005]}
    path = hj.transition(hj.replace(hj.load(name), grid), changes, periods=30)
    parts = path.split()
    np.testing.assert_allclose(parts.total["gini"], path.moments["gini"], atol=1e-8)
    for moment in ("mean_wealth", "gini"):
        total, direct, behaviour = (
            it[moment] - it[moment][0] for it in (parts.total, parts.direct, parts.behaviour)
        )
        size = np.abs(total).max()
        assert min(np.abs(direct).max(), np.abs(behaviour).max()) > 0.1 * size
        np.testing.assert_allclose(direct + behaviour, total, atol=0.02 * size)


@SMALL_CASES
def test_news_acts_only_through_behaviour_until_prices_move():
    """Capital is in place when the news comes, so that year's prices, and its budgets, are the old ones."""
    changes = {"year": [0, 1, 2], "technology.productivity": [1.0, 1.0, 1.05]}
    parts = hj.transition(hj.load("krusell-smith"), changes, periods=5).split()
    wealth = parts.total["mean_wealth"]
    assert wealth[2] < 0.999 * wealth[0]
    assert float(parts.direct["mean_wealth"][2]) == pytest.approx(float(wealth[0]), rel=1e-7)
    assert float(parts.behaviour["mean_wealth"][2]) == pytest.approx(float(wealth[2]), rel=1e-7)
