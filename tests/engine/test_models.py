"""`krusell-smith` and `labour`, beside sequence-jacobian and `aiyagari`."""

import jax
import numpy as np
import pytest

import hetjax as hj
from benchmarks import peer
from hetjax.io.files.model_file import from_document
from hetjax.replication.gallery import PEER
from tests.engine.economies import Huggett
from tests.engine.near import approx

Z, TAX = "technology.productivity", "government.labour_tax"
SHOCK = np.append(0.05 * 0.8 ** np.arange(99), np.zeros(201))


def path_of(economy, key, shock):
    values = hj.get(economy, key) + np.append(0, shock[:100])
    return hj.transition(economy, {"year": np.arange(101), key: values}, horizon=301)


def assert_close(ours, theirs, share):
    np.testing.assert_allclose(ours, theirs, atol=share * np.abs(theirs).max())


class GuessedByALoop(Huggett):
    @property
    def unknowns(self):
        guess = jax.lax.fori_loop(0, 3, lambda _, price: (1 + price) / 2, 1.0)
        return {"q": hj.Unknown(guess=guess, above=self.beta)}


@pytest.mark.parametrize(
    "name", [None, *(pytest.param(name, marks=pytest.mark.full) for name in ("life-cycle", "labour", "hank"))]
)
def test_a_second_solve_compiles_nothing(name, compiles):
    economy = hj.load(name) if name else GuessedByALoop()
    hj.solve(economy).mobility()
    assert compiles
    compiles.clear()
    hj.solve(economy).mobility()
    assert compiles == []


def test_krusell_smith_agrees_with_sequence_jacobian():
    economy, theirs = hj.load("krusell-smith"), peer.steady_state(points=1000)
    steady = hj.solve(economy)
    assert steady.moments["capital"] == approx(theirs["K"], rel=1e-4)
    assert PEER["krusell-smith"] == approx({"capital": theirs["K"]}, abs=1e-5)
    assert steady.moments["gini"] == approx(peer.gini(theirs), abs=5e-4)
    assert steady.diagnostics["euler_error_mean"] < 1e-4
    assert_close(hj.jacobians(steady)["assets"][Z], peer.jacobian(theirs), 1e-3)
    moved = path_of(economy, Z, SHOCK).moments["capital"][2:] - steady.moments["capital"]
    assert_close(moved, peer.capital_path(theirs, SHOCK)[:-1] - theirs["K"], 1e-3)


@pytest.mark.full
def test_krusell_smith_agrees_with_aiyagari():
    ours, theirs = (path_of(hj.load(name), Z, SHOCK) for name in ("krusell-smith", "aiyagari-1994"))
    for name in ("capital", "interest_rate", "wage", "consumption", "gini", "top_1"):
        np.testing.assert_allclose(ours.moments[name], theirs.moments[name], rtol=2e-3, err_msg=name)
    np.testing.assert_allclose(ours.welfare().gain, theirs.welfare().gain, rtol=0.01)


def test_labour_agrees_with_sequence_jacobian():
    steady, theirs = hj.solve(hj.load("labour")), peer.labour_steady_state(points=1000)
    pairs = {"capital": "K", "labour": "L", "hours": "N", "interest_rate": "rate", "transfer": "transfer"}
    for name, other in pairs.items():
        assert steady.moments[name] == approx(theirs[other], rel=2e-4), name
    assert PEER["labour"] == approx({"capital": theirs["K"], "hours": theirs["N"]}, abs=1e-5)
    assert_close(hj.jacobians(steady)["capital"][TAX], peer.labour_jacobian(theirs), 2e-3)


@pytest.mark.full
def test_labours_path_agrees_with_sequence_jacobian_and_uses_up_its_output():
    theirs, path = peer.labour_steady_state(points=1000), path_of(hj.load("labour"), TAX, SHOCK)
    capital, output = path.moments["capital"], path.moments["output"]
    assert_close(capital[1:] - capital[0], peer.labour_capital_path(theirs, SHOCK) - theirs["K"], 2e-3)
    used = path.moments["consumption"][:-1] + capital[1:] - 0.92 * capital[:-1]
    np.testing.assert_allclose(used, 0.8 * output[:-1], atol=1e-7)


def test_a_model_files_own_chain_is_used_as_given():
    """Preferences are homothetic, so capital is in proportion to earnings."""
    chain = {"transition": [[0.9, 0.1], [0.2, 0.8]]}
    small, large = (
        from_document({"model": "krusell-smith", "earnings": chain | {"levels": levels}})
        for levels in ([0.5, 2], [1.5, 6])
    )
    assert small.earnings.persistence is None and small.grid.weights == "cubic"
    assert hj.solve(large).moments["capital"] == approx(3 * hj.solve(small).moments["capital"], rel=5e-4)


@pytest.mark.full
@pytest.mark.parametrize("name", ["krusell-smith", "labour"])
def test_economies_far_from_the_preset_solve(name):
    random, statuses = np.random.default_rng(1), []
    for _ in range(100):
        changes = {
            "preferences.beta": 1 - 10 ** random.uniform(-2.1, -0.7),
            "preferences.crra": 10 ** random.uniform(-0.3, 0.9),
            "earnings.persistence": random.uniform(0, 0.98),
            "earnings.persistent_sd": 10 ** random.uniform(-1, 0),
        }
        statuses.append(int(hj.replace(hj.load(name), changes).solve().status))
    assert statuses.count(0) >= 99
