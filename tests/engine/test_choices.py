"""Discrete choices, thresholds, and savings that jump."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine.language import jumps
from hetjax.numerics.monotone_search import exhaustive_argmax, monotone_argmax


@pytest.mark.parametrize(("length", "count"), [(1, 9), (16, 5), (31, 200)])
def test_the_monotone_search_finds_what_trying_everything_does(length, count):
    random = np.random.default_rng(length)
    nodes, later = jnp.linspace(0, 3, count), jnp.asarray(random.random((3, count)).cumsum(1) * 6 / count)

    def worth(cash, j):
        return jnp.log(cash - nodes[j]) + jnp.take_along_axis(later, j, -1)

    cash = random.uniform(-0.2, 4, (3, length)).round(1)  # unsorted, with ties, and some with no option
    quick, slow = (jax.jit(search, static_argnums=(0, 2)) for search in (monotone_argmax, exhaustive_argmax))
    np.testing.assert_array_equal(quick(worth, cash, count), slow(worth, cash, count))


@pytest.mark.full
def test_ten_times_the_nodes_try_about_ten_times_the_utilities():
    def tried(points):
        sizes, grid = [], hj.AssetGrid(high=10.0, points=points, crowding=6.0)

        def utility(consumption):
            jax.debug.callback(lambda: sizes.append(consumption.size))
            return jnp.log(consumption)

        nodes = grid.nodes
        jax.jit(lambda: hj.upper_envelope(grid, 1 + nodes, 1 + 2 * nodes, utility, jnp.log1p(nodes)))()
        jax.effects_barrier()
        return sum(sizes)

    assert tried(4000) < 15 * tried(400)


@pytest.mark.parametrize(
    "utility",
    [lambda c: jnp.log(c) + jnp.tanh(3 * (c - 3)), lambda c: jnp.linspace(0.3, 9, 40) * jnp.log(c)],
    ids=["not concave", "by node"],
)
@pytest.mark.full
def test_savings_that_fall_as_cash_rises_are_found_too(utility):
    grid, cash = hj.AssetGrid(high=10.0, points=400, crowding=0.0), np.linspace(3, 6, 40)
    tried = np.linspace(0, 6, 6001)[:, None]
    cash = cash if utility(1.0).ndim else cash - 1
    best = tried[np.nanargmax(utility(cash - tried) + 2 * np.log1p(tried), 0), 0]
    assert np.diff(best).min() < -0.05
    savings, _ = jax.jit(lambda: hj.maximize(grid, cash, utility, 2 * jnp.log1p(grid.nodes)))()
    np.testing.assert_allclose(savings, best, atol=2e-3)


@pytest.mark.full
def test_jumping_savings_are_the_best_on_any_rising_nodes():
    def later(savings):
        return jnp.log(1 + savings) + 0.5 * jnp.tanh(2 * (savings - 3))

    @jax.jit
    def saved(nodes):
        return jumps.jumping_savings(nodes, cash, nodes + 1 / jax.vmap(jax.grad(later))(nodes), jnp.ones(()))

    cash, tried = np.linspace(0.2, 9, 45), np.linspace(0, 10, 100_001)
    best = tried[(np.log(np.maximum(cash[:, None] - tried, 1e-300)) + np.asarray(later(tried))).argmax(1)]
    near = np.expm1(np.linspace(0, np.log(11), 600))
    for far in (np.linspace(10.1, 11, 600), np.linspace(10.1, 1e4, 600)):
        found = saved(np.append(near, far))
        # The cells of these two hold the corner at the limit and the jump, so they have a mean of both sides.
        np.testing.assert_allclose(np.delete(found, [4, 19]), np.delete(best, [4, 19]), atol=5e-3)
        assert best[4] <= found[4] < 0.02 and best[19] - 0.1 < found[19] <= best[19]


def test_a_barred_option_has_no_part_in_values_or_derivatives():
    def both(values, scale):
        best, chances = hj.logit(values, scale)
        return jnp.append(best, chances[:2])

    slopes = jax.jit(jax.jacrev(both, (0, 1)))
    (in_values, in_scale), without = slopes(np.array([1, 0.5, -np.inf]), 0.2), slopes(np.array([1, 0.5]), 0.2)
    assert in_scale[0] == pytest.approx(0.2685, abs=5e-5)
    np.testing.assert_allclose(in_scale, without[1])
    np.testing.assert_allclose(in_values, np.pad(without[0], [(0, 0), (0, 1)]))
    nothing = np.full(2, -np.inf)
    np.testing.assert_array_equal(jax.jit(both)(nothing, 0.2), [-np.inf, 0.5, 0.5])
    assert slopes(nothing, 0.2)[1].tolist() == [0, 0, 0]


@pytest.mark.parametrize("scale", [-0.1, 0.0, np.array([0.1, -0.1])])
def test_a_scale_that_is_not_positive_is_refused(scale):
    with pytest.raises(hj.ModelError, match="scale of hj.logit must be positive"):
        hj.logit(np.eye(2), scale)
    assert np.isnan(jax.jit(hj.logit)(np.eye(2), scale)[1][:, 1]).all()


@pytest.mark.parametrize("crra", [1.0, 2.0, 3.0])
@pytest.mark.parametrize("floor", [0.0, 1e-9])
def test_a_value_that_falls_without_bound_blurs_only_its_threshold(crra, floor):
    @jax.jit
    def choose(nodes, threshold):
        own = jnp.where(nodes + floor > 0, hj.crra_utility(nodes + floor, crra), -jnp.inf)
        values = jnp.stack([jnp.full_like(own, hj.crra_utility(threshold, crra)), own])
        return values, *hj.logit(values, jumps.blur(values[1] - values[0]))

    nodes = 20 * np.expm1(np.linspace(0, 5, 200)) / np.expm1(5)
    values, best, chances = choose(nodes, 2.0)
    np.testing.assert_allclose(best, np.max(values, 0), atol=5e-3)
    assert chances[1, nodes < 1.5].max() < 1e-5
    # The length of the grid that takes the second option falls one for one as the threshold rises.
    widths = np.gradient(nodes)
    taken = [widths @ np.asarray(choose(nodes, at)[2][1]) for at in np.linspace(2, 2.1, 21)]
    np.testing.assert_allclose(np.diff(taken) / 0.005, -1, rtol=0.03)


class Threshold(hj.HetModel):
    """Wealth does not depend on the choice, so the share who take it is that above the threshold."""

    threshold: float = 2.0
    earnings: hj.MarkovChain = hj.MarkovChain(persistence=0.9, persistent_sd=0.4, states=3)
    grid: hj.AssetGrid = hj.AssetGrid(high=50.0, points=150, crowding=5.0)

    def household(self, marginal_value, now):
        cash = 1.02 * self.grid.nodes + self.earnings.by_state
        savings = self.grid.savings(cash, self.grid.nodes + 1 / (0.96 * self.earnings.expect(marginal_value)))
        _, chances = hj.logit(jnp.stack([0 * cash, self.grid.nodes - self.threshold + 0 * cash]), 0.001)
        moves = [self.grid.lottery(savings), self.earnings.move()]
        return hj.Step(1.02 / (cash - savings), moves, {"taking": chances[1]})


@pytest.mark.full
def test_a_taste_scale_far_under_a_cell_leaves_no_grid_noise_in_derivatives():
    steady = hj.solve(Threshold(), check=False)
    slope = jax.jit(jax.grad(lambda it: steady.with_derivatives(Threshold(it)).moments["taking"]))
    density = (steady.distribution.cdf(2.2) - steady.distribution.cdf(1.8)) / 0.4
    np.testing.assert_allclose([slope(it) for it in np.linspace(1.9, 2.1, 21)], -density, rtol=0.1)
