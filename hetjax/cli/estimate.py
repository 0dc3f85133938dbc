"""The command `estimate`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hetjax.cli.check import with_check
from hetjax.cli.checkpoint import CheckpointFile, CheckpointOptions, Resume
from hetjax.cli.cluster import Batch, Distributed, cluster
from hetjax.cli.options import Changes, Checked, Foresight, Json, ModelName, Out, Overwrite, load_model
from hetjax.cli.parsing import given_options, names_in, numbers_in, whole_numbers_in, without_repeats
from hetjax.cli.report import INTERRUPTED, NO_SOLUTION, Report, figures_of, model_file, run, text_file
from hetjax.cli.targets import Shocks, Target, TargetsFile, shocks_in, targets_in
from hetjax.core.errors import ModelError, suggestion
from hetjax.core.table import Table

if TYPE_CHECKING:
    from hetjax.estimation.gmm.result import Fit


def estimate(
    model: ModelName,
    free: Annotated[
        list[str] | None, typer.Option(metavar="PATH=LOW:HIGH", help="A parameter to estimate. Repeatable.")
    ] = None,
    target: Target = None,
    targets: TargetsFile = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Use only these of the targets.")
    ] = None,
    weights: Annotated[str, typer.Option(help="scales, identity, diagonal or optimal.")] = "scales",
    path: Annotated[
        str | None, typer.Option(metavar="FILE", help="A path of parameters, for targets such as top_1@2012.")
    ] = None,
    foresight: Foresight = None,
    periods: Annotated[
        int | None, typer.Option(help="The years of the path, or the cycle's horizon.")
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B|A:B[:STEP]", help="Years that are reported, but not fitted."),
    ] = None,
    shock: Shocks = None,
    optimizer: Annotated[
        str, typer.Option(help="levenberg-marquardt, gauss-newton, adam or lbfgs.")
    ] = "levenberg-marquardt",
    starts: Annotated[int, typer.Option(help="How many points to start from.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="Scatters the starts.")] = 0,
    steps: Annotated[int | None, typer.Option(help="The limit of steps from each start.")] = None,
    tolerance: Annotated[float, typer.Option(help="Stop when no step gains this share of the loss.")] = 1e-6,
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

    kept = CheckpointOptions(checkpoint, resume, out, overwrite)

    def compute() -> Report:
        from hetjax.api.estimate import estimate

        checkpoint_keywords = kept.keywords()
        economy, table = load_model(model, changes), _estimate_table(model)
        pairs = [numbers_in(text, "--free PATH=LOW:HIGH", 2) for text in free or []]
        bounds = without_repeats(pairs, "is free twice") or table.get("free")
        if not bounds:
            raise ModelError("nothing is free: add --free PATH=LOW:HIGH, or an [estimate.free] table")
        all_targets = targets_in(target or [], targets, table)
        fit = estimate(
            economy,
            bounds,
            all_targets.select(chosen) if (chosen := names_in(only)) else all_targets,
            weights=weights,
            path=path,
            options=given_options(foresight=foresight, periods=periods if path else None),
            shocks=shocks_in(shock),
            periods=periods or 300,
            leave_out=whole_numbers_in(leave_out, "--leave-out"),
            optimizer=optimizer,
            starts=starts,
            seed=seed,
            steps=steps,
            tolerance=tolerance,
            batch=batch,
            **checkpoint_keywords,
        )
        report = _report(fit, kept.name)
        return with_check(report, fit) if check and fit.status != "interrupted" else report

    with cluster(distributed) as first:
        run(model, compute, as_json, out if first else None, kept.may_replace_results())


def _estimate_table(model: str) -> Mapping[str, Any]:
    """Return the [estimate] table of the `model`'s file, which is empty if it has none."""
    from hetjax.io.files.model_file import read_document

    table, keys = read_document(model).get("estimate", {}), ("free", "targets")
    for key, entries in table.items():
        if key not in keys:
            raise ModelError(f"is not a key of a model file. {suggestion(key, keys)}", f"estimate.{key}")
        if not isinstance(entries, Mapping):
            raise ModelError("must be a table, with its name in square brackets", f"estimate.{key}")
    return table


def _report(fit: "Fit", checkpoint: str | None) -> Report:
    """Return the report of a `fit`, whose JSON names its `checkpoint`."""
    import numpy as np

    from hetjax.io.files.model_file import to_document
    from hetjax.io.saved import save

    keys = ["status", "parameters", "moments", "loss", "evaluations", "outcome", "missed", "at_bounds"]
    keys += ["weakly_identified", "sensitivity", "starts", "history", "root_mean_square"]
    data = {key: getattr(fit, key) for key in keys}
    data |= {"targets": fit.targets.as_dict(), "model": to_document(fit.economy), "checkpoint": checkpoint}
    if fit.standard_errors is not None:
        data |= {"standard_errors": fit.standard_errors, "confidence_intervals": fit.confidence_intervals()}
        data |= {"covariance": fit.covariance, "j_test": fit.j_test and fit.j_test._asdict()}
    tables = fit.tables()
    rows = [[row["step"], row["loss"], *row["parameters"].values()] for row in fit.history]
    files = model_file(fit.economy)
    if fit.path is not None:
        columns = {"year": fit.path.first_year + np.arange(fit.path.length)}
        columns |= {
            ".".join([key, *map(str, index)]): rows[:, *index]
            for key, rows in fit.path.values.items()
            for index in np.ndindex(rows.shape[1:])
        }
        files["path.csv"] = text_file(Table.of_columns("Path", columns).to_csv())
    return Report(
        data,
        [*tables, Table("History", ["step", "loss", *fit.parameters], rows)],
        printed=tables,
        figures=figures_of(fit),
        files={**files, "fit.npz": lambda path: save(fit, path)},
        exit_code={"ok": 0, "interrupted": INTERRUPTED}.get(fit.status, NO_SOLUTION),
    )


COMMANDS = (estimate,)
