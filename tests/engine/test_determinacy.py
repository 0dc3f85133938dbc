"""The count of bounded paths, where households or debt are close to a unit root."""

import numpy as np
import pytest

import hetjax as hj
from tests.engine import economies
from tests.engine.near import approx
from tests.expected_warnings import SHORT_HORIZON
from tests.grids import ROUGH_GRIDS

pytestmark = ROUGH_GRIDS
SHOCK = 0.01 * 0.75 ** np.arange(90)
# Capital in periods 1, 2 and 10, by sequence-jacobian.
CAPITAL = [0.0348, 0.0597, 0.1043]


def persistent(beta=0.99):
    earnings = hj.MarkovChain(levels=[0.15, 1.1], transition=[[0.4667, 0.5333], [0.04014, 0.95986]])
    changes = {"preferences.beta": beta, "preferences.crra": 1, "technology.depreciation": 0.025}
    return hj.replace(hj.load("krusell-smith"), changes | {"earnings": earnings})


def capital_in(economy):
    return hj.jacobians(hj.solve(economy), 300).impulse({"technology.productivity": SHOCK}, of=["capital"])[
        "capital"
    ]


@SHORT_HORIZON
def test_a_persistent_economy_has_one_bounded_path():
    assert list(capital_in(persistent())[np.array([1, 2, 10])]) == approx(CAPITAL, abs=2e-4)
    assert np.isfinite(capital_in(persistent(0.998))).all()


@pytest.mark.full
@SHORT_HORIZON
def test_its_path_is_found_too():
    path = {"year": np.arange(92), "technology.productivity": 1 + np.pad(SHOCK, 1)}
    capital = hj.transition(persistent(), path).moments["capital"]
    assert list(capital[np.array([2, 3, 11])] - capital[0]) == approx(CAPITAL, rel=0.01)


class Indebted(economies.LifeCycle):
    """Debt earns 0.5%, and a share of it is repaid. A price looks ahead to its own future."""

    repaid: float = 0.01
    foresight: float = 0.5
    unknowns = {"debt": 1.0, "price": 1.0}

    def conditions(self, now):
        return {
            "budget": (1.005 - self.repaid) * now.lag("debt") + 0.01 * now.consumption - now.debt,
            "pricing": self.foresight * now.lead("price") + now.consumption - now.price,
        }


@pytest.mark.full
@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"repaid": 0.0055}, None),
        ({"repaid": 0.0045}, "no bounded path"),
        ({"foresight": 0.999}, None),
        ({"foresight": 1.001}, "indeterminate"),
    ],
)
def test_a_root_just_beyond_the_unit_circle_is_told_from_one_just_within(changes, refusal):
    jacobians = hj.jacobians(hj.solve(Indebted(**changes)), 20)
    if refusal is None:
        assert np.isfinite(jacobians["debt"]["rate"]).all()
    else:
        with pytest.raises(hj.SolveError, match=refusal):
            jacobians["debt"]["rate"]


@pytest.mark.full
def test_explosive_debt_is_refused_on_a_path_that_households_do_not_feel():
    with pytest.raises(hj.SolveError, match="no bounded path"):
        hj.transition(Indebted(repaid=0.0), {"year": [0, 1], "foresight": [0.5, 0.6]}, horizon=20)
