"""The model that is solved is the one that is written, or it is refused by name."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine.steady_state.equations import Stationary
from tests.engine.economies import Huggett, Savers, TwoAssets
from tests.engine.test_mistakes import with_step

BENEFIT = 1.0


def test_a_default_needs_no_annotation():
    class Cautious(Huggett):
        crra = 3
        bonds = hj.AssetGrid(low=-1.0, high=20.0, points=50, crowding=3.0)

    class Patient:
        beta = 0.995

    class Both(Patient, Cautious):
        pass

    class Volatile(hj.MarkovChain):
        persistent_sd, states = 0.9, 3

    assert (Both().crra, Both().beta, Both().bonds.low, Both(crra=1.5).crra) == (3, 0.995, -1, 1.5)
    assert (len(Volatile()), Volatile().persistent_sd, Huggett().crra) == (3, 0.9, 1.5)
    Cautious.crra = 4.0
    assert Cautious().crra == 4
    Volatile.states = 1
    with pytest.raises(hj.ModelError, match="states must be in"):
        Volatile()


@pytest.mark.full
def test_a_default_with_no_annotation_reaches_the_solve():
    class Cautious(Huggett):
        crra = 3.0

    assert hj.solve(Cautious()).moments["q"] == pytest.approx(1.046, abs=5e-4)


class TwoChains(hj.HetModel):
    job: hj.MarkovChain = hj.MarkovChain(levels=[0.0, 1.0], transition=[[0.5, 0.5], [0.1, 0.9]])
    health: hj.MarkovChain = hj.MarkovChain(levels=[0.0, 1.0], transition=[[0.8, 0.2], [0.6, 0.4]])

    def household(self, value, now):
        value = self.health.by_state + 0.5 * self.job.expect(self.health.expect(value))
        outputs = {"working": self.job.by_state, "benefits": BENEFIT * self.health.by_state}
        return hj.Step(value, [self.job.move(), self.health.move()], outputs)


def test_each_chain_acts_on_its_own_axis():
    steady = hj.solve(TwoChains())
    assert (steady.moments["working"], steady.moments["benefits"]) == pytest.approx((5 / 6, 1 / 4))
    worth = np.linalg.solve(np.eye(2) - 0.5 * np.array([[0.8, 0.2], [0.6, 0.4]]), [0, 1])
    np.testing.assert_allclose(steady.value, [worth, worth])
    np.testing.assert_allclose(steady.economy.health.expect(np.eye(2)), steady.economy.health.matrix.T)


def test_a_changed_global_reaches_the_next_solve_and_a_new_parameter_compiles_nothing(monkeypatch, compiles):
    assert hj.solve(TwoChains()).moments["benefits"] == pytest.approx(0.25)
    monkeypatch.setitem(globals(), "BENEFIT", 2.0)
    assert hj.solve(TwoChains()).moments["benefits"] == pytest.approx(0.5)
    healthier = hj.replace(TwoChains(), {"health.transition": [[0.4, 0.6], [0.6, 0.4]]})
    compiles.clear()
    benefits = hj.solve(healthier).moments["benefits"]
    assert compiles == [] and benefits == pytest.approx(1.0)


def test_an_axis_knows_its_place_in_any_model():
    assets, life = TwoAssets(), hj.load("life-cycle")
    assert [axis.by_state.shape for axis in assets.axes.values()] == [(3, 1, 1), (30, 1), (40,)]
    own, given, at_birth = jax.eval_shape(
        lambda grid: (grid.lottery(0.0), grid.lottery(0.0, axis=2), grid.at_birth), assets.liquid
    )
    assert (own.axes, given.axes, at_birth.shape) == ((-2,), (2,), (30,))
    assert life.earnings.move().axis == 0 and life.earnings.by_state.shape == (2, 1)
    assert Savers(earnings=assets.earnings).earnings.axis == 1
    # With one more axis, as for options, the chain's is the one that fits.
    assert jax.eval_shape(lambda: Savers().earnings.expect(jnp.ones((4, 2, 3, 5)))).shape == (4, 2, 3, 5)
    with pytest.raises(hj.ModelError, match="could be axis 1 or 2"):
        Savers().earnings.expect(jnp.ones((4, 3, 3, 5)))


def test_an_axis_that_bypassed_the_constructor_is_placed():
    chain = hj.MarkovChain(levels=[0.0, 1.0], transition=[[0.8, 0.2], [0.6, 0.4]])
    period = Stationary.of(eqx.tree_at(lambda model: model.health, TwoChains(), chain)).period({})
    assert [move.axis for move in jax.eval_shape(period.step, jnp.ones((2, 2))).moves.moves] == [0, 1]


class Switching(Savers):
    def household(self, value, now):
        step = super().household(value, now)
        switch = hj.Choice(jnp.array([0.8, 0.2]), axis=0)
        return hj.Step(step.value, [hj.Branches((1.0, switch)), *step.moves.moves], step.outputs)


REFUSED = {
    r"endowment is never moved: add self.endowment.move\(\)": with_step(moves=lambda self, moves: moves[:1]),
    r"bonds is never moved: add self.bonds.lottery": with_step(moves=lambda self, moves: moves[1:]),
    "endowment is never moved": with_step(
        moves=lambda self, moves: hj.Branches((0.9, moves[0]), (0.1, hj.Rebirth(1 / 400)))
    ),
    "patience is an hj.Types.*use hj.Chosen": Switching(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_moves_that_do_not_suit_the_axes_are_refused(message):
    with pytest.raises(hj.ModelError, match=message):
        hj.solve(REFUSED[message])


def test_births_that_change_the_shares_of_types_are_refused():
    class Reborn(hj.HetModel):
        newborn: list = (0.7, 0.3)
        patience: hj.Types = hj.Types(values=[0.9, 0.95], shares=[0.7, 0.3])

        def household(self, value, now):
            return hj.Step(value / 2 + 1, hj.Branches((0.98, []), (0.02, hj.Rebirth(self.newborn))), {})

    np.testing.assert_allclose(hj.solve(Reborn()).people.mass, [0.7, 0.3])
    with pytest.raises(hj.SolveError, match="change the shares of patience.*hj.Chosen"):
        hj.solve(Reborn(newborn=[0.5, 0.5]))


class Saver(hj.HetModel):
    pay: list = (1.0, 1.0, 1.0, 0.0, 0.0)
    wage: float = 1.0
    beta: float = 1.0
    life: hj.Ages = hj.Ages(survival=[1.0, 1.0, 1.0, 1.0, 0.0])
    grid: hj.AssetGrid = hj.AssetGrid(high=3.0, points=30, crowding=1.0)

    def stated_accuracy(self, moment, value):
        """Each cohort is one point, whose wealth shares need many nodes. Only consumption matters here."""
        return super().stated_accuracy(moment, value) if moment == "consumption" else None

    def income(self, age):
        return self.pay[age]

    def household(self, marginal_value, now, age):
        cash = self.grid.nodes + self.wage * self.income(age)
        later = jnp.maximum(self.life.chance(age), 1e-9) * marginal_value
        savings = self.grid.savings(cash, self.grid.nodes + 1 / later)
        return hj.Step(
            self.beta / (cash - savings), self.grid.lottery(savings), {"consumption": cash - savings}
        )


class Retiring(Saver):
    retirement: float = 3.0

    def income(self, age):
        return jnp.where(age < self.retirement, self.pay[age], 0.0)


def consumption_by_age(steady):
    people = steady.people
    return np.sum(np.asarray(people.mass) * np.asarray(people["consumption"]), 1) * len(people.ages)


def test_a_state_that_nobody_reaches_needs_no_care_and_one_that_people_reach_is_named():
    np.testing.assert_allclose(consumption_by_age(hj.solve(Saver())), 0.6, rtol=1e-9)
    with pytest.raises(hj.SolveError, match=r"20.00% of people reach .* life\[0\] = 0, grid\[0\] = 0"):
        hj.solve(Saver(pay=[0.0, 1.0, 1.0, 1.0, 1.0]))


@pytest.mark.full
def test_a_state_that_nobody_reaches_spoils_no_derivative():
    def consumption(wage, beta):
        return hj.solve(Saver(wage=wage, beta=beta)).moments["consumption"]

    np.testing.assert_allclose(jax.grad(consumption, (0, 1))(1.0, 1.0), [0.6, 0], atol=1e-9)
    response = hj.jacobians(hj.solve(Saver()), 12)["consumption"]["wage"]
    assert response[:, 5].sum() == pytest.approx(0.6)


def test_a_list_by_age_that_is_too_short_is_refused_where_that_matters():
    np.testing.assert_allclose(consumption_by_age(hj.solve(Retiring(pay=[1.0] * 3))), 0.6, rtol=1e-9)
    with pytest.raises(hj.ModelError, match="pay is too short: household reads beyond its end at age 3"):
        hj.solve(Retiring(pay=[1.0] * 3, retirement=4.0))


GROWTH = jnp.ones((2, 5))


@pytest.mark.full
def test_any_list_by_age_is_checked_and_under_jit_too():
    class Growing(Saver):
        def household(self, marginal_value, now, age):
            return super().household(marginal_value * GROWTH[:, age + 2].mean(), now, age)

    with pytest.raises(hj.ModelError, match="GROWTH is too short"):
        hj.solve(Growing())
    short = Saver(pay=[1.0] * 3)
    with pytest.raises(hj.ModelError, match="pay is too short"):
        hj.solve(short)
    failed = eqx.filter_jit(hj.solve)(short)
    assert failed.status == hj.Status.INVALID_PARAMETERS and "pay is too short" in failed.explain()
