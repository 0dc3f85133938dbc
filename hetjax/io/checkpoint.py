"""The state of an estimate, kept in a file after each step."""

import contextlib
import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hetjax.core.errors import DataError, ModelError
from hetjax.estimation.moment_map import Point
from hetjax.estimation.objective import Objective, Search
from hetjax.io import archive, trees
from hetjax.io.archive import File
from hetjax.io.model_file import from_document
from hetjax.io.saved import as_json, document_of


class Checkpoint:
    """`settings` names what else, beside the objective, must be the same for a run to resume."""

    def __init__(
        self, file: File, objective: Objective, aim: np.ndarray, settings: Mapping[str, Any]
    ) -> None:
        self.file, self.objective = Path(file).expanduser(), objective
        moment_map = objective.moment_map
        self.model = document_of(moment_map.model)
        self.problem = as_json(
            {
                "free parameters or bounds": list(objective.bounds.as_dict().items()),
                "targets": [moment_map.names, aim],
                "weights": objective.weights,
                "path": moment_map.path and [moment_map.path.first_year, moment_map.path.values],
                **settings,
            }
        )
        try:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.file.parent).close()
        except OSError as error:
            raise DataError(f"cannot keep a checkpoint in {self.file.parent}: {error.strerror}") from None

    def save(self, searches: Sequence[Search]) -> None:
        if jax.process_index():
            return
        states = [
            {
                "values": search.best.values,
                "moments": search.best.moments,
                "status": search.best.status,
                "trail": np.array(search.trail),
                **{name: getattr(search, name) for name in ("aim", "memory", "jacobian", "outcome")},
            }
            for search in searches
        ]
        arrays: dict[str, Any] = {}
        header = {"kind": "checkpoint", "model": self.model, "problem": self.problem}
        header |= {"counts": self.objective.counts, "searches": trees.encode(states, arrays)}
        archive.write(self.file, header, arrays)

    def load(self) -> list[Search]:
        """The searches as they stood, without their solutions. Anything else in the file is refused."""
        header, arrays = read_checkpoint(self.file)
        try:
            stored = {"model": _as_today(header["model"]), **header["problem"]}
            wanted = {"model": self.model, **self.problem}
            different = [name for name, value in wanted.items() if not _same(stored.get(name), value)]
            searches = [_search(**state) for state in trees.decode(header["searches"], arrays)]
            counts = {name: int(header["counts"][name]) for name in self.objective.counts}
        except (*archive.DAMAGE, trees.Unavailable):
            raise archive.damaged(self.file) from None
        if different:
            raise self.refusal(f"it differs in its {', '.join(different)}")
        self.objective.counts = counts
        return searches

    def refusal(self, reason: str) -> DataError:
        return DataError(f"{self.file} is the checkpoint of another estimate: {reason}. Name a new file.")


def read_checkpoint(file: File) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    header, arrays = archive.read(file)
    if header.get("kind") != "checkpoint":
        raise DataError(f"{file} is a saved result, not a checkpoint")
    return header, arrays


def _search(values: np.ndarray, moments: np.ndarray, status: int, trail: np.ndarray, **rest: Any) -> Search:
    return Search(best=Point(values, moments, status=status), trail=list(trail), **rest)


def _as_today(document: dict[str, Any]) -> dict[str, Any]:
    """A built-in model with the defaults of any keys that were added since it was written."""
    with contextlib.suppress(ModelError):
        return document_of(from_document(document))
    return document


def _same(old: Any, new: Any) -> bool:
    """Equal but for rounding, which differs between machines."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return bool(np.isclose(old, new, rtol=1e-9, atol=0.0, equal_nan=True))
    return json.dumps(old) == json.dumps(new)
