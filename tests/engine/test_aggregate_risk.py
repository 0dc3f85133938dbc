"""Aggregate risk, beside published figures, a solver in Numba, differences, and the first-order solution."""

import re

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.replication import aggregate_risk
from tests.engine.near import approx

PRESET = hj.load("aggregate-risk")


@pytest.fixture(scope="module")
def world():
    return hj.solve(PRESET)


def assert_published(world, name):
    """The constants move with the history, so the forecast at mean capital is tested in their place."""
    published = aggregate_risk.PUBLISHED[name]
    ours = aggregate_risk.figures(world, published)
    log = np.log(published["capital"])
    for rule in ("", "labour_")[: 1 + (name == "leisure")]:
        for times in ("bad", "good"):
            (a, b), (our_a, our_b) = (
                (it[f"{rule}{term}_{times}"] for term in "ab") for it in (published, ours)
            )
            assert our_b == approx(b, abs=2e-3) and our_a + our_b * log == approx(a + b * log, abs=2e-3)
    assert ours["capital"] == approx(published["capital"], rel=5e-3)
    shares = [key for key in published if key.startswith(("top", "gini", "negative"))]
    assert [ours[key] for key in shares] == approx([published[key] for key in shares], abs=0.015)


def test_the_preset_meets_the_figures_of_maliar_maliar_and_valli(world):
    assert_published(world, "preset")
    assert world.diagnostics["den_haan_mean"] < 1e-3 and world.diagnostics["den_haan_max"] < 3e-3
    assert world.diagnostics["r_squared"] > 0.9999 and "Forecast rules" in str(world)


def test_the_series_add_up_and_agree_with_the_moments(world):
    series, counted = world.series, slice(1000, None)
    np.testing.assert_allclose(series["capital"][1:], series["savings"][:-1], rtol=1e-12)
    np.testing.assert_allclose(
        world.people(5000).mass.sum((0, 2))[0], series["unemployment"][5000], rtol=1e-12
    )
    assert np.std(series["output"][counted]) == approx(world.moments["sd_output"], rel=1e-9)
    assert series["gini"][5000] == approx(world.people(5000).distribution().gini(), rel=1e-9)
    assert world.by_state["unemployment"].tolist() == approx([0.10, 0.04])
    assert world.correlation("capital", "savings") == approx(
        world.correlation("capital", "capital", 1), abs=1e-4
    )
    forecast = world.rules.forecast(int(series["state"][5000]), {"assets": series["capital"][5000]})
    assert forecast["assets"] == approx(series["assets"][5000], rel=2e-4)


def test_a_guess_changes_no_answer_and_a_saved_solution_opens_whole(world, tmp_path):
    other = hj.replace(PRESET, {"government.benefit": 0.2})
    warm, cold = hj.solve(other, guess=world), hj.solve(other)
    assert warm.moments["sd_capital"] == approx(cold.moments["sd_capital"], rel=1e-4)
    assert warm.diagnostics["rounds"] < cold.diagnostics["rounds"]
    hj.save(world, tmp_path / "world.npz")
    restored = hj.restore(tmp_path / "world.npz")
    np.testing.assert_array_equal(restored.series["capital"], world.series["capital"])
    np.testing.assert_array_equal(restored.rules.laws["assets"], world.rules.laws["assets"])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {"cycle.unemployment": [0.3, 0.04]},
            {},
            "cycle.staying_unemployed and cycle.unemployment imply a chance",
        ),
        ({"cycle.productivity": [0.9, 1.0, 1.1]}, {}, "cycle.productivity must have 2 entries"),
        ({"cycle.transition": [[0.9, 0.2], [0.1, 0.9]]}, {}, "cycle.transition must have rows that sum to 1"),
        ({}, {"history": [1] * 500}, "history never visits state 0 after the burn-in"),
        ({}, {"history": [0, 1, 2]}, "history must hold whole numbers from 0 to 1, but has 2 in period 2"),
        ({}, {"history": [0, 1] * 50, "burn_in": 100}, "burn_in must be shorter than the history"),
        ({}, {"periods": 10**9}, "periods is too long"),
        ({}, {"prices": {"assets": 39.0}}, "prices cannot be held fixed under aggregate risk"),
    ],
)
def test_bad_input_names_its_key(changes, options, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        hj.solve(hj.replace(PRESET, changes), **options)


@pytest.mark.full
@pytest.mark.parametrize("name", ["baseline", "drifting β", "leisure"])
def test_the_economies_of_1998(name):
    assert_published(hj.solve(aggregate_risk.economies()[name]), name)


@pytest.mark.full
def test_the_preset_agrees_with_numba_on_the_same_history(world):
    from benchmarks import numba_aggregate_risk

    theirs = numba_aggregate_risk.solve(PRESET, np.asarray(world.history.states), 1000, 4000)
    np.testing.assert_allclose(world.rules.laws["assets"][:, 1], theirs["laws"][:, 1], atol=2e-5)
    assert world.moments["capital"] == approx(theirs["capital"], rel=2e-4)
    assert world.moments["gini"] == approx(theirs["gini"], abs=2e-3)


@pytest.mark.full
def test_derivatives_agree_with_differences_in_both_modes():
    options = {"periods": 2000, "burn_in": 200}
    world = hj.solve(PRESET, **options)
    economy, names = world.economy, ["capital", "sd_consumption", "top_1"]
    keys = ["preferences.beta", "government.benefit", "cycle.unemployment.0"]
    found = hj.sensitivity(economy, of=names, to=keys, options=options).jacobian
    gradient = jax.jit(jax.grad(lambda model, world: world.with_derivatives(model).moments["top_1"]))(
        economy, world
    )
    for key in keys:
        moved = (hj.replace(economy, {key: hj.get(economy, key) + it}) for it in (1e-5, -1e-5))
        up, down = (
            hj.solve(model, guess=world, check=False, tolerance=1e-12, **options).moments for model in moved
        )
        for name in names:
            assert found[name][key] == approx((up[name] - down[name]) / 2e-5, rel=1e-3), (name, key)
        assert hj.get(gradient, key) == approx(found["top_1"][key], rel=1e-6)


class Weather(hj.AggregateStates):
    size: float = 1e-3
    forecast_by = ("assets",)

    def parameters(self):
        return {"technology.productivity": 1 + self.size * self.current([-1.0, 1.0])}


class Stormy(type(hj.load("krusell-smith"))):
    weather: Weather = Weather()


@pytest.fixture(scope="module")
def calm():
    return hj.solve(Stormy(), periods=4000)


@pytest.mark.full
def test_small_shocks_move_the_economy_as_they_do_to_first_order(calm):
    """A symmetric chain of two states has the forecasts of an AR(1), so its history has the same effects."""
    shocks = {"technology.productivity": {"persistence": 0.75, "sd": 1.0}}
    names = ["capital", "consumption"]
    cycle = hj.business_cycle(hj.solve(hj.load("krusell-smith")), shocks, of=names)
    productivity = 1e-3 * (2.0 * np.asarray(calm.history.states) - 1)
    innovations = productivity[1:] - 0.75 * productivity[:-1]
    slump = calm.response(0, periods=30, start=int(np.argmax(calm.history.states)))
    for index, name in enumerate(names):
        linear = np.convolve(innovations, cycle.responses[:, index, 0])[399 : len(innovations)]
        ours = np.asarray(calm.series[name][400:])
        assert calm.moments[f"sd_{name}"] == approx(linear.std(), rel=0.01)
        assert np.corrcoef(ours, linear)[0, 1] > 0.9999
        expected = -1.75e-3 * cycle.responses[:30, index, 0]
        np.testing.assert_allclose(slump[name], expected, atol=0.15 * np.abs(expected).max())


@pytest.mark.full
def test_the_cost_of_cycles_vanishes_with_them_and_welfare_is_in_units_of_consumption(calm, world):
    assert abs(calm.cost_of_cycles().total) < 2e-5
    # Unweighted, the luck of these two histories makes the one cost four times the other.
    other = hj.solve(PRESET, seed=1).cost_of_cycles().total
    assert 0 < other < 5e-3 and world.cost_of_cycles().total == approx(other, rel=0.05)
    # Under log utility, a tenth more of everything is worth a tenth.
    richer = hj.replace(PRESET, {"technology.productivity": 1.1**0.64})
    compared = hj.compare({"before": world, "after": hj.solve(richer)}, of=["welfare"])
    assert compared.to_pandas().loc["welfare", "after"] == approx(0.1, abs=1e-4)


@pytest.mark.full
def test_rules_that_forecast_badly_get_more_terms_or_are_refused():
    large = Stormy(weather=Weather(size=0.15, forecast_tolerance=1e-6))
    with pytest.raises(hj.SolveError, match="with polynomials of degree 3, Den Haan's mean error") as refused:
        hj.solve(large, periods=1000)
    assert refused.value.result.found.nodes.radius[0] > 0.15


@pytest.mark.full
def test_a_lag_that_people_do_not_know_is_refused():
    class Forgetful(Weather):
        forecast_by = ("consumption",)

    with pytest.raises(hj.ModelError, match="people do not know assets 1 period"):
        hj.solve(Stormy(weather=Forgetful()), periods=4000)


class Harvests(hj.AggregateStates):
    forecast_by = ("debt",)

    def parameters(self):
        return {"harvest": 1 + 1e-3 * self.current([-1.0, 1.0])}


class Bonds(hj.HetModel):
    harvest: float = 1.0
    endowment: hj.MarkovChain = hj.MarkovChain(persistence=0.8, persistent_sd=0.3, states=3)
    bonds: hj.AssetGrid = hj.AssetGrid(low=-1.0, weights="cubic")

    @property
    def unknowns(self):
        return {"q": hj.Unknown(0.99, above=0.96)}

    def household(self, marginal_value, now):
        cash = self.bonds.nodes + self.harvest * self.endowment.by_state
        euler_consumption = (0.96 * self.endowment.expect(marginal_value) / now.q) ** -0.5
        savings = self.bonds.savings(cash, needed=euler_consumption + now.q * self.bonds.nodes)
        outputs = {"savings": savings, "debt": jax.nn.softplus(-savings)}
        return hj.Step(
            (cash - now.q * savings) ** -2, [self.bonds.lottery(savings), self.endowment.move()], outputs
        )

    def conditions(self, now):
        return {"bond_market": now.savings}


class RiskyBonds(Bonds):
    harvests: Harvests = Harvests()


@pytest.mark.full
def test_a_bond_in_zero_net_supply_clears_in_every_period_at_its_first_order_price():
    world = hj.solve(RiskyBonds(), periods=1500)
    assert np.abs(world.series["savings"]).max() < 1e-8
    cycle = hj.business_cycle(hj.solve(Bonds()), {"harvest": {"persistence": 0.75, "sd": 1.0}}, of=["q"])
    harvest = 1e-3 * (2.0 * np.asarray(world.history.states) - 1)
    linear = np.convolve(harvest[1:] - 0.75 * harvest[:-1], cycle.responses[:, 0, 0])[399:1499]
    ours = np.asarray(world.series["q"][400:])
    np.testing.assert_allclose(ours - ours.mean(), linear - linear.mean(), atol=0.03 * linear.std())


@pytest.mark.full
def test_the_best_benefit_is_the_peak_of_a_sweep():
    options, key = {"periods": 1000}, "government.benefit"
    best = hj.optimize(PRESET, {key: (0.05, 0.95)}, options=options, progress=False)
    around = np.clip(best.parameters[key] + np.array([-0.1, 0.0, 0.1]), 0.05, 0.95)
    gains = hj.sweep(PRESET, {key: around}, of="welfare", options=options, progress=False).moments["welfare"]
    assert gains[1] == approx(best.value, rel=1e-3) and gains[1] >= gains.max() > 0
