"""`estimate`, which sits above `io` because it takes files and keeps checkpoints."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from hetjax.core.errors import AccuracyWarning, ModelError
from hetjax.core.progress import progress as progress_line
from hetjax.estimation import searching
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.fit import Fit
from hetjax.estimation.measuring import OwnMoments, is_fraction
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.objective import Objective, Search
from hetjax.estimation.targets import Targets
from hetjax.estimation.weights import weight_matrix
from hetjax.io.archive import File
from hetjax.io.checkpoint import Checkpoint, read_checkpoint


def estimate(
    model: Any,
    free: Mapping[str, Any],
    targets: Targets | Mapping[str, Any] | File,
    *,
    weights: Any = None,
    moments: OwnMoments | None = None,
    path: Mapping[str, Any] | File | None = None,
    options: Mapping[str, Any] | None = None,
    optimizer: Any = None,
    starts: int | Sequence[Mapping[str, float]] = 1,
    seed: int = 0,
    steps: int | None = None,
    tolerance: float = searching.TOLERANCE,
    batch: int | None = None,
    checkpoint: File | None = None,
    resume: bool = True,
    progress: bool = True,
) -> Fit:
    """Choose the `free` parameters, within their bounds, to bring the model's moments nearest to `targets`.

    free: dotted paths, each with its (low, high).
    targets: names with values, or with tables of `value`, `scale` and `standard_error`; or a targets file.
    weights: "scales" (the default), "identity", "diagonal", "optimal", a weight by name, or a matrix.
    moments: functions of the solution by name, to be used as targets.
    path: as for `transition`. Targets are then moments in a year, such as `top_1@2012`.
    options: passed on to the model's `solve` or `transition`.
    optimizer: "levenberg-marquardt" (the default), "gauss-newton", "adam", "lbfgs", or one of optax's.
    starts: how many, scattered by `seed` after the model's own values; or a list of starting values.
    steps: the limit for each start.
    tolerance: stop when no step can lower the loss by this fraction of it.
    batch: how many starts each device takes at once.
    checkpoint: a file written after each step. The same call goes on from it, unless `resume` is False.

    Ctrl-C ends the search and returns the best point so far.
    """
    if not isinstance(free, Mapping) or not free:
        raise ModelError("must map at least one dotted path to its bounds, (low, high)", "free")
    if steps is not None and not (isinstance(steps, int | np.integer) and steps >= 0):
        raise ModelError(f"must be a whole number, not below 0, but is {steps!r}", "steps")
    if not 0 <= tolerance < 1:
        raise ModelError(f"must be in [0, 1), not {tolerance:g}", "tolerance")
    targets = _targets(targets, moments or {})
    asked = dict(options or {})
    options = (getattr(model, "estimation_options", {}) if path is None else {}) | asked
    moment_map = MomentMap.of(model, free, targets.names, moments, _columns(path, model), options)
    bounds = Bounds.of(free, moment_map.model)
    objective = Objective(moment_map, bounds, weight_matrix(weights, targets))
    optimiser = searching.optimiser_for(optimizer, objective, tolerance)
    first = searching.starting_values(starts, bounds, moment_map.model, seed)

    settings = {"options": asked, "optimiser": optimiser.name, "tolerance": float(tolerance), "starts": first}
    kept = None if checkpoint is None else Checkpoint(checkpoint, objective, targets.values, settings)
    keep = kept.save if kept else lambda searches: None

    searches: list[Search] = []
    with progress_line("Estimating", show=progress) as show:
        try:
            show("compiling, and solving at the start")
            moment_map.check_names(first[0])
            searches = _resumed(kept, resume, batch) or searching.begin(
                objective, first, targets.values, batch
            )
            keep(searches)
            searching.descend(
                objective, optimiser, searches, optimiser.steps if steps is None else steps, show, keep
            )
            fit = searching.conclude(objective, searches, targets, interrupted=False)
        except KeyboardInterrupt:
            if not searches:
                raise
            fit = searching.conclude(objective, searches, targets, interrupted=True)
    for message in fit.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fit


def _resumed(checkpoint: Checkpoint | None, resume: bool, batch: int | None) -> list[Search]:
    if checkpoint is None or not checkpoint.file.exists():
        return []
    if not resume:
        # Only a checkpoint may be overwritten.
        read_checkpoint(checkpoint.file)
        return []
    searches = checkpoint.load()
    if not searching.resume(checkpoint.objective, searches, batch):
        raise checkpoint.refusal("at its parameters, the model now gives other moments")
    return searches


def _targets(given: Targets | Mapping[str, Any] | File, own: OwnMoments) -> Targets:
    if isinstance(given, str | PathLike):
        from hetjax.io.targets import read_targets

        given = read_targets(given)
    targets = Targets.of(given)
    for name, value in targets.as_dict().items():
        # Debts can lift a top share or a Gini coefficient a little above 1.
        if name not in own and is_fraction(name) and abs(value) > 1.5:
            raise ModelError(
                f"is a fraction, but its target is {value:g}. Did you mean {value / 100:g}?", name
            )
    return targets


def _columns(path: Mapping[str, Any] | File | None, model: Any) -> Mapping[str, Any] | None:
    if path is None or isinstance(path, Mapping):
        return path
    from hetjax.io.path_file import read_path

    return read_path(path, model)
