"""The commands `presets`, `show` and `solve`."""

from typing import Annotated

import typer

from hetjax.cli.check import with_check
from hetjax.cli.options import Changes, Checked, Json, ModelName, Out, Overwrite, load_model
from hetjax.cli.report import Report, figures_of, run
from hetjax.core.errors import ModelError
from hetjax.core.table import Table


def presets(as_json: Json = False, out: Out = None, overwrite: Overwrite = False) -> None:
    """List the built-in models.

    Example: hetjax presets
    """

    def compute() -> Report:
        from hetjax.io.files import model_file

        found = model_file.presets()
        return Report({"presets": found}, [Table("Presets", ["name", "description"], list(found.items()))])

    run("Listing presets", compute, as_json, out, overwrite, on_device=False)


def show(
    model: ModelName,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Print a commented model file to start from, or the parameters of a model of your own.

    Example: hetjax show hks-1967 --set taxes.gains=0.25
    """

    def compute() -> Report:
        import itertools

        from hetjax.core.parameter_keys import parameters
        from hetjax.io.files.model_file import model_text, read_document, to_document, to_toml
        from hetjax.io.files.model_script import is_script

        economy = load_model(model, changes)
        if is_script(model):
            values = Table.of_values("Parameters", parameters(economy), "path")
            return Report({"model": to_document(economy)}, [values])
        heading = list(itertools.takewhile(lambda line: line.startswith("#"), model_text(model).splitlines()))
        text = "\n".join([*heading, to_toml(economy, read_document(model).get("estimate"))])
        files = {"model.toml": lambda path: path.write_text(text, encoding="utf-8")}
        return Report({"model": to_document(economy)}, printed=[text], files=files)

    run("Reading the model", compute, as_json, out, overwrite, on_device=False)


def solve(
    model: ModelName,
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="A survey, for --out to draw beside the model.")
    ] = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    check: Checked = False,
) -> None:
    """Find a model's steady state.

    Example: hetjax solve aiyagari-1994 --set preferences.crra=2
    """

    def compute() -> Report:
        from hetjax.core.solving import solve
        from hetjax.io.files.model_file import to_document

        survey = None
        if data is not None:
            from hetjax.io.surveys.data_moments import data_moments

            if out is None:
                raise ModelError("--data is drawn beside the model, so it needs --out DIR")
            survey = data_moments(data, replicates=0)
        economy = load_model(model, changes)
        steady = solve(economy)
        keys = {"moments": steady.moments, "diagnostics": steady.diagnostics, "model": to_document(economy)}
        if getattr(economy, "life_span", None) is not None:
            profile = steady.by_age()
            keys["by_age"] = {"age": profile.ages, **profile.moments}
        tables = steady.tables()
        if grids := getattr(getattr(steady, "economy", None), "grid_tables", None):
            keys["grids"] = {name: grid.settings for name, grid in grids.items()}
        if grids and steady.economy.asset_grids:
            keys["errors"] = steady.errors
            rows = [[name, *settings.values()] for name, settings in keys["grids"].items()]
            tables.append(Table("Grids", ["grid", "high", "points", "crowding"], rows))
        report = Report(keys, tables, figures=figures_of(steady, data=survey))
        return with_check(report, steady, economy) if check else report

    run("Solving", compute, as_json, out, overwrite)


COMMANDS = (presets, show, solve)
