"""Longer lives, winners, gains that cannot be measured, and negative masses."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.welfare.gains import by_wealth
from tests.engine import economies
from tests.engine.near import approx
from tests.grids import ROUGH_GRIDS

pytestmark = ROUGH_GRIDS


class Mortal(economies.LifeCycle):
    comfort: float = 0.0

    def household(self, marginal_value, now, age):
        step = super().household(marginal_value, now, age)
        utility = dataclasses.replace(step.utility, other=self.comfort * jnp.sqrt(self.comfort + 100))
        return hj.Step(step.value, step.moves.moves, step.outputs, utility)


class Youthful(hj.HetModel):
    """A constant chance of death, and no saving."""

    crra: float = 1.0
    survival: float = 0.97
    pay: hj.MarkovChain = hj.MarkovChain(levels=[2.0, 5.0], transition=[[0.9, 0.1], [0.0, 1.0]])

    def household(self, value, now):
        moves = hj.Branches((self.survival, self.pay.move()), (1 - self.survival, hj.Rebirth([1.0, 0.0])))
        return hj.Step(0 * value + 1, moves, {}, hj.Utility(self.pay.values, self.crra, 0.98))


def followed(model, survival=0.95, comfort=0.0):
    path = {"year": [0, 1], "age.survival.2": [0.95, survival], "comfort": [0.0, comfort]}
    return hj.transition(model, path, periods=8, horizon=12)


@pytest.mark.parametrize("crra", [0.99, 1, 1.01, 3])
def test_a_longer_life_is_judged_by_its_mean_utility_a_year(crra):
    model = Mortal(crra=crra)
    path = followed(model, survival=0.99)

    def certain_consumption(steady):
        """With β = 1 and no growth, an age's weight in a life is its share of the population."""
        spent, power = steady.people["consumption"], 1 - crra
        return (
            steady.people.mean(spent**power) ** (1 / power)
            if power
            else np.exp(steady.people.mean(np.log(spent)))
        )

    wanted, found = certain_consumption(path.last) / certain_consumption(path.first) - 1, path.welfare()
    compared = hj.compare(path.first, path.last, of="welfare")["economy 2"]["welfare"]
    assert [found.by_cohort[-1], compared] == approx([wanted, wanted], abs=2e-6)
    assert abs(found.mean_gain) < 0.01 < found.longer_life and "years of life" in str(found)


def test_the_path_of_a_longer_life_has_no_jump_at_log_utility():
    paths = [followed(Mortal(crra=crra), survival=0.99) for crra in (0.99, 1, 1.01)]
    for measure in (
        lambda path: path.welfare().mean_gain,
        lambda path: hj.compare(path.first, path, of="welfare")["economy 2"]["welfare"],
    ):
        low, log, high = map(measure, paths)
        assert log == approx((low + high) / 2, rel=1e-2) and low == approx(high, rel=0.05)


@pytest.mark.full
def test_deaths_without_ages_are_valued_in_the_same_way():
    def mean_log(survival):
        discounted = np.linalg.inv(np.eye(2) - 0.98 * survival * np.array([[0.9, 0.1], [0, 1]]))
        return discounted @ np.log([2, 5]) / discounted.sum(1)

    still, longer = (
        hj.transition(Youthful(), {"year": [0, 1], "survival": [0.97, it]}, periods=5, horizon=8).welfare()
        for it in (0.97, 0.98)
    )
    np.testing.assert_allclose(longer.by_state, np.expm1(mean_log(0.98) - mean_log(0.97)), atol=1e-5)
    assert not still.winners.any()


@pytest.mark.parametrize("crra", [1, 2])
def test_nobody_wins_from_a_path_that_changes_nothing(crra):
    assert not followed(Mortal(crra=crra)).welfare().winners.any()
    np.testing.assert_allclose(followed(Mortal(crra=crra), comfort=1e-6).welfare().winners, 1)


@pytest.mark.parametrize(("comfort", "cause"), [(1, "no rise or cut in it"), (-200, "utility is not finite")])
def test_gains_that_cannot_be_measured_are_refused_with_the_cause(comfort, cause):
    path = followed(Mortal(), comfort=comfort)
    with pytest.raises(hj.SolveError, match=cause) as caught:
        path.welfare()
    assert np.isnan(caught.value.result.winners).all()
    with pytest.raises(hj.ModelError, match=cause):
        hj.compare(path.first, path, of="welfare")


def test_negative_masses_count_where_wealth_is_an_output():
    nodes, mass = np.arange(4.0), jnp.array([[0.3, 0.3, 0.2, 0.1], [-0.05, 0.1, 0.05, 0.0]])
    people = hj.People(mass, {"wealth": nodes + jnp.array([[0.0], [0.1]])}, WealthGrid(nodes, 1))
    gain = jnp.array([[0.01] * 4, [0.05, 0.03, 0.03, jnp.nan]])  # nobody is in the last state
    found = jax.jit(by_wealth, static_argnums=3)(gain, gain > 0, people, (0.0, 0.5, 1.0), 1e-7, 0.0)
    assert [found.mean_gain, found.gain.mean()] == approx(
        [0.9 * 0.01 - 0.05 * 0.05 + 0.15 * 0.03] * 2, rel=1e-2
    )
    assert found.mean_gain == approx(0.011) and found.fault == 0


@pytest.mark.full
@pytest.mark.parametrize("name", ["krusell-smith", "hank", "life-cycle", "aiyagari-1994"])
def test_nobody_wins_in_a_preset_with_log_utility_where_nothing_changes(name):
    model = hj.replace(hj.load(name), {"preferences.crra": 1})
    path = hj.transition(model, {"year": [0, 1], "preferences.crra": [1, 1]}, periods=20, horizon=101)
    assert not path.welfare().winners.any()


@pytest.mark.full
def test_a_longer_life_is_worth_as_much_to_the_unborn_as_between_steady_states():
    # The figure below was found on this grid. The chosen one gives 0.000185.
    grid = {"grid.high": 200, "grid.points": 120, "grid.crowding": 6}
    model, key = hj.replace(hj.load("life-cycle"), grid), "life.survival.50"
    path = hj.transition(model, {"year": [0, 1], key: hj.get(model, key) + np.array([0, 0.01])})
    compared = hj.compare(path.first, path.last, of="welfare")["economy 2"]["welfare"]
    assert [path.welfare().by_cohort[-1], compared] == approx([0.00018] * 2, abs=5e-6)
