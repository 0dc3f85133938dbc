"""Newton's steps must end where plain iteration does, even on grids that are far too long."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from hetjax.engine.aggregate_risk.economy import without_cycle
from hetjax.engine.steady_state.equations import Stationary
from hetjax.engine.steady_state.value import solve_value
from hetjax.numerics.relative import has_ripples
from hetjax.replication.aggregate_risk import DRIFTING_BETA
from tests.engine.near import approx

LONG_GRID = {"grid.high": 2.0**18, "grid.points": 120, "grid.crowding": 12.0}
BY_ITERATION = hj.Solver(method="iteration")


def drifting(spread, benefit, grid):
    """The economy with no cycle, and Krusell and Smith's discount factors `spread` times as far apart."""
    levels = spread * np.array(DRIFTING_BETA["patience.levels"])
    changes = DRIFTING_BETA | {"patience.levels": levels, "government.benefit": benefit} | grid
    return without_cycle(hj.replace(hj.load("aggregate-risk"), changes))


def test_a_jump_is_no_ripple():
    falling = np.linspace(2.0, 1.0, 12)
    assert not has_ripples(falling + (np.arange(12) > 5))
    assert not has_ripples({"short": np.array([1.0, 2.0, 1.0]), "flat": 1 + 1e-9 * (-1) ** np.arange(12)})
    assert has_ripples((falling, falling + np.pad([-0.2, 0.4, -0.1, 0.1], 4)))


@pytest.mark.parametrize(("spread", "benefit"), [(1.0, 0.0), (1.5, 0.09)])
def test_values_from_no_guess_are_those_of_plain_iteration(spread, benefit):
    """Here the boldest steps settle on a consumption that falls by a third from one node to the next."""
    economy = drifting(spread, benefit, LONG_GRID)
    capital = 1.02 * economy.unknowns["assets"].above
    period = Stationary.of(economy, solver=None).period({"assets": capital})
    ours, theirs = (
        solve_value(solver, period, period.first_value(), 1e-10)[0] for solver in (hj.Solver(), BY_ITERATION)
    )
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-6)


@pytest.mark.parametrize(("spread", "benefit"), [(0.8, 0.0), (1.2, 0.0), (1.5, 0.0), (1.5, 0.09)])
def test_a_long_grid_finds_the_capital_of_a_chosen_one(spread, benefit):
    on_long, on_chosen = (
        hj.solve(drifting(spread, benefit, LONG_GRID), check=False),
        hj.solve(drifting(spread, benefit, {})),
    )
    assert on_long.moments["assets"] == approx(on_chosen.moments["assets"], rel=3e-4)


@settings(max_examples=6)
@given(st.floats(0.9, 0.97), st.floats(1.0, 5.0), st.floats(0.0, 0.95), st.floats(0.3, 1.0))
def test_the_default_equilibrium_is_that_of_plain_iteration(beta, crra, persistence, risk):
    changes = {"preferences.beta": beta, "preferences.crra": crra, "earnings.persistence": persistence}
    steady = hj.solve(hj.replace(hj.load("krusell-smith"), changes | {"earnings.persistent_sd": risk}))
    plain = hj.solve(steady.economy, solver=BY_ITERATION, check=False)
    for name in ("capital", "gini", "top_1"):
        assert steady.moments[name] == approx(plain.moments[name], rel=1e-6)
