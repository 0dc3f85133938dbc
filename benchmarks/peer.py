"""The textbook economy and `labour` in sequence-jacobian, for benchmarks and tests to set beside ours."""

import warnings
from typing import Any

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import sequence_jacobian as sj


@sj.simple
def firm(K: Any, Z: Any, alpha: Any, delta: Any) -> Any:
    """Return the interest rate and the wage that Cobb-Douglas firms pay."""
    r = alpha * Z * K(-1) ** (alpha - 1) - delta
    w = (1 - alpha) * Z * K(-1) ** alpha
    return r, w


@sj.simple
def market(K: Any, A: Any) -> Any:
    """Return the excess of households' assets over capital."""
    excess = A - K
    return excess


MODEL = sj.create_model([sj.hetblocks.hh_sim.hh_extended, firm, market])


def steady_state(points: int = 500, states: int = 7) -> Any:
    """Return the steady state of `aiyagari-1994`, with the interest rate bracketed between 1% and 4%."""
    calibration = {"beta": 0.96, "eis": 1 / 3, "alpha": 0.36, "delta": 0.08, "Z": 1.0}
    grids = {"rho_e": 0.9, "sd_e": 0.4, "n_e": states, "min_a": 0, "max_a": 200, "n_a": points}
    return MODEL.solve_steady_state(calibration | grids, {"K": (5.6, 8.7)}, {"excess": 0.0}, solver="brentq")


def gini(steady: Any) -> float:
    """Return the Gini coefficient of wealth in a `steady` state."""
    households = steady.internals["hh"]
    people = households["D"].sum(0)
    held = np.cumsum(people * households["a_grid"])
    return 1 - people @ (held + np.append(0, held[:-1])) / held[-1]


def jacobian(steady: Any, periods: int = 300) -> np.ndarray:
    """Return the Jacobian of end-of-year capital in productivity."""
    return MODEL.solve_jacobian(steady, ["K"], ["excess"], ["Z"], outputs=["K"], T=periods)["K"]["Z"]


def capital_path(steady: Any, shock: np.ndarray) -> np.ndarray:
    """Return end-of-year capital when productivity is 1 + `shock`."""
    moved = MODEL.solve_impulse_nonlinear(steady, ["K"], ["excess"], {"Z": shock}, verbose=False)
    return steady["K"] + moved["K"]


def _grids(rho_e: float, sd_e: float, n_e: int, max_a: float, n_a: int) -> Any:
    e_grid, _, Pi = sj.grids.markov_rouwenhorst(rho_e, sd_e, n_e)
    a_grid = sj.grids.asset_grid(0, max_a, n_a)
    return e_grid, Pi, a_grid


def _incomes(e_grid: Any, w: Any, labour_tax: Any, transfer: Any) -> Any:
    we = (1 - labour_tax) * w * e_grid
    T = np.full(len(e_grid), transfer)
    return we, T


def _work(n: Any, e_grid: Any) -> Any:
    ne = e_grid[:, None] * n
    return ne


@sj.simple
def _firms_at(rate: Any, L: Any, Z: Any, alpha: Any, delta: Any, debt: Any, capital_tax: Any) -> Any:
    K = L * (alpha * Z / (rate + delta)) ** (1 / (1 - alpha))
    Y = Z * K**alpha * L ** (1 - alpha)
    w = (1 - alpha) * Y / L
    B = debt * Y
    r = (1 - capital_tax) * rate
    return K, Y, w, B, r


@sj.simple
def _markets(A: Any, K: Any, B: Any, NE: Any, L: Any) -> Any:
    assets = A(-1) - K - B(-1)
    work = NE - L
    return assets, work


@sj.simple
def _state(
    transfer: Any, rate: Any, r: Any, w: Any, L: Any, K: Any, B: Any, Y: Any, labour_tax: Any, spending: Any
) -> Any:
    budget = labour_tax * w * L + (rate - r) * (K + B(-1)) + B - (1 + rate) * B(-1) - spending * Y - transfer
    return budget


_WORKERS = sj.hetblocks.hh_labor.hh.add_hetinputs([_grids, _incomes]).add_hetoutputs([_work])
LABOUR = sj.create_model([_WORKERS, _firms_at, _markets, _state])
_UNKNOWNS, _GAPS = ["rate", "L", "transfer"], ["assets", "work", "budget"]


def labour_steady_state(points: int = 500) -> Any:
    """Return the steady state of `labour`, from the first guesses of our own model."""
    tastes = {"beta": 0.96, "eis": 0.5, "frisch": 0.5, "vphi": 1.0, "alpha": 0.36, "delta": 0.08, "Z": 1.0}
    state = {"debt": 0.6, "spending": 0.2, "capital_tax": 0.3, "labour_tax": 0.35}
    grids = {"rho_e": 0.9, "sd_e": 0.4, "n_e": 7, "max_a": 200, "n_a": points}
    guesses = {"rate": 0.04836, "L": 1.0, "transfer": 0.0}
    return LABOUR.solve_steady_state(
        tastes | state | grids, guesses, dict.fromkeys(_GAPS, 0.0), solver="broyden_custom", ttol=1e-8
    )


def labour_jacobian(steady: Any, periods: int = 300) -> np.ndarray:
    """Return the Jacobian of capital in the tax on earnings."""
    found = LABOUR.solve_jacobian(steady, _UNKNOWNS, _GAPS, ["labour_tax"], outputs=["K"], T=periods)
    return found["K"]["labour_tax"]


def labour_capital_path(steady: Any, shock: np.ndarray) -> np.ndarray:
    """Return capital when the tax on earnings is higher by `shock`."""
    moved = LABOUR.solve_impulse_nonlinear(steady, _UNKNOWNS, _GAPS, {"labour_tax": shock}, verbose=False)
    return steady["K"] + moved["K"]
