"""The options that name a long command's checkpoint, and say whether a run goes on from it."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from hetjax.cli.report import RESULT_FILE
from hetjax.core.errors import ModelError

CheckpointFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep the work so far here. By default, in the --out folder."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")]


@dataclasses.dataclass(frozen=True)
class CheckpointOptions:
    """The options --checkpoint, --resume, --out and --overwrite, taken together."""

    checkpoint: Path | None
    resume: bool
    out: Path | None
    overwrite: bool

    @property
    def file(self) -> Path | None:
        """The checkpoint's file: the one that was named, or else one in the --out folder, or None."""
        return self.checkpoint or (self.out and self.out / "checkpoint.npz")

    @property
    def name(self) -> str | None:
        """The checkpoint's name in the JSON. One in the --out folder has no path, so the folder can move."""
        if self.checkpoint is not None:
            return str(self.checkpoint.resolve())
        return None if self.file is None else self.file.name

    def keywords(self) -> dict[str, Any]:
        """Return the arguments `checkpoint` and `resume`, or raise if a forgotten option would lose work."""
        if self.resume and self.file is None:
            raise ModelError("--resume needs the --checkpoint or the --out of the run to go on with")
        if self.file is not None and self.file.exists() and not (self.resume or self.overwrite):
            raise ModelError(
                f"{self.file} exists. Add --resume to go on from it, or --overwrite to start again."
            )
        return {"checkpoint": self.file, "resume": self.resume or not self.overwrite}

    def may_replace_results(self) -> bool:
        """Return whether the results in the --out folder may be replaced.

        A resumed run may replace those that came from its own checkpoint.
        """
        if self.overwrite or not (self.resume and self.out and self.file and self.file.exists()):
            return self.overwrite
        try:
            written = json.loads((self.out / RESULT_FILE).read_bytes())
            return self.file.samefile(self.out / written["checkpoint"])
        except json.JSONDecodeError:
            # It was cut short, as by a copy or an earlier hetjax, so it holds no result to lose.
            return self.file.parent.samefile(self.out)
        except (OSError, ValueError, LookupError, TypeError):
            return False
