"""The peaks of a posterior, found by local searches from the model's values and from all over the priors."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hetjax.core.errors import ModelError, SolveError
from hetjax.core.progress import Update
from hetjax.estimation.bayes.posterior import Posterior, compiled_density_and_gradient
from hetjax.estimation.parallel import threads

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]  # gives the height and its gradient

STARTS = 8
# Scattered starts are this much wider apart than draws from the priors.
_OVERSPREAD = 1.5
# In units of the priors' spreads: the step that measures the curvature, and the gap that is left to an end.
_STEP, _GAP = 1e-3, 1e-9
# A step may be this share of the posterior's own width. Curvatures that differ more are measured twice.
_WITHIN_WIDTH, _UNEVEN = 0.03, 300.0
# The most that a log or a logit moves from its prior's median, beyond which a value rounds to its end.
_FURTHEST_LOG = 30.0
# Of the log density: the most that a Newton step may still gain at a peak.
STILL_TO_GAIN = 1e-3
# In units of the priors' spreads: a direction whose curvature is less than this is flat.
FLAT = 1e-2


class Peak(NamedTuple):
    """The end of one local search. `position` is in parameters for a mode, and in coordinates for NUTS."""

    posterior: Posterior  # whose guess is the solution here
    position: np.ndarray
    height: float  # the log density
    units: np.ndarray  # about the prior's spread, by parameter
    curvature: np.ndarray  # minus the Hessian, in those units
    at_bound: np.ndarray  # whether each parameter is held by an end of its prior
    is_found: bool  # whether this is a local maximum

    def covers(self, position: np.ndarray, height: float) -> bool:
        """Return whether a point lies on this peak's own top, no further out than a typical draw."""
        away = (position - self.position) / self.units
        spread = away @ self.curvature @ away
        is_below = -STILL_TO_GAIN <= self.height - height <= len(away)
        return bool(self.is_found and is_below and spread <= len(away))


class _KnownPeak(Exception):
    """The signal that a search has come to a peak that was found before."""


class PeakSearch:
    """A search for the peaks of a density: the parameters' own if `in_values`, or else their coordinates'."""

    def __init__(self, posterior: Posterior, show: Update, *, in_values: bool) -> None:
        self.posterior, self.show, self.in_values = posterior, show, in_values
        self.heights: list[float] = []  # one for each evaluation
        self._spreads = np.array([prior.spread for prior in posterior.priors])
        self._ends = np.array([prior.ends for prior in posterior.priors])
        medians = np.asarray(posterior.values(np.zeros(len(self._ends))))
        gaps = np.abs(self._ends - medians[:, None]).min(1)
        self._furthest = _FURTHEST_LOG * gaps / posterior.slopes(medians)

    def peaks(self, starts: int) -> list[Peak]:
        """Return the distinct ends of searches from so many `starts`, the highest first."""
        own = self.posterior.start()
        waiting, first = [own, *_scattered(starts - 1, len(own))], None
        while waiting and first is None:
            first = self._search_from(self.posterior, waiting.pop(0), None)
        if first is None:
            raise self.posterior.near(own).refusal(own)
        count = self._thread_count(first, len(waiting))
        rest = threads.each(lambda start: self._search_from(first.posterior, start, first), waiting, count)
        found = [first]
        for peak in filter(None, rest):
            if not any(other.covers(peak.position, peak.height) for other in found):
                found = [other for other in found if not peak.covers(other.position, other.height)] + [peak]
        return sorted(found, key=lambda peak: -peak.height)

    def _thread_count(self, first: Peak, tasks: int) -> int:
        values = first.position if self.in_values else np.asarray(first.posterior.values(first.position))
        return first.posterior.thread_count(values, tasks)

    def _search_from(self, posterior: Posterior, start: np.ndarray, known: Peak | None) -> Peak | None:
        """Return the end of one search, or None if its `start` has no solution or it comes to `known`."""
        # Once a peak is known the request is sound, so a refusal is of this start alone. It may then move
        # towards the priors' medians.
        refusals = (SolveError, ModelError) if known else (SolveError,)
        for reach in (1.0, 0.5) if known else (1.0,):
            with contextlib.suppress(*refusals):
                near = posterior.near(reach * start)
                if np.isfinite(self._at_coordinates(near, reach * start)[0]):
                    with contextlib.suppress(_KnownPeak):
                        return self._local_maximum(near, reach * start, known)
                    break
        return None

    def _local_maximum(self, posterior: Posterior, start: np.ndarray, known: Peak | None) -> Peak:
        """Return the peak above `start`, by quasi-Newton steps on the exact gradient."""
        best = -np.inf

        def watched(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best
            height, gradient = self._at_coordinates(posterior, coordinates)
            if known and height > best and known.covers(self._position(coordinates), height):
                raise _KnownPeak
            best = max(best, height)
            return height, gradient

        def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
            if not self.in_values:
                return self._at_coordinates(posterior, position)
            if not ((self._ends[:, 0] < position) & (position < self._ends[:, 1])).all():
                return -np.inf, np.zeros_like(position)
            height, gradient = self._at_coordinates(posterior, posterior.coordinates(position))
            return height, gradient / posterior.slopes(position)

        box, units = np.outer(self._furthest, [-1, 1]), np.ones(len(start))
        position = self._position(_maximised(watched, start, units, box))
        if self.in_values:
            # Coordinates flatten towards an end of a prior, so a mode is finished in the values themselves.
            box = self._ends + _GAP * np.outer(self._spreads, [1, -1])
            units = np.maximum(self._spreads, posterior.slopes(position))
        for attempt in range(3):
            if attempt or self.in_values:
                position = _maximised(log_density, np.clip(position, *box.T), units, box)
            posterior = posterior.near(posterior.coordinates(position) if self.in_values else position)
            peak = _peak_at(posterior, log_density, position, units, box)
            if peak.is_found:
                break
        return peak

    def _position(self, coordinates: np.ndarray) -> np.ndarray:
        """Return `coordinates` in the terms of this search: as parameters if it is `in_values`."""
        return np.asarray(self.posterior.values(coordinates)) if self.in_values else coordinates

    def _at_coordinates(self, posterior: Posterior, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density and its gradient at these `coordinates`, and show the progress."""
        height, gradient = compiled_density_and_gradient(
            posterior, coordinates, np.asarray(float(not self.in_values))
        )
        self.heights.append(float(height))
        self.show(f"{len(self.heights)} evaluations, log posterior {max(self.heights):.8g}")
        return float(height), np.asarray(gradient)


def _scattered(count: int, size: int) -> np.ndarray:
    """Return coordinates in which each parameter has one value in each of `count` slices of its prior."""
    from scipy.stats import norm, qmc

    return _OVERSPREAD * norm.ppf(qmc.LatinHypercube(size, scramble=False, seed=0).random(count))


def _maximised(log_density: LogDensity, start: np.ndarray, units: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the position within the `box` at which SLSQP ends, or the `start` if that is higher."""
    height, gradient = log_density(start)
    # A first step is as long as the gradient, which this brings to about one unit.
    scale, worst = max(float(np.linalg.norm(gradient * units)), 1.0), height - 1e3 * (1 + abs(height))

    def position_after(step: np.ndarray) -> np.ndarray:
        return np.clip(start + step * units, *box.T)

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        found, slope = log_density(position_after(step)) if step.any() else (height, gradient)
        return (height - max(found, worst)) / scale, -slope * units / scale

    limits, options = (box - start[:, None]) / units[:, None], {"ftol": 1e-7 / scale, "maxiter": 300}
    found = minimize(loss, 0 * start, jac=True, method="SLSQP", bounds=limits, options=options)
    return position_after(found.x) if found.fun <= 0 else start


def _peak_at(
    posterior: Posterior, log_density: LogDensity, position: np.ndarray, units: np.ndarray, box: np.ndarray
) -> Peak:
    """Return the log density and the curvature at `position`, and whether it is a local maximum."""
    height, gradient = log_density(position)
    slope = gradient * units
    at_bound = np.abs(np.where(slope > 0, box[:, 1], box[:, 0]) - position) <= _GAP * units
    inside = np.ix_(~at_bound, ~at_bound)

    def measured(directions: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the curvature, from the change in the gradient along each of the orthonormal columns."""
        pairs = zip(directions.T, steps, strict=True)
        found = directions @ [_curvature_along(log_density, position, gradient, units, *it) for it in pairs]
        return (found + found.T) / 2

    curvature = measured(np.eye(len(position)), np.full(len(position), _STEP))
    sizes, directions = np.linalg.eigh(curvature[inside])
    if len(sizes) > 1 and sizes[-1] > _UNEVEN * sizes[0]:
        # A grid leaves ripples in the gradient. Those of the steep directions would swamp the gentle ones.
        axes, steps = np.eye(len(position))[:, ~at_bound], _WITHIN_WIDTH / np.sqrt(np.maximum(abs(sizes), 1))
        curvature[inside] = measured(axes @ directions, steps)[inside]
        sizes, directions = np.linalg.eigh(curvature[inside])
    to_gain = (directions.T @ slope[~at_bound]) ** 2 @ (1 / np.maximum(sizes, 1.0))
    is_found = np.isfinite(height) and (sizes > -FLAT).all() and to_gain < STILL_TO_GAIN
    return Peak(posterior, position, height, units, curvature, at_bound, bool(is_found))


def _curvature_along(
    log_density: LogDensity,
    position: np.ndarray,
    middle: np.ndarray,
    units: np.ndarray,
    direction: np.ndarray,
    step: float,
) -> np.ndarray:
    """Return the curvature times a `direction`. It is one-sided where the other side has no density."""
    for _ in range(3):
        sides = [log_density(position + sign * step * units * direction) for sign in (1, -1)]
        rise, fall = (gradient if np.isfinite(height) else middle for height, gradient in sides)
        row = (fall - rise) * units / (step * max(sum(np.isfinite(height) for height, _ in sides), 1))
        # A posterior that is far tighter than its prior needs a step within its own width.
        if step**2 * abs(row @ direction) < 0.1**2:
            break
        step = _WITHIN_WIDTH / np.sqrt(abs(row @ direction))
    return row
