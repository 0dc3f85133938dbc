"""The commands `sensitivity` and `sweep`."""

import math
from typing import Annotated

import typer

from hetjax.cli.checkpoint import CheckpointFile, CheckpointOptions, Resume
from hetjax.cli.cluster import Batch, Distributed, cluster
from hetjax.cli.options import Changes, Json, ModelName, Moments, Out, Overwrite, load_model
from hetjax.cli.parsing import names_in, numbers_in, without_repeats
from hetjax.cli.report import Report, figures_of, run
from hetjax.core.errors import ModelError, SolveError


def sensitivity(
    model: ModelName,
    of: Moments = None,
    to: Annotated[
        list[str] | None, typer.Option(metavar="P,Q", help="Parameters, lists or tables. All, if left out.")
    ] = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Exact derivatives and elasticities of moments in parameters.

    Example: hetjax sensitivity aiyagari-1994 --of gini,top_1 --to preferences.beta_mean,preferences.crra
    """

    def compute() -> Report:
        from hetjax.estimation.sensitivity import sensitivity

        found = sensitivity(load_model(model, changes), names_in(of), names_in(to))
        keys = ("moments", "parameters", "jacobian", "elasticity")
        return Report({key: getattr(found, key) for key in keys}, found.tables(), figures=figures_of(found))

    run("Differentiating", compute, as_json, out, overwrite)


def sweep(
    model: ModelName,
    over: Annotated[
        list[str],
        typer.Option(
            metavar="PATH=LOW:HIGH:N", help="N evenly spaced values. Repeat it for every combination."
        ),
    ],
    of: Moments = None,
    checkpoint: CheckpointFile = None,
    resume: Resume = False,
    batch: Batch = None,
    distributed: Distributed = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Solve a model over a grid of parameter values, on all visible devices.

    Example: hetjax sweep aiyagari-1994 --over preferences.crra=1:5:9 --of interest_rate,gini
    """

    kept = CheckpointOptions(checkpoint, resume, out, overwrite)

    def compute() -> Report:
        import numpy as np

        from hetjax.api.sweep import sweep
        from hetjax.estimation.sweep import require_size

        checkpoint_keywords = kept.keywords()
        ranges = without_repeats(
            [numbers_in(text, "--over PATH=LOW:HIGH:N", 3) for text in over], "is swept twice"
        )
        for path, (low, high, count) in ranges.items():
            if not (math.isfinite(high - low) and count.is_integer() and count >= 1):
                raise ModelError("needs finite ends and a whole number of points, at least 1", path)
        require_size(math.prod(count for _, _, count in ranges.values()))
        axes = {path: np.linspace(low, high, int(count)) for path, (low, high, count) in ranges.items()}
        found = sweep(load_model(model, changes), axes, of=names_in(of), batch=batch, **checkpoint_keywords)
        if not found.ok.any():
            raise SolveError(" ".join(found.warnings))
        data = {key: getattr(found, key) for key in ("points", "moments", "statuses")}
        return Report(data | {"checkpoint": kept.name}, found.tables(), figures=figures_of(found))

    with cluster(distributed) as first:
        run(model, compute, as_json, out if first else None, kept.may_replace_results())


COMMANDS = (sensitivity, sweep)
