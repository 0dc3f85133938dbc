"""Levenberg-Marquardt within bounds, with a trust region, as in Moré (1978).

A Jacobian costs several solves. So the search goes on with Broyden's updates of one for as long as they pay,
and takes a rough one while the loss falls fast, if the model has such. Only an exact Jacobian can end it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.point import Point

_FIRST_RADIUS = 0.25
_FAST_FALL = 0.5  # the share of the loss that is left since the last Jacobian
_NEAR_BOUND = 0.02
_NEAR_EDGE = 1e3  # in units of the bounds' resolution


class LevenbergMarquardt:
    """The default optimiser, whose steps are in units of each parameter's range.

    Without `secant`, every step has an exact Jacobian.
    """

    steps = 200

    def __init__(self, objective: Objective, tolerance: float, *, secant: bool = True) -> None:
        self.objective, self.bounds, self.tolerance, self.secant = (
            objective,
            objective.bounds,
            tolerance,
            secant,
        )
        self.name = "levenberg-marquardt" if secant else "gauss-newton"

    def advance(self, searches: Sequence[Search]) -> None:
        """Try one step in each of the `searches`, or set its outcome."""
        self._renew_slopes([search for search in searches if "slopes" not in search.memory])
        trials = [(search, values) for search in searches if (values := self._propose(search)) is not None]
        guesses = [search.best.result for search, _ in trials]
        points = self.objective.solve([values for _, values in trials], guesses)
        for (search, _), point in zip(trials, points, strict=True):
            self._accept_or_reject(search, point)

    def _renew_slopes(self, searches: Sequence[Search]) -> None:
        """Give each of the `searches` a new Jacobian: a rough one while its loss falls fast."""
        objective = self.objective

        def adopt(search: Search, jacobian: np.ndarray | None, *, rough: bool) -> None:
            if not search.memory:
                search.memory.update(radius=_FIRST_RADIUS, slow=0, edge=False)
            search.memory.update(slopes=_slopes(objective, jacobian), updates=0, misses=0, rough=rough)
            search.memory["rough_below"] = _FAST_FALL * objective.loss(search.best, search.target)

        if self.secant and objective.rough_map:
            far = [
                search
                for search in searches
                if search.jacobian is None
                and objective.loss(search.best, search.target) < search.memory.get("rough_below", np.inf)
            ]
            for search, jacobian in zip(far, objective.jacobians(far, rough=True), strict=True):
                adopt(search, jacobian, rough=True)
        near = [search for search in searches if "slopes" not in search.memory]
        objective.differentiate(near)
        for search in near:
            adopt(search, search.jacobian, rough=False)

    def _propose(self, search: Search) -> np.ndarray | None:
        """Return the values that `search` tries next, or None if its Jacobian shows no step worth taking."""
        memory, values = search.memory, search.best.values
        residuals = self.objective.residuals(search.best, search.target)
        if _nothing_to_gain(self.objective, search, memory["slopes"], self.tolerance):
            self._end(search, "converged")
            return None
        # Stop short of a distant bound: a model may be undefined on it, or have no slope there.
        below, above = (
            np.where(np.abs(gap) > _NEAR_BOUND, 0.9 * gap, gap)
            for gap in _distances_to_bounds(self.objective, values)
        )
        step = bounded_step(memory["slopes"], residuals, below, above, memory["radius"]) * self.bounds.width
        least = self.bounds.resolution(values) * (_NEAR_EDGE if memory["edge"] else 1)
        if memory["slow"] >= 3 or np.all(np.abs(step) <= least):
            self._end(search, "edge" if memory["edge"] else "stalled")
            return None
        return self.bounds.clip(values + step)

    def _end(self, search: Search, outcome: str) -> None:
        """End `search` with this `outcome` if its Jacobian is exact, or else ask for one that is."""
        if search.memory["updates"] or search.memory.get("rough"):
            del search.memory["slopes"]
            search.memory["rough_below"] = 0.0
        else:
            assert search.jacobian is not None
            search.outcome = "converged" if is_minimum(self.objective, search) else outcome

    def _accept_or_reject(self, search: Search, point: Point) -> None:
        """Move `search` to `point` if the loss is lower there, and update its radius and its Jacobian."""
        memory, fresh = search.memory, not search.memory["updates"]
        step = (point.values - search.best.values) / self.bounds.width
        length = np.linalg.norm(step)
        if not point.ok:
            memory.update(radius=length / 3, edge=True)
            return
        before, after = (self.objective.residuals(at, search.target) for at in (search.best, point))
        expected = before + memory["slopes"] @ step
        gain = before @ before - after @ after
        quality = gain / max(before @ before - expected @ expected, 1e-300)
        if quality > 0.75:
            if length < 0.9 * memory["radius"]:
                memory["edge"] = False
            memory["radius"] = max(memory["radius"], (1 if memory["edge"] else 2) * length)
        elif quality < 0.25 and fresh:
            memory["radius"] = length / (2 if gain > 0 else 4)
        slow = abs(gain) <= self.tolerance * (before @ before)
        if gain > 0:
            memory["slow"] = memory["slow"] + fresh if slow else 0
            self.objective.record(search, point)
        elif fresh and (not self.secant or gain < -3 * (before @ before)):
            return
        # A step that went wrong still shows the slope in its direction.
        memory["slopes"] = memory["slopes"] + np.outer(after - expected, step) / length**2
        memory["updates"] += 1
        memory["misses"] += quality < 0.25
        # An exact Jacobian costs about a warm solve for each row or column, and a rough one a third of that.
        far = self.objective.rough_map and before @ before < memory.get("rough_below", 0.0)
        jacobian_cost = min(memory["slopes"].shape) // (3 if far else 1)
        if slow:
            memory["rough_below"] = 0.0
        if (
            slow
            or not self.secant
            or memory["misses"] > jacobian_cost // 2
            or memory["updates"] > 2 * jacobian_cost + 4
        ):
            del memory["slopes"]


def is_minimum(objective: Objective, search: Search) -> bool:
    """Return whether a Gauss-Newton step from the best point would gain nothing that a user could see."""
    if objective.loss(search.best, search.target) < 1e-8:
        return True
    return _nothing_to_gain(objective, search, _slopes(objective, search.jacobian), 1e-3, reach=0.01)


def bounded_step(
    slopes: np.ndarray, residuals: np.ndarray, below: np.ndarray, above: np.ndarray, radius: float
) -> np.ndarray:
    """Return the step d within the box that minimises |residuals + slopes d|, no longer than `radius`."""
    size, count = np.linalg.norm(slopes, 2), slopes.shape[1]
    if size == 0 or not residuals.any():
        return np.zeros(count)
    # SciPy's tolerances are absolute, so the problem is scaled to a slope and a residual of 1.
    unit = np.linalg.norm(residuals) / size
    wanted = np.append(-residuals / (size * unit), np.zeros(count))

    def damped(exponent: float) -> np.ndarray:
        matrix = np.vstack([slopes / size, 10.0**exponent * np.eye(count)])
        return unit * lsq_linear(matrix, wanted, (below / unit, above / unit), "bvls", tol=1e-14).x

    light, heavy = -8.0, max(0.0, np.log10(unit / radius))
    step = damped(light)
    if np.linalg.norm(step) <= radius:
        return step
    while heavy - light > 1e-3:
        middle = (light + heavy) / 2
        step = damped(middle)
        if 0.95 * radius <= np.linalg.norm(step) <= radius:
            return step
        light, heavy = (middle, heavy) if np.linalg.norm(step) > radius else (light, middle)
    return damped(heavy)


def _nothing_to_gain(
    objective: Objective, search: Search, slopes: np.ndarray, tolerance: float, reach: float = 1.0
) -> bool:
    """Return whether no step within `reach` would lower the loss by the fraction `tolerance`."""
    values, residuals = search.best.values, objective.residuals(search.best, search.target)
    step = bounded_step(slopes, residuals, *_distances_to_bounds(objective, values), reach)
    gain = residuals @ residuals - np.sum((residuals + slopes @ step) ** 2)
    tiny = np.abs(step) * objective.bounds.width <= objective.bounds.resolution(values)
    return bool(gain <= tolerance * (residuals @ residuals) or tiny.all())


def _slopes(objective: Objective, jacobian: np.ndarray | None) -> np.ndarray:
    """Return the derivatives of the weighted misses, in units of the ranges."""
    assert jacobian is not None
    return objective.root @ jacobian * objective.bounds.width


def _distances_to_bounds(objective: Objective, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps from `values` to the lower and the upper bounds, in units of the ranges."""
    bounds = objective.bounds
    return (bounds.low - values) / bounds.width, (bounds.high - values) / bounds.width
