import re

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.blocks.hours import CobbDouglasLeisure
from hetjax.core.parameter_path import ParameterPath
from hetjax.engine.language.generations import Generations
from hetjax.engine.language.moves import InTurn
from hetjax.estimation.moments import measure
from hetjax.io.files.model_file import from_document, to_toml
from hetjax.replication.gallery import TABLE_V, table_v, table_v_figures
from tests.engine import brute_force
from tests.engine.near import approx
from tests.expected_warnings import SMALL_CASES

# From a solver written apart from this project, in the order of TABLE_V.
SEPARATE = [
    (6.01, 1.187, 32.8, 2.998),
    (4.85, 1.257, 34.5, 3.319),
    (5.51, 1.215, 31.3, 3.127),
    (4.25, 1.297, 33.2, 3.513),
    (3.38, 1.364, 29.4, 3.839),
    (2.01, 1.490, 31.0, 4.494),
]
SHORT = {
    "model": "life-cycle",
    "preferences": {"beta": 0.8},
    "life": {"survival": [0.98, 0.95, 0.9, 0.8, 0.6, 0], "working_years": 4, "population_growth": 0.05},
    "earnings": {"by_age": [1, 1.5, 1.8, 1.6], "levels": [0.5, 2], "transition": [[0.8, 0.2], [0.3, 0.7]]},
    "technology": {"depreciation": 0.3},
    "grid": {"high": 15, "points": 120, "crowding": 4},
}
BEQUESTS = {
    "motive": 2.0,
    "luxury": 0.8,
    "estate_tax": 0.3,
    "exemption": 0.5,
    "inherited": True,
    "transition": [[0.7, 0.3], [0.4, 0.6]],
}
EXACT = hj.Solver(tolerance=1e-11)


def with_heirs():
    return from_document(SHORT | {"bequests": BEQUESTS})


@pytest.fixture(scope="module")
def preset():
    return hj.solve(hj.load("life-cycle"))


@pytest.fixture(scope="module")
def heirs():
    return hj.solve(with_heirs())


@pytest.mark.parametrize(("case", "expected"), list(zip(TABLE_V, SEPARATE, strict=True)))
def test_conesa_and_kruegers_economies(case, expected):
    rate, *others = table_v_figures(hj.solve(table_v(*case)).moments)
    assert rate == pytest.approx(expected[0], abs=0.02)
    assert others == pytest.approx(expected[1:], rel=0.005)


def test_the_profiles_are_those_of_the_data(shared_data):
    table = np.genfromtxt(shared_data / "gallery/conesa_krueger_1999_profiles.csv", delimiter=",", names=True)
    economy = hj.load("life-cycle")
    np.testing.assert_allclose(economy.life.survival, table["survival_to_next"], atol=1e-8)
    np.testing.assert_allclose(economy.earnings.by_age, table["efficiency_paper"][:45])


def test_profiles_add_up_to_the_economy(preset):
    profile = preset.by_age()
    people = profile.moments["population"]
    np.testing.assert_allclose(people, preset.economy.life.shares)
    for name in ("hours", "consumption"):
        assert people @ profile.moments[name] == approx(preset.moments[name])
    assert people @ profile.moments["relative_wealth"] == approx(1)
    assert profile.ages[45] == 65 and profile.moments["hours"][44] > 0 == profile.moments["hours"][45]
    assert np.isnan(profile.moments["gini"][0]) and np.isfinite(profile.moments["gini"][1:]).all()
    assert "By age" in str(preset) and len(hj.plots.figures(preset)["by_age"].axes) == 6


def test_moments_by_age_have_the_names_of_a_surveys(preset):
    def read(name):
        return measure(preset, name, {}, None)

    by_age = preset.by_age().moments
    assert read("gini_age_50") == approx(by_age["gini"][30])
    assert read("top_5_age_from_20") == approx(preset.distribution.top_share(0.05))
    assert read("population_age_to_34") == approx(by_age["population"][:15].sum())
    mean = np.average(by_age["wealth"][15:25], weights=by_age["population"][15:25])
    assert read("relative_wealth_age_35_44") == approx(mean / preset.moments["assets"])
    with pytest.raises(hj.ModelError, match="run from 20 to 85"):
        read("gini_age_from_90")


def test_inheritance_makes_no_wealth(heirs):
    moments = heirs.moments
    assert moments["consumption"] + (0.3 + 0.05) * moments["capital"] == approx(moments["output"], rel=1e-7)


def test_heirs_agree_with_value_iteration_and_simulated_dynasties(heirs):
    prices = {name: float(heirs.moments[name]) for name in heirs.prices}
    theirs = brute_force.dynasties(heirs.economy, prices, 6 * np.linspace(0, 1, 900) ** 1.5)
    ours = heirs.by_age().moments
    assert ours["wealth"][0] > 0.3 * heirs.moments["assets"] and heirs.moments["estates"] > 0
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, atol=0.01 * values.max(), err_msg=name)


def reformed(economy, growth=0.05, working_years=4):
    """A path on which goods are neither made nor lost, and which reaches its final steady state."""
    changes = {"life.population_growth": [0.05, growth], "life.working_years": [4, working_years]}
    path = hj.transition(economy, {"year": [0, 1], **changes}, periods=60, horizon=60)
    found = {name: np.asarray(values) for name, values in path.moments.items()}
    invested = (1 + found["growth"][:-1]) * found["capital"][1:] - 0.7 * found["capital"][:-1]
    np.testing.assert_allclose(found["consumption"][:-1] + invested, found["output"][:-1], atol=1e-7)
    assert found["capital"][-1] == approx(path.last.moments["capital"], rel=1e-5)
    return path


def test_when_growth_ends_the_entering_cohort_stays_as_large(preset):
    """The population still grows by almost 1.1% that year, so the entrants' share falls by as much."""
    survival, ages = preset.economy.life.survival[:, None], preset.economy.life.shares[:, None]
    staying = InTurn([hj.Markov(np.ones((len(ages), 1, 1)))])
    moves = Generations(staying, None, survival, np.zeros(()), np.ones(1), (-1,))
    later = jax.jit(Generations.spread)(moves, ages)
    assert later.sum() == approx(1) and later[0, 0] / ages[0, 0] == approx(1 / (1.011 - 0.011 * ages[0, 0]))


def test_the_pension_age_can_move_along_a_path(preset):
    path = ParameterPath.from_columns({"year": [0, 4], "life.working_years": [45, 47]}, preset.economy)
    assert list(path.at(preset.economy, 3).life.working[44:48]) == [1, 1, 0.5, 0]


@pytest.mark.parametrize("working", [0, 0.4, 1])
def test_spending_in_part_of_a_working_period_has_the_marginal_utility_asked_for(working):
    pay = 1.5
    choice = CobbDouglasLeisure(pay, working, crra=2.0, consumption_weight=0.42)
    spent, leisure = float(choice.spending(2.0, 100.0)), np.linspace(0.01, 1, 100_000)

    def most_utility(spent):
        consumption = np.maximum(spent - working * pay * leisure, 1e-9)
        return (-1 / (consumption**0.42 * leisure ** (0.58 * working))).max()

    assert (most_utility(spent + 1e-3) - most_utility(spent - 1e-3)) / 2e-3 == approx(2, rel=1e-4)


@pytest.mark.full
@pytest.mark.parametrize("growth", [0.0, -0.25])
@pytest.mark.parametrize("build", [lambda: from_document(SHORT), with_heirs])
def test_each_entering_cohort_grows_at_the_rate_of_the_path(build, growth):
    # With few births an heir gets several estates, which the usual grid would cut off.
    economy = hj.replace(build(), {"grid.high": 100, "grid.crowding": 6, "grid.points": 240})
    path = reformed(economy, growth)
    people, survival = np.asarray(economy.life.shares), np.asarray(economy.life.survival)
    for year in range(1, 9):
        np.testing.assert_allclose(path.people(year).mass.sum((1, 2)), people / people.sum())
        people = np.append((1 + growth) * people[0], (survival * people)[:-1])


@pytest.mark.full
def test_a_later_pension_age_leads_to_the_economy_that_always_had_it():
    path = reformed(from_document(SHORT), working_years=5)
    listed = {"life.working_years": 5, "earnings.by_age": [1, 1.5, 1.8, 1.6, 1.6]}
    always = hj.solve(hj.replace(path.economy, listed))
    assert path.moments["capital"][-1] == approx(always.moments["capital"], rel=1e-5)
    assert path.moments["retired"][1] == approx(path.economy.life.shares[5])


@pytest.mark.full
def test_part_of_a_working_period_lies_between_the_whole_ones():
    def figures(years):
        moments = reformed(from_document(SHORT), working_years=years).last.moments
        return np.array([moments[name] for name in ("labour", "hours", "retired")])

    early, half, late = map(figures, (4, 4.5, 5))
    np.testing.assert_allclose((half - early) / (late - early), 0.5, atol=0.2)
    np.testing.assert_allclose([figures(4 - 1e-6), figures(4 + 1e-6)], [early, early], rtol=1e-5)


def test_a_tax_that_nobody_pays_changes_nothing_and_a_full_one_is_an_equal_share(heirs):
    def solved(**bequests):
        return hj.solve(hj.replace(heirs.economy, {f"bequests.{key}": it for key, it in bequests.items()}))

    assert solved(exemption=100.0).moments["gini"] == approx(solved(estate_tax=0.0).moments["gini"], rel=1e-7)
    taken = solved(motive=0.0, exemption=0.0, estate_tax=1 - 1e-9, transition=[[0.6, 0.4]] * 2)
    prices = {name: float(taken.moments[name]) for name in taken.prices}
    assert taken.by_age().moments["wealth"][0] == approx(0, abs=1e-8)
    assert prices["bequest"] == approx(
        (1 + prices["interest_rate"]) * (taken.moments["capital"] - taken.moments["assets"])
    )


@pytest.mark.full
@pytest.mark.parametrize("build", [with_heirs, lambda: hj.load("life-cycle")])
def test_gradients_follow_differences(build):
    economy = build()

    def figure(model):
        steady = hj.solve(model, solver=EXACT)
        return (
            steady.moments["gini"] + steady.moments["hours"] + measure(steady, "wealth_age_22_23", {}, None)
        )

    slopes = hj.parameters(jax.grad(figure)(economy))
    tied = ("transition", "grid.low", f"survival.{len(economy.life) - 1}")
    for key, value in hj.parameters(economy).items():
        if value != 0 and not any(part in key for part in tied):
            up, down = (figure(hj.replace(economy, {key: value + step})) for step in (3e-7, -3e-7))
            assert slopes[key] == approx((up - down) / 6e-7, rel=1e-4, abs=1e-6), key


@pytest.mark.full
@SMALL_CASES
@pytest.mark.parametrize("key", ["government.payroll_tax", "life.survival.2"])
@pytest.mark.parametrize("build", [with_heirs, lambda: from_document(SHORT)])
def test_jacobians_agree_with_brute_force(build, key):
    economy, periods = build(), 20
    found = hj.jacobians(hj.solve(economy, solver=EXACT), periods)
    for date in (0, 4, 9):
        columns = (
            {
                "year": np.arange(periods + 1),
                key: hj.get(economy, key) + step * (np.arange(periods + 1) == date + 1),
            }
            for step in (1e-5, -1e-5)
        )
        up, down = (hj.transition(economy, it, horizon=periods + 1, solver=EXACT).moments for it in columns)
        for name in ("capital", "pension", "hours", "gini"):
            theirs = (up[name] - down[name])[1:] / 2e-5
            np.testing.assert_allclose(found[name][key][:, date], theirs, atol=1e-4 * np.abs(theirs).max())


@pytest.mark.full
def test_ending_pensions_hurts_the_old_and_helps_the_unborn(preset):
    path = hj.transition(preset.economy, {"year": [0, 1], "government.payroll_tax": [0.1072, 0]})
    capital, output = path.moments["capital"], path.moments["output"]
    used = path.moments["consumption"][:-1] + 1.011 * capital[1:] - 0.94 * capital[:-1]
    np.testing.assert_allclose(used, output[:-1], atol=1e-7)

    def at_birth(steady):
        """Expected utility, from the cross-section, in which each age has its chance of being reached."""
        people, ages = steady.people, np.arange(66)[:, None, None]
        bundle = people["consumption"] ** 0.42 * (1 - people["hours"]) ** 0.58
        return -((0.97 * 1.011) ** ages * people.mass / bundle).sum() / people.mass[0].sum()

    gains = path.welfare()
    assert gains.cohorts[0] == 85 and gains.cohorts[65] == 20 and (gains.by_cohort[:25] < 0).all()
    expected = (at_birth(hj.solve(table_v("asymmetric", 0.0))) / at_birth(preset)) ** (-1 / 0.42) - 1
    assert expected > 0.05 and gains.by_cohort[-1] == approx(expected, rel=1e-4)


@pytest.mark.full
def test_the_preset_agrees_with_numba(preset):
    from benchmarks.numba_life_cycle import equilibrium

    for name, theirs in equilibrium(preset.economy, 2000).items():
        assert preset.moments[name] == approx(theirs, rel=2e-4), name


@pytest.mark.full
@pytest.mark.parametrize("inherited", [False, True])
def test_economies_far_from_the_preset_solve(inherited):
    random, economy = np.random.default_rng(1), hj.load("life-cycle")
    for _ in range(60):
        changes = {
            "preferences.beta": random.uniform(0.9, 1.01),
            "preferences.crra": random.choice([1, 10 ** random.uniform(-0.3, 0.8)]),
            "preferences.consumption_weight": min(random.uniform(0.25, 1.2), 1),
            "life.population_growth": random.uniform(-0.01, 0.03),
            "government.payroll_tax": max(random.uniform(-0.1, 0.3), 0),
            "bequests.motive": max(random.uniform(-5, 10), 0),
            "bequests.estate_tax": max(random.uniform(-0.3, 0.6), 0),
            "bequests.exemption": random.uniform(0, 5),
        }
        steady = hj.replace(economy, changes | {"bequests.inherited": inherited, "grid.high": 1000}).solve()
        assert steady.ok, (changes, steady.explain())


def test_a_model_file_and_a_saved_result_come_back_whole(heirs, cli, tmp_path):
    (tmp_path / "model.toml").write_text(to_toml(heirs.economy), encoding="utf-8")
    found = cli("solve", tmp_path / "model.toml", "--json").data
    assert found["by_age"]["wealth"] == approx(list(heirs.by_age().moments["wealth"]))
    assert cli("show", "life-cycle", "--set", "bequests.inherited=true", "--json").data["model"]["bequests"][
        "inherited"
    ]
    hj.save(heirs, tmp_path / "steady.npz")
    restored = hj.restore(tmp_path / "steady.npz")
    assert restored.economy.bequests.inherited and restored.people.ages == heirs.people.ages
    np.testing.assert_array_equal(restored.people.mass, heirs.people.mass)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"life": {"survival": [0.9, 1.2, 0]}}, "life.survival must be in [0, 1]"),
        ({"life": {"survival": [0.9, 0.9]}}, "life.survival must end in 0"),
        ({"life": {"survival": [0.9, 0, 0.9, 0]}}, "life.survival can be 0 only at the last age"),
        ({"life": {"working_years": 66}}, "life.working_years must end before"),
        ({"life": {"working_years": 0}}, "life.working_years must be in"),
        ({"earnings": {"by_age": [1, 2, 3]}}, "earnings.by_age must have an entry for each period"),
        ({"earnings": {"by_age": [1] * 180}}, "earnings.by_age must have an entry for each period"),
        ({"earnings": {"by_age": [0] * 45}}, "nobody works"),
        ({"earnings": {"at_entry": [0.2, 0.3, 0.5]}}, "earnings.at_entry must have 2 entries"),
        ({"earnings": {"at_entry": [0.2, 0.3]}}, "earnings.at_entry must sum to 1"),
        ({"bequests": {"inherited": "yes"}}, "bequests.inherited must be true or false"),
        ({"bequests": {"transition": [[1, 0], [0, 1]]}}, "bequests.transition needs inherited"),
        ({"bequests": {"inherited": True, "transition": [[1]]}}, "bequests.transition must have 2 rows"),
    ],
)
def test_bad_input_names_its_key(tables, message):
    with pytest.raises(hj.ModelError, match=re.escape(message)):
        from_document({"model": "life-cycle", **tables})
