"""Sweep."""

import contextlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from hetjax.core import hosts
from hetjax.core.errors import AccuracyWarning
from hetjax.core.progress import progress as progress_line
from hetjax.estimation.measuring import OwnMoments
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.sweep import Sweep, SweepSolver, extremes_of, points_of
from hetjax.io.files.archive import File
from hetjax.io.files.checkpoint import SweepCheckpoint, on_stored_grids


def sweep(
    model: Any,
    over: Mapping[str, Any],
    *,
    of: str | Iterable[str] | None = None,
    paired: bool = False,
    moments: OwnMoments | None = None,
    options: Mapping[str, Any] | None = None,
    batch: int | None = None,
    checkpoint: File | None = None,
    resume: bool = True,
    progress: bool = True,
) -> Sweep:
    """Solve `model` at every combination of the values in `over`, on all cores or visible devices.

    A point that fails gets its status and NaN moments, and does not affect the others.

    Args:
        model: The model, which gives every parameter that is not swept.
        over: Dotted paths, each with a list of its values.
        of: The moments to keep. By default, all of the model's.
        paired: Whether point i takes entry i of each list instead. Series are paired by their labels.
        moments: Functions of the solution by name, which are kept too.
        options: Arguments for the model's `solve`.
        batch: How many points each device takes at once. By default a CPU takes one for each core.
        checkpoint: A file that holds the points so far.
        resume: Whether the same call goes on from that file.
        progress: Whether a terminal shows how many points are done.
    """
    paths, values, shape = points_of(over, paired)
    chosen = [] if of is None else [of] if isinstance(of, str) else list(of)
    names = dict.fromkeys([*(moments or {}), *chosen])
    stored = on_stored_grids(model, checkpoint, resume)
    moment_map = MomentMap.of(stored, paths, names, moments, None, options)
    if stored is model:
        moment_map = moment_map.on_grids_for(extremes_of(values))
    solver = SweepSolver(moment_map, values, not chosen)
    kept = None if checkpoint is None else SweepCheckpoint(checkpoint, solver)
    with hosts.together(), progress_line("Sweeping", show=progress) as show:
        show("compiling")
        if kept and kept.resumes(resume):
            kept.load()
        saving = kept.saving() if kept else contextlib.nullcontext(lambda: None)
        # Closing stops the threads, and comes after the last save so that a second Ctrl-C loses nothing.
        with contextlib.closing(solver.solve_remaining(batch)) as counts, saving as save:
            for done in counts:
                show(f"{done} of {len(values)} points")
                save()
    found = solver.result(shape)
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found
