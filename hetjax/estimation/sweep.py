"""A model's moments over a grid of parameter values, and the solver that shares out its points."""

import contextlib
import dataclasses
import math
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from hetjax.core import hosts, labels
from hetjax.core.errors import ModelError
from hetjax.core.results import Displayed
from hetjax.core.schema import as_parameter, is_traced
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, threads, workload
from hetjax.estimation.point import Point, same_moments

MAX_POINTS = 1_000_000
_MOST_FOR_CORNERS = 4
# A point's index, its status, its moments, and the model's first warning.
Row = tuple[int, int, dict[str, float], str]
# With several segments each, threads end at about one time. But a segment's first point has a poor guess.
_MOST_SEGMENTS_A_THREAD, _SHORTEST_EXTRA_SEGMENT = 4, 32


@dataclasses.dataclass(frozen=True)
class Sweep(Displayed):
    """The result of `hj.sweep`. Arrays are flat, with one entry a point and the last path varying fastest.

    Attributes:
        points: The value of each parameter, by dotted path.
        moments: The moments by name. Those of a failed point are NaN.
        status: The `Status` code of each point.
        shape: The shape of the grid of points.
        warnings: The reasons why the results may mislead, such as points that failed.
    """

    points: dict[str, np.ndarray]
    moments: dict[str, np.ndarray]
    status: np.ndarray
    shape: tuple[int, ...]
    warnings: list[str]

    @property
    def ok(self) -> np.ndarray:
        """Whether each point was solved."""
        return self.status == Status.OK.value

    @property
    def statuses(self) -> list[str]:
        """The status of each point, in words."""
        labels = {code: Status.of(code).label for code in set(self.status.tolist())}
        return [labels[code] for code in self.status.tolist()]

    def grid(self, name: str) -> np.ndarray:
        """Return the moment or the parameter called `name`, with one axis for each path."""
        return (self.points | self.moments)[name].reshape(self.shape)

    def tables(self) -> list[Table]:
        return [Table.of_columns("Sweep", {**self.points, **self.moments, "status": self.statuses})]


@dataclasses.dataclass
class _Segment:
    """A thread's neighbouring points, with its `last` solution, and the failures before its first."""

    indices: list[int]
    last: Point | None = None
    unreached: list[Row] = dataclasses.field(default_factory=list)


class SweepSolver:
    """A sweep under way: which points are done, and which host, device or thread solves the next.

    `values` has a row for each point. With `all_moments`, the model's own are kept beside the map's.
    """

    def __init__(self, moment_map: MomentMap, values: np.ndarray, all_moments: bool) -> None:
        self.moment_map, self.values, self.all_moments = moment_map, values, all_moments
        self.done, self.status = np.zeros(len(values), bool), np.zeros(len(values), int)
        self.columns = {name: np.full(len(values), np.nan) for name in moment_map.names}
        self.notes: dict[int, str] = {}
        self._first: Point | None = None  # the first solution, from no guess

    @property
    def solved(self) -> np.ndarray:
        """Whether each point is done, and has a solution."""
        return self.done & (self.status == Status.OK.value)

    def state(self) -> dict[str, Any]:
        """Return the work so far as plain data, for a checkpoint."""
        return {name: getattr(self, name) for name in ("done", "status", "columns", "notes")}

    def restore(self, done: Any, status: Any, columns: dict[str, Any], notes: dict[int, str]) -> None:
        """Take up the work of an earlier `state`."""
        self.done[:], self.status[:], self.notes = done, status, dict(notes)
        self.columns = {name: np.array(column).reshape(len(self.values)) for name, column in columns.items()}

    def reproduces_first_solution(self) -> bool:
        """Return whether a restored sweep's first solution comes out again. Later points start from it."""
        index = int(np.argmax(self.solved))
        self._first = self.moment_map.solve(self.values[index]).as_on(0)
        _, status, found, _ = self._row(index, self._first)
        # A later release may report further moments, which the points that are done then lack.
        again = [found.get(name, np.inf) for name in self.columns]
        stored = [column[index] for column in self.columns.values()]
        return hosts.broadcast(0, status == Status.OK and same_moments(again, stored))

    def solve_remaining(self, batch: int | None) -> Generator[int, None, None]:
        """Solve the points that are left, and yield the number done after each point or batch."""
        for index in range(len(self.values)):
            if self._first is not None:
                break
            point = self.moment_map.solve(self.values[index]).as_on(0)
            self._record([self._row(index, point)])
            self._first = point if point.status == Status.OK else None
            yield index + 1
        if self._first is None:
            return
        left = np.flatnonzero(~self.done)
        indices = np.array_split(left, hosts.count())[hosts.rank()]
        if (
            count := workload.thread_count(
                self.moment_map, batch, len(indices), self._first, derivatives=False
            )
        ) > 1:
            own = self._on_threads(indices, self._first, count)
        else:
            batch = workload.batch_size(self.moment_map, batch, len(left), self._first, derivatives=False)
            own = self._in_batches(indices, self._first, batch)
        done = len(self.values) - len(left)
        with contextlib.closing(own):
            while done < len(self.values):
                for rows in hosts.gathered(next(own, [])):
                    self._record(rows)
                    done += len(rows)
                yield done

    def result(self, shape: tuple[int, ...]) -> Sweep:
        """Return the finished sweep, whose grid of points has this `shape`."""
        points = dict(zip(self.moment_map.paths, self.values.T, strict=True))
        messages = list(_warnings_of(self.status, self.notes, self.moment_map, self.values))
        return Sweep(points, self.columns, self.status, shape, messages)

    def _on_threads(self, indices: np.ndarray, first: Point, count: int) -> Generator[list[Row], None, None]:
        """Yield the rows as `count` threads find them, each along one segment of neighbours at a time."""
        each = int(np.clip(len(indices) // (count * _SHORTEST_EXTRA_SEGMENT), 1, _MOST_SEGMENTS_A_THREAD))
        segments = [_Segment(segment.tolist()) for segment in np.array_split(indices, count * each)]
        was_solved = self.solved

        def along(segment: _Segment) -> Iterator[list[Row]]:
            for index in segment.indices:
                point = self._warm_or_cold(index, segment.last or first)
                segment.last = point if point.status == Status.OK else segment.last
                if segment.last is None:
                    segment.unreached.append(self._row(index, point))
                else:
                    yield [self._row(index, point)]

        yield from threads.interleaved([along(segment) for segment in segments], count)
        # One thread would have come to each of these from the solution before it, so that is tried too.
        last, reached = first, int(np.argmax(was_solved))
        for segment in segments:
            for row in segment.unreached:
                index = row[0]
                if was_solved[reached + 1 : index].any():
                    last = self._previous_solution(index, first)
                point = None if last is first else self.moment_map.solve(self.values[index], last.result)
                if point is not None and point.status == Status.OK:
                    last, row = point, self._row(index, point)
                reached = index
                yield [row]
            last, reached = segment.last or last, max(reached, segment.indices[-1])

    def _warm_or_cold(self, index: int, guess: Point) -> Point:
        """Return the point at `index`, solved from a `guess`, or from none if that fails."""
        point = self.moment_map.solve(self.values[index], guess.result)
        return point if point.status == Status.OK else self.moment_map.solve(self.values[index])

    def _in_batches(self, indices: np.ndarray, first: Point, batch: int) -> Generator[list[Row], None, None]:
        """Yield the rows of each batch.

        Each place on a device works along its own segment of neighbours, starting from its last solution.
        """
        segments = [
            segment for segment in np.array_split(indices, batch * jax.local_device_count()) if len(segment)
        ]
        guesses, resumed = [first.result] * len(segments), self.solved.sum() > 1
        for turn in range(max(map(len, segments), default=0)):
            now = [int(segment[turn]) for segment in segments if turn < len(segment)]
            points = self.moment_map.solve_all(list(self.values[now]), guesses[: len(now)], batch)
            for place in _failed(points):
                if turn == 0 and resumed and self.solved[: now[place]].sum() > 1:
                    guesses[place] = self._previous_solution(now[place], first).result
                    points[place] = self.moment_map.solve(points[place].values, guesses[place])
            # A verdict must not depend on which neighbour gave the guess.
            failed = _failed(points)
            cold = self.moment_map.solve_again(
                [points[i].values for i in failed], [None] * len(failed), batch
            )
            for place, point in zip(failed, cold, strict=True):
                points[place] = point
            for place, point in enumerate(points):
                guesses[place] = (
                    point.result if point.status == Status.OK else batches.in_own_block(guesses[place])
                )
            yield [self._row(index, point) for index, point in zip(now, points, strict=True)]

    def _previous_solution(self, index: int, first: Point) -> Point:
        """Return the last solution before the point at `index`, which a checkpoint does not hold.

        If it cannot be found from the `first`, each solution between them is found in turn.
        """
        before, point = self.values[:index][self.solved[:index]], first
        if (last := self.moment_map.solve(before[-1], first.result)).status == Status.OK:
            return last
        for values in before[1:]:
            found = self.moment_map.solve(values, point.result)
            point = found if found.status == Status.OK else point
        return point

    def _row(self, index: int, point: Point) -> Row:
        """Return what is kept of the `point` at `index`."""
        if point.status != Status.OK:
            return index, point.status, {}, ""

        def reader(result: Any) -> Row:
            own = result.moments if self.all_moments else {}
            found = {name: float(value) for name, value in own.items() if np.ndim(value) == 0}
            found |= dict(zip(self.moment_map.names, point.moments.tolist(), strict=True))
            return index, point.status, found, next(iter(getattr(result, "warnings", [])), "")

        return batches.read_result(point.result, reader)

    def _record(self, rows: Sequence[Row]) -> None:
        """Store these `rows`, and mark their points as done."""
        for index, status, moments, note in rows:
            for name, value in moments.items():
                if name not in self.columns:
                    self.columns[name] = np.full(len(self.values), np.nan)
                self.columns[name][index] = value
            if note:
                self.notes[index] = note
            self.status[index], self.done[index] = status, True


def _failed(points: Sequence[Point]) -> list[int]:
    """Return the indices of the `points` that have no solution."""
    return [place for place, point in enumerate(points) if point.status != Status.OK]


def points_of(over: Mapping[str, Any], paired: bool) -> tuple[list[str], np.ndarray, tuple[int, ...]]:
    """Return the swept paths, their values with one row for each point, and the shape of the grid."""
    over = labels.aligned(over) if paired else over
    if not isinstance(over, Mapping) or not over:
        hint = ". A table's rows are points with paired=True." if hasattr(over, "columns") else ""
        raise ModelError(f"a sweep needs at least one dotted path, with a list of its values{hint}")
    if is_traced(over):
        raise ModelError("a sweep runs outside jit, grad and vmap. Inside them, use jax.vmap of hj.solve.")
    axes = [np.atleast_1d(as_parameter(axis, path, (0, 1))) for path, axis in over.items()]
    shape = tuple(map(len, axes))
    if paired and len(set(shape)) > 1:
        raise ModelError(f"paired lists must be of one length, not {' and '.join(map(str, shape))}")
    shape = shape[:1] if paired else shape
    require_size(math.prod(shape))
    columns = axes if paired else [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    return list(over), np.stack(columns, axis=1), shape


def require_size(points: float) -> None:
    """Raise if a sweep of so many `points` is too large."""
    if points > MAX_POINTS:
        raise ModelError(f"a sweep of {points:,.0f} points is above the limit of {MAX_POINTS:,}")


def extremes_of(values: np.ndarray) -> np.ndarray:
    """Return the rows of `values` that are nearest to each corner of their range, and to its middle."""
    finite = values[np.isfinite(values).all(1)]
    if not len(finite):
        return finite
    places = (finite - finite.min(0)) / np.where(np.ptp(finite, axis=0) > 0, np.ptp(finite, axis=0), 1.0)
    count = values.shape[1]
    # With many parameters the corners are too many, and each one is taken to its ends alone.
    corners = (
        np.array(list(np.ndindex(*[2] * count)))
        if count <= _MOST_FOR_CORNERS
        else np.concatenate([np.eye(count), 1 - np.eye(count)])
    )
    nearest = [np.abs(places - corner).sum(1).argmin() for corner in [*corners, 0.5]]
    return finite[np.unique(nearest)]


def _warnings_of(
    status: np.ndarray, notes: dict[int, str], moment_map: MomentMap, values: np.ndarray
) -> Iterator[str]:
    """Yield a message for each kind of failure, and one for the model's own `notes`, which are by point."""

    def first_at(index: int) -> str:
        place = ", ".join(
            f"{path} = {value:g}" for path, value in zip(moment_map.paths, values[index], strict=True)
        )
        return f"of {len(values)} points, first at {place}"

    for code, count in Counter(status[status != Status.OK].tolist()).items():
        index = int(np.argmax(status == code))
        try:
            moment_map.at(values[index])
            cause = Status.of(code).advice
        except ModelError as error:
            cause = f"{error}."
        yield f"No solution at {count} {first_at(index)}: {cause}"
    if notes:
        yield f"The model warns at {len(notes)} {first_at(min(notes))}: {notes[min(notes)]}"
