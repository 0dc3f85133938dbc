"""The command `people`."""

from pathlib import Path
from typing import Annotated

import typer

from hetjax.cli.kolmogorov import Breaks, Folder, estimated_dynamics
from hetjax.cli.options import Json, KeptCodes, MissingCodes, Out, Overwrite, Seed
from hetjax.cli.parsing import codes_in, pairs_in, parse_value
from hetjax.cli.report import Report, figures_of, run
from hetjax.core.errors import ModelError, suggestion


def people(
    folder: Folder,
    survey: Annotated[Path, typer.Option(metavar="FILE", help="Households, with their ages and wealth.")],
    demography: Annotated[
        str | None, typer.Option(metavar="DIR", help="Its tables, or 'example'. [default: DIR/people]")
    ] = None,
    life_table: Annotated[Path | None, typer.Option(metavar="FILE", help="If that folder has none.")] = None,
    start: Annotated[str, typer.Option(help="histogram, or survey.")] = "histogram",
    since: Annotated[int | None, typer.Option(metavar="YEAR", help="The first year.")] = None,
    until: Annotated[int | None, typer.Option(metavar="YEAR", help="The last year.")] = None,
    size: Annotated[int, typer.Option("--people", help="The number of adults, at the most.")] = 200_000,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a stand-in. Repeatable.")
    ] = None,
    tables: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a folder for hetjax dynamics, with these events."),
    ] = None,
    age: Annotated[str, typer.Option(help="The survey's column of ages.")] = "age",
    column: Annotated[str | None, typer.Option(help="Its column of wealth.")] = None,
    weight: Annotated[str | None, typer.Option(help="Its column of weights, or none.")] = None,
    breaks: Breaks = None,
    seed: Seed = 0,
    missing_codes: MissingCodes = None,
    keep_codes: KeptCodes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate adults who age, marry, divorce, inherit and die, with the estimated drift and mobility.

    Example: (echo age,wealth; seq 20 90 | sed 's/.*/&,&/') > ages.csv;
    hetjax people example --survey ages.csv
    """

    def compute() -> Report:
        import dataclasses

        from hetjax.io.blanchet.demography import read_demography, read_survey
        from hetjax.io.blanchet.folder import has_microdata, write_dynamics
        from hetjax.models import kolmogorov

        rates = read_demography(
            demography or (folder if folder == "example" else Path(folder) / "people"), life_table
        )
        values = {name: parse_value(text) for name, text in pairs_in(changes, "--set NAME=VALUE").items()}
        known = [
            field.name for field in dataclasses.fields(rates) if field.default is not dataclasses.MISSING
        ]
        for name in values.keys() - set(known):
            raise ModelError(f"is not a stand-in. {suggestion(name, known)}", name)
        rates, households = (
            dataclasses.replace(rates, **values),
            read_survey(
                survey,
                age=age,
                column=column,
                weight=weight,
                missing_codes=codes_in(missing_codes),
                keep_codes=codes_in(keep_codes),
            ),
        )
        # The codes are the survey's, and the folder's too if that holds microdata.
        codes = (missing_codes, keep_codes) if has_microdata(folder) else (None, None)
        found = estimated_dynamics(folder, breaks, None, "-1:2000", *codes)
        lives = kolmogorov.simulate_people(
            found, rates, households, size, start=start, since=since, until=until, seed=seed
        )
        if tables is not None:
            is_own = start == "survey"
            write_dynamics(
                lives.observations()
                if is_own
                else kolmogorov.event_tables(found.data, rates, households, size, seed=seed),
                tables,
            )
        data = {"years": lives.years, "moments": lives.moments, "rates": lives.rates}
        return Report(data, lives.tables(), warnings=found.data.notes, figures=figures_of(lives))

    run("Simulating", compute, as_json, out, overwrite)


COMMANDS = (people,)
