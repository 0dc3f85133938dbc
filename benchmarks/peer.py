"""The textbook economy in sequence-jacobian, for benchmarks and tests to set beside ours."""

import warnings
from typing import Any

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import sequence_jacobian as sj


@sj.simple
def firm(K: Any, Z: Any, alpha: Any, delta: Any) -> Any:
    r = alpha * Z * K(-1) ** (alpha - 1) - delta
    w = (1 - alpha) * Z * K(-1) ** alpha
    return r, w


@sj.simple
def market(K: Any, A: Any) -> Any:
    excess = A - K
    return excess


MODEL = sj.create_model([sj.hetblocks.hh_sim.hh_extended, firm, market])


def steady_state(points: int = 500, states: int = 7) -> Any:
    """`aiyagari-1994`, with the interest rate bracketed between 1% and 4%."""
    calibration = {"beta": 0.96, "eis": 1 / 3, "alpha": 0.36, "delta": 0.08, "Z": 1.0}
    grids = {"rho_e": 0.9, "sd_e": 0.4, "n_e": states, "min_a": 0, "max_a": 200, "n_a": points}
    return MODEL.solve_steady_state(calibration | grids, {"K": (5.6, 8.7)}, {"excess": 0.0}, solver="brentq")


def gini(steady: Any) -> float:
    households = steady.internals["hh"]
    people = households["D"].sum(0)
    held = np.cumsum(people * households["a_grid"])
    return 1 - people @ (held + np.append(0, held[:-1])) / held[-1]


def jacobian(steady: Any, periods: int = 300) -> np.ndarray:
    """Of end-of-year capital in productivity."""
    return MODEL.solve_jacobian(steady, ["K"], ["excess"], ["Z"], outputs=["K"], T=periods)["K"]["Z"]


def capital_path(steady: Any, shock: np.ndarray) -> np.ndarray:
    """End-of-year capital when productivity is 1 + `shock`."""
    moved = MODEL.solve_impulse_nonlinear(steady, ["K"], ["excess"], {"Z": shock}, verbose=False)
    return steady["K"] + moved["K"]
