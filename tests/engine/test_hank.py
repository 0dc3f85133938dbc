"""`hank` and `two-asset` beside sequence-jacobian, and their responses by cause and by wealth."""

import numpy as np
import pytest

import hetjax as hj
from benchmarks import peer_hank
from tests.engine import economies
from tests.engine.near import approx

SHOCK = "monetary.shock"
CUT = -0.0025 * 0.61 ** np.arange(300)
NAMES = {"output": "Y", "inflation": "pi", "consumption": "C", "wage": "w", "interest_rate": "r"}


def assert_close(ours, theirs, name):
    np.testing.assert_allclose(ours, theirs, atol=0.01 * np.abs(theirs).max(), err_msg=name)


@pytest.mark.full
def test_hanks_response_splits_as_sequence_jacobians_does():
    example, steady = peer_hank.one_asset(), hj.solve(hj.load("hank"))
    theirs = example.steady_state()
    assert steady.moments["beta"] == approx(theirs["beta"], abs=5e-5)
    whole = example.jacobians(theirs, ["rstar"])
    found = hj.jacobians(steady).split({SHOCK: CUT})
    assert_close(found.total, whole["C"]["rstar"] @ CUT, "total")
    in_rate = example.model["hh"].jacobian(theirs, ["r"], ["C"], T=300)["C"]["r"]
    assert_close(found.direct, in_rate @ (whole["r"]["rstar"] @ CUT), "direct")
    np.testing.assert_allclose(found.by_wealth @ np.diff(found.ranks), found.total, atol=1e-9)
    assert "99.9 to 100" in str(found)


@pytest.mark.full
def test_the_response_by_wealth_is_that_of_a_path_after_a_small_shock():
    economy = hj.load("hank")

    def means(size):
        path = hj.transition(
            economy, {"year": np.arange(61), SHOCK: np.append(0, size * CUT[:60])}, horizon=301
        )
        return np.array([path.people(year).by_wealth("consumption") for year in (1, 5)])

    found = hj.jacobians(hj.solve(economy)).split({SHOCK: CUT})
    np.testing.assert_allclose(
        found.by_wealth[np.array([0, 4])], 50 * (means(0.01) - means(-0.01)), rtol=2e-3
    )


@pytest.mark.full
@pytest.mark.parametrize("name", ["hank", "two-asset"])
def test_responses_and_paths_agree_with_sequence_jacobian(name):
    if name == "hank":
        economy, example, guesses = hj.load(name), peer_hank.one_asset(), {}
    else:
        economy = hj.replace(hj.load(name), peer_hank.FINE_GRIDS)
        example, guesses = peer_hank.two_assets(100, 560, top=200), {"beta": 0.9773, "chi1": 6.7}
    steady, theirs = hj.solve(economy), example.steady_state(**guesses)
    assert steady.moments["beta"] == approx(theirs["beta"], abs=3e-4)
    if guesses:
        assert steady.moments["adjustment_cost"] == approx(theirs["chi1"], rel=0.02)
    linear, whole = hj.jacobians(steady).responses({SHOCK: CUT}, NAMES), example.jacobians(theirs, ["rstar"])
    path = hj.transition(economy, {"year": np.arange(61), SHOCK: np.append(0, CUT[:60])}, horizon=301)
    moved = example.path(theirs, {"rstar": CUT})
    for index, (moment, key) in enumerate(NAMES.items()):
        ours = [linear[:, index, 0], path.moments[moment][1:] - steady.moments[moment]]
        assert_close(np.array(ours), np.array([whole[key]["rstar"] @ CUT, moved[key]]), moment)


@pytest.mark.full
def test_two_assets_use_up_their_output():
    moments = hj.solve(hj.load("two-asset")).moments
    used = moments["consumption"] + moments["investment"] + moments["adjustment"] + 0.2 + 0.005 * 1.04
    assert used == approx(1.0, abs=1e-7)


class Solved(economies.Savers):
    """Its rule has a closed form, which is right only if `slip` is 0."""

    slip: float = 0.0

    @property
    def unknowns(self):
        return {"transfer": hj.Unknown(2 * self.generosity + self.slip, meets="rule")}

    def conditions(self, now):
        return {"rule": now.transfer - 2 * self.generosity}


def test_a_closed_form_is_checked():
    assert hj.solve(Solved()).moments["transfer"] == 0.02
    with pytest.raises(hj.SolveError, match="closed form of transfer does not meet rule, whose gap is 0.001"):
        hj.solve(Solved(slip=0.001))
