"""The 1967 estimate against a solve from no guess, and against SciPy's optimisers on our own solver.

SciPy calls `hj.solve` as a user would write it, from no guess. It is timed until it first comes within 1% of
our loss, and is stopped once it has had a tenth longer than the target needs: the ratio is then a lower
bound. We are timed to the same loss, and to the end against the solve.
"""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.optimize

import hetjax as hj
from benchmarks.measure import Ratio, timed
from hetjax.estimation.gmm.result import Fit
from hetjax.estimation.moment_map import MomentMap
from hetjax.io.files.model_file import read_document

SAME_LOSS = 1.01
MOST_SOLVES = 30
PATIENCE = 1.1


class Finished(Exception):
    """The exception that stops a SciPy optimiser once it has reached the goal or run out of time."""


def run(grid: Mapping[str, Any] | None = None) -> list[Ratio]:
    """Return the time of the 1967 estimate, against solves and against SciPy's optimisers.

    `grid` changes the preset's grid, for a quicker look.
    """
    economy, table = hj.replace(hj.load("hks-1967"), grid or {}), read_document("hks-1967")["estimate"]

    def estimate(steps: int | None = None) -> Fit:
        return hj.estimate(economy, table["free"], table["targets"], steps=steps, progress=False)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hj.AccuracyWarning)
        cold, whole = timed(lambda: hj.solve(economy), repeats=9), timed(estimate, repeats=1)
        goal = SAME_LOSS * whole.value.loss
        steps = next(row["step"] for row in whole.value.history if row["loss"] <= goal)
        # Every estimate ends with a Jacobian for its standard errors, which SciPy's runs do not compute.
        ours = timed(lambda: estimate(steps)).warm - _jacobian_seconds(whole.value)
        budget = f"{MOST_SOLVES} solves from no guess"
        ratios = [
            Ratio(
                "The 1967 estimate", budget, whole.warm, MOST_SOLVES * cold.warm, 1, whole.first - whole.warm
            )
        ]
        for name, method, target in (
            ("SciPy's least squares, finite differences", _least_squares, 4),
            ("SciPy's Nelder-Mead", _nelder_mead, 20),
        ):
            seconds, loss = _race(method, economy, whole.value, goal, PATIENCE * target * ours)
            name += "" if loss <= goal else f" (stopped at a loss of {loss:.3g}, against {goal:.3g})"
            ratios.append(Ratio("The 1967 estimate, to the same loss", name, ours, seconds, target))
    return ratios


def _jacobian_seconds(fit: Fit) -> float:
    moment_map = fit.moment_map
    assert moment_map is not None
    point = moment_map.solve(fit.values, fit.solution)
    return timed(lambda: moment_map.jacobians([point])).warm


def _race(
    method: Callable[..., Any], economy: Any, fit: Fit, goal: float, limit: float
) -> tuple[float, float]:
    """Return the seconds that `method` takes and the loss that it reaches.

    Each parameter is scaled to [0, 1].
    """
    bounds, targets, losses = fit.bounds, fit.targets, []

    def residuals(position: np.ndarray) -> np.ndarray:
        changes = dict(zip(bounds.paths, bounds.low + position * bounds.width, strict=True))
        try:
            moments = hj.solve(hj.replace(economy, changes)).moments
            misses = (np.array([moments[name] for name in targets.names]) - targets.values) / targets.scales
        except hj.SolveError:
            misses = np.full(len(targets.names), 1e3)
        losses.append(misses @ misses)
        if losses[-1] <= goal or time.perf_counter() - began > limit:
            raise Finished
        return misses

    began = time.perf_counter()
    with contextlib.suppress(Finished):
        method(residuals, (bounds.start(MomentMap.of(economy, bounds.paths, ())) - bounds.low) / bounds.width)
    return time.perf_counter() - began, min(losses)


def _least_squares(residuals: Callable[..., np.ndarray], start: np.ndarray) -> None:
    # SciPy's own step of 1e-8 would difference the solver's rounding.
    scipy.optimize.least_squares(residuals, start, bounds=(0, 1), diff_step=1e-4)


def _nelder_mead(residuals: Callable[..., np.ndarray], start: np.ndarray) -> None:
    scipy.optimize.minimize(
        lambda position: np.sum(residuals(position) ** 2),
        start,
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(start),
        options={"maxfev": 100_000},
    )
