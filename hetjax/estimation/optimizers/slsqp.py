"""The highest value of one moment, within bounds and with others constrained, by SciPy's SLSQP."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import lsq_linear, minimize

from hetjax.core.errors import SolveError
from hetjax.estimation.optimizers.evaluations import Evaluation, EvaluationCache
from hetjax.estimation.point import Point

# Of each range: about how far the first step goes, and how far from a point its neighbours are probed.
_FIRST_STEP, _PROBE = 0.2, 0.01
# Of the ranges: how far a constraint may be missed. Of the first slope: how much of it may be left.
_MOST_MISSED, _SLOPE_LEFT = 1e-5, 3e-3
# Of a moment's size: a change that rounding could explain.
_ROUNDING = 1e-12


class SlsqpResult(NamedTuple):
    """The best point, each constraint's multiplier, the objective at each step, and the number of solves."""

    point: Point
    multipliers: np.ndarray
    history: list[float]
    evaluations: int


class _Problem:
    """The minimisation of the first moment, with each other between its `ends`.

    Each moment is scaled by its slope at the start.
    """

    def __init__(self, cache: EvaluationCache, limits: np.ndarray, sign: float, tolerance: float) -> None:
        self.cache, self.tolerance = cache, tolerance
        self.slope_left = _FIRST_STEP * max(_SLOPE_LEFT, 30 * tolerance**0.5)
        sizes, self.start = _sizes_and_start(cache)
        self.scales = 1 / np.where(sizes > 0, sizes, 1.0)
        self.scales[0] *= -sign * _FIRST_STEP
        self.ends = limits * self.scales[1:, None]

    def scaled_moments(self, position: np.ndarray) -> np.ndarray:
        """Return the scaled objective and constraints at `position`.

        A point with no solution is made so much worse that the line search comes back from it.
        """
        is_solved = self.cache.evaluate(position).ok
        found = self.cache.last_solved.moments * self.scales
        found[0] += 0.0 if is_solved else 1.0
        return found

    def slopes(self, position: np.ndarray) -> np.ndarray:
        """Return the derivatives of the scaled moments at `position`, by [moment, parameter]."""
        self.cache.evaluate(position)
        return _finite_slopes(self.cache, self.cache.last_solved) * self.scales[:, None]

    def missed(self, position: np.ndarray) -> np.ndarray:
        """Return whether each constraint is not met."""
        scaled_moments = self.scaled_moments(position)[1:]
        return (scaled_moments < self.ends[:, 0] - _MOST_MISSED) | (
            scaled_moments > self.ends[:, 1] + _MOST_MISSED
        )

    def minimised(self, start: np.ndarray, steps: int) -> tuple[np.ndarray, list[float]]:
        """Return the position at which SLSQP ends, and the objective after each of its steps."""

        def constraint(row: int, end: float, side: float) -> dict[str, object]:
            return {
                "type": "eq" if self.ends[row, 0] == self.ends[row, 1] else "ineq",
                "fun": lambda position: side * (self.scaled_moments(position)[row + 1] - end),
                "jac": lambda position: side * self.slopes(position)[row + 1],
            }

        constraints = [
            constraint(row, end, side)
            for row, (low, high) in enumerate(self.ends)
            for end, side in [(low, 1.0), (high, -1.0)][: 1 if low == high else 2]
            if np.isfinite(end)
        ]
        history: list[float] = []
        found = minimize(
            lambda position: self.scaled_moments(position)[0],
            start,
            jac=lambda position: self.slopes(position)[0],
            method="SLSQP",
            bounds=self.cache.box,
            constraints=constraints,
            callback=lambda _: history.append(float(self.cache.last_solved.moments[0])),
            options={"maxiter": steps, "ftol": self.tolerance},
        )
        return found.x, history

    def first_order_conditions(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the normals of the constraints and bounds, their multipliers, and the slope left over."""
        slopes, scaled_moments = self.slopes(position), self.scaled_moments(position)[1:]
        reached = self.cache.bounds.reached(self.cache.evaluate(position).values)
        normals = np.vstack([slopes[1:], np.eye(len(position))])
        binding = np.abs(scaled_moments[:, None] - self.ends) <= _MOST_MISSED
        sides = np.vstack([binding, np.transpose([reached < 0, reached > 0])])
        active, found = sides.any(1), np.zeros(len(normals))
        if active.any():
            signs = np.where(sides[active, 1], -np.inf, 0.0), np.where(sides[active, 0], np.inf, 0.0)
            found[active] = lsq_linear(normals[active].T, slopes[0], signs, "bvls").x
        return normals, found, float(np.linalg.norm(slopes[0] - found @ normals))


def constrained_optimum(
    cache: EvaluationCache, limits: np.ndarray, sign: float, steps: int, tolerance: float
) -> SlsqpResult:
    """Return the point at which `sign` times the map's first moment is highest.

    Each of its other moments is kept within a row of `limits`, low and high.
    """
    problem = _Problem(cache, limits, sign, tolerance)
    position, history = problem.minimised(problem.start, steps)
    while True:
        _require_stationary_point(problem, position, len(history), steps)
        point, multipliers = (
            cache.point(cache.evaluate(position)),
            problem.first_order_conditions(position)[1][: len(limits)],
        )
        # A stationary point may be a saddle or a minimum, which gradients cannot tell from a maximum.
        if (escape := _escape_point(problem, position)) is None:
            break
        further, more = problem.minimised(escape, max(steps - len(history) - 1, 0))
        if (
            problem.missed(further).any()
            or problem.scaled_moments(further)[0] > problem.scaled_moments(position)[0] - tolerance
        ):
            break
        position, history = further, [*history, float(cache.evaluate(escape).moments[0]), *more]
    prices = multipliers * problem.scales[1:] / problem.scales[0]
    return SlsqpResult(
        point, prices, [float(cache.evaluations[0].moments[0]), *history], len(cache.evaluations)
    )


def _sizes_and_start(cache: EvaluationCache) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of each moment's slope around the start, and the position at which the search begins.

    Where a moment is level, or nearly so, its change over a short step stands in for its slope.
    """
    start = np.zeros_like(cache.origin)
    first = cache.evaluate(start)
    sizes = np.linalg.norm(_finite_slopes(cache, first), axis=1)
    rounding = _ROUNDING * (1 + np.abs(first.moments))
    # No symmetry of a model singles out this direction, and it leads away from the nearer bounds.
    direction = np.random.default_rng(0).uniform(0.5, 1.0, len(start))
    direction *= np.where(cache.box[:, 1] >= -cache.box[:, 0], 1, -1) / np.linalg.norm(direction)
    for length in (_PROBE, -_PROBE, _FIRST_STEP):
        if not (near := cache.evaluate(length * direction)).ok:
            continue
        change = np.abs(near.moments - first.moments)
        is_level = (change > rounding) & (change / abs(length) > 2 * sizes)
        # A constraint that is level at the start would not show the way to meet it.
        start = length * direction if (is_level & (sizes <= rounding))[1:].any() else start
        sizes = np.where(is_level, change / abs(length), sizes)
        if sizes[0] > rounding[0]:
            break
    if sizes[0] <= rounding[0]:
        names = cache.moment_map.names[0], ", ".join(cache.bounds.paths)
        raise SolveError(f"{names[0]} does not respond to {names[1]} at the start, or near it.")
    return sizes, np.clip(start, *cache.box.T)


def _finite_slopes(cache: EvaluationCache, evaluation: Evaluation) -> np.ndarray:
    """Return the derivatives at an `evaluation`, or raise if one is not finite."""
    if not np.isfinite(slopes := cache.slopes(evaluation)).all():
        raise SolveError(f"A derivative is not finite at {cache.listed(evaluation)}. Narrow the bounds.")
    return slopes


def _require_stationary_point(problem: _Problem, position: np.ndarray, taken: int, steps: int) -> None:
    """Raise unless `position` meets the constraints and the first-order conditions."""
    cache, missed = problem.cache, problem.missed(position)
    where = f"The search ended at {cache.listed(cache.last_solved)}"
    for row in np.flatnonzero(missed):
        name, value = cache.moment_map.names[row + 1], cache.last_solved.moments[row + 1]
        raise SolveError(
            f"No values that meet the constraint on {name} were found. {where}, where it is {value:.6g}."
        )
    if not cache.evaluate(position).ok or problem.first_order_conditions(position)[2] > problem.slope_left:
        advice = (
            "Raise steps."
            if taken >= steps
            else "It may jump or have a kink there, or rise up to values with no solution: narrow the bounds."
        )
        warnings = getattr(cache.point(cache.last_solved).result, "warnings", [])
        raise SolveError(
            f"No best point was found. {where}, after {taken} steps, where the objective still rises. "
            + " The model warns: ".join([advice, *warnings])
        )


def _escape_point(problem: _Problem, position: np.ndarray) -> np.ndarray | None:
    """Return a position near a stationary one at which the Lagrangian is better, or None if there is none."""
    cache, (normals, multipliers, _) = problem.cache, problem.first_order_conditions(position)
    count = len(problem.ends)
    weights = np.append(1.0, -multipliers[:count])
    # What binds at no cost may be left, so it does not limit the directions.
    is_held = np.abs(multipliers) * np.linalg.norm(normals, axis=1) > problem.slope_left
    is_held[:count] |= problem.ends[:, 0] == problem.ends[:, 1]
    level, slope = weights @ problem.scaled_moments(position), weights @ problem.slopes(position)

    def probed(direction: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the positions with a solution that lie a short step either way."""
        for sign in (1, -1):
            near = np.clip(position + sign * _PROBE * direction, *cache.box.T)
            if np.linalg.norm(near - position) > _PROBE / 10 and cache.evaluate(near).ok:
                yield near

    def is_better(near: np.ndarray) -> bool:
        # The slope that the search left over explains some gain, which is no reason to go on.
        gain = level - weights @ problem.scaled_moments(near)
        return bool(gain > problem.tolerance + 2 * max(slope @ (position - near), 0.0))

    moves, changes = [], []
    for direction in null_space(normals[is_held]).T if is_held.any() else np.eye(len(position)):
        for index, near in enumerate(probed(direction)):
            if is_better(near):
                return near
            if index == 0 and np.isfinite(slopes := cache.slopes(cache.evaluate(near))).all():
                moves.append(near - position)
                changes.append(weights * problem.scales @ slopes - slope)
                # A parabola rises by half of this product, and does so on its other side too. A cubic, which
                # falls on its other side, rises by a third.
                rise = weights @ problem.scaled_moments(near) - level - slope @ moves[-1]
                if rise > 0.45 * changes[-1] @ moves[-1] > 0:
                    break
    if len(moves) < 2:
        return None
    # A better point may lie between those directions, where the curvature is least.
    curvature = np.array(moves) @ np.transpose(changes)
    direction = np.linalg.eigh(curvature + curvature.T)[1][:, 0] @ moves / _PROBE
    return next(filter(is_better, probed(direction)), None)
