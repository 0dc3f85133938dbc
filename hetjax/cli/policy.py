"""The commands `optimize` and `reform`."""

from typing import Annotated, Any

import typer

from hetjax.cli.checkpoint import CheckpointFile, CheckpointOptions, Resume
from hetjax.cli.options import Changes, Json, ModelName, Out, Overwrite, Periods, load_model
from hetjax.cli.parsing import (
    given_options,
    numbers_in,
    pairs_in,
    parse_value,
    whole_numbers_in,
    without_repeats,
)
from hetjax.cli.report import Report, figures_of, model_file, run
from hetjax.core.errors import ModelError

Budget = Annotated[
    str | None,
    typer.Option(
        metavar="rebate|PATH", help="Fix purchases, and rebate new revenue or let this tax balance."
    ),
]
Transition = Annotated[bool, typer.Option("--transition", help="Count the path to the new steady state.")]


def optimize(
    model: ModelName,
    over: Annotated[
        list[str], typer.Option(metavar="PATH=LOW:HIGH", help="A policy, or a list. Repeatable.")
    ],
    objective: Annotated[str, typer.Option(metavar="NAME", help="welfare, or a moment.")] = "welfare",
    subject_to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE|LOW:HIGH|hold", help="A constraint; an end may be empty. Repeatable."
        ),
    ] = None,
    budget: Budget = None,
    transition: Transition = False,
    years: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The years in which a path of values is free.")
    ] = None,
    periods: Periods = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP=WEIGHT", help="A social weight, as p0_p50=2. Repeatable."),
    ] = None,
    minimize: Annotated[bool, typer.Option("--minimize", help="Find the lowest value instead.")] = False,
    steps: Annotated[int, typer.Option(min=1, help="The limit of steps.")] = 200,
    checkpoint: CheckpointFile = None,
    resume: Resume = False,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the policy that gives the most welfare, or the most of any moment.

    Example: hetjax optimize labour --over government.labour_tax=0.1:0.6 --budget rebate
    """
    kept = CheckpointOptions(checkpoint, resume, out, overwrite)

    def compute() -> Report:
        from hetjax.api.optimize import optimize
        from hetjax.io.files.model_file import to_document
        from hetjax.io.saved import save

        weights = without_repeats(
            [numbers_in(text, "--weight GROUP=WEIGHT", 1) for text in weight or []], "has two weights"
        )
        best = optimize(
            load_model(model, changes),
            without_repeats([numbers_in(text, "--over PATH=LOW:HIGH", 2) for text in over], "is free twice"),
            objective,
            constraints={
                name: _limit(text) for name, text in pairs_in(subject_to, "--subject-to NAME=VALUE").items()
            },
            budget=budget,
            transition=transition,
            years=whole_numbers_in(years, "--years") or None,
            weights={group: value for group, (value,) in weights.items()} or None,
            minimize=minimize,
            options=_path_options(periods, transition or bool(years)),
            steps=steps,
            **kept.keywords(),
        )
        keys = ("parameters", "value", "moments", "status_quo", "at_bounds", "shadow_prices", "evaluations")
        data = {key: getattr(best, key) for key in keys} | {"model": to_document(best.economy)}
        data |= {"checkpoint": kept.name}
        data |= {"gain": vars(best.gain)} if best.gain else {}
        data |= {"winners": best.welfare.winners} if best.welfare else {}
        files = {**model_file(best.economy), "optimum.npz": lambda path: save(best, path)}
        return Report(data, best.tables(), figures=figures_of(best.solution), files=files)

    run(model, compute, as_json, out, kept.may_replace_results())


def reform(
    model: ModelName,
    change: Annotated[
        list[str], typer.Option(metavar="PATH=VALUE", help="A part of the reform. Repeatable.")
    ],
    budget: Budget = None,
    transition: Transition = False,
    periods: Periods = None,
    changes: Changes = None,
    as_json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Set an economy beside itself after a reform, with the budget balanced as you say.

    Example: hetjax reform labour --change government.capital_tax=0.2 --budget government.labour_tax
    """

    def compute() -> Report:
        from hetjax.policy.reform import reform

        values = {key: parse_value(text) for key, text in pairs_in(change, "--change PATH=VALUE").items()}
        options = _path_options(periods, transition)
        found = reform(load_model(model, changes), values, budget, transition=transition, **options)
        data: dict[str, Any] = {"moments": found.comparison.moments, "balancing": found.balancing}
        if found.path is not None:
            data["path"] = {"years": found.path.years, **found.path.moments, **found.balancing_by_year}
        return Report(data, found.tables(), figures=figures_of(found.path or found.after))

    run(model, compute, as_json, out, overwrite)


def _limit(text: str) -> Any:
    """Return a constraint that is written as VALUE, LOW:HIGH or hold, in the form that `optimize` takes."""
    ends = [parse_value(end.strip()) if end.strip() else None for end in text.split(":")]
    return ends[0] if len(ends) == 1 else ends


def _path_options(periods: int | None, has_path: bool) -> dict[str, int]:
    """Return the options of the transition, and refuse `periods` where there is no transition."""
    if periods is not None and not has_path:
        raise ModelError("--periods is the length of a path, so it needs --transition")
    return given_options(periods=periods)


COMMANDS = (optimize, reform)
