"""The command `transition`."""

from typing import Annotated

import typer

from hetjax.cli.check import with_check
from hetjax.cli.options import (
    Changes,
    Checked,
    Foresight,
    Json,
    ModelName,
    Out,
    Overwrite,
    PathFile,
    Periods,
    load_model,
)
from hetjax.cli.parsing import given_options
from hetjax.cli.report import Report, figures_of, run
from hetjax.core.errors import ModelError


def transition(
    model: ModelName,
    path: PathFile,
    foresight: Foresight = None,
    periods: Periods = None,
    horizon: Annotated[int | None, typer.Option(help="The number of years to solve, with foresight.")] = None,
    welfare: Annotated[bool, typer.Option("--welfare", help="Add each wealth group's gain.")] = False,
    split: Annotated[
        bool, typer.Option("--split", help="Add the direct effect on wealth, and that through saving rules.")
    ] = False,
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table of years and moments, for --out to draw too.")
    ] = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    check: Checked = False,
) -> None:
    """Follow an economy year by year while its parameters change.

    Example: hetjax transition hks-1967 --path us-1967-2012 --foresight myopic
    """

    def compute() -> Report:
        from hetjax.api.paths import transition

        observed = None
        if data is not None:
            from hetjax.io.observed import read_observed

            if out is None:
                raise ModelError("--data is drawn beside the path, so it needs --out DIR")
            observed = read_observed(data)
        options = given_options(foresight=foresight, periods=periods, horizon=horizon)
        economy = load_model(model, changes)
        if (welfare or split) and not getattr(economy, "has_welfare", False):
            option = "--welfare" if welfare else "--split"
            raise ModelError(f"{option} is for the aiyagari model, and for models on the engine")
        found = transition(economy, path, **options)
        notes = []
        if observed is not None and not observed.keys() & found.moments.keys():
            # The path may have taken minutes, so it is kept.
            observed = None
            notes.append(f"{data} has no column named as a moment: {', '.join(found.moments)}.")
        keys = {"years": found.years, "moments": found.moments, "diagnostics": found.diagnostics}
        tables = found.tables()
        if welfare:
            gains = found.welfare()
            keys["welfare"] = {"ranks": gains.ranks, "gain": gains.gain, "winners": gains.winners}
            if gains.cohorts is not None:
                keys["welfare"] |= {"cohorts": gains.cohorts, "by_cohort": gains.by_cohort}
            tables += gains.tables()
        if split:
            parts = found.split()
            keys["split"] = {name: getattr(parts, name) for name in ("total", "direct", "behaviour")}
            tables += parts.tables()
        report = Report(keys, tables, warnings=notes, figures=figures_of(found, data=observed))
        return with_check(report, found, economy, path, **options) if check else report

    run("Finding the path", compute, as_json, out, overwrite)


COMMANDS = (transition,)
