"""`estimate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hetjax.cli.checking import with_check
from hetjax.cli.cluster import Batch, Distributed, cluster
from hetjax.cli.lists import names_in, numbers_in, once
from hetjax.cli.options import (
    Changes,
    Checked,
    Json,
    ModelName,
    Out,
    Overwrite,
    load_model,
    parse_value,
    split_assignment,
)
from hetjax.cli.report import INTERRUPTED, NO_SOLUTION, Report, figures_of, run, text_file
from hetjax.cli.resuming import CheckpointFile, Resume, Resuming
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.table import Table

if TYPE_CHECKING:
    from hetjax.estimation.fit import Fit
    from hetjax.estimation.targets import Targets


def estimate(
    model: ModelName,
    free: Annotated[
        list[str] | None, typer.Option(metavar="PATH=LOW:HIGH", help="A parameter to estimate. Repeatable.")
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE[:SE]", help="A target, and its standard error if known. Repeatable."
        ),
    ] = None,
    targets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of targets, or the --out of hetjax moments.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Use only these of the targets.")
    ] = None,
    weights: Annotated[str, typer.Option(help="scales, identity, diagonal or optimal.")] = "scales",
    path: Annotated[
        str | None, typer.Option(metavar="FILE", help="A path of parameters, for targets such as top_1@2012.")
    ] = None,
    optimizer: Annotated[
        str, typer.Option(help="levenberg-marquardt, gauss-newton, adam or lbfgs.")
    ] = "levenberg-marquardt",
    starts: Annotated[int, typer.Option(help="How many points to start from.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="Scatters the starts.")] = 0,
    steps: Annotated[int | None, typer.Option(help="The limit of steps from each start.")] = None,
    checkpoint: CheckpointFile = None,
    resume: Resume = False,
    batch: Batch = None,
    distributed: Distributed = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
    check: Checked = False,
) -> None:
    """Fit parameters to targets. The model file's [estimate] table supplies what the options leave out.

    Example: hetjax estimate aiyagari-1994 --free preferences.beta_mean=0.9:0.99 --target capital=6
    """

    kept = Resuming(checkpoint, resume, out, overwrite)

    def compute() -> Report:
        from hetjax import estimating

        keeping = kept.keywords()
        economy, table = load_model(model, changes), _estimate_table(model)
        pairs = [numbers_in(text, "--free PATH=LOW:HIGH", 2) for text in free or []]
        bounds = once(pairs, "is free twice") or table.get("free")
        if not bounds:
            raise ModelError("nothing is free: add --free PATH=LOW:HIGH, or an [estimate.free] table")
        aims = _targets(target or [], targets, table)
        fit = estimating.estimate(
            economy,
            bounds,
            aims.select(chosen) if (chosen := names_in(only)) else aims,
            weights=weights,
            path=path,
            optimizer=optimizer,
            starts=starts,
            seed=seed,
            steps=steps,
            batch=batch,
            **keeping,
        )
        report = _report(fit, kept.name)
        return with_check(report, fit) if check and fit.status != "interrupted" else report

    with cluster(distributed) as first:
        run(model, compute, as_json, out if first else None, kept.may_replace_results())


def _estimate_table(model: str) -> Mapping[str, Any]:
    from hetjax.io.model_file import read_document

    table, keys = read_document(model).get("estimate", {}), ("free", "targets")
    for key, entries in table.items():
        if key not in keys:
            raise ModelError(f"is not a key of a model file. {suggestion(key, keys)}", f"estimate.{key}")
        if not isinstance(entries, Mapping):
            raise ModelError("must be a table, with its name in square brackets", f"estimate.{key}")
    return table


def _targets(typed: list[str], file: Path | None, table: Mapping[str, Any]) -> "Targets":
    from hetjax.io.targets import read_targets, typed_targets

    pairs = [split_assignment(text, "--target NAME=VALUE") for text in typed]
    rows = {
        name: dict(zip(("value", "standard_error"), map(parse_value, text.split(":", 1)), strict=False))
        for name, text in once(pairs, "is a target twice").items()
    }
    if file is not None:
        return read_targets(file).joined(typed_targets(rows)) if rows else read_targets(file)
    if not (rows or table.get("targets")):
        raise ModelError("there are no targets: add --target NAME=VALUE, or --targets FILE")
    return typed_targets(rows or table["targets"])


def _report(fit: "Fit", checkpoint: str | None) -> Report:
    from hetjax.io.model_file import to_document, to_toml
    from hetjax.io.saved import save

    keys = ["status", "parameters", "moments", "loss", "evaluations", "outcome", "missed", "at_bounds"]
    keys += ["weakly_identified", "sensitivity", "starts", "history"]
    data = {key: getattr(fit, key) for key in keys}
    data |= {"targets": fit.targets.as_dict(), "model": to_document(fit.economy), "checkpoint": checkpoint}
    if fit.standard_errors is not None:
        data |= {"standard_errors": fit.standard_errors, "confidence_intervals": fit.confidence_intervals()}
        data |= {"covariance": fit.covariance, "j_test": fit.j_test and fit.j_test._asdict()}
    tables = fit.tables()
    rows = [[row["step"], row["loss"], *row["parameters"].values()] for row in fit.history]
    files = {
        "model.toml": text_file(to_toml(fit.economy)),
        "estimates.tex": text_file(tables[0].to_latex()),
        "targets.tex": text_file(tables[1].to_latex()),
    }
    return Report(
        data,
        [*tables, Table("History", ["step", "loss", *fit.parameters], rows)],
        printed=tables,
        figures=figures_of(fit),
        files={**files, "fit.npz": lambda path: save(fit, path)},
        exit_code={"ok": 0, "interrupted": INTERRUPTED}.get(fit.status, NO_SOLUTION),
    )


COMMANDS = (estimate,)
