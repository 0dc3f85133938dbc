"""A model's moments, gradients and status on one device, and how far they are from those on another.

Each side is read in a process of its own: in one process, a compiled program would serve both.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import hetjax as hj
from benchmarks.gpu.job import Work

MOMENT_TOLERANCE, GRADIENT_TOLERANCE = 1e-8, 1e-5
DIFFERENTIATED = ("top_10", "top_1")
# A derivative below this share of its moment's largest is judged against that share, as it may be rounding.
_NEGLIGIBLE = 1e-3

Reading = Mapping[str, Any]


def reading(build: Callable[[bool], Any], to: Sequence[str] | None, small: bool) -> Work:
    """Return the work that solves the model `build(small)`, and takes its gradients.

    The gradients are in the parameters `to`, or in all if that is None.
    """
    model = build(small)

    def call() -> dict[str, Any]:
        try:
            steady = hj.solve(model)
        except hj.SolveError as error:
            return {"status": hj.Status.of(error.result.status).label, "moments": {}, "gradients": {}}
        return {
            "status": hj.Status.of(steady.status).label,
            "moments": {name: float(value) for name, value in steady.moments.items()},
            "gradients": hj.sensitivity(model, DIFFERENTIATED, to, guess=steady).jacobian,
        }

    return Work(call)


def moment_gap(ours: Reading, theirs: Reading) -> float:
    """Return the largest difference in a moment, which is relative for moments above 1."""
    return _gap(ours["moments"], theirs["moments"], 1.0)


def gradient_gap(ours: Reading, theirs: Reading) -> float:
    """Return the largest relative difference in a derivative."""
    gaps = [
        _gap(ours["gradients"].get(name, {}), slopes, _NEGLIGIBLE * max(map(abs, slopes.values())))
        for name, slopes in theirs["gradients"].items()
    ]
    return max(gaps, default=np.inf)


def _gap(ours: Mapping[str, float], theirs: Mapping[str, float], floor: float) -> float:
    """Return the largest difference between `ours` and `theirs`, relative to theirs or to the `floor`.

    It is infinite where a number is missing or NaN, so that neither passes for agreement.
    """
    if not theirs or ours.keys() != theirs.keys():
        return np.inf
    found, wanted = np.array([(ours[key], value) for key, value in theirs.items()]).T
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = np.where(found == wanted, 0.0, abs(found - wanted) / np.maximum(abs(wanted), floor))
    return float(np.where(np.isnan(gaps), np.inf, gaps).max())
