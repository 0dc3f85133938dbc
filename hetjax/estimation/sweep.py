"""A model's moments over a grid of parameter values."""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from hetjax.core.errors import AccuracyWarning, ModelError
from hetjax.core.progress import progress as progress_line
from hetjax.core.results import Displayed
from hetjax.core.schema import as_parameter, is_traced
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.estimation.measuring import OwnMoments
from hetjax.estimation.moment_map import MomentMap, Point

MAX_POINTS = 1_000_000


@dataclasses.dataclass(frozen=True)
class Sweep(Displayed):
    """Flat arrays with one entry a point, the last path varying fastest. A failed point's moments are NaN."""

    points: dict[str, np.ndarray]
    moments: dict[str, np.ndarray]
    status: np.ndarray  # `Status` codes
    shape: tuple[int, ...]
    warnings: list[str]

    @property
    def ok(self) -> np.ndarray:
        return self.status == Status.OK.value

    @property
    def statuses(self) -> list[str]:
        labels = {code: Status.of(code).label for code in set(self.status.tolist())}
        return [labels[code] for code in self.status.tolist()]

    def grid(self, name: str) -> np.ndarray:
        """A moment or a path's values, with one axis for each path."""
        return (self.points | self.moments)[name].reshape(self.shape)

    def tables(self) -> list[Table]:
        return [Table.of_columns("Sweep", {**self.points, **self.moments, "status": self.statuses})]


def sweep(
    model: Any,
    over: Mapping[str, Any],
    *,
    of: str | Iterable[str] | None = None,
    paired: bool = False,
    moments: OwnMoments | None = None,
    options: Mapping[str, Any] | None = None,
    batch: int | None = None,
    progress: bool = True,
) -> Sweep:
    """Solve `model` at every combination of the values in `over`, on all visible devices.

    With `paired`, point i takes entry i of each list instead. `of` names the moments to keep, and `moments`
    adds functions of the solution. `batch` is how many points each device takes at once. A point that fails
    gets its status and NaN moments, and does not affect the others.
    """
    values, shape = _points(over, paired)
    chosen = None if of is None else list(dict.fromkeys([of] if isinstance(of, str) else of))
    own = list(moments or {})
    moment_map = MomentMap.of(
        model, over, [*own, *(name for name in chosen or () if name not in own)], moments, None, options
    )
    status = np.zeros(len(values), int)
    columns: dict[str, np.ndarray] = {name: np.full(len(values), np.nan) for name in moment_map.names}
    notes: dict[int, str] = {}
    with progress_line("Sweeping", show=progress) as show:
        show("compiling")
        for done, (index, point) in enumerate(_solutions(moment_map, values, batch), 1):
            show(f"{done} of {len(values)} points")
            status[index] = point.status
            if point.status != Status.OK:
                continue
            found = {} if chosen else {key: v for key, v in point.result.moments.items() if np.ndim(v) == 0}
            for name, value in (found | dict(zip(moment_map.names, point.moments, strict=True))).items():
                if name not in columns:
                    columns[name] = np.full(len(values), np.nan)
                columns[name][index] = value
            if said := getattr(point.result, "warnings", []):
                notes[index] = said[0]
    messages = list(_warnings(status, notes, moment_map, values))
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Sweep(dict(zip(over, values.T, strict=True)), columns, status, shape, messages)


def _solutions(moment_map: MomentMap, values: np.ndarray, batch: int | None) -> Iterator[tuple[int, Point]]:
    """Each place on a device works along its own run of neighbouring points, warm from its last solution."""
    for first, at in enumerate(values):
        point = moment_map.solve(at)
        yield first, point
        if point.status == Status.OK:
            break
    rest = np.arange(first + 1, len(values))
    batch = moment_map.batch_size(batch, len(rest), point, derivatives=False)
    runs = np.array_split(rest, batch * jax.device_count())
    guesses = [point.result] * len(runs)
    for turn in range(len(runs[0])):
        indices = [run[turn] for run in runs if turn < len(run)]
        points = moment_map.solve_all(list(values[indices]), guesses[: len(indices)], batch)
        for lane, (index, point) in enumerate(zip(indices, points, strict=True)):
            if point.status != Status.OK:
                # A verdict must not depend on which neighbour gave the guess.
                point = moment_map.solve(point.values)
            if point.status == Status.OK:
                guesses[lane] = point.result
            yield int(index), point


def _points(over: Mapping[str, Any], paired: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    if not isinstance(over, Mapping) or not over:
        raise ModelError("a sweep needs at least one dotted path, with a list of its values")
    if is_traced(over):
        raise ModelError("a sweep runs outside jit, grad and vmap. Inside them, use jax.vmap of hj.solve.")
    axes = [np.atleast_1d(as_parameter(axis, path, (0, 1))) for path, axis in over.items()]
    shape = tuple(map(len, axes))
    if paired and len(set(shape)) > 1:
        raise ModelError(f"paired lists must be of one length, not {' and '.join(map(str, shape))}")
    shape = shape[:1] if paired else shape
    require_size(math.prod(shape))
    columns = axes if paired else [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    return np.stack(columns, axis=1), shape


def require_size(points: float) -> None:
    if points > MAX_POINTS:
        raise ModelError(f"a sweep of {points:,.0f} points is above the limit of {MAX_POINTS:,}")


def _warnings(
    status: np.ndarray, notes: dict[int, str], moment_map: MomentMap, values: np.ndarray
) -> Iterator[str]:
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
