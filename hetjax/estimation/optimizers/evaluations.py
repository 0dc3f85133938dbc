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

# Of each range: positions that are closer than this are one, as rounding differs between machines.
_SAME_POSITION = 1e-13


@dataclasses.dataclass
class Evaluation:
    """The moments at some values, without the solution.

    `slopes` are their derivatives in units of the ranges, once those are known.
    """

    values: np.ndarray
    moments: np.ndarray
    ok: bool
    slopes: np.ndarray | None = None


class EvaluationCache:
    """The evaluations of a moment map that a search has asked for, by position.

    A position is a change from the start, in units of the ranges.

    SciPy's search cannot be saved. But given the evaluations of an earlier run, it takes the same steps again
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
        self.evaluations = [Evaluation(self.origin, self._solved.moments, True)]
        self.last_solved = self.evaluations[0]  # the latest that was asked for and has a solution
        self.keep: Callable[[list[Evaluation]], None] = lambda evaluations: None

    def resumes(self, evaluations: list[Evaluation]) -> bool:
        """Take over an earlier run's `evaluations`, and return whether its first and last come out again."""
        solved = [evaluation for evaluation in evaluations if evaluation.ok]
        if not same_moments(self.evaluations[0].moments, solved[0].moments):
            return False
        self.evaluations, self.last_solved = evaluations, solved[0]
        return same_moments(self._solved_again(solved[-1]).moments, solved[-1].moments)

    def evaluate(self, position: np.ndarray) -> Evaluation:
        """Return the evaluation at `position`, and solve for it only if it is new."""
        values = self.bounds.clip(self.origin + position * self.bounds.width)
        gaps = np.abs([evaluation.values for evaluation in self.evaluations] - values) / self.bounds.width
        if (gap := gaps.max(1)).min() <= _SAME_POSITION:
            found = self.evaluations[int(gap.argmin())]
        else:
            point = self.moment_map.solve(values, self._solved.result)
            self._solved = point if point.ok else self._solved
            self.evaluations.append(found := Evaluation(values, point.moments, point.ok))
            self.keep(self.evaluations)
            self.show(
                f"{len(self.evaluations)} solves, {self.moment_map.names[0]} {self._solved.moments[0]:.6g}"
            )
        self.last_solved = found if found.ok else self.last_solved
        return found

    def slopes(self, evaluation: Evaluation) -> np.ndarray:
        """Return the derivatives at an `evaluation` that has a solution, by [moment, parameter]."""
        if evaluation.slopes is None:
            evaluation.slopes = self.moment_map.jacobians([self.point(evaluation)])[0] * self.bounds.width
            self.keep(self.evaluations)
        return evaluation.slopes

    def point(self, evaluation: Evaluation) -> Point:
        """Return an `evaluation` with its solution."""
        if not (point := self._solved_again(evaluation)).ok:
            raise SolveError(
                f"The solution at {self.listed(evaluation)} was not found again. {point.error()}"
            )
        return point

    def listed(self, evaluation: Evaluation) -> str:
        """Return the parameters of an `evaluation`, as text for a message."""
        pairs = zip(self.bounds.paths, evaluation.values, strict=True)
        return ", ".join(f"{key} = {value:.5g}" for key, value in pairs)

    def _solved_again(self, evaluation: Evaluation) -> Point:
        """Return the point of an `evaluation`, solved again unless it is the latest. It may be a failure."""
        if np.array_equal(evaluation.values, self._solved.values):
            return self._solved
        point = self.moment_map.solve(evaluation.values, self._solved.result)
        # It was reached by warm starts, so if that fails, go the same way.
        for earlier in () if point.ok else (other for other in self.evaluations if other.ok):
            point = self.moment_map.solve(earlier.values, point.result if point.ok else None)
            if earlier is evaluation:
                break
        self._solved = point if point.ok else self._solved
        return point
