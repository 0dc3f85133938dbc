"""A sweep under way: which points are done, and which host, device or thread solves the next."""

import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from hetjax.core import hosts
from hetjax.core.status import Status
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import held, threads
from hetjax.estimation.point import Point, same_moments
from hetjax.estimation.sweep import Sweep, warnings_of

# A point's index, its status, its moments, and the model's first warning.
Row = tuple[int, int, dict[str, float], str]
# With several runs each, threads end at about one time. But a run's first point has a poor guess.
_MOST_RUNS_A_THREAD, _SHORTEST_EXTRA_RUN = 4, 32


@dataclasses.dataclass
class _Run:
    """Neighbouring points for one thread, its `last` solution, and the failures before its first."""

    indices: list[int]
    last: Point | None = None
    unreached: list[Row] = dataclasses.field(default_factory=list)


class Sweeping:
    """`values` has a row for each point. With `all_moments`, the model's own are kept beside the map's."""

    def __init__(self, moment_map: MomentMap, values: np.ndarray, all_moments: bool) -> None:
        self.moment_map, self.values, self.all_moments = moment_map, values, all_moments
        self.done, self.status = np.zeros(len(values), bool), np.zeros(len(values), int)
        self.columns = {name: np.full(len(values), np.nan) for name in moment_map.names}
        self.notes: dict[int, str] = {}
        self._first: Point | None = None  # the first solution, from no guess

    @property
    def solved(self) -> np.ndarray:
        return self.done & (self.status == Status.OK.value)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("done", "status", "columns", "notes")}

    def restore(self, done: Any, status: Any, columns: dict[str, Any], notes: dict[int, str]) -> None:
        self.done[:], self.status[:], self.notes = done, status, dict(notes)
        self.columns = {name: np.array(column).reshape(len(self.values)) for name, column in columns.items()}

    def repeats(self) -> bool:
        """Whether the first solution of a restored sweep comes out again. Later points start from it."""
        index = int(np.argmax(self.solved))
        self._first = self.moment_map.solve(self.values[index]).as_on(0)
        _, status, found, _ = self._row(index, self._first)
        stored = [self.columns[name][index] if name in self.columns else np.inf for name in found]
        return hosts.word_of(0, status == Status.OK and same_moments(list(found.values()), stored))

    def turns(self, batch: int | None) -> Generator[int, None, None]:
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
        if (count := self.moment_map.thread_count(batch, len(indices), self._first, derivatives=False)) > 1:
            own = self._on_threads(indices, self._first, count)
        else:
            batch = self.moment_map.batch_size(batch, len(left), self._first, derivatives=False)
            own = self._along_runs(indices, self._first, batch)
        done = len(self.values) - len(left)
        with contextlib.closing(own):
            while done < len(self.values):
                for rows in hosts.gathered(next(own, [])):
                    self._record(rows)
                    done += len(rows)
                yield done

    def result(self, shape: tuple[int, ...]) -> Sweep:
        points = dict(zip(self.moment_map.paths, self.values.T, strict=True))
        messages = list(warnings_of(self.status, self.notes, self.moment_map, self.values))
        return Sweep(points, self.columns, self.status, shape, messages)

    def _on_threads(self, indices: np.ndarray, first: Point, count: int) -> Generator[list[Row], None, None]:
        """Yield the rows as `count` threads find them, each along a run of neighbours at a time."""
        each = int(np.clip(len(indices) // (count * _SHORTEST_EXTRA_RUN), 1, _MOST_RUNS_A_THREAD))
        runs = [_Run(run.tolist()) for run in np.array_split(indices, count * each)]
        was_solved = self.solved

        def along(run: _Run) -> Iterator[list[Row]]:
            for index in run.indices:
                point = self._warm_or_cold(index, run.last or first)
                run.last = point if point.status == Status.OK else run.last
                if run.last is None:
                    run.unreached.append(self._row(index, point))
                else:
                    yield [self._row(index, point)]

        yield from threads.interleaved([along(run) for run in runs], count)
        # One thread would have come to each of these from the solution before it, so that is tried too.
        last, reached = first, int(np.argmax(was_solved))
        for run in runs:
            for row in run.unreached:
                index = row[0]
                if was_solved[reached + 1 : index].any():
                    last = self._retraced(index, first)
                point = None if last is first else self.moment_map.solve(self.values[index], last.result)
                if point is not None and point.status == Status.OK:
                    last, row = point, self._row(index, point)
                reached = index
                yield [row]
            last, reached = run.last or last, max(reached, run.indices[-1])

    def _warm_or_cold(self, index: int, guess: Point) -> Point:
        point = self.moment_map.solve(self.values[index], guess.result)
        return point if point.status == Status.OK else self.moment_map.solve(self.values[index])

    def _along_runs(self, indices: np.ndarray, first: Point, batch: int) -> Generator[list[Row], None, None]:
        """Each place on a device works along its own run of neighbours, warm from its last solution."""
        runs = [run for run in np.array_split(indices, batch * jax.local_device_count()) if len(run)]
        guesses, resumed = [first.result] * len(runs), self.solved.sum() > 1
        for turn in range(max(map(len, runs), default=0)):
            now = [int(run[turn]) for run in runs if turn < len(run)]
            points = self.moment_map.solve_all(list(self.values[now]), guesses[: len(now)], batch)
            for place in _failed(points):
                if turn == 0 and resumed and self.solved[: now[place]].sum() > 1:
                    guesses[place] = self._retraced(now[place], first).result
                    points[place] = self.moment_map.solve(points[place].values, guesses[place])
            # A verdict must not depend on which neighbour gave the guess.
            failed = _failed(points)
            cold = self.moment_map.solve_again(
                [points[i].values for i in failed], [None] * len(failed), batch
            )
            for place, point in zip(failed, cold, strict=True):
                points[place] = point
            for place, point in enumerate(points):
                guesses[place] = point.result if point.status == Status.OK else held.alone(guesses[place])
            yield [self._row(index, point) for index, point in zip(now, points, strict=True)]

    def _retraced(self, index: int, first: Point) -> Point:
        """The last solution before a point, which a checkpoint does not hold. It may need those before it."""
        before, point = self.values[:index][self.solved[:index]], first
        if (last := self.moment_map.solve(before[-1], first.result)).status == Status.OK:
            return last
        for values in before[1:]:
            found = self.moment_map.solve(values, point.result)
            point = found if found.status == Status.OK else point
        return point

    def _row(self, index: int, point: Point) -> Row:
        if point.status != Status.OK:
            return index, point.status, {}, ""

        def reader(result: Any) -> Row:
            own = result.moments if self.all_moments else {}
            found = {name: float(value) for name, value in own.items() if np.ndim(value) == 0}
            found |= dict(zip(self.moment_map.names, point.moments.tolist(), strict=True))
            return index, point.status, found, next(iter(getattr(result, "warnings", [])), "")

        return held.read(point.result, reader)

    def _record(self, rows: Sequence[Row]) -> None:
        for index, status, moments, note in rows:
            for name, value in moments.items():
                if name not in self.columns:
                    self.columns[name] = np.full(len(self.values), np.nan)
                self.columns[name][index] = value
            if note:
                self.notes[index] = note
            self.status[index], self.done[index] = status, True


def _failed(points: Sequence[Point]) -> list[int]:
    return [place for place, point in enumerate(points) if point.status != Status.OK]
