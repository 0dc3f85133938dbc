"""The command `sample`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hetjax.cli.checkpoint import CheckpointFile, CheckpointOptions, Resume
from hetjax.cli.options import Changes, Json, ModelName, Out, Overwrite, Seed, load_model
from hetjax.cli.parsing import numbers_in, pairs_in, without_repeats
from hetjax.cli.report import Report, figures_of, run
from hetjax.cli.targets import Shocks, Target, TargetsFile, shocks_in, targets_in
from hetjax.core.errors import ModelError

Repeated = list[str] | None


def sample(
    model: ModelName,
    prior: Annotated[
        list[str],
        typer.Option(metavar="PATH=FAMILY:MEAN:SD", help="Or PATH=LOW:HIGH if uniform. Repeatable."),
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of series, a row a period.")
    ] = None,
    series: Annotated[
        Repeated,
        typer.Option(metavar="MOMENT=COLUMN[:FACTOR]", help="By default, columns are named as moments."),
    ] = None,
    detrend: Annotated[
        Repeated,
        typer.Option(metavar="[MOMENT=]KIND", help="none, mean, linear, or log for a trend in logs."),
    ] = None,
    where: Annotated[
        Repeated, typer.Option(metavar="COLUMN=VALUE", help="The rows to read, such as one country's.")
    ] = None,
    shock: Shocks = None,
    measurement_sd: Annotated[Repeated, typer.Option(metavar="MOMENT=SD", help="A series' error.")] = None,
    periods: Annotated[int, typer.Option(help="The horizon of the responses.")] = 300,
    target: Target = None,
    targets: TargetsFile = None,
    mode: Annotated[bool, typer.Option("--mode", help="Only find the mode, with standard errors.")] = False,
    draws: Annotated[int, typer.Option(help="How many each chain keeps.")] = 1000,
    warmup: Annotated[int, typer.Option(help="How many it makes first.")] = 300,
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4,
    starts: Annotated[int, typer.Option(help="The number of searches for peaks.")] = 8,
    seed: Seed = 0,
    target_acceptance: Annotated[float, typer.Option(help="Raise it if there are divergences.")] = 0.8,
    checkpoint: CheckpointFile = None,
    resume: Resume = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw from the posterior, given shocks and a table of series, or given targets.

    Example: hetjax sample krusell-smith --prior preferences.beta=0.9:0.98 --target capital=7:0.1 --mode
    """
    kept = CheckpointOptions(checkpoint, resume, out, overwrite)

    def compute() -> Report:
        from hetjax.api.sample import posterior_mode, sample
        from hetjax.io.saved import save

        errors = without_repeats(
            [numbers_in(text, "--measurement-sd MOMENT=SD", 1) for text in measurement_sd or []],
            "is given twice",
        )
        given: dict[str, Any] = {
            "priors": pairs_in(prior, "--prior PATH=FAMILY:MEAN:SD"),
            "targets": targets_in(target or [], targets, {}) if target or targets else None,
            "shocks": shocks_in(shock),
            "data": None if data is None else _series(data, series, detrend or [], where),
            "measurement_sd": {name: sd for name, (sd,) in errors.items()},
            "periods": periods,
            "starts": starts,
        }
        if mode:
            peak = posterior_mode(load_model(model, changes), **given)
            fields = ("parameters", "standard_errors", "covariance", "log_posterior", "log_likelihood")
            return Report(
                {key: getattr(peak, key) for key in (*fields, "log_marginal_likelihood")}, peak.tables()
            )
        given |= {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed, **kept.keywords()}
        found = sample(load_model(model, changes), **given, target_acceptance=target_acceptance)
        tables = found.tables()
        keys = ("mean", "sd", "low", "high", "effective_draws", "r_hat", "effective_tail_draws")
        summary = {path: dict(zip(keys, row, strict=True)) for path, *row in tables[0].rows}
        counts = {"divergences": found.divergences, "unsolved": found.unsolved, "checkpoint": kept.name}
        evidence = {
            "log_marginal_likelihood": found.log_marginal_likelihood,
            "log_marginal_likelihood_error": found.log_marginal_likelihood_error,
        }
        return Report(
            {"summary": summary, **counts, **evidence, "draws": found.parameters},
            [*tables, found.table_of_draws()],
            printed=tables,
            figures=figures_of(found),
            files={"draws.npz": lambda path: save(found, path)},
        )

    run(model, compute, as_json, out, kept.may_replace_results())


def _series(file: Path, series: Repeated, detrend: list[str], where: Repeated) -> Any:
    """Return the series in `file`, as the options --series, --detrend and --where describe them."""
    from hetjax.io.series_file import read_series

    columns = {}
    for name, text in pairs_in(series, "--series MOMENT=COLUMN").items():
        column, _, factor = text.partition(":")
        columns[name] = column, numbers_in(f"{name}={factor or 1}", "--series MOMENT=COLUMN:FACTOR", 1)[1][0]
    common, own = {text for text in detrend if "=" not in text}, [text for text in detrend if "=" in text]
    if len(common) > 1:
        raise ModelError("--detrend names two kinds. Give each its moment, as in output=log")
    rows = pairs_in(where, "--where COLUMN=VALUE")
    usual = dict.fromkeys(columns or read_series(file, where=rows), next(iter(common), "none"))
    return read_series(file, columns, usual | pairs_in(own, "--detrend MOMENT=KIND"), where=rows)


COMMANDS = (sample,)
