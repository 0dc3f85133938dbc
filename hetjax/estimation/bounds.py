"""The free parameters, their ranges, and points to start from."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from hetjax.core import labels
from hetjax.core.errors import ModelError
from hetjax.estimation.moment_map import MomentMap

_MARGIN = 0.01
_ENDS = dict.fromkeys(("low", "lower", "min"), "low") | dict.fromkeys(("high", "upper", "max"), "high")


@dataclasses.dataclass(frozen=True, eq=False)
class Bounds:
    """The range of each free parameter.

    `width` is the unit in which steps are measured: the range, or the parameter's size if it has none.
    """

    paths: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, free: Mapping[str, Any], moment_map: MomentMap) -> "Bounds":
        """Return the bounds of the `free` parameters of a `moment_map`."""
        low, high = np.array([checked_range(path, ends) for path, ends in free.items()]).T
        size = np.fmax(np.abs(_current(moment_map, tuple(free))), 1.0)
        return cls(tuple(free), low, high, np.where(np.isfinite(high - low), high - low, size))

    def as_dict(self) -> dict[str, tuple[float, float]]:
        """Return each parameter's (low, high), by dotted path."""
        return dict(zip(self.paths, zip(self.low.tolist(), self.high.tolist(), strict=True), strict=True))

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Return `values` within the ranges, and exactly on a bound that is only a rounding error away."""
        slack = 1e-12 * self.width
        return np.where(
            values < self.low + slack, self.low, np.where(values > self.high - slack, self.high, values)
        )

    def reached(self, values: np.ndarray) -> np.ndarray:
        """Return -1 for each of the `values` at its lower bound, 1 at its upper bound, and 0 between."""
        slack = 100 * self.resolution(values)
        return (values >= self.high - slack).astype(int) - (values <= self.low + slack)

    def resolution(self, values: np.ndarray) -> np.ndarray:
        """Return the largest change in each of the `values` that counts as none."""
        return 1e-8 * np.minimum(self.width, np.abs(values) + 1e-2 * self.width)

    def start(self, moment_map: MomentMap) -> np.ndarray:
        """Return the model's own values, moved off any bound, where a standard deviation has no slope."""
        values = _current(moment_map, self.paths)
        values = np.where(np.isnan(values), self._within(0.5, np.zeros_like(values)), values)
        values = np.where(values <= self.low, self.low + _MARGIN * self.width, values)
        return np.where(values >= self.high, self.high - _MARGIN * self.width, values)

    def scattered(self, count: int, around: np.ndarray, seed: int) -> np.ndarray:
        """Return `count` points that fill the ranges evenly. The first ones do not depend on `count`."""
        from scipy.stats import qmc

        fractions = qmc.Halton(len(self.paths), seed=seed).random(count)
        return self._within(_MARGIN + (1 - 2 * _MARGIN) * fractions, around)

    def _within(self, fractions: Any, around: np.ndarray) -> np.ndarray:
        """Return the points at these `fractions` of the ranges.

        A range with an open end is taken as one `width`, as near to `around` as it can be.
        """
        return np.clip(around - self.width / 2, self.low, self.high - self.width) + fractions * self.width


def _current(moment_map: MomentMap, paths: tuple[str, ...]) -> np.ndarray:
    """Return the values that the parameters at `paths` have, with NaN for an option that is off."""
    values = [moment_map.value_of(path) for path in paths]
    return np.array([np.nan if value is None else value for value in values], float)


def checked_range(path: str, ends: Any) -> tuple[float, float]:
    """Return the `ends` of the parameter at `path` as (low, high). None stands for an open end."""
    ends = labels.as_mapping(ends, path)
    if isinstance(ends, Mapping):
        ends = labels.in_order(
            {_ENDS.get(str(k).lower(), k): v for k, v in ends.items()}, ("low", "high"), path
        )
    try:
        low, high = ends
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ModelError(f"needs its bounds as two numbers, low and high, not {ends!r}", path) from None
    if not low < high:
        raise ModelError(f"needs a lower bound below its upper bound, not {low:g} and {high:g}", path)
    return low, high
