"""The weighted distance to the targets and the state of one search, which every optimiser works with."""

import dataclasses
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hetjax.core import hosts
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.weights import square_root
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, threads, workload
from hetjax.estimation.point import Point


@dataclasses.dataclass
class Search:
    """The state of the search from one start. All but `best.result` goes into a checkpoint."""

    target: np.ndarray  # the targets' values, which differ between bootstrap draws
    best: Point
    history: list[np.ndarray]  # the loss and the parameters, at the start and after each step
    memory: dict[str, Any] = dataclasses.field(default_factory=dict)  # the optimiser's, as arrays
    jacobian: np.ndarray | None = None  # the exact one at `best`, if it has been computed
    outcome: str = ""  # empty while it goes on

    def state(self) -> dict[str, Any]:
        """Return the search as plain data, for a checkpoint or another host."""
        state = {name: getattr(self.best, name) for name in ("values", "moments", "status")}
        state |= {name: getattr(self, name) for name in ("memory", "jacobian", "outcome")}
        # Checkpoints of every release have these two keys.
        return state | {"aim": self.target, "trail": np.array(self.history)}

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        moments: np.ndarray,
        status: int,
        aim: np.ndarray,
        trail: np.ndarray,
        **rest: Any,
    ) -> "Search":
        """Return the search that had this `state`, without its solution."""
        return cls(aim, Point(values, moments, status=status), list(trail), **rest)


class Optimiser(Protocol):
    """The interface of an optimiser, which moves several searches one step at a time."""

    name: str
    steps: int  # the default limit

    def advance(self, searches: Sequence[Search]) -> None:
        """Take one step in each search, or set its outcome."""


class Objective:
    """The loss of an estimate and its derivatives, with counts of the solves that they have taken."""

    def __init__(self, moment_map: MomentMap, bounds: Bounds, weights: np.ndarray) -> None:
        self.moment_map, self.bounds, self.weights = moment_map, bounds, weights
        self.root = square_root(weights)
        self.rough_map = moment_map.with_rough_options()
        self.batch = self.threads = 1
        self.counts = {"solves": 0, "failures": 0, "derivatives": 0, "differenced": 0}
        self._counting = threading.Lock()

    def choose_parallelism(self, batch: int | None, searches: int, point: Point) -> None:
        """Choose how many of so many `searches`, with solutions like that at `point`, go on at once."""
        self.batch = workload.batch_size(self.moment_map, batch, searches, point, derivatives=True)
        self.threads = workload.thread_count(self.moment_map, batch, searches, point, derivatives=True)

    def on_threads(self, work: Callable[[Sequence[Search]], None], searches: Sequence[Search]) -> None:
        """Do `work` on this host's `searches`: on each alone if there are threads, or else on all at once."""
        groups = [[search] for search in searches] if self.threads > 1 else [searches]
        threads.each(work, groups, self.threads)

    def residuals(self, point: Point, target: np.ndarray) -> np.ndarray:
        """Return the weighted misses at `point`, whose squares add up to the loss."""
        return self.root @ (point.moments - target)

    def loss(self, point: Point, target: np.ndarray) -> float:
        """Return the loss at `point`, which is infinite where the model has no solution."""
        return float(np.sum(self.residuals(point, target) ** 2)) if point.ok else np.inf

    def begin(self, point: Point, target: np.ndarray) -> Search:
        """Return a new search for `target`, which starts at `point`."""
        return Search(target, point, [np.append(self.loss(point, target), point.values)])

    def record(self, search: Search, point: Point) -> None:
        """Add a step to the history of `search`, and keep its `point` if it is the best so far."""
        loss = self.loss(point, search.target)
        if loss < self.loss(search.best, search.target):
            search.jacobian, search.best = None, point
        search.history.append(np.append(loss, point.values))

    def on_hosts(self, searches: Sequence[Search], work: Callable[[Sequence[Search]], None]) -> None:
        """Do `work` on this host's share of the `searches`, and copy the rest from the other hosts."""
        rank, count, before = hosts.rank(), hosts.count(), dict(self.counts)
        work(searches[rank::count])
        if count == 1:
            return
        added = {name: self.counts[name] - before[name] for name in before}
        gathered = hosts.gathered((before, added, [search.state() for search in searches[rank::count]]))
        self.counts = {
            name: gathered[0][0][name] + sum(added[name] for _, added, _ in gathered) for name in before
        }
        for index, search in enumerate(searches):
            if (host := index % count) != rank:
                vars(search).update(vars(Search.of(**gathered[host][2][index // count])))

    def solve(
        self, values: Sequence[np.ndarray], guesses: Sequence[Any], *, again: bool = False
    ) -> list[Point]:
        """Return the point at each of the `values`. With `again`, they are the failures of a batch."""
        solve = self.moment_map.solve_again if again else self.moment_map.solve_all
        # Each search keeps its own best, from whichever step.
        points = [
            point._replace(result=batches.in_own_block(point.result))
            for point in solve(values, guesses, self.batch)
        ]
        self._count(solves=len(points), failures=sum(not point.ok for point in points))
        return points

    def differentiate(self, searches: Sequence[Search]) -> None:
        """Give each search the Jacobian at its best point."""
        lacking = [search for search in searches if search.jacobian is None]
        for search, jacobian in zip(lacking, self.jacobians(lacking), strict=True):
            search.jacobian = jacobian

    def jacobians(self, searches: Sequence[Search], *, rough: bool = False) -> list[np.ndarray]:
        """Return the Jacobian at each search's best point: a `rough` one if asked, and the model has it."""
        points = [search.best for search in searches]
        moment_map = self.rough_map if rough and self.rough_map else self.moment_map
        found = moment_map.jacobians(points, self.batch)
        self._count(derivatives=len(points))
        return [
            self._with_differences(point, jacobian) for point, jacobian in zip(points, found, strict=True)
        ]

    def gradient(self, point: Point, target: np.ndarray) -> np.ndarray:
        """Return the gradient of the loss at `point`."""
        loss_gradient = 2 * self.weights @ (point.moments - target)
        gradient = self.moment_map.gradient(point, loss_gradient)
        self._count(derivatives=1)
        if np.isfinite(gradient).all():
            return gradient
        return loss_gradient @ self._with_differences(
            point, np.full((len(loss_gradient), len(gradient)), np.nan)
        )

    def _count(self, **added: int) -> None:
        with self._counting:
            for name, number in added.items():
                self.counts[name] += number

    def _with_differences(self, point: Point, jacobian: np.ndarray) -> np.ndarray:
        """Return `jacobian`, with a one-sided difference in each column that is not finite.

        A square root at 0, for example, has no derivative.
        """
        jacobian = np.array(jacobian)
        for column in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
            self._count(differenced=1)
            jacobian[:, column] = 0.0
            for sign in (1, -1):
                values = point.values.copy()
                values[column] += sign * 1e3 * self.bounds.resolution(values)[column]
                if not self.bounds.low[column] <= values[column] <= self.bounds.high[column]:
                    continue
                if (near := self.solve([values], [point.result])[0]).ok:
                    jacobian[:, column] = (near.moments - point.moments) / (values - point.values)[column]
                    break
        return jacobian
