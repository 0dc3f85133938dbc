"""The simulation of persons, against accounts, the life table, the forward equation and plain NumPy."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.stats import kendalltau

import hetjax as hj
from benchmarks.numpy_people import People
from hetjax.models import kolmogorov as model
from hetjax.models.kolmogorov import copulas

RATES = model.Demography.example()
AGE = np.random.default_rng(0).integers(20, 90, 3000)
SURVEY = model.Survey(AGE, AGE * np.random.default_rng(1).lognormal(size=3000))
PEOPLE = 100_000


def own_process(dynamics, factor):
    whole = model.history(dynamics).process()
    events = dict.fromkeys(["births", "death_hazard", "jump_hazard", "destination"])
    motion = {name: factor * getattr(whole, name) for name in ("drift", "diffusion", "earnings")}
    return dataclasses.replace(whole, **events, **motion)


@pytest.fixture(scope="module")
def lives(synthetic):
    return model.simulate_people(synthetic, RATES, SURVEY, PEOPLE)


@pytest.mark.parametrize(
    ("copula", "parameter", "tau"), [(copulas.joe, 1.1579, 0.083), (copulas.frank, 2.7775, 0.287)]
)
def test_matches_have_the_papers_kendalls_tau(copula, parameter, tau):
    count, length = 60_000, 240 * copulas.BLOCK
    first, second = np.random.default_rng(0).lognormal(size=(2, length))
    pairs = jax.jit(copula, static_argnums=2)(jax.random.key(0), parameter, length)
    found = np.asarray(jax.jit(copulas.partners)(first, second, count, pairs))[:count]
    assert sorted(found) == list(range(count))
    assert kendalltau(first[:count], second[found])[0] == pytest.approx(tau, abs=0.008)


def test_transfers_conserve_wealth_but_for_the_tax(synthetic):
    """Wealth stands still between events, and entrants bring none. The survey has no debt to be reflected."""
    data = dataclasses.replace(synthetic.data, events={})
    given = dataclasses.replace(synthetic, data=data), RATES, SURVEY, PEOPLE
    options = {"start": "survey", "process": own_process(synthetic, 0.0)}
    taxed, untaxed = (model.simulate_people(*given, **options, estate_tax=tax) for tax in (None, {}))
    at_first = untaxed.moments["people"][0] * data.moments()["mean_wealth"][0]
    paid = taxed.rates["estate_tax"] @ taxed.moments["people"][:-1]
    assert paid > 0.05 * at_first
    assert [untaxed.last["wealth"].sum(), taxed.last["wealth"].sum() + paid] == pytest.approx(
        [at_first] * 2, rel=1e-10
    )


def test_the_population_follows_the_life_table_and_spouses_are_mutual(lives):
    age, sex, wealth, spouse = lives.last.values()
    entered = (lives.rates["birth_rate"] * lives.moments["people"][:-1])[::-1]
    living = np.cumprod(np.insert(1 - RATES.death[0], 0, 1, 1), 1)[:, : len(entered)] * entered / 2
    counted = np.histogram2d(sex, age, [[0, 1, 2], 20 + np.arange(len(entered) + 1) - 0.5])[0]
    np.testing.assert_allclose(counted, living, rtol=0.06)
    assert counted.sum() == pytest.approx(living.sum(), rel=2e-3)
    assert lives.moments["people"][-1] == len(age) == pytest.approx(PEOPLE, rel=0.01)
    wed = np.flatnonzero(spouse >= 0)
    assert (spouse[spouse[wed]] == wed).all() and (sex[spouse[wed]] != sex[wed]).all()
    np.testing.assert_allclose(wealth[spouse[wed]], wealth[wed], rtol=1e-3, atol=1e-3)
    assert lives.rates["marriage_rate"] == pytest.approx(2 * 0.008 / 0.7, rel=0.01)


def test_it_agrees_with_plain_numpy_and_repeats_with_its_seed(synthetic, lives):
    plain = People(synthetic, RATES, SURVEY, int(lives.moments["people"][0]), 1).run()
    for name, allowed in {"top_1": 0.02, "top_10": 0.01, "mean_wealth": 0.4, "married": 0.004}.items():
        assert lives.moments[name][1:].mean() == pytest.approx(plain[name].mean(), abs=allowed), name
    assert (
        model.simulate_people(synthetic, RATES, SURVEY, PEOPLE).last["wealth"] == lives.last["wealth"]
    ).all()


def test_with_no_events_it_agrees_with_the_forward_equation(synthetic):
    none = {name: 0 * getattr(RATES, name) for name in ("death", "marriages", "divorces", "married")}
    young = np.broadcast_to(np.arange(91) < 30, RATES.population.shape)
    rates, process = (
        dataclasses.replace(RATES, **none, population=young, growth=0.0),
        own_process(synthetic, 1.0),
    )
    found, exact = (
        model.simulate_people(synthetic, rates, SURVEY, 2 * PEOPLE, process=process),
        model.forward(process),
    )
    ranks = np.array([0.1, 0.5, 0.9, 0.99, 0.999])
    wanted = np.arcsinh(exact.distribution(2019).quantile(ranks))
    np.testing.assert_allclose(
        np.arcsinh(np.quantile(found.last["wealth"], ranks)), wanted, atol=0.02, rtol=0.01
    )


def test_the_command_writes_tables_that_dynamics_reads(cli, tmp_path):
    (file := tmp_path / "survey.csv").write_text(
        "Age,Net worth\n" + "".join(f"{a},{w}\n" for a, w, _ in np.broadcast(*SURVEY))
    )
    given = ["people", "example", "--survey", file, "--people", PEOPLE, "--start", "survey", "--json"]
    found = cli(*given, "--tables", tmp_path / "tables", "--set", "heirs_tilt=0").data
    data = hj.read_dynamics(tmp_path / "tables")
    np.testing.assert_allclose(data.rates["divorce_rate"][:-1], found["rates"]["divorce_rate"])
    means = {name: np.trapezoid(1 - cdf[20], np.sinh(data.asinh_wealth)) for name, cdf in data.events.items()}
    assert means["cdf_marriage_after"] == pytest.approx(means["cdf_marriage_before"], rel=0.02)
    assert (
        means["cdf_inheritance_before"]
        < means["cdf_inheritance_after"]
        < means["cdf_inheritance_after_pretax"]
    )
    assert model.estimate_dynamics(data).data.jumps == ["inheritance", "marriage", "divorce"]
    assert "Did you mean heirs_tilt" in cli(*given, "--set", "heir_tilt=0").data["error"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"children": (0.5, 0.4)}, "sum to 1"), ({"death": RATES.death * 100}, "death must be from 0 to 1"),
     ({"marriages": np.zeros(3)}, "must have the shape"), ({"heirs_copula": 0.5}, "from 1 to 20")],
)  # fmt: skip
def test_a_bad_demography_is_named(changes, message):
    with pytest.raises(hj.ModelError, match=message):
        dataclasses.replace(RATES, **changes)


def test_the_papers_inputs_are_read(shared_data):
    rates = hj.read_demography(shared_data / "blanchet/people", shared_data / "us/life_table.csv")
    assert rates.married[rates.rows(1960), 0, 0] == pytest.approx(572300 / 1128340)
    assert rates.marriage[rates.rows(1962), 0, 1] == 0.026715 and rates.divorces[rates.rows(1963)] == 0.00238
    survey = hj.read_survey(shared_data / "us/scf_2022.csv")
    assert survey.weight.sum() == pytest.approx(131.3e6, rel=1e-3)
