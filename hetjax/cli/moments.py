"""The command `moments`."""

import dataclasses
from typing import Annotated

import typer

from hetjax.cli.options import Json, KeptCodes, MissingCodes, Out, Overwrite
from hetjax.cli.parsing import codes_in
from hetjax.cli.report import Report, run


def moments(
    file: Annotated[str, typer.Argument(metavar="FILE", help="CSV, Stata, Parquet, Excel, or a zip of one.")],
    column: Annotated[
        str | None, typer.Option("--column", "--variable", help="The column of wealth, or a WID variable.")
    ] = None,
    weight: Annotated[str | None, typer.Option(help="The column of weights, or none.")] = None,
    year: Annotated[str | None, typer.Option(help="A year (the latest if left out), or 2019:Q4.")] = None,
    country: Annotated[str | None, typer.Option(help="A code or name, for a file with several.")] = None,
    implicate: Annotated[
        str | None, typer.Option(help="The column that numbers imputations, or none.")
    ] = None,
    year_column: Annotated[str | None, typer.Option(help="The column of years, or none.")] = None,
    country_column: Annotated[str | None, typer.Option(help="The column of countries, or none.")] = None,
    id_column: Annotated[str | None, typer.Option(help="The column that identifies households.")] = None,
    names: Annotated[
        str | None, typer.Option("--moments", metavar="A,B", help="Only these, as top_5,bottom_90,gini.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Measure within its groups too, such as those of age."),
    ] = None,
    cuts: Annotated[str | None, typer.Option(metavar="A,B", help="Where each new group starts.")] = None,
    later: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A panel's later wealth, for moments of mobility.")
    ] = None,
    tail: Annotated[float, typer.Option(help="The richest fraction, for the tail exponent.")] = 0.01,
    replicates: Annotated[int, typer.Option(help="Bootstrap resamples; 0 for none.")] = 500,
    seed: Annotated[int, typer.Option(help="The bootstrap's seed.")] = 0,
    replicate_weights: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|STEM", help="For the standard errors: a file, or wr for columns wr1, wr2, ..."
        ),
    ] = None,
    replicate_scale: Annotated[
        float | None, typer.Option(help="The factor on the replicates' sum of squares, if not a bootstrap's.")
    ] = None,
    missing_codes: MissingCodes = None,
    keep_codes: KeptCodes = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out rows without wealth or weight.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, or a file in a zip.")] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, where the file leaves it open.")
    ] = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure wealth inequality in a survey, the Distributional Financial Accounts or a WID file.

    The folder that --out names is ready for: hetjax estimate MODEL --targets DIR

    Example: (echo wealth; seq 100000) > wealth.csv; hetjax moments wealth.csv
    """

    def compute() -> Report:
        from hetjax.core.table import Table
        from hetjax.io.surveys.data_moments import data_moments
        from hetjax.io.targets import targets_table

        found = data_moments(
            file,
            column=column,
            weight=weight,
            year=year,
            country=country,
            moments=None if names is None else names.split(","),
            tail=tail,
            replicates=replicates,
            seed=seed,
            drop_missing=drop_missing,
            sheet=sheet,
            decimal=decimal,
            implicate=implicate,
            year_column=year_column,
            country_column=country_column,
            id_column=id_column,
            missing_codes=codes_in(missing_codes),
            keep_codes=codes_in(keep_codes),
            replicate_weights=replicate_weights,
            replicate_scale=replicate_scale,
            by=by,
            later=later,
            cuts=None if cuts is None else cuts.split(","),
        )
        rows = () if found.covariance is None else zip(found.moments, found.covariance, strict=True)
        targets = [name for name in found.moments if name not in found.doubtful]
        data = {
            "moments": found.moments,
            "standard_errors": found.standard_errors,
            "covariance": {name: dict(zip(found.moments, row, strict=True)) for name, row in rows},
            "targets": targets,
            "source": found.source,
            "reading": found.reading and dataclasses.asdict(found.reading),
        }
        saved: list[Table] = [targets_table(found.targets)] if targets else []
        return Report(data, [*found.tables(), *saved], printed=[found.source, *found.tables()])

    run("Reading the data", compute, as_json, out, overwrite, on_device=False)


COMMANDS = (moments,)
