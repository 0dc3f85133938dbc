"""The options that state targets and shocks."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hetjax.cli.parsing import numbers_in, pairs_in, parse_value, without_repeats
from hetjax.core.errors import ModelError

if TYPE_CHECKING:
    from hetjax.estimation.targets import Targets

Target = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE[:SE]", help="A target, and its standard error if known. Repeatable."),
]
TargetsFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A table of targets or of series by year, or the --out of hetjax moments."
    ),
]
Shocks = Annotated[
    list[str] | None,
    typer.Option(metavar="PATH=PERSISTENCE:SD", help="An AR(1) shock to a parameter. Repeatable."),
]


def targets_in(typed: list[str], file: Path | None, table: Mapping[str, Any]) -> "Targets":
    """Return the targets of --target and --targets, or else those in the model file's own `table`."""
    from hetjax.io.targets import read_targets, typed_targets

    rows = {
        name: dict(zip(("value", "standard_error"), map(parse_value, text.split(":", 1)), strict=False))
        for name, text in pairs_in(typed, "--target NAME=VALUE", "is a target twice").items()
    }
    if file is not None:
        return read_targets(file).joined(typed_targets(rows)) if rows else read_targets(file)
    if not (rows or table.get("targets")):
        raise ModelError("there are no targets: add --target NAME=VALUE, or --targets FILE")
    return typed_targets(rows or table["targets"])


def shocks_in(texts: list[str] | None) -> dict[str, dict[str, float]] | None:
    """Return the shocks of the --shock options, or None if there are none."""
    pairs = without_repeats(
        [numbers_in(text, "--shock PATH=PERSISTENCE:SD", 2) for text in texts or []], "is shocked twice"
    )
    return {key: {"persistence": persistence, "sd": sd} for key, (persistence, sd) in pairs.items()} or None
