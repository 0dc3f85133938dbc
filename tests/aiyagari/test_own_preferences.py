"""A user's own marginal utility: against the built-in CRRA, and against a plain solver."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine.language.policy import Policy
from hetjax.engine.language.utility import OwnUtility
from tests.aiyagari import plain_solver
from tests.expected_warnings import FEW_PERIODS, SHORT_HORIZON

full = pytest.mark.full
SHOCK = {"year": [0, 1, 5], "technology.productivity": [1, 1.05, 1.1]}


class TwoPowers(eqx.Module):
    """CRRA where `weight` and `subsistence` are 0. Otherwise risk aversion falls to 1 as people grow rich."""

    crra: float = 3.0
    weight: float = 0.0
    subsistence: float = 0.0
    beta_mean: float = 0.96

    def marginal_utility(self, consumption):
        surplus = consumption - self.subsistence
        return surplus**-self.crra + self.weight / surplus


class Crra(hj.aiyagari.Preferences):
    def marginal_utility(self, consumption):
        return consumption**-self.crra


class LumpSum(eqx.Module):
    amount: float

    def owed(self, income, wealth, prices):
        return self.amount


@pytest.fixture(scope="module")
def steady(textbook):
    return hj.solve(hj.replace(textbook, {"preferences": TwoPowers(weight=0.5, subsistence=0.1)}))


def numbers(moments):
    return jax.tree.map(float, moments)


def test_an_own_crra_is_the_built_in_one(textbook):
    own = hj.solve(hj.replace(textbook, {"preferences": TwoPowers()}))
    assert numbers(own.moments) == pytest.approx(numbers(hj.solve(textbook).moments), rel=1e-7)


def test_falling_risk_aversion_agrees_with_a_plain_solver(steady):
    rate, gini = plain_solver.equilibrium(lambda c: (c - 0.1) ** -3 + 0.5 / (c - 0.1), least=0.1)
    assert float(steady.moments["interest_rate"]) == pytest.approx(rate, abs=2e-5)
    assert float(steady.moments["gini"]) == pytest.approx(gini, abs=5e-4)
    assert steady.diagnostics["euler_error_mean"] < 1e-4


def test_own_preferences_are_saved(steady, tmp_path):
    hj.save(steady, tmp_path / "steady.npz")
    assert eqx.tree_equal(hj.restore(tmp_path / "steady.npz").economy, steady.economy)


@pytest.mark.parametrize("crra", [0.5, 1.0, 3.0, 20.0])
def test_utility_keeps_its_digits_among_the_rich_and_the_poor(crra):
    surplus = np.geomspace(1e-6, 1e9, 7)
    low, high = OwnUtility(TwoPowers(crra), jnp.ones(())).level(jnp.array([surplus, 2 * surplus]))
    step = np.log(2) if crra == 1 else (2 ** (1 - crra) - 1) / (1 - crra)
    assert np.asarray(high - low) == pytest.approx(step * surplus ** (1 - crra), rel=1e-6, abs=0)


def test_preferences_that_cannot_be_solved_are_refused(textbook):
    class Cara(eqx.Module):
        beta_mean: float | None = 0.96

        def marginal_utility(self, consumption):
            return jnp.exp(-consumption)

    for preferences, problem in [
        (LumpSum(0.1), "preferences must be a Module with the method marginal_utility"),
        (Cara(None), "preferences.beta_mean is required"),
        (Cara(), "preferences.marginal_utility must be finite, positive and falling"),
        (TwoPowers(crra=-1.0), "preferences.marginal_utility must be finite, positive and falling"),
        (TwoPowers(beta_mean=1.2), r"preferences.beta_mean must be in \(0, 1\)"),
    ]:
        with pytest.raises(hj.ModelError, match=problem):
            hj.replace(textbook, {"preferences": preferences})


@full
def test_derivatives_follow_differences(steady, gradient, difference):
    keys = [f"preferences.{name}" for name in ("crra", "weight", "subsistence", "beta_mean")]
    forward = hj.sensitivity(steady.economy, of=["capital", "mpc"], to=keys).jacobian
    reverse = gradient(steady, "gini")
    for key in keys:
        slopes = difference(steady, key, 1e-5)
        found = [forward["capital"][key], forward["mpc"][key], reverse[key]]
        assert found == pytest.approx([slopes[name] for name in ("capital", "mpc", "gini")], rel=1e-3), key


@pytest.fixture(scope="module")
def twins(textbook):
    """A subsistence level acts as a lump-sum tax does under CRRA."""
    changes = {"preferences": TwoPowers(subsistence=0.1)}, {"taxes": LumpSum(0.1)}
    return [hj.replace(textbook, change) for change in changes]


@full
@pytest.mark.parametrize("foresight", ["perfect", "myopic"])
@FEW_PERIODS
@SHORT_HORIZON
def test_a_path_and_its_welfare_are_those_of_a_built_in_twin(twins, foresight):
    own, twin = (hj.transition(economy, SHOCK, foresight=foresight, periods=60) for economy in twins)
    for name in ("capital", "top_1", "mpc"):
        assert np.asarray(own.moments[name]) == pytest.approx(np.asarray(twin.moments[name]), rel=1e-6), name
    assert np.asarray(own.welfare().by_state) == pytest.approx(np.asarray(twin.welfare().by_state), abs=1e-6)


@full
@FEW_PERIODS
@SHORT_HORIZON
def test_the_derivative_of_welfare_follows_differences(steady):
    def gain(weight):
        economy = hj.replace(steady.economy, {"preferences.weight": weight})
        return hj.transition(economy, SHOCK, foresight="myopic", periods=60).welfare().mean_gain

    assert float(jax.grad(gain)(0.5)) == pytest.approx(float(gain(0.501) - gain(0.499)) / 0.002, rel=1e-3)


@full
def test_jacobians_are_those_of_a_built_in_twin(twins):
    own, twin = (
        np.asarray(hj.jacobians(hj.solve(economy), 50)["capital"][key])
        for economy, key in zip(twins, ["preferences.subsistence", "taxes.amount"], strict=True)
    )
    assert own == pytest.approx(twin, abs=1e-6 * np.abs(twin).max())


@full
def test_an_own_crra_is_the_built_in_one_with_every_other_option(small_hks, gradient):
    keys = ("crra", "beta_mean", "beta_persistence", "beta_innovation_sd")
    own = Crra(**{key: getattr(small_hks.preferences, key) for key in keys})
    ours, theirs = hj.solve(hj.replace(small_hks, {"preferences": own})), hj.solve(small_hks)
    assert numbers(ours.moments) == pytest.approx(numbers(theirs.moments), rel=1e-6)
    assert gradient(ours, "top_1") == pytest.approx(gradient(theirs, "top_1"), rel=1e-3, abs=1e-6)


@full
def test_a_folded_grid_is_ironed_as_under_the_built_in_crra():
    wealth = jnp.linspace(0, 4, 60)
    consumption = (3 + 0.1 * wealth - 2 * jax.nn.sigmoid(8 * (wealth - 2)))[None, None]
    assert Policy.from_euler(wealth, consumption, 3.0)[1].folds

    def own(consumption, crra):
        utility = OwnUtility(TwoPowers(crra), jnp.ones(()))
        return Policy.from_euler(
            wealth, consumption, utility.aversion(consumption), utility.curvature(consumption)
        )[0].cash

    def built_in(consumption, crra):
        return Policy.from_euler(wealth, consumption, crra)[0].cash

    given = (consumption, 3.0), (jnp.cos(consumption), 1.0)
    ours, theirs = (np.array(jax.jit(partial(jax.jvp, cash))(*given)) for cash in (own, built_in))
    assert ours == pytest.approx(theirs, abs=1e-9)
