"""The engine's models against sequence-jacobian, and against their own solve."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import hetjax as hj
from benchmarks import peer
from benchmarks.measure import Ratio, in_turn
from hetjax.engine.results.steady_state import searched
from hetjax.engine.steady_state.equations import Stationary

PERIODS = 300
SHOCK = 0.05 * 0.8 ** np.arange(PERIODS)


class Race(NamedTuple):
    """The parameter to shock in a model, and sequence-jacobian's three calls that are timed beside ours."""

    key: str
    steady_state: Callable[..., Any]
    jacobian: Callable[..., Any]
    path: Callable[..., Any]


RACES = {
    "krusell-smith": Race("technology.productivity", peer.steady_state, peer.jacobian, peer.capital_path),
    "labour": Race(
        "government.labour_tax", peer.labour_steady_state, peer.labour_jacobian, peer.labour_capital_path
    ),
}


def against_the_peer(name: str, race: Race) -> list[Ratio]:
    """Return the times of a preset's steady state, Jacobian and path, against sequence-jacobian's."""
    economy = hj.load(name)
    path = {"year": np.arange(PERIODS + 1), race.key: hj.get(economy, race.key) + np.append(0, SHOCK)}
    ours, theirs = in_turn(lambda: hj.solve(economy), race.steady_state, rounds=5, pause=0.3)
    steady, other = ours.value, theirs.value
    exact = float(hj.solve(hj.replace(economy, {"grid.points": 1200})).moments["capital"])
    errors = [abs(float(capital) / exact - 1) for capital in (steady.moments["capital"], other["K"])]
    ratios = [
        Ratio(f"{name}: equilibrium", "sequence-jacobian", ours.warm, theirs.warm, 10, ours.first, *errors)
    ]
    races = {
        "Jacobian": (
            lambda: hj.jacobians(steady, PERIODS)["capital"][race.key],
            lambda: race.jacobian(other),
        ),
        "nonlinear path": (
            lambda: hj.transition(economy, path, horizon=PERIODS + 1).moments,
            lambda: race.path(other, SHOCK),
        ),
    }
    for work, calls in races.items():
        ours, theirs = in_turn(*calls, rounds=5, pause=0.3)
        ratios.append(Ratio(f"{name}: {work}", "sequence-jacobian", ours.warm, theirs.warm, 6, ours.first))
    return ratios


def against_a_solve(name: str) -> list[Ratio]:
    """Return the cost of a preset's gradient, and of ten times its nodes, against one solve."""
    economy = hj.load(name)
    steady = hj.solve(economy)
    economy = steady.economy
    finer = hj.replace(economy, {"grid.points": 10 * economy.grid.points})
    gradient = jax.jit(jax.grad(lambda model, known: known.with_derivatives(model).moments["top_1"]))
    solve, slopes, large = in_turn(
        lambda: hj.solve(economy), lambda: gradient(economy, steady), lambda: hj.solve(finer), rounds=5
    )
    return [
        Ratio(f"{name}: a gradient", "a solve", slopes.warm, solve.warm, 2, slopes.first),
        Ratio(f"{name}: ten times the nodes", "a solve", large.warm, solve.warm, 1 / 15),
        Ratio(f"{name}: their bytes", "a solve's", search_bytes(finer), search_bytes(economy), 1 / 15),
    ]


def first_solve() -> Ratio:
    """Return the time to import hetjax and solve once, against sequence-jacobian's import and six solves."""

    def seconds(script: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", script], check=True)
        return time.perf_counter() - began

    ours = seconds("import hetjax as hj; hj.solve(hj.load('krusell-smith'))")
    theirs = seconds("from benchmarks import peer; [peer.steady_state() for _ in range(6)]")
    return Ratio("Importing, and a first solve", "sequence-jacobian's import and six solves", ours, theirs, 1)


def search_memory(economy: Any) -> Any:
    """Return what the compiler sets aside for the whole search, as one fused program."""
    fused = jax.jit(lambda problem: searched(problem, None))
    return fused.lower(Stationary.of(economy)).compile().memory_analysis()


def search_bytes(economy: Any) -> int:
    """Return the bytes of working memory that the whole search needs."""
    return search_memory(economy).temp_size_in_bytes


def run() -> list[Ratio]:
    """Return the ratios of `krusell-smith` and `labour`, and that of a first solve."""
    rows = [[*against_the_peer(name, race), *against_a_solve(name)] for name, race in RACES.items()]
    return [*rows[0], *rows[1], first_solve()]
