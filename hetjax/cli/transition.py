"""`transition`."""

from typing import Annotated

import typer

from hetjax.cli.options import Changes, Json, ModelName, Out, Overwrite, load_model
from hetjax.cli.report import Report, run


def transition(
    model: ModelName,
    path: Annotated[
        str,
        typer.Option(metavar="FILE", help="A table of years and dotted paths, or a built-in path's name."),
    ],
    foresight: Annotated[
        str | None, typer.Option(help="For aiyagari: perfect (the default) or myopic.")
    ] = None,
    periods: Annotated[int | None, typer.Option(help="The number of years to report.")] = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Follow an economy year by year while its parameters change.

    Example: hetjax transition hks-1967 --path us-1967-2012 --foresight myopic
    """

    def compute() -> Report:
        from hetjax import api

        given = {"foresight": foresight, "periods": periods}
        options = {name: value for name, value in given.items() if value is not None}
        found = api.transition(load_model(model, changes), path, **options)
        data = {"years": found.years, "moments": found.moments, "diagnostics": found.diagnostics}
        return Report(data, found.tables())

    run("Finding the path", compute, as_json, out, overwrite)


COMMANDS = (transition,)
