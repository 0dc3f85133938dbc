"""The highest value of one moment, within bounds and with others constrained, by SciPy's SLSQP."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, minimize

from hetjax.core.errors import SolveError
from hetjax.core.progress import Update
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.point import Point

# Of each range: about how far the first step goes.
_FIRST_STEP = 0.2
# Of the ranges: how far a constraint may be missed. Of the first slope: how much of it may be left.
_MOST_MISSED, _SLOPE_LEFT = 1e-5, 3e-3


class Ascent(NamedTuple):
    point: Point
    multipliers: np.ndarray
    history: list[float]
    evaluations: int


class _Landscape:
    """Moments in units of the ranges, each scaled so that its first slope is of one size."""

    def __init__(
        self, moment_map: MomentMap, bounds: Bounds, sign: float, guess: object, show: Update
    ) -> None:
        self.moment_map, self.bounds, self.show = moment_map, bounds, show
        self.origin, self.evaluations = bounds.start(moment_map), 1
        self.last = self.good = moment_map.solve(self.origin, guess)
        if not self.last.ok:
            raise self.last.error()
        self._slopes: tuple[Point, np.ndarray] | None = None
        self.scales = np.ones(len(moment_map.names))
        sizes = np.linalg.norm(self.slopes(np.zeros_like(self.origin)), axis=1)
        if sizes[0] <= 1e-12 * (1 + abs(self.last.moments[0])):
            raise SolveError(
                f"{moment_map.names[0]} does not respond to {', '.join(bounds.paths)} at the start."
            )
        self.scales = 1 / np.where(sizes > 0, sizes, 1.0)
        self.scales[0] *= -sign * _FIRST_STEP

    def point(self, place: np.ndarray) -> Point:
        values = self.bounds.clip(self.origin + place * self.bounds.width)
        if not np.array_equal(values, self.last.values):
            self.last, self.evaluations = (
                self.moment_map.solve(values, self.good.result),
                self.evaluations + 1,
            )
            self.good = self.last if self.last.ok else self.good
            self.show(f"{self.evaluations} solves, {self.moment_map.names[0]} {self.good.moments[0]:.6g}")
        return self.last

    def levels(self, place: np.ndarray) -> np.ndarray:
        """A point with no solution is so much worse that the line search comes back from it."""
        found = (self.point(place) if self.point(place).ok else self.good).moments * self.scales
        found[0] += 0.0 if self.last.ok else 1.0
        return found

    def slopes(self, place: np.ndarray) -> np.ndarray:
        self.point(place)
        if self._slopes is None or self._slopes[0] is not self.good:
            self._slopes = self.good, self.moment_map.jacobians([self.good])[0] * self.bounds.width
        if not np.isfinite(self._slopes[1]).all():
            raise SolveError(
                f"A derivative is not finite at {_listed(self.bounds, self.good)}. Narrow the bounds."
            )
        return self._slopes[1] * self.scales[:, None]


def ascend(
    moment_map: MomentMap,
    bounds: Bounds,
    limits: np.ndarray,
    sign: float,
    guess: object,
    steps: int,
    tolerance: float,
    show: Update,
) -> Ascent:
    """The first of the map's moments is the objective, and each other has a row of `limits`, low and high."""
    land = _Landscape(moment_map, bounds, sign, guess, show)
    ends, history = limits * land.scales[1:, None], [float(land.last.moments[0])]
    box = np.transpose([bounds.low - land.origin, bounds.high - land.origin]) / bounds.width[:, None]

    def constraint(row: int, end: float, side: float) -> dict[str, object]:
        return {
            "type": "eq" if ends[row, 0] == ends[row, 1] else "ineq",
            "fun": lambda place: side * (land.levels(place)[row + 1] - end),
            "jac": lambda place: side * land.slopes(place)[row + 1],
        }

    constraints = [
        constraint(row, end, side)
        for row, (low, high) in enumerate(ends)
        for end, side in [(low, 1.0), (high, -1.0)][: 1 if low == high else 2]
        if np.isfinite(end)
    ]
    found = minimize(
        lambda place: land.levels(place)[0],
        np.zeros_like(land.origin),
        jac=lambda place: land.slopes(place)[0],
        method="SLSQP",
        bounds=box,
        constraints=constraints,
        callback=lambda _: history.append(float(land.good.moments[0])),
        options={"maxiter": steps, "ftol": tolerance},
    )
    point, slopes, levels = land.point(found.x), land.slopes(found.x), land.levels(found.x)[1:]
    where = f"The search ended at {_listed(bounds, land.good)}"
    for row in np.flatnonzero((levels < ends[:, 0] - _MOST_MISSED) | (levels > ends[:, 1] + _MOST_MISSED)):
        name, value = moment_map.names[row + 1], land.good.moments[row + 1]
        raise SolveError(
            f"No values that meet the constraint on {name} were found. {where}, where it is {value:.6g}."
        )
    multipliers, left = _balance(
        slopes, np.abs(levels[:, None] - ends) <= _MOST_MISSED, bounds.reached(point.values)
    )
    if not point.ok or left > _FIRST_STEP * max(_SLOPE_LEFT, 30 * tolerance**0.5):
        advice = (
            "Raise steps."
            if found.nit >= steps
            else "It may jump or have a kink there, or rise up to values with no solution: narrow the bounds."
        )
        warned = "".join(f" The model warns: {it}" for it in getattr(land.good.result, "warnings", []))
        raise SolveError(
            f"No best point was found. {where}, after {found.nit} steps, where the objective still rises. "
            f"{advice}{warned}"
        )
    return Ascent(point, multipliers * land.scales[1:] / land.scales[0], history, land.evaluations)


def _balance(slopes: np.ndarray, binding: np.ndarray, reached: np.ndarray) -> tuple[np.ndarray, float]:
    """The constraints' multipliers, and the slope that neither they nor the bounds account for."""
    normals = np.vstack([slopes[1:], np.eye(len(reached))])
    sides = np.vstack([binding, np.transpose([reached < 0, reached > 0])])
    active, found = sides.any(1), np.zeros(len(normals))
    if active.any():
        signs = np.where(sides[active, 1], -np.inf, 0.0), np.where(sides[active, 0], np.inf, 0.0)
        found[active] = lsq_linear(normals[active].T, slopes[0], signs, "bvls").x
    return found[: len(binding)], float(np.linalg.norm(slopes[0] - found @ normals))


def _listed(bounds: Bounds, point: Point) -> str:
    return ", ".join(f"{key} = {value:.5g}" for key, value in zip(bounds.paths, point.values, strict=True))
