"""`estimate`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hetjax.cli.cluster import Batch, Distributed, cluster
from hetjax.cli.lists import names_in, numbers_in, once
from hetjax.cli.options import (
    Changes,
    Json,
    ModelName,
    Out,
    Overwrite,
    load_model,
    parse_value,
    split_assignment,
)
from hetjax.cli.report import INTERRUPTED, NO_SOLUTION, RESULT_FILE, Report, figures_of, run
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
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep each step here. By default, in the --out folder."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint, if there is one.")
    ] = False,
    batch: Batch = None,
    distributed: Distributed = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit parameters to targets. The model file's [estimate] table supplies what the options leave out.

    Example: hetjax estimate aiyagari-1994 --free preferences.beta_mean=0.9:0.99 --target capital=6
    """

    kept = checkpoint or (out and out / "checkpoint.npz")

    def compute() -> Report:
        from hetjax import estimating

        if resume and kept is None:
            raise ModelError("--resume needs the --checkpoint or the --out of the run to go on with")
        if kept is not None and kept.exists() and not (resume or overwrite):
            raise ModelError(f"{kept} exists. Add --resume to go on from it, or --overwrite to start again.")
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
            checkpoint=kept,
            resume=resume or not overwrite,
        )
        if kept is None:
            return _report(fit, None)
        return _report(fit, kept.name if checkpoint is None else str(kept.resolve()))

    with cluster(distributed) as first:
        run(model, compute, as_json, out if first else None, overwrite or (resume and _continues(out, kept)))


def _continues(out: Path | None, checkpoint: Path | None) -> bool:
    """Whether the results in `out` came from this checkpoint, so that a resumed run may replace them."""
    if out is None or checkpoint is None or not checkpoint.exists():
        return False
    try:
        return checkpoint.samefile(out / json.loads((out / RESULT_FILE).read_bytes())["checkpoint"])
    except (OSError, ValueError, LookupError, TypeError):
        return False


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
    from hetjax.estimation.targets import Targets

    pairs = [split_assignment(text, "--target NAME=VALUE") for text in typed]
    rows = {
        name: dict(zip(("value", "standard_error"), map(parse_value, text.split(":", 1)), strict=False))
        for name, text in once(pairs, "is a target twice").items()
    }
    if file is not None:
        from hetjax.io.targets import read_targets

        return read_targets(file).joined(rows) if rows else read_targets(file)
    if not (rows or table.get("targets")):
        raise ModelError("there are no targets: add --target NAME=VALUE, or --targets FILE")
    return Targets.of(rows or table["targets"])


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
    texts = {
        "model.toml": to_toml(fit.economy),
        "estimates.tex": tables[0].to_latex(),
        "targets.tex": tables[1].to_latex(),
    }
    files = {name: lambda path: path.write_text(texts[path.name], encoding="utf-8") for name in texts}
    return Report(
        data,
        [*tables, Table("History", ["step", "loss", *fit.parameters], rows)],
        printed=tables,
        figures=figures_of(fit),
        files={**files, "fit.npz": lambda path: save(fit, path)},
        exit_code={"ok": 0, "interrupted": INTERRUPTED}.get(fit.status, NO_SOLUTION),
    )


COMMANDS = (estimate,)
