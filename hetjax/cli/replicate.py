"""The command `replicate`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from hetjax.cli.options import Json, Out, Overwrite
from hetjax.cli.report import Report, run
from hetjax.core.errors import ModelError, suggestion

PAPERS = ("hks", "fvl", "atkeson-irie", "blanchet", "gallery")


def replicate(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=f"One of {', '.join(PAPERS)}.")],
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The author's data, for blanchet.")] = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Set a paper's published figures beside ours.

    Example: hetjax replicate atkeson-irie
    """

    def compute() -> Report:
        if paper not in PAPERS:
            raise ModelError(f"there is no replication of {paper!r}. {suggestion(paper, PAPERS)}")
        if (data is not None) != (paper == "blanchet"):
            raise ModelError("--data DIR is needed for blanchet, and is not used for any other paper")
        module = importlib.import_module(f"hetjax.replication.{paper.replace('-', '_')}")
        found = module.replicate() if data is None else module.replicate(data)
        series = {
            table.title: dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
            for table in found.series
        }
        return Report(
            {"rows": [row.as_dict() for row in found.rows], "notes": found.notes, "series": series},
            [*found.tables(), *found.series],
            printed=[*found.tables(), *found.notes],
            figures=found.figures,
        )

    run(f"Replicating {paper}", compute, as_json, out, overwrite)


COMMANDS = (replicate,)
