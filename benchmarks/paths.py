"""Transitions: the textbook economy against sequence-jacobian, and the US path against a steady state."""

import numpy as np

import hetjax as hj
from benchmarks import peer
from benchmarks.measure import Ratio, in_turn, timed

Z, PERIODS = "technology.productivity", 300
FALL = -0.1 * 0.8 ** np.arange(PERIODS)


def textbook_paths() -> list[Ratio]:
    """Return the times of the textbook economy's Jacobian and path, against sequence-jacobian's."""
    economy, other = hj.load("aiyagari-1994"), peer.steady_state()
    steady, path = hj.solve(economy), {"year": np.arange(PERIODS + 1), Z: np.append(1, 1 + FALL)}
    races = {
        "Jacobian": (
            lambda: hj.jacobians(steady, PERIODS)["capital"][Z],
            lambda: peer.jacobian(other, PERIODS),
        ),
        "nonlinear path": (
            lambda: hj.transition(economy, path, horizon=PERIODS + 1).moments,
            lambda: peer.capital_path(other, FALL),
        ),
    }
    ratios = []
    for name, calls in races.items():
        ours, theirs = in_turn(*calls, pause=0.3)
        work = f"Textbook {name}, T = {PERIODS}"
        ratios.append(Ratio(work, "sequence-jacobian", ours.warm, theirs.warm, 5, ours.first - ours.warm))
    return ratios


def us_path() -> Ratio:
    """Return the time of the US path from 1967 to 2012, against one steady state."""
    economy = hj.load("hks-1967")
    cold = timed(lambda: hj.solve(economy))
    ours = timed(lambda: hj.transition(economy, "us-1967-2012", periods=46).moments, repeats=1)
    return Ratio(
        "The US path, 1967 to 2012", "a steady state", ours.warm, cold.warm, 1 / 20, ours.first - ours.warm
    )


def run() -> list[Ratio]:
    """Return the ratios of the textbook paths and of the US path."""
    return [*textbook_paths(), us_path()]
