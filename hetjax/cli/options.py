"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hetjax.cli.parsing import parse_value, split_assignment

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A preset's name, a TOML file, or file.py:Name.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a key of the model. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write JSON, CSV and figures here.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Let --out replace an earlier run's results.")]
Checked = Annotated[
    bool, typer.Option("--check", help="Solve again on finer grids, and show how far each moment moves.")
]
Moments = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Only these moments.")]
PathFile = Annotated[
    str, typer.Option(metavar="FILE", help="A table of years and dotted paths, or a built-in path's name.")
]
Foresight = Annotated[
    str | None, typer.Option(help="On a path of aiyagari or of the engine: perfect (the default) or myopic.")
]
Periods = Annotated[int | None, typer.Option(help="The number of years of the path to report.")]
Seed = Annotated[int, typer.Option(help="The seed of the draws.")]
MissingCodes = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="Leave out rows with these codes for no answer.")
]
KeptCodes = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="Count these as amounts, though they look like codes.")
]


def load_model(name: str, changes: list[str] | None) -> Any:
    """Return the model called `name`, with the `changes` of any --set options."""
    from hetjax.core.parameter_keys import replace
    from hetjax.io.files.model_file import load

    pairs = [split_assignment(change, "--set PATH=VALUE") for change in changes or []]
    return replace(load(name), {path: parse_value(value) for path, value in pairs})
