"""The warnings and the tables of a `Fit`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hetjax.core.table import Table

_OUTCOMES = {
    "edge": "The search stopped next to parameters at which the model has no solution.",
    "stalled": (
        "The search stalled before it converged: no step lowered the loss as the derivatives said it would. "
        "Try a finer grid, other starts or another optimiser."
    ),
    "step_limit": "The search reached its limit of steps before it converged. This is the best point so far.",
    "interrupted": "The search was interrupted. This is the best point so far.",
}


def warnings(fit: Any) -> Iterator[str]:
    """Yield each reason why the estimates of a `fit`, or their standard errors, may mislead."""
    if fit.outcome in _OUTCOMES:
        yield _OUTCOMES[fit.outcome]
    if fit.missed and fit.converged:
        yield f"The best fit misses {', '.join(_miss_in_words(fit, name) for name in fit.missed)}."
    for path, side in zip(fit.parameters, fit.bounds.reached(fit.values), strict=True):
        if side:
            error = ", so it has no standard error" if fit.standard_errors else ""
            end = "upper" if side > 0 else "lower"
            yield f"{path} is at its {end} bound, {fit.parameters[path]:g}{error}."
    if fit.inference is not None:
        paths = np.array(list(fit.parameters))
        if fit.inference.unidentified.any():
            yield (
                f"The targets do not identify {', '.join(paths[fit.inference.unidentified])}: other values "
                f"fit as well. Fix {len(fit.inference.flat)} of these parameters, or add targets."
            )
        if fit.inference.weak.any():
            yield (
                f"The targets only weakly identify {', '.join(paths[fit.inference.weak])}: the standard "
                "error would exceed the whole range. Fix a parameter, or add targets."
            )
    if fit.counts["differenced"]:
        yield "The model had no finite derivative at some points, so finite differences stood in for it."


def tables(fit: Any) -> list[Table]:
    """Return the tables of a `fit`: its estimates, targets and summary, and any sensitivity and starts."""
    summary = {"outcome": fit.outcome, "loss": fit.loss, "steps": len(fit.history) - 1}
    summary |= {name: fit.counts[name] for name in ("solves", "failures", "derivatives")}
    if "left_out" in fit.root_mean_square or any("@" in name for name in fit.targets.names):
        summary |= {
            f"RMS miss, {part.replace('_', ' ')}": size for part, size in fit.root_mean_square.items()
        }
    if fit.j_test is not None:
        summary |= dict(zip(("J statistic", "degrees of freedom", "p-value"), fit.j_test, strict=True))
    found = [_estimates_table(fit), _targets_table(fit), Table.of_values("Summary", summary)]
    if fit.targets.standard_errors is not None and fit.sensitivity:
        rows = [
            [path, *(np.array(list(slopes.values())) * fit.targets.standard_errors)]
            for path, slopes in fit.sensitivity.items()
        ]
        found.append(Table("Sensitivity to one standard error", ["parameter", *fit.targets.names], rows))
    if len(fit.starts) > 1:
        rows = [
            [number, end["outcome"], end["loss"], *end["parameters"].values()]
            for number, end in enumerate(fit.starts, 1)
        ]
        found.append(Table("Starts", ["start", "outcome", "loss", *fit.parameters], rows))
    return found


def _estimates_table(fit: Any) -> Table:
    """Return the table of the estimates, with their bounds and any standard errors."""
    columns: dict[str, Any] = {"parameter": list(fit.parameters), "estimate": fit.values}
    if fit.standard_errors is not None:
        low, high = zip(*(ends or (None, None) for ends in fit.confidence_intervals().values()), strict=True)
        columns |= {"standard error": list(fit.standard_errors.values()), "95% low": low, "95% high": high}
    columns |= {"lower bound": fit.bounds.low, "upper bound": fit.bounds.high}
    notes = dict.fromkeys(fit.at_bounds, "at bound") | dict.fromkeys(
        fit.weakly_identified, "weakly identified"
    )
    if notes:
        columns["note"] = [notes.get(path, "") for path in fit.parameters]
    return Table.of_columns("Estimates", columns)


def _targets_table(fit: Any) -> Table:
    """Return the table of the model's moments beside their targets."""
    targets = fit.targets
    columns = {
        "moment": targets.names,
        "model": [fit.moments[name] for name in targets.names],
        "target": targets.values,
        "miss": fit.misses,
    }
    if targets.standard_errors is not None:
        columns["standard error"] = [error or None for error in targets.standard_errors.tolist()]
    return Table.of_columns("Targets", columns)


def _miss_in_words(fit: Any, name: str) -> str:
    """Return the moment `name` beside its target as text, with a hint if that looks like a percentage."""
    found, wanted = fit.moments[name], fit.targets.as_dict()[name]
    hint = "; is that in per cent?" if found and 20 < wanted / found < 500 else ""
    return f"{name} ({found:.5g} for a target of {wanted:.5g}{hint})"
