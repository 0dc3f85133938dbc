"""The function `check`, which measures how far a result moves on finer grids or a longer horizon."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hetjax.api.paths import transition
from hetjax.core.errors import AccuracyWarning, HetjaxError, ModelError
from hetjax.core.parameter_keys import get, replace
from hetjax.core.results import Displayed, Request
from hetjax.core.schema import is_traced
from hetjax.core.solving import solve
from hetjax.core.status import Status
from hetjax.core.table import Table
from hetjax.estimation.gmm.result import Fit
from hetjax.estimation.moments import moment


class Change(NamedTuple):
    """How far one moment moved under one refinement.

    Attributes:
        refinement: What was refined: "grids" or "horizon".
        moment: The moment's name.
        year: On a path, the year in which the change matters most. Otherwise None.
        value: The moment before the refinement.
        change: The refined moment less `value`.
        accuracy: The accuracy that the model states for this moment, or None.
    """

    refinement: str
    moment: str
    year: int | None
    value: float
    change: float
    accuracy: float | None

    @property
    def too_large(self) -> bool:
        """Whether the change is beyond the stated accuracy."""
        return self.accuracy is not None and not abs(self.change) <= self.accuracy


@dataclasses.dataclass(frozen=True)
class Check(Displayed):
    """The result of `hj.check`: how far each moment moves under each refinement.

    Attributes:
        rows: One `Change` for each moment and refinement.
        settings: The keys that each refinement set, with their values.
        failures: Why a refinement could not be solved, for each that could not.
        shifts: For an estimate, how far the changes in its targets would move each parameter.
    """

    rows: list[Change]
    settings: dict[str, dict[str, Any]]
    failures: dict[str, str]
    shifts: dict[str, float]

    @property
    def changes(self) -> dict[str, float]:
        """Each moment's largest change under any refinement."""
        largest = {row.moment: row.change for row in sorted(self.rows, key=lambda row: abs(row.change))}
        return {row.moment: largest[row.moment] for row in self.rows}

    @property
    def ok(self) -> bool:
        """Whether every refinement was solved, and moved no moment by more than its stated accuracy."""
        return not self.warnings

    @property
    def warnings(self) -> list[str]:
        """A message for each refinement that failed, or moved a moment too far."""
        found = []
        for refinement, setting in self.settings.items():
            tried = ", ".join(f"{key} = {value}" for key, value in setting.items())
            moved = [
                f"{row.moment} by {row.change:+.2g} (stated accuracy {row.accuracy:.2g})"
                for row in self.rows
                if row.refinement == refinement and row.too_large
            ]
            if refinement in self.failures:
                found.append(f"The result could not be checked with {tried}: {self.failures[refinement]}")
            elif moved:
                found.append(f"Setting {tried} moves {'; '.join(moved)}. Use those values, and check again.")
        return found

    def tables(self) -> list[Table]:
        shown = ["moment", "refinement", "year", "value", "change", "accuracy"]
        if all(row.year is None for row in self.rows):
            shown.remove("year")
        changes = Table("Check", shown, [[getattr(row, name) for name in shown] for row in self.rows])
        shifts = Table("Shifts in the estimates", ["parameter", "shift"], list(self.shifts.items()))
        return [changes, shifts] if self.shifts else [changes]


def check(
    result: Any,
    model: Any = None,
    path: Any = None,
    *,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Check:
    """Return how far a result moves on finer grids, and a path of perfect foresight with a longer horizon.

    An `AccuracyWarning` names each moment that moves by more than the model's stated accuracy.

    Args:
        result: A steady state, a path, or an estimate, whose targets are then the moments that are checked.
        model: The model that gave a result which does not hold it: a path of `portfolio` or `random-growth`,
            or a result of a model of your own.
        path: The path that gave such a result.
        changes: Dotted paths with the values to try, in place of the model's own choice of finer grids.
        **options: The other arguments that gave such a result.
    """
    if is_traced(result):
        raise ModelError("a result can be checked only outside jit, grad and vmap")
    solved, read = (result.solution, _targets_of(result)) if isinstance(result, Fit) else (result, _moments)
    request = _request(result, solved, model, path, options)
    finer = _finer(request.model, changes)
    trials = {"grids": (finer, request.options)} if finer else {}
    settings = {"grids": finer} if finer else {}
    if request.longer:
        trials["horizon"], settings["horizon"] = ({}, request.options | request.longer), request.longer
    names = result.targets.names if isinstance(result, Fit) else result.moments
    before = {name: result.moments[name] for name in names}
    years = np.asarray(result.years) if hasattr(result, "years") else None
    rows, failures = [], {}
    for refinement, (keys, keywords) in trials.items():
        try:
            after = read(_solved(replace(request.model, keys), request.path, keywords))
        except HetjaxError as error:
            failures[refinement] = str(error)
            continue
        rows += [
            _change(refinement, name, before[name], after[name], years, request.model) for name in before
        ]
    found = Check(rows, settings, failures, _shifts(result, rows))
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


def _request(result: Any, solved: Any, model: Any, path: Any, options: dict[str, Any]) -> Request:
    """Return the model, the path and the options with which the `result` can be solved again."""
    if not isinstance(result, Fit):
        if not (hasattr(result, "moments") and hasattr(result, "status")):
            raise ModelError(f"expected a steady state, a path or an estimate, not {type(result).__name__}")
        if Status.of(result.status) != Status.OK:
            raise ModelError("this solve failed, so it has no moments to check")
    if hasattr(solved, "request"):
        return solved.request()
    if isinstance(result, Fit) and result.moment_map is not None:
        return Request(result.economy, result.path, result.moment_map.options)
    model = getattr(result, "economy", None) if model is None else model
    if model is None or (path is None and hasattr(result, "years")):
        needed = "model, path and options" if hasattr(result, "years") else "model"
        raise ModelError(f"this result does not hold what it was solved for: pass its {needed} too")
    return Request(model, path, options)


def _finer(model: Any, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the keys to set for finer grids: the user's `changes`, or else the model's own choice."""
    if changes is not None:
        if not changes:
            raise ModelError("must name at least one key", "changes")
        replace(model, changes)  # a slip in them is an error, and no finding
        return dict(changes)
    if not hasattr(model, "finer_grids"):
        raise ModelError(f"{type(model).__name__} has no finer_grids method: pass the keys to try as changes")
    return {key: value for key, value in model.finer_grids().items() if value != get(model, key)}


def _solved(model: Any, path: Any, options: Mapping[str, Any]) -> Any:
    """Return the steady state of `model`, or its response to a `path`, without accuracy warnings."""
    if hasattr(model, "options_on_fixed_grids"):
        options = {**options, **model.options_on_fixed_grids("solve" if path is None else "transition")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the result itself has given them
        return solve(model, **options) if path is None else transition(model, path, **options)


def _moments(result: Any) -> Mapping[str, Any]:
    return result.moments


def _targets_of(fit: Fit) -> Callable[[Any], Mapping[str, Any]]:
    """Return a function that reads the moments that `fit` targeted from another solution."""

    def read(result: Any) -> Mapping[str, Any]:
        if fit.moment_map is None:
            return {name: moment(result, name) for name in fit.targets.names}
        return dict(zip(fit.targets.names, fit.moment_map.moments(fit.shocks, result), strict=True))

    return read


def _change(refinement: str, name: str, before: Any, after: Any, years: Any, model: Any) -> Change:
    """Return how far the moment `name` moved. On a path, it is the year in which that matters most."""
    before, after = np.ravel(before), np.ravel(after)
    if before.shape != after.shape:
        raise ModelError(
            f"has {len(before)} values in the result, but {len(after)} with the options given", name
        )
    same = (before == after) | (np.isnan(before) & np.isnan(after))
    change = np.where(same, 0.0, after) - np.where(same, 0.0, before)
    stated = getattr(model, "stated_accuracy", lambda name, value: None)
    accuracy = [stated(name.partition("@")[0], float(value)) for value in before]
    worst = int(np.argmax(np.abs(change) / np.array([bound or 1.0 for bound in accuracy])))
    year = None if years is None else int(years[worst])
    return Change(refinement, name, year, float(before[worst]), float(change[worst]), accuracy[worst])


def _shifts(result: Any, rows: list[Change]) -> dict[str, float]:
    """Return how far the changes in `rows` would move each estimate, if `result` is a fit.

    A rise in a moment moves the estimates as a fall in its target would.
    """
    if not (isinstance(result, Fit) and rows):
        return {}
    return {
        path: -sum(by_target[row.moment] * row.change for row in rows)
        for path, by_target in result.sensitivity.items()
    }
