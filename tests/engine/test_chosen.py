"""A state that people choose."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import hetjax as hj
from hetjax.engine.language.chosen import chances_in_cells


class Housing(hj.HetModel):
    """Owners may borrow, and renters may not. All spend a fixed share of what they could.

    Nothing guards against an option that is out of reach, or against a renter in debt, who has none.
    """

    price: float = 3.0
    premium: float = 1.1
    taste_scale: float = 0.1
    earnings: hj.MarkovChain = hj.MarkovChain(levels=[0.3, 1.2], transition=[[0.9, 0.1], [0.1, 0.9]])
    tenure: hj.Chosen = hj.Chosen(values=[0, 1])
    grid: hj.AssetGrid = hj.AssetGrid(low=-2.0, high=8.0, points=81, crowding=0.0)

    def options(self):
        """Return the consumption and the savings of each."""
        owns, will_own = self.tenure.by_state, self.tenure.options
        cash = self.grid.nodes + self.earnings.by_state + self.price * (owns - will_own)
        spare = cash + 1.5 * will_own - 0.1 * (owns != will_own)
        return 0.3 * spare, 0.7 * spare - 1.5 * will_own

    def household(self, value, now):
        consumption, savings = self.options()
        later = self.tenure.by_option(self.earnings.expect(value))
        utility = -((consumption * self.premium**self.tenure.options) ** -0.5)
        values = utility + 0.9 * hj.interp(savings, self.grid.nodes, later)
        best, chances = self.tenure.choose(values, self.taste_scale, available=consumption > 0)
        moves = [self.tenure.move(chances, [self.grid.lottery(it) for it in savings]), self.earnings.move()]
        outputs = {"owners": chances[1], "spending": self.tenure.mean(chances, consumption)}
        return hj.Step(best, moves, outputs | {"owned": self.tenure.by_state})


def test_taste_shocks_give_logit_chances_among_the_options_within_reach():
    tenure, values = Housing().tenure, np.array([[1.0, 1.0, np.nan, 2.0], [0.5, -np.inf, 3.0, 1.0]])
    available = np.array([True, True, False, False]) | np.array([[False] * 4, [False, False, True, False]])

    def chosen(scale):
        return tenure.choose(values[:, None, None], scale, available[:, None, None])

    (best, chances), (slope, _) = jax.jit(lambda scale: jax.jvp(chosen, (scale,), (1.0,)))(0.2)
    np.testing.assert_allclose(best[0, 0], [0.2 * logsumexp([5, 2.5]), 1, 3, -np.inf])
    np.testing.assert_allclose(chances[:, 0, 0].T, [softmax([5, 2.5]), [1, 0], [0, 1], [0, 0]])
    np.testing.assert_allclose(slope[0, 0], [0.2685, 0, 0, 0], atol=5e-5)


def test_without_taste_shocks_the_share_past_a_threshold_has_the_broad_slope():
    model = Housing()

    def owners(threshold):
        # An option's value falls without bound at the lowest node, which must not blur the choice there.
        gain = (model.grid.nodes - threshold).at[0].set(-1e12)
        return model.tenure.choose(jnp.stack([0 * gain, gain])[:, None, None])[1][1].sum() * 0.125

    thresholds = np.linspace(1, 2, 33)
    shares, slopes = jax.jit(jax.vmap(jax.value_and_grad(owners)))(thresholds + 1e-9)
    np.testing.assert_allclose(shares, 8.0625 - thresholds, atol=1e-8)
    np.testing.assert_allclose(slopes, -1)


def test_small_taste_shocks_leave_no_grid_noise_in_a_slope():
    model = Housing()

    def owners(threshold):
        gain = model.grid.nodes - threshold
        return model.tenure.choose(jnp.stack([0 * gain, gain])[:, None, None], 0.001)[1][1].sum() * 0.125

    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(owners)))(np.linspace(1, 2, 33)), -1, atol=0.02)


def test_options_out_of_reach_and_states_with_none_need_no_care():
    for scale in (0.1, 0.0):
        steady = hj.solve(Housing(taste_scale=scale), check=False)
        moments, mass = steady.moments, np.asarray(steady.people.mass)
        assert 0.05 < moments["owners"] < 0.95 and moments["owned"] == pytest.approx(float(moments["owners"]))
        assert np.abs(mass[:, 0, :15]).sum() < 1e-9 and mass.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda tenure: tenure.choose(np.ones((2, 2, 81))), "the 2 options on a first axis"),
        (lambda tenure: tenure.choose(np.ones((2, 1, 1, 1)), -0.1), "cannot be negative"),
        (lambda tenure: tenure.move(np.ones((2, 1, 1, 1)), [[]]), "a list of 2"),
        (lambda tenure: hj.Chosen([0, 1], [0.5, 0.6]), "at_entry must sum to 1"),
        (lambda tenure: hj.Chosen([0, 1]).options, "no field of a model"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(hj.ModelError, match=message):
        call(Housing().tenure)


@pytest.mark.full
def test_derivatives_paths_and_panels_agree_with_solves():
    def owners(premium):
        return hj.solve(Housing(premium=premium), check=False).moments["owners"]

    slope = float(owners(1.1001) - owners(1.0999)) / 2e-4
    assert jax.grad(owners)(1.1) == pytest.approx(slope, rel=1e-4)
    steady = hj.solve(Housing(), check=False)
    response = hj.jacobians(steady, 150)["owners"]["premium"]
    assert response[75].sum() == pytest.approx(slope, rel=1e-2)
    path = hj.transition(Housing(), {"year": [0, 1], "premium": [1.1, 1.15]}, periods=100, check=False)
    assert path.moments["owners"][-1] == pytest.approx(float(owners(1.15)), abs=1e-4)
    assert steady.simulate(4000, 20, 0)["tenure"].mean() == pytest.approx(
        float(steady.moments["owners"]), abs=0.02
    )


@pytest.mark.full
def test_people_choose_at_each_age():
    class Careers(hj.HetModel):
        life: hj.Ages = hj.Ages([1.0, 1.0, 0.0])
        job: hj.Chosen = hj.Chosen([0, 1])

        def household(self, value, now, age):
            pay = self.job.by_state - 1.5 * (self.job.options != self.job.by_state)
            best, chances = self.job.choose(pay + self.job.by_option(value))
            return hj.Step(best, self.job.move(chances), {"skilled": self.job.by_state})

        def first_value(self, now):
            return jnp.zeros(2)

    steady = hj.solve(Careers())
    np.testing.assert_allclose(steady.value, [[0.5, 3], [0, 2], [0, 1]])
    assert steady.moments["skilled"] == pytest.approx(2 / 3)
    assert steady.simulate(300, 3, 0)["job"].mean() == pytest.approx(2 / 3)


@pytest.mark.parametrize("first", [1e-9, 1e-4, 0.003, 0.0099])
def test_nobody_takes_an_option_that_leaves_almost_nothing_to_consume(first):
    consumption = first + 0.01 * np.arange(-5, 40)
    values = jnp.stack([jnp.full(45, -1.0), -1 / consumption])
    chances = chances_in_cells(values, jnp.stack([np.ones(45, bool), consumption > 0]), jnp.asarray(0.02))
    assert chances[1].max() < 1e-4
