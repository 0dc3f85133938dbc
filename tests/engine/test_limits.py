"""Borrowing limits that differ by state, a dearer rate on debt, and the upper envelope."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.numerics.upper_envelope import Envelope
from tests.engine.near import approx

GRID = hj.AssetGrid(high=10.0, points=300, crowding=0.0)
CASH = np.linspace(0.2, 9, 400)


class Borrowers(hj.HetModel):
    """The value is marginal utility, which has no jump at zero wealth, as the marginal value has."""

    spread: float = 0.05
    pledge: float = 0.6
    earnings: hj.MarkovChain = hj.MarkovChain(levels=[0.7, 1.3], transition=[[0.8, 0.2], [0.2, 0.8]])
    grid: hj.AssetGrid = hj.AssetGrid(
        low=-0.8, high=20.0, points=400, crowding=3.0, weights="cubic", node_at_zero=True
    )

    def household(self, marginal_utility, now):
        assets, later = self.grid.nodes, 0.93 * self.earnings.expect(marginal_utility)
        cash = (1.02 + self.spread * (assets < 0)) * assets + self.earnings.by_state
        needed, in_debt = (assets + (gross * later) ** -0.5 for gross in (1.02, 1.02 + self.spread))
        limit = -self.pledge * self.earnings.by_state
        savings = self.grid.savings(cash, needed, limit=limit, needed_in_debt=in_debt)
        outputs = {"savings": savings, "debt": jnp.maximum(-savings, 0), "at_zero": savings == 0}
        return hj.Step((cash - savings) ** -2, [self.grid.lottery(savings), self.earnings.move()], outputs)


def by_value_iteration(spread, pledge):
    """Return mean savings, debt and the share at zero, where savings are chosen among close nodes."""
    assets, earnings = np.arange(-400, 1500) / 500, np.array([0.7, 1.3])[:, None, None]
    chain = np.array([[0.8, 0.2], [0.2, 0.8]])
    spent = ((1.02 + spread * (assets < 0)) * assets)[:, None] + earnings - assets
    utility = np.where(
        (spent > 0) & (assets >= -pledge * earnings - 1e-9), -1 / np.maximum(spent, 1e-9), -1e9
    )
    value, rows = np.zeros((2, len(assets))), np.arange(2)[:, None]
    for _ in range(15):
        best = (utility + 0.93 * (chain @ value)[:, None]).argmax(2)
        flow = np.take_along_axis(utility, best[..., None], 2)[..., 0]
        for _ in range(100):
            value = flow + 0.93 * (chain @ value)[rows, best]
    mass = np.full(value.shape, 1 / value.size)
    for _ in range(500):
        mass = chain.T @ np.stack([np.bincount(*row, len(assets)) for row in zip(best, mass, strict=True)])
    saved = assets[best]
    return {
        "savings": (mass * saved).sum(),
        "debt": -(mass * saved)[saved < 0].sum(),
        "at_zero": mass[saved == 0].sum(),
    }


@pytest.mark.parametrize(("spread", "pledge"), [(0.05, 0.6), (0.25, 0.6)])
def test_limits_by_state_and_a_dearer_debt_agree_with_value_iteration(spread, pledge):
    steady = hj.solve(Borrowers(spread, pledge), check=False)
    theirs = by_value_iteration(spread, pledge)
    assert {name: steady.moments[name] for name in ("savings", "debt")} == approx(
        {name: theirs[name] for name in ("savings", "debt")}, abs=2e-3
    )
    assert steady.moments["at_zero"] == approx(theirs["at_zero"], abs=0.01)
    assert np.abs(steady.people.nodes).min() < 1e-14
    assert (steady.people["savings"] >= -pledge * np.array([[0.7], [1.3]]) - 1e-14).all()


@jax.jit
def enveloped(heights, places):
    def later(savings):
        return jnp.log1p(savings) + heights @ jnp.tanh(3 * (savings - places))

    def utility(consumption):
        return jnp.log(consumption) - 0.1 / consumption

    marginal, nodes = jax.vmap(jax.grad(later))(GRID.nodes), GRID.nodes
    needed = nodes + (1 + jnp.sqrt(1 + 0.4 * marginal)) / (2 * marginal)
    tried = jnp.linspace(0, 10, 20_001)
    worth = jnp.where(CASH[:, None] > tried, utility(CASH[:, None] - tried), -jnp.inf) + jax.vmap(later)(
        tried
    )
    found = hj.upper_envelope(GRID, jnp.asarray(CASH), needed, utility, jax.vmap(later)(nodes))
    return found, (tried[worth.argmax(1)], worth.max(1))


@given(
    st.lists(st.floats(0.0, 0.3), min_size=4, max_size=4),
    st.lists(st.floats(0.5, 6.0), min_size=4, max_size=4),
)
def test_the_envelope_is_the_best_of_any_number_of_overlapping_solutions(heights, places):
    (savings, value), (best, most) = enveloped(np.array(heights), np.array(places))
    np.testing.assert_allclose(value, most, atol=2e-4)
    # In a cell that holds a jump, the savings lie between its two sides.
    padded = np.pad(best, 1, "edge")
    assert (savings >= padded[:-2] - 0.03).all() and (savings <= padded[2:] + 0.03).all()


def test_mean_savings_move_with_a_jump_as_it_passes_the_nodes():
    def total(height):
        (savings, _), (best, _) = enveloped(jnp.array([height, 0, 0, 0]), jnp.full(4, 3.0))
        return savings.mean(), best.mean()

    heights = np.linspace(0.2, 0.3, 21)
    slopes = [jax.jvp(total, (height,), (1.0,))[1][0] for height in heights]
    (low, best_low), (high, best_high) = total(0.2), total(0.3)
    assert np.trapezoid(slopes, heights) == approx(high - low, rel=0.01)
    # Brute force puts all of a node's people on one side of the jump, which is about 2 wide.
    assert [low, high] == approx([best_low, best_high], abs=2 / len(CASH))
    assert min(slopes) > 0.7 * max(slopes)


@pytest.mark.parametrize("weight", [0.2, 1.5], ids=["from the limit", "from above it"])
def test_the_two_sides_of_a_jump_part_and_meet_continuously(weight):
    """A prize for saving 2 makes savings jump. The lottery between the sides must never jump itself."""
    nodes = jnp.linspace(0.0, 4.0, 2001)

    def later(savings):
        return weight * jnp.log(1 + savings) + jax.nn.sigmoid(10 * (savings - 2))

    slopes = jax.vmap(jax.grad(later))(nodes)
    problem = Envelope(nodes, nodes + 1 / slopes, later(nodes), slopes, jnp.log)
    below, mean, above = problem.in_cells(jnp.linspace(2.0, 4.5, 20001)[:, None], keeps_marginal_utility=True)
    variance = np.ravel((mean - below) * (above - mean))
    assert variance.max() > 0.1 and variance[0] == variance[-1] == 0
    # A jump would be as large between near points as between far ones.
    assert np.abs(np.diff(variance)).max() < 0.2 * np.abs(np.diff(variance[::10])).max()
