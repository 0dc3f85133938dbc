"""A model's moments over a grid of parameter values."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import hetjax
from hetjax.core import labels
from hetjax.core.errors import ModelError
from hetjax.core.results import Displayed
from hetjax.core.schema import as_parameter, is_traced
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.estimation.moment_map import MomentMap

MAX_POINTS = 1_000_000
_MOST_FOR_CORNERS = 4


@dataclasses.dataclass(frozen=True)
class Sweep(Displayed):
    """What `hj.sweep` found. Arrays are flat, with one entry a point and the last path varying fastest.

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
        """The moment or the parameter called `name`, with one axis for each path."""
        return (self.points | self.moments)[name].reshape(self.shape)

    def tables(self) -> list[Table]:
        return [Table.of_columns("Sweep", {**self.points, **self.moments, "status": self.statuses})]


def points_of(over: Mapping[str, Any], paired: bool) -> tuple[list[str], np.ndarray, tuple[int, ...]]:
    """The paths, their values with one row for each point, and the shape of the grid."""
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
    if points > MAX_POINTS:
        raise ModelError(f"a sweep of {points:,.0f} points is above the limit of {MAX_POINTS:,}")


def warnings_of(
    status: np.ndarray, notes: dict[int, str], moment_map: MomentMap, values: np.ndarray
) -> Iterator[str]:
    """One for each kind of failure, and one for the model's own `notes`, which are by point."""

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


def __getattr__(name: str) -> Any:
    """The function `sweep` sits above `io`, as it keeps checkpoints. It can be imported from here too."""
    if name != "sweep":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return hetjax.sweep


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
