"""The state of an estimate, a sweep, a sampler or a search for the best policy, kept in a file as it goes."""

import contextlib
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.core import hosts
from hetjax.core.errors import DataError, ModelError
from hetjax.engine.grids.settings import is_filled, leaves_keys_out, settings_of, with_settings
from hetjax.estimation.bayes.chains import Run
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.optimizers.evaluations import Evaluation
from hetjax.estimation.sweep import SweepSolver
from hetjax.io.files import archive, trees
from hetjax.io.files.archive import File
from hetjax.io.files.model_file import from_document
from hetjax.io.saved import as_json, document_of
from hetjax.numerics.records import altered

_SAVING_SHARE = 0.05  # of a sweep's time, at most
_ROUNDING = 1e-9  # which differs between machines


class _Kept:
    """The base of checkpoints: a file that belongs to one kind of `work` on one `model`.

    `problem` names whatever else must be the same for the work to resume.
    """

    def __init__(self, file: File, work: str, model: Any, problem: Mapping[str, Any]) -> None:
        self.file, self.work = Path(file).expanduser(), work
        self.model, self.problem = document_of(model), as_json(problem)
        self.grids = settings_of(model) if leaves_keys_out(model) and is_filled(model) else {}
        self._left_out = {name: it.left_out for name, it in getattr(model, "grid_tables", {}).items()}
        try:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.file.parent).close()
        except OSError as error:
            raise DataError(f"cannot keep a checkpoint in {self.file.parent}: {error.strerror}") from None

    def resumes(self, wanted: bool) -> bool:
        """Return whether there is a file to resume from, and resuming is `wanted`.

        If it is not wanted, the file will be replaced, so any file but a checkpoint is refused.
        """
        exists = hosts.broadcast(0, self.file.exists())
        if exists and not wanted:
            read_checkpoint(self.file)
        return exists and wanted

    def refusal(self, reason: str) -> DataError:
        """Return the error that says the file belongs to other work, for this `reason`."""
        return DataError(f"{self.file} is the checkpoint of another {self.work}: {reason}. Name a new file.")

    def _write(self, key: str, state: Any, **header: Any) -> None:
        if hosts.rank() == 0:
            arrays: dict[str, Any] = {}
            header |= {"kind": "checkpoint", "work": self.work, "model": self.model, "problem": self.problem}
            header |= {"grids": self.grids} if self.grids else {}
            archive.write(self.file, header | {key: trees.encode(state, arrays)}, arrays)

    @contextlib.contextmanager
    def _reading(self, key: str) -> Iterator[tuple[dict[str, Any], Any]]:
        """Yield the file's header and the state under `key`, or raise if they belong to other work.

        A state that the block cannot use counts as damage.
        """
        header, arrays = read_checkpoint(self.file)
        try:
            stored = {"model": _as_today(header["model"]), **header["problem"]}
            for name, keys in self._left_out.items():
                # Release 0.1 wrote these keys out. Whether they still serve shows in the moments.
                if isinstance(table := stored["model"].get(name), dict):
                    stored["model"][name] = {key: it for key, it in table.items() if key not in keys}
            if (work := header.get("work", "estimate")) != self.work:
                raise DataError(f"{self.file} is the checkpoint of another command, {work}. Name a new file.")
            wanted = {"model": self.model, **self.problem}
            if different := [name for name, value in wanted.items() if not _same(stored.get(name), value)]:
                raise self.refusal(f"it differs in its {', '.join(different)}")
            yield header, trees.decode(header[key], arrays)
        except DataError:
            raise
        except (*archive.DAMAGE, trees.Unavailable):
            raise archive.damaged(self.file) from None


class Checkpoint(_Kept):
    """The checkpoint of an estimate: the state of its search from each start.

    `settings` names what else, beside the objective, must be the same for it to resume.
    """

    def __init__(
        self, file: File, objective: Objective, aim: np.ndarray, settings: Mapping[str, Any]
    ) -> None:
        self.objective, moment_map = objective, objective.moment_map
        problem = {
            "free parameters or bounds": list(objective.bounds.as_dict().items()),
            "targets": [moment_map.names, aim],
            "weights": objective.weights,
            "path": moment_map.path and [moment_map.path.first_year, moment_map.path.values],
        }
        problem |= {"shocks": [moment_map.shocks, moment_map.periods]} if moment_map.shocks else {}
        super().__init__(file, "estimate", moment_map.model, {**problem, **settings})

    def save(self, searches: Sequence[Search]) -> None:
        """Write the state of the `searches` to the file."""
        self._write("searches", [search.state() for search in searches], counts=self.objective.counts)

    def load(self) -> list[Search]:
        """Return the searches as they stood, without their solutions. A file of other work is refused."""
        with self._reading("searches") as (header, states):
            self.objective.counts = {name: int(header["counts"][name]) for name in self.objective.counts}
            return [Search.of(**state) for state in states]


class SweepCheckpoint(_Kept):
    """The checkpoint of a sweep: the status and the moments of each point that is done."""

    def __init__(self, file: File, sweeping: SweepSolver) -> None:
        self.sweeping, moment_map = sweeping, sweeping.moment_map
        problem = {
            "parameters": moment_map.paths,
            "points": sweeping.values.shape,
            "moments": [moment_map.names, sweeping.all_moments],
            "options": moment_map.options,
        }
        super().__init__(file, "sweep", moment_map.model, problem)

    def load(self) -> None:
        """Restore to the sweep the points that were done. A file of other work is refused."""
        with self._reading("sweep") as (_, state):
            if not np.allclose(
                state.pop("values"), self.sweeping.values, rtol=_ROUNDING, atol=0, equal_nan=True
            ):
                raise self.refusal("it differs in its points")
            self.sweeping.restore(**state)
        if not self.sweeping.reproduces_first_solution():
            raise self.refusal("at its first solution, the model now gives other moments")

    @contextlib.contextmanager
    def saving(self) -> Iterator[Callable[[], None]]:
        """Yield a function that saves the sweep, unless it has only just done so.

        The sweep is also saved when the block ends, even by an error.
        """
        due = 0.0

        def save(*, anyway: bool = False) -> None:
            nonlocal due
            # Until a point has a solution there is nothing to lose, and the model may yet be mended.
            if ((began := time.monotonic()) >= due or anyway) and self.sweeping.solved.any():
                self._write("sweep", {"values": self.sweeping.values, **self.sweeping.state()})
                due = began + (time.monotonic() - began) / _SAVING_SHARE

        try:
            yield save
        finally:
            save(anyway=True)


class SampleCheckpoint(_Kept):
    """The checkpoint of a sampler: its chains as they stand, and their draws so far."""

    def __init__(self, file: File, model: Any, problem: Mapping[str, Any]) -> None:
        super().__init__(file, "sample", model, problem)

    def save(self, run: Run) -> None:
        self._write("run", vars(run))

    def load(self) -> Run:
        with self._reading("run") as (_, state):
            return Run(**state)


class OptimizeCheckpoint(_Kept):
    """The checkpoint of a search for the best policy: the moments and derivatives that it has found."""

    def __init__(self, file: File, model: Any, problem: Mapping[str, Any]) -> None:
        super().__init__(file, "optimize", model, problem)

    def save(self, visits: Sequence[Evaluation]) -> None:
        # Each array is a file in the archive, so the visits are stacked.
        columns = {name: np.array([vars(it)[name] for it in visits]) for name in ("values", "moments", "ok")}
        sloped = [index for index, visit in enumerate(visits) if visit.slopes is not None]
        slopes = np.array([visits[index].slopes for index in sloped], float)
        self._write("visits", columns | {"sloped": sloped, "slopes": slopes})

    def load(self) -> list[Evaluation]:
        with self._reading("visits") as (_, state):
            rows = zip(state["values"], state["moments"], state["ok"].tolist(), strict=True)
            slopes = dict(zip(state["sloped"], state["slopes"], strict=True))
            return [Evaluation(*row, slopes.get(index)) for index, row in enumerate(rows)]


def on_stored_grids(model: Any, file: File | None, resume: bool) -> Any:
    """Return `model` on the grids that were chosen for the work in `file`, if that is to `resume`."""
    if file is None or not (resume and leaves_keys_out(model) and Path(file).expanduser().exists()):
        return model
    header = read_checkpoint(Path(file).expanduser())[0]
    try:
        stored = with_settings(model, header.get("grids") or header["model"])
        # Building each grid again checks the values that the file gave it.
        return altered(stored, **{name: grid.with_values({}) for name, grid in stored.grid_tables.items()})
    except (*archive.DAMAGE, ModelError):
        return model  # reading the rest of the file names what is wrong with it


def read_checkpoint(file: File) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays in `file`, or raise if it is not a checkpoint."""
    header, arrays = archive.read(file)
    if header.get("kind") != "checkpoint":
        raise DataError(f"{file} is a saved result, not a checkpoint")
    return header, arrays


def _as_today(document: dict[str, Any]) -> dict[str, Any]:
    """Return a built-in model's `document`, with the defaults of any keys added since it was written."""
    with contextlib.suppress(ModelError):
        return document_of(from_document(document))
    return document


def _same(old: Any, new: Any) -> bool:
    """Return whether two JSON values are equal but for rounding."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return bool(np.isclose(old, new, rtol=_ROUNDING, atol=0.0, equal_nan=True))
    return json.dumps(old) == json.dumps(new)
