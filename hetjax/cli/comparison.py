"""The commands `compare` and `shapley`."""

import re
from typing import Annotated

import typer

from hetjax.cli.options import (
    Changes,
    Foresight,
    Json,
    ModelName,
    Moments,
    Out,
    Overwrite,
    PathFile,
    Periods,
    load_model,
)
from hetjax.cli.parsing import given_options, names_in, pairs_in
from hetjax.cli.report import Report, run


def compare(
    models: Annotated[
        list[str],
        typer.Argument(metavar="MODEL[,PATH=VALUE]...", help="Models, each with any changes of its own."),
    ],
    of: Moments = None,
    recalibrate: Annotated[
        bool,
        typer.Option("--recalibrate", help="Calibrate each model on its own, and not only the first."),
    ] = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Set the steady states of several economies side by side.

    Example: hetjax compare krusell-smith krusell-smith,preferences.crra=2 --of capital,gini,p90_p50
    """

    def compute() -> Report:
        from hetjax.core.solving import solve
        from hetjax.policy.compare import compare

        # A comma within a list of numbers starts no new change.
        parts = {text: re.split(r",(?=[\w.]+=)", text) for text in models}
        economies = {text: load_model(name, [*(changes or []), *own]) for text, (name, *own) in parts.items()}
        if recalibrate:
            economies = {text: solve(economy) for text, economy in economies.items()}
        found = compare(economies, of=names_in(of))
        return Report({"moments": found.moments, "parameters": found.parameters}, found.tables())

    run("Comparing", compute, as_json, out, overwrite)


def shapley(
    model: ModelName,
    path: PathFile,
    driver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B", help="A driver's columns. By default, each table's."),
    ] = None,
    of: Moments = None,
    year: Annotated[
        int | None, typer.Option(help="The year of the shares. By default, the path's last.")
    ] = None,
    foresight: Foresight = None,
    periods: Periods = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Share out the change along a path among its drivers. With n of them, it solves 2^n paths.

    Example: hetjax shapley us-1967 --path us-1967-2012 --year 2012 --periods 46 --foresight myopic
    """

    def compute() -> Report:
        from hetjax.api.shapley import shapley

        drivers = {name: names_in([text]) for name, text in pairs_in(driver, "--driver NAME=A,B").items()}
        options = given_options(foresight=foresight, periods=periods)
        found = shapley(load_model(model, changes), path, drivers, names_in(of), year, **options)
        return Report(
            {key: getattr(found, key) for key in ("year", "shares", "years", "contributions")}, found.tables()
        )

    run(model, compute, as_json, out, overwrite)


COMMANDS = (compare, shapley)
