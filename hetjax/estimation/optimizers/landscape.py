"""The moments that a search for the best policy asks for, each found once and kept for its checkpoint."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from hetjax.core.errors import SolveError
from hetjax.core.progress import Update
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.point import Point, same_moments

# Of each range: places that are closer than this are one, as rounding differs between machines.
_SAME_PLACE = 1e-13


@dataclasses.dataclass
class Visit:
    """One solve, without its solution. `slopes` are the moments' derivatives over the ranges, once known."""

    values: np.ndarray
    moments: np.ndarray
    ok: bool
    slopes: np.ndarray | None = None


class Landscape:
    """A place is a change from the start, in units of the ranges.

    SciPy's search cannot be saved. But given the `visits` of an earlier run, it takes the same steps again
    with no solves, and then goes on. `keep` is called whenever they have grown.
    """

    def __init__(
        self,
        moment_map: MomentMap,
        bounds: Bounds,
        guess: Any,
        show: Update,
        origin: np.ndarray | None = None,
    ) -> None:
        self.moment_map, self.bounds, self.show = moment_map, bounds, show
        self.origin = bounds.start(moment_map) if origin is None else origin
        self.box = np.transpose([bounds.low - self.origin, bounds.high - self.origin]) / bounds.width[:, None]
        self._solved = moment_map.solve(self.origin, guess)  # the latest solution, and the guess for the next
        if not self._solved.ok:
            raise self._solved.error()
        self.visits = [Visit(self.origin, self._solved.moments, True)]
        self.good = self.visits[0]  # the latest that was asked for and has a solution
        self.keep: Callable[[list[Visit]], None] = lambda visits: None

    def resumes(self, visits: list[Visit]) -> bool:
        """Take over an earlier run's `visits`, and return whether its first and last come out again."""
        solved = [visit for visit in visits if visit.ok]
        if not same_moments(self.visits[0].moments, solved[0].moments):
            return False
        self.visits, self.good = visits, solved[0]
        return same_moments(self._solved_again(solved[-1]).moments, solved[-1].moments)

    def visit(self, place: np.ndarray) -> Visit:
        values = self.bounds.clip(self.origin + place * self.bounds.width)
        gaps = np.abs([visit.values for visit in self.visits] - values) / self.bounds.width
        if (gap := gaps.max(1)).min() <= _SAME_PLACE:
            found = self.visits[int(gap.argmin())]
        else:
            point = self.moment_map.solve(values, self._solved.result)
            self._solved = point if point.ok else self._solved
            self.visits.append(found := Visit(values, point.moments, point.ok))
            self.keep(self.visits)
            self.show(f"{len(self.visits)} solves, {self.moment_map.names[0]} {self._solved.moments[0]:.6g}")
        self.good = found if found.ok else self.good
        return found

    def slopes(self, visit: Visit) -> np.ndarray:
        """Return the derivatives at a `visit` that has a solution, by [moment, parameter]."""
        if visit.slopes is None:
            visit.slopes = self.moment_map.jacobians([self.point(visit)])[0] * self.bounds.width
            self.keep(self.visits)
        return visit.slopes

    def point(self, visit: Visit) -> Point:
        """Return a `visit` with its solution."""
        if not (point := self._solved_again(visit)).ok:
            raise SolveError(f"The solution at {self.listed(visit)} was not found again. {point.error()}")
        return point

    def listed(self, visit: Visit) -> str:
        pairs = zip(self.bounds.paths, visit.values, strict=True)
        return ", ".join(f"{key} = {value:.5g}" for key, value in pairs)

    def _solved_again(self, visit: Visit) -> Point:
        if np.array_equal(visit.values, self._solved.values):
            return self._solved
        point = self.moment_map.solve(visit.values, self._solved.result)
        # It was reached by warm starts, so if that fails, go the same way.
        for earlier in () if point.ok else (other for other in self.visits if other.ok):
            point = self.moment_map.solve(earlier.values, point.result if point.ok else None)
            if earlier is visit:
                break
        self._solved = point if point.ok else self._solved
        return point
