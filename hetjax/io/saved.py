"""Saving and restoring results.

A file holds each result twice over. Its *core* (moments, estimates, the model's keys) is plain data, which
every later version will read. Its *details* (policies, distributions) follow the classes of the day.
"""

import dataclasses
import json
import warnings
from collections.abc import Callable
from typing import Any

from hetjax.core.errors import AccuracyWarning, DataError, ModelError
from hetjax.core.parameter_keys import parameters
from hetjax.core.results import Displayed, Result, Solution, Transition
from hetjax.core.schema import is_traced
from hetjax.core.table import plain
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.result import Fit
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.targets import Targets
from hetjax.io.files import archive, trees
from hetjax.io.files.archive import File
from hetjax.io.files.model_file import to_document

_FIT = (
    "parameters",
    "moments",
    "loss",
    "outcome",
    "weights",
    "jacobian",
    "history",
    "starts",
    "counts",
    "notes",
)


def save(result: Any, file: File, *, model: Any = None) -> None:
    """Write a result to a file, without pickle, and with the versions that made it.

    Args:
        result: A fit, a solution, a transition or a sweep.
        file: The file to write, such as "fit.npz".
        model: The model to record, for a result that does not hold its own. A fit does, as do most solutions.
    """
    if not isinstance(result, Displayed):
        raise ModelError(f"save takes a result and then a file, not a {type(result).__name__} first")
    if is_traced(result):
        raise ModelError("a result can be saved only outside jit, grad and vmap")
    core: dict[str, Any] = {}
    details: dict[str, Any] = {"result": result}
    kind = "other"
    if isinstance(result, Fit):
        kind, core = "fit", {name: getattr(result, name) for name in _FIT}
        core |= {"targets": dataclasses.asdict(result.targets), "bounds": dataclasses.asdict(result.bounds)}
        setting = result.moment_map and (result.moment_map.path, result.moment_map.options)
        details = {"economy": result.economy, "solution": result.solution, "setting": setting}
        # Scales and shocks are relative to what the estimate was given.
        if (given := result.moment_map) and (given.shocks or given.status_quo or _has_variations(result)):
            details["given"] = dataclasses.replace(given, own={})
    elif isinstance(result, Result):
        kind, core = (
            "solution",
            {name: getattr(result, name) for name in ("moments", "status", "diagnostics")},
        )
        if isinstance(result, Transition):
            kind, core["years"] = "transition", result.years
    model = getattr(result, "economy", None) if model is None else model
    arrays: dict[str, Any] = {}
    header = {
        "kind": kind,
        "model": None if model is None else document_of(model),
        "core": trees.encode(core, arrays),
        "details": {name: trees.encode(part, arrays) for name, part in details.items()},
    }
    archive.write(file, header, arrays)


def restore(file: File) -> Any:
    """Return the result that `save` wrote to `file`. Define or import any Modules of your own first."""
    header, arrays = archive.read(file)
    if header.get("kind") == "checkpoint":
        raise DataError(f"{file} is a checkpoint. Pass it as checkpoint= to the call that wrote it.")
    lost = []

    def detail(name: str) -> Any:
        try:
            if name == "given" and name not in header["details"]:
                return None
            return trees.decode(header["details"][name], arrays)
        except trees.Unavailable as error:
            lost.append(str(error))
            return None

    try:
        result = _rebuilt(header["kind"], trees.decode(header["core"], arrays), detail)
    except (*archive.DAMAGE, trees.Unavailable):
        raise archive.damaged(file) from None
    if result is None:
        raise DataError(f"{file} cannot be restored: {'; '.join(lost) or 'it is of an unknown kind'}")
    if lost:
        warnings.warn(f"{file} was restored only in part: {lost[0]}.", AccuracyWarning, stacklevel=2)
    return result


def describe(file: File) -> dict[str, Any]:
    """Return the `kind`, `format` and `versions` of a saved `file`, and its `model` as tables of keys."""
    header, _ = archive.read(file)
    return {key: header.get(key) for key in ("kind", "format", "versions", "model")}


def document_of(model: Any) -> dict[str, Any]:
    """Return the keys and values of any `model`, as they would come back from JSON."""
    return as_json(to_document(model))


def as_json(value: Any) -> Any:
    """Return `value` as it would come back from JSON. Dataclasses become dicts, and code its name."""

    def other(thing: Any) -> Any:
        if dataclasses.is_dataclass(thing) and not isinstance(thing, type):
            return {field.name: plain(getattr(thing, field.name)) for field in dataclasses.fields(thing)}
        return trees.name_of(thing)

    return json.loads(json.dumps(plain(value), default=other))


def _has_variations(fit: Fit) -> bool:
    return not fit.parameters.keys() <= parameters(fit.economy).keys()


def _rebuilt(kind: str, core: dict[str, Any], detail: Callable[[str], Any]) -> Any:
    if kind == "fit":
        targets, bounds = Targets(**core.pop("targets")), Bounds(**core.pop("bounds"))
        economy, setting = detail("economy"), detail("setting")
        usable = economy is not None and setting is not None
        moment_map = (
            MomentMap(economy, setting[0], setting[1], {}, bounds.paths, targets.names) if usable else None
        )
        solution = detail("solution")
        moment_map = detail("given") or moment_map
        return Fit(economy, targets=targets, bounds=bounds, solution=solution, moment_map=moment_map, **core)
    whole = detail("result")
    plain_kind = {"solution": Solution, "transition": Transition}.get(kind)
    return plain_kind(**core) if whole is None and plain_kind else whole
