"""Each mistake is named in the model's own terms."""

import re

import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from tests.engine.economies import Huggett, Savers


def changed(**methods):
    return type("Changed", (Huggett,), methods)()


def with_step(**changes):
    def household(self, value, now):
        step = Huggett.household(self, value, now)
        parts = {"value": step.value, "moves": list(step.moves.moves), "outputs": step.outputs}
        return hj.Step(**parts | {name: change(self, parts[name]) for name, change in changes.items()})

    return changed(household=household)


MISTAKES = {
    r"conditions \(test_mistakes.py, line \d+\): now.saving is not known here. Did you mean savings": changed(
        conditions=lambda self, now: {"gap": now.saving}
    ),
    "prices can read the unknowns": changed(prices=lambda self, now: {"rate": now.savings}),
    "betta.*Did you mean beta": changed(prices=lambda self, now: {"rate": self.betta}),
    r"one gap for each of the unknowns \(q\), but gives 2 \(a, b\)": changed(
        conditions=lambda self, now: {"a": now.q, "b": now.q}
    ),
    r"calibrated parameters \(beta\), but gives 0": changed(calibrated=["beta"]),
    r"one number for gap, not the shape \(2,\)": changed(
        conditions=lambda self, now: {"gap": now.q * self.endowment.values}
    ),
    r"shapes.*The states are endowment \(2\) by bonds \(200\)": changed(
        household=lambda self, value, now: self.endowment.values + self.bonds.nodes
    ),
    "must return an hj.Step, not tuple": changed(household=lambda self, value, now: (value, [])),
    "Use jnp.where": changed(prices=lambda self, now: {"rate": max(now.q, 1.0)}),
    "Use jax.numpy": changed(prices=lambda self, now: {"rate": np.log(now.q)}),
    "The name q is taken": changed(prices=lambda self, now: {"q": now.q}),
    "q needs a finite guess that lies between its bounds": changed(
        unknowns={"q": hj.Unknown(0.5, above=0.9)}
    ),
    r"value of the shape \(200, 2\), but was given one of the shape \(2, 200\)": with_step(
        value=lambda self, value: value.T
    ),
    r"The output savings must fit the states' shape \(2, 200\)": with_step(
        outputs=lambda self, outputs: {"savings": jnp.ones(2)}
    ),
    "among 2 states is on axis 1": with_step(
        moves=lambda self, moves: [moves[0], self.endowment.move(axis=1)]
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_of_form_is_refused_before_compiling(message):
    with pytest.raises(hj.ModelError, match=message):
        hj.solve(MISTAKES[message])


def test_a_move_that_loses_mass_is_named_with_its_state():
    leaky = with_step(moves=lambda self, moves: [moves[0], hj.Markov([[0.9, 0.1], [0.5, 0.4]])])
    with pytest.raises(hj.SolveError, match=r"each one in the state endowment\[1\] = 0.1, .* becomes 0.9\."):
        hj.solve(leaky)


def test_the_first_nan_is_named_with_its_state():
    too_much_debt = hj.replace(Huggett(), {"bonds.low": -30.0})
    with pytest.raises(hj.SolveError, match=r"first nan in the state endowment\[1\] = 0.1, bonds\[0\] = -30"):
        hj.solve(too_much_debt, prices={"q": 0.99})


def test_savings_off_the_grid_draw_a_warning_and_then_an_error():
    with pytest.warns(hj.AccuracyWarning) as caught:
        hj.solve(Huggett(), prices={"q": 0.9937})
    off_grid, error = (str(warning.message) for warning in caught)
    assert (
        re.search("Savings fall off the grid.*bonds.high = 20", off_grid) and "Set bonds.high = 702" in error
    )
    with pytest.raises(hj.SolveError, match="wealth grows without bound"):
        hj.solve(Huggett(), prices={"q": 0.99})


def test_an_unknown_that_nothing_reads_is_named():
    idle = changed(
        unknowns={"q": 1.01, "tax": 0.1}, conditions=lambda self, now: {"a": now.savings, "b": now.q - 1}
    )
    with pytest.raises(hj.SolveError, match="No condition responds to tax"):
        hj.solve(idle)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: hj.MarkovChain(levels=[1, 2], transition=[[0.9, 0.2], [0.1, 0.8]]), "rows that sum to 1"),
        (lambda: hj.MarkovChain(levels=[1, 2], transition=np.eye(2)), "never mix"),
        (lambda: hj.Types([1, 2], [0.5, 0.6]), "shares must sum to 1"),
        (lambda: hj.AssetGrid(low=300, high=200), "low must be below high"),
        (lambda: changed(skill=hj.Ages([1, 0])), "write skill: hj.Ages ="),
        (
            lambda: hj.transition(Huggett(), {"year": [0]}, foresight="short"),
            "The choices are: perfect, myopic",
        ),
        (lambda: Huggett(beta="0,99"), "Did you mean 0.99"),
        (lambda: hj.solve(Huggett(), prices={"qq": 1.0}), "qq is no unknown or price. Did you mean q"),
        (lambda: hj.solve(hj.load("labour"), prices={"wage": 1.0}), "now.interest_rate is not known"),
        (lambda: hj.solve(Savers(hj.load("labour").grid)), "crra must be one number"),
        (lambda: hj.transition(Huggett(), {"year": [0, 1], "bonds.low": [-2, -3]}), "sets the grid's nodes"),
        (
            lambda: hj.transition(hj.load("hank"), {"year": [0, 1], "preferences.beta": [0.9, 0.9]}),
            "beta is calibrated",
        ),
        (
            lambda: hj.transition(hj.load("hank"), {"year": [0, 1], "monetary.shock": [0, 0]}, horizon=4000),
            "at most 3333",
        ),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(hj.ModelError, match=message):
        build()
