"""The function `estimate`, which sits above `io` because it takes files and keeps checkpoints."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from hetjax.core import hosts, labels
from hetjax.core.errors import AccuracyWarning, ModelError
from hetjax.core.progress import progress as progress_line
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.gmm.result import Fit, best_fit
from hetjax.estimation.gmm.search import (
    TOLERANCE,
    begin_searches,
    check_best_grids,
    descend,
    on_other_grids,
    optimiser_for,
    resume_searches,
    starting_values,
)
from hetjax.estimation.gmm.weights import weights_without
from hetjax.estimation.moment_map import MOST_GRIDS, MomentMap
from hetjax.estimation.moments import OwnMoments
from hetjax.estimation.optimizers.levenberg_marquardt import LevenbergMarquardt
from hetjax.estimation.targets import Targets
from hetjax.io.files.archive import File
from hetjax.io.files.checkpoint import Checkpoint, on_stored_grids


def estimate(
    model: Any,
    free: Mapping[str, Any],
    targets: Targets | Mapping[str, Any] | File,
    *,
    weights: Any = None,
    moments: OwnMoments | None = None,
    path: Mapping[str, Any] | File | None = None,
    options: Mapping[str, Any] | None = None,
    shocks: Mapping[str, Any] | None = None,
    periods: int = 300,
    leave_out: Iterable[int | str] = (),
    optimizer: Any = None,
    starts: int | Sequence[Mapping[str, float]] = 1,
    seed: int = 0,
    steps: int | None = None,
    tolerance: float = TOLERANCE,
    batch: int | None = None,
    checkpoint: File | None = None,
    resume: bool = True,
    progress: bool = True,
) -> Fit:
    """Choose the `free` parameters, within their bounds, to bring the model's moments nearest to `targets`.

    Series and frames are read by their labels. Ctrl-C ends the search and returns the best point so far.

    Args:
        model: The model, whose own values are the first start.
        free: Dotted paths, each with its (low, high). `returns.mean.scale` moves a whole list,
            `path.taxes.gains.scale` and `.end` a path's columns, and `shocks.monetary.shock.sd` a shock.
        targets: Names with values, or with tables of `value`, `scale` and `standard_error`; or a targets
            file.
        weights: "scales" (the default), "identity", "diagonal", "optimal", a weight by name, or a matrix.
        moments: Functions of the solution by name, to be used as targets.
        path: A path, as for `transition`. Targets are then moments in a year, such as `top_1@2012`.
        options: Arguments for the model's `solve` or `transition`.
        shocks: Shocks, as for `business_cycle`. Targets may then be second moments, such as `sd_output`.
        periods: The horizon of that business cycle.
        leave_out: Targets, or years of them, that get no weight. The fit reports how they are missed.
        optimizer: "levenberg-marquardt" (the default), "gauss-newton", "adam", "lbfgs", or one of optax's.
        starts: How many starts, the later ones scattered within the bounds; or a list of starting values.
        seed: The seed that scatters them.
        steps: The most steps from each start.
        tolerance: The search stops when no step can lower the loss by this fraction of it.
        batch: How many starts each device takes at once. By default a CPU takes one for each core.
        checkpoint: A file that is written after each step.
        resume: Whether the same call goes on from that file.
        progress: Whether a terminal shows how the search goes.
    """
    free = labels.as_mapping(free, "free")
    if not isinstance(free, Mapping) or not free:
        raise ModelError("must map at least one dotted path to its bounds, (low, high)", "free")
    if steps is not None and not (isinstance(steps, int | np.integer) and steps >= 0):
        raise ModelError(f"must be a whole number, not below 0, but is {steps!r}", "steps")
    if not 0 <= tolerance < 1:
        raise ModelError(f"must be in [0, 1), not {tolerance:g}", "tolerance")
    targets = targets_of(targets, moments or {})
    asked, model = dict(options or {}), on_stored_grids(model, checkpoint, resume)
    options = (getattr(model, "estimation_options", {}) if path is None else {}) | asked
    moment_map = MomentMap.of(
        model, free, targets.names, moments, columns_of(path, model), options, shocks, periods
    )
    bounds = Bounds.of(free, moment_map)
    objective = Objective(moment_map, bounds, weights_without(leave_out, weights, targets))
    optimiser = optimiser_for(optimizer, objective, tolerance)
    first = starting_values(starts, bounds, moment_map, seed)

    settings = {"options": asked, "optimiser": optimiser.name, "tolerance": float(tolerance), "starts": first}

    def kept_for(objective: Objective) -> Checkpoint | None:
        return None if checkpoint is None else Checkpoint(checkpoint, objective, targets.values, settings)

    def run_searches(kept: Checkpoint | None) -> None:
        keep = kept.save if kept else lambda searches: None
        keep(searches)
        descend(objective, optimiser, searches, optimiser.steps if steps is None else steps, show, keep)

    kept = kept_for(objective)
    searches: list[Search] = []
    with hosts.together(), progress_line("Estimating", show=progress) as show:
        try:
            show("compiling, and solving at the start")
            one_by_one = isinstance(optimiser, LevenbergMarquardt) and batch in (None, 1)
            with moment_map.prepared(first[0], jacobians=one_by_one):
                searches = _resumed(kept, resume, batch) or begin_searches(
                    objective, first, targets.values, batch
                )
                run_searches(kept)
            for _ in range(MOST_GRIDS - 1):
                suited, checked = check_best_grids(objective, searches)
                if suited is objective.moment_map:
                    break
                objective, searches = on_other_grids(suited, objective, searches, batch)
                checked = None  # the best point will move
                optimiser = optimiser_for(optimizer, objective, tolerance)
                run_searches(kept_for(objective))
            fit = best_fit(objective, searches, targets, interrupted=False, checked=checked)
        except KeyboardInterrupt:
            if not searches:
                raise
            fit = best_fit(objective, searches, targets, interrupted=True)
    for message in fit.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fit


def _resumed(checkpoint: Checkpoint | None, resume: bool, batch: int | None) -> list[Search]:
    """Return the searches in the `checkpoint`, solved again, or none if there is nothing to resume."""
    if checkpoint is None or not checkpoint.resumes(resume):
        return []
    searches = checkpoint.load()
    if not resume_searches(checkpoint.objective, searches, batch):
        raise checkpoint.refusal("at its parameters, the model now gives other moments")
    return searches


def targets_of(given: Targets | Mapping[str, Any] | File, own: OwnMoments) -> Targets:
    """Return the `given` mapping or file as `Targets`. `own` holds the user's own moments."""
    if isinstance(given, Targets):
        return given
    from hetjax.io.targets import read_targets, typed_targets

    if isinstance(given, str | PathLike):
        return read_targets(given)
    return typed_targets(labels.as_mapping(given, "targets"), own)


def columns_of(path: Mapping[str, Any] | File | None, model: Any) -> Mapping[str, Any] | None:
    """Return the columns of a `path`, which are read from it if it is a file."""
    if path is None or isinstance(path, Mapping):
        return path
    from hetjax.io.path_file import read_path

    return read_path(path, model)
