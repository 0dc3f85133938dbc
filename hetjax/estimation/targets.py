"""The numbers that an estimate aims at, and how well they are known."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.labels import aligned_series, is_series, reindexed
from hetjax.core.schema import as_parameter

DEFAULT_SCALE = 0.01
_KEYS = ("value", "scale", "standard_error")


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Targets:
    """The values that an estimate aims at.

    Give `standard_errors` or a full `covariance` to get inference. A pandas Series or frame is matched to the
    names by its labels.

    Attributes:
        names: The name of each moment.
        values: The target for each moment.
        scales: What each miss is divided by. One that is left out (or NaN) is the standard error, or else
            0.01.
        standard_errors: Each target's standard error, or None. NaN or 0 marks a target as known exactly.
        covariance: The targets' covariance matrix. It is None where only standard errors are known.
    """

    names: tuple[str, ...]
    values: np.ndarray
    scales: np.ndarray
    standard_errors: np.ndarray | None
    covariance: np.ndarray | None

    def __init__(
        self,
        names: Iterable[str],
        values: Any,
        scales: Any = None,
        standard_errors: Any = None,
        covariance: Any = None,
    ) -> None:
        names, values, scales, standard_errors = _by_label(names, values, scales, standard_errors)
        if not names:
            raise ModelError("there are no targets: give at least one")
        for name in names:
            if names.count(name) > 1:
                raise ModelError("is a target twice", name)
        values = _column(values, names, "value")
        _require(np.isfinite(values), names, "needs a finite value as its target")
        if covariance is not None:
            covariance = _covariance(covariance, names)
            standard_errors = np.sqrt(np.diag(covariance))
        errors = _column(standard_errors, names, "standard error")
        errors = np.where(np.isnan(errors), 0.0, errors)
        _require(np.isfinite(errors) & (errors >= 0), names, "needs a finite standard error, not below 0")
        scales = _column(scales, names, "scale")
        scales = np.where(np.isnan(scales), np.where(errors > 0, errors, DEFAULT_SCALE), scales)
        _require(np.isfinite(scales) & (scales > 0), names, "needs a finite scale above 0")
        known = (errors, covariance) if errors.any() else (None, None)
        for field, value in zip(dataclasses.fields(self), (names, values, scales, *known), strict=True):
            object.__setattr__(self, field.name, value)

    @classmethod
    def of(cls, targets: "Targets | Mapping[str, Any]") -> "Targets":
        """Return `targets`, given by name as values or as tables of `value`, `scale` and `standard_error`."""
        if isinstance(targets, Targets):
            return targets
        if is_series(targets):
            return cls(map(str, targets.keys()), np.asarray(targets))
        if not isinstance(targets, Mapping):
            raise ModelError(f"targets must map names to values, as in {{'top_10': 0.708}}, not {targets!r}")
        rows = [_row(name, entry) for name, entry in targets.items()]
        return cls(targets, *np.reshape(rows, (-1, len(_KEYS))).T)

    def as_dict(self) -> dict[str, float]:
        """Return the values by name."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def variance(self) -> np.ndarray | None:
        """Return the covariance matrix, or None. Targets with only standard errors count as independent."""
        if self.covariance is None and self.standard_errors is not None:
            return np.diag(self.standard_errors**2)
        return self.covariance

    def select(self, names: Iterable[str]) -> "Targets":
        """Return only the targets with these `names`, in that order."""
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in self.names:
                raise ModelError(f"is not among the targets. {suggestion(name, self.names)}", name)
        rows = [self.names.index(name) for name in names]
        errors = None if self.standard_errors is None else self.standard_errors[rows]
        covariance = None if self.covariance is None else self.covariance[np.ix_(rows, rows)]
        return Targets(names, self.values[rows], self.scales[rows], errors, covariance)

    def joined(self, others: "Targets | Mapping[str, Any]") -> "Targets":
        """Return these targets with `others`, as independent. A name in both takes its value in `others`."""
        import scipy.linalg

        others = Targets.of(others)
        kept = [name for name in self.names if name not in others.names]
        if not kept:
            return others
        parts = (self.select(kept), others)
        blocks = [np.diag(0 * part.values) if (known := part.variance()) is None else known for part in parts]
        variance = scipy.linalg.block_diag(*blocks)
        return Targets(
            [*kept, *others.names],
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.scales for part in parts]),
            np.sqrt(np.diag(variance)),
            variance if any(part.covariance is not None for part in parts) else None,
        )


def _row(name: str, entry: Any) -> list[float]:
    """Return the value, the scale and the standard error in a target's `entry`, with NaN for any left out."""
    entry = entry if isinstance(entry, Mapping) else {"value": entry}
    for key in entry:
        if key not in _KEYS:
            raise ModelError(f"has the unknown key {key!r}. {suggestion(key, _KEYS)}", name)
    return [
        np.nan if entry.get(key) is None else float(as_parameter(entry[key], name, (0,))) for key in _KEYS
    ]


def _by_label(names: Iterable[str], *columns: Any) -> tuple[Any, ...]:
    """Return the `names`, and each of the `columns` in their order.

    A Series is labelled by the names, or by row numbers.
    """
    given: dict[str, Any] = dict(
        zip(("names", "values", "scales", "standard_errors"), (names, *columns), strict=True)
    )
    numbered = {key: item for key, item in given.items() if is_series(item) and not _has_names(item.index)}
    given |= zip(numbered, aligned_series(list(numbered.items())), strict=True)
    names = tuple(given.pop("names"))
    return names, *(
        reindexed(item, names, key, "the targets") if is_series(item) and key not in numbered else item
        for key, item in given.items()
    )


def _has_names(index: Any) -> bool:
    """Return whether a pandas `index` holds names, and not row numbers."""
    return any(isinstance(label, str) for label in index)


def _column(numbers: Any, names: tuple[str, ...], what: str) -> np.ndarray:
    """Return `numbers` as an array with one entry for each of the `names`. None gives NaN."""
    column = np.full(len(names), np.nan) if numbers is None else np.array(numbers, dtype=float)
    if column.shape != (len(names),):
        raise ModelError(f"each of the {len(names)} targets needs one {what}, but there are {column.size}")
    return column


def _covariance(numbers: Any, names: tuple[str, ...]) -> np.ndarray:
    """Return `numbers` as a symmetric covariance matrix in the order of the `names`, or raise."""
    if hasattr(numbers, "columns"):
        for _ in ("rows", "columns"):
            is_named = _has_names(numbers.index)
            numbers = (reindexed(numbers, names, "covariance", "the targets") if is_named else numbers).T
    matrix = np.array(numbers, dtype=float)
    if matrix.shape != (len(names), len(names)):
        raise ModelError(f"the covariance of {len(names)} targets must have as many rows and columns")
    _require(np.isfinite(matrix).all(axis=1), names, "has a covariance that is missing or not finite")
    _require(np.diag(matrix) >= 0, names, "has a negative variance")
    errors = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    correlation = matrix / np.outer(errors, errors)
    # The slack admits a matrix that was typed to four digits.
    _require(np.abs(correlation - correlation.T).max(axis=1) < 1e-3, names, "has an asymmetric covariance")
    if np.linalg.eigvalsh(correlation)[0] < -1e-3:
        raise ModelError("the targets' covariance gives some combination of them a negative variance")
    return (matrix + matrix.T) / 2


def _require(holds: np.ndarray, names: tuple[str, ...], problem: str) -> None:
    """Raise `problem` for the first of the `names` for which `holds` is false."""
    if not holds.all():
        raise ModelError(problem, names[int(np.argmin(holds))])
