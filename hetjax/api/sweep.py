"""The function `sweep`, which sits above `io` because it keeps checkpoints."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hetjax.core import hosts
from hetjax.core.errors import AccuracyWarning
from hetjax.core.progress import progress as progress_line
from hetjax.engine.grids.settings import with_grids_of
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.moments import OwnMoments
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

    If "welfare" is among the moments, each point is a reform of `model`: its welfare is the gain over
    `model`, and any parameters that `model` solves for keep the values found there. Otherwise each point
    solves for them again.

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
    names = list(dict.fromkeys([*(moments or {}), *chosen]))
    stored = on_stored_grids(model, checkpoint, resume)
    given = MomentMap.of(stored, paths, (), moments, None, options)
    moment_map = _measuring(given, names, extremes_of(values) if stored is model else None)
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


def _measuring(given: MomentMap, names: list[str], extremes: np.ndarray | None) -> MomentMap:
    """Return the `given` map with the moments called `names`, on grids that suit any `extremes`."""
    moment_map = given.measuring(names, as_reform=True)
    if extremes is None:
        return moment_map
    if not moment_map.asks_for_welfare:
        return moment_map.on_grids_for(extremes)
    suited = moment_map.on_grids_for([None, *extremes])
    if suited is moment_map:
        return moment_map
    # The status quo is found again on the points' own grids, where a resumed sweep will find it too.
    given = dataclasses.replace(given, model=with_grids_of(suited.model, given.model))
    return given.measuring(names, as_reform=True)
