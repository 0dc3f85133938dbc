"""The aiyagari model against sequence-jacobian, the Numba baseline, and its own cold solve."""

from typing import Any

import equinox as eqx

import hetjax as hj
from benchmarks import numba_baseline, peer
from benchmarks.measure import Ratio, in_turn, timed

SHARES = ("top_10", "top_1", "top_0_1", "top_0_01", "bottom_50")


def on_grid(economy: Any, factor: float) -> Any:
    """Return `economy` with `factor` times the nodes on both of its wealth grids."""
    sizes = ("grid.policy_points", "grid.distribution_points")
    return hj.replace(economy, {key: round(factor * hj.get(economy, key)) for key in sizes})


def share_error(moments: Any, converged: Any) -> float:
    """Return the largest difference in a wealth share between `moments` and the `converged` ones."""
    return max(abs(float(moments[name]) - float(converged[name])) for name in SHARES)


def textbook(states: int, points: int, target: float) -> Ratio:
    """Return the time of the textbook equilibrium, against sequence-jacobian's on so many `points`.

    The error is that of capital, relative to ours on grids three times as fine.
    """
    economy = hj.replace(hj.load("aiyagari-1994"), {"grid.rouwenhorst_states": states})
    peer.steady_state(points=50)
    ours = timed(lambda: hj.solve(economy), repeats=5)
    theirs = timed(lambda: peer.steady_state(points, states), repeats=3 if states < 100 else 0)
    converged = float(hj.solve(on_grid(economy, 3)).moments["capital"])
    errors = [
        abs(float(capital) / converged - 1) for capital in (ours.value.moments["capital"], theirs.value["K"])
    ]
    work = f"Textbook equilibrium, {states} earnings states"
    return Ratio(work, "sequence-jacobian", ours.warm, theirs.warm, target, ours.first - ours.warm, *errors)


def full_size() -> list[Ratio]:
    """Return the times of `hks-1967` against the Numba baseline, and of its warm work against a solve.

    The error is the largest in a wealth share, against ours on grids twice as fine.
    """
    economy = hj.load("hks-1967")
    cold = timed(lambda: hj.solve(economy), repeats=15)
    steady, converged = cold.value, hj.solve(on_grid(economy, 2)).moments
    numba_baseline.solve(hj.replace(economy, {"grid.beta_nodes": 1}), tolerance=1e-2)
    theirs = timed(lambda: numba_baseline.solve(economy), repeats=0)
    loose = timed(lambda: hj.solve(economy, tolerance=numba_baseline.TOLERANCE), repeats=15)
    ratios = []
    for label, ours in (("", cold), (", at the baseline's tolerance", loose)):
        errors = [share_error(moments, converged) for moments in (ours.value.moments, theirs.value)]
        work = f"hks-1967 equilibrium{label}"
        ratios.append(
            Ratio(work, "Numba baseline", ours.warm, theirs.warm, 50, ours.first - ours.warm, *errors)
        )

    changed = hj.replace(economy, {"returns.private_scale": 1.01 * economy.returns.private_scale})
    patient = hj.replace(economy, {"preferences.beta_mean": 1.01 * economy.preferences.beta_mean})
    # The old policies and masses with the new prices show what a perfect search for prices would leave.
    told = eqx.tree_at(lambda at: at.found.unknowns, steady, hj.solve(changed).found.unknowns)
    gradient = eqx.filter_jit(eqx.filter_grad(lambda at, found: found.with_derivatives(at).moments["top_1"]))
    against_cold = {
        "A warm solve after a 1% change in return risk": (lambda: hj.solve(changed, guess=steady), 1),
        "The same, given the new prices": (lambda: hj.solve(changed, guess=told), 1),
        "A warm solve after a 1% change in β": (lambda: hj.solve(patient, guess=steady), 1),
        "One moment's gradient in all parameters": (lambda: gradient(economy, steady), 2),
    }
    for work, (call, target) in against_cold.items():
        ours, beside = in_turn(call, lambda: hj.solve(economy))
        compiling = max(ours.first - ours.warm, 0.0)
        ratios.append(Ratio(work, "a solve from no guess", ours.warm, beside.warm, target, compiling))
    return ratios


def run() -> list[Ratio]:
    """Return the ratios of the textbook economy at two sizes, and those of `hks-1967`."""
    return [textbook(7, 500, 10), textbook(255, 1000, 10), *full_size()]
