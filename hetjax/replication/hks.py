"""Hubmer, Krusell and Smith's Tables 1 to 5 and top shares by year, from `hks-1967` and from `us-1967`."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas

from hetjax import plots
from hetjax.core.errors import AccuracyWarning, SolveError
from hetjax.core.parameter_keys import parameters, replace
from hetjax.core.progress import progress
from hetjax.core.solving import solve
from hetjax.core.table import Table
from hetjax.io.files.model_file import load
from hetjax.replication import hks_published as published
from hetjax.replication.comparison import Comparison, Row
from hetjax.replication.hks_experiments import (
    APPENDIX,
    DRIVERS,
    FIRST_YEAR,
    SUBSTITUTION,
    solve_without,
    us_path,
)

PRESETS = ("hks-1967", "us-1967")
_CHAINS = ("discount factors", "persistent earnings")
_NOTES = (
    "'ours' is hks-1967, with the printed values; 'us_1967' is our estimate. Shares are in per cent.",
    "The paper's chain for discount factors has about five times the innovation variance that it states. "
    'Ours keeps the stated one, so they matter less here; grid.chains = "appendix" gives their chain.',
    "The rows 'appendix' have that chain, the paper's for earnings too, and its numbers of nodes.",
    "The paper's eleven tax brackets and its earnings persistence are not printed: we rebuild them from its "
    "figures.",
    "Its moving capital share is not printed. We take the changes in the corporate labour share off α: that "
    "share falls 6.9 points by 2013, and the paper's 7.",
)

# The moments of each run, as arrays over years for a path; None where there is no solution.
Runs = dict[str, Mapping[str, Any] | None]


def replicate(grid: Mapping[str, Any] | None = None) -> Comparison:
    """Return the paper's Tables 1 to 5 and Figures 8 and 14 beside ours.

    `grid` holds changes to the presets' grids, for a quicker and rougher run.
    """
    notes = list(_NOTES)
    with progress("Solving") as show:
        found = [_runs(preset, grid or {}, show, notes) for preset in PRESETS]
    rows = [
        *_table_1(found),
        *_table_2(found),
        *_table_3(found),
        *_table_4(found),
        *_table_5(found),
        *_figure_14(found),
    ]
    series = _by_year(found)

    def figures() -> dict[str, Any]:
        drawn = [plots.series(table, ylabel="Per cent of wealth") for table in series]
        return dict(zip(published.TOP, drawn, strict=True))

    return Comparison(rows, notes, series, figures)


def _runs(preset: str, grid: Mapping[str, Any], show: Callable[[str], None], notes: list[str]) -> Runs:
    """Return the moments of every experiment on a `preset`, and add a line to `notes` for each doubt."""
    # With a reference capital from the start, Cobb-Douglas and CES runs share one compilation.
    # The paper's wealth has a cap, in every experiment.
    economy = replace(load(preset), {**grid, "grid.tail": "truncate", "technology.reference_capital": 1.0})
    runs: Runs = {}

    def attempt(name: str, compute: Callable[..., Any], *arguments: Any) -> Any:
        show(f"{preset}, {name}")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            try:
                result = compute(*arguments)
            except SolveError as error:
                result = None
                notes.append(f"{preset}, {name}: no solution. {error}")
        if any("grid.top" in str(warning.message) for warning in caught):
            notes.append(f"{preset}, {name}: the answer depends on the cap on wealth.")
        runs[name] = None if result is None else result.moments
        return result

    steady = solve(economy)
    runs["benchmark"] = steady.moments
    if preset == PRESETS[0]:
        single = parameters(load("hks-1967-single-beta")) | {"preferences.beta_innovation_sd": 0.0}
        attempt("single_beta", solve, replace(economy, single))
        if theirs := attempt("appendix", solve, replace(economy, {**APPENDIX, **grid})):
            for channel in _CHAINS:
                attempt(f"appendix without {channel}", solve_without, channel, theirs)
    for channel in published.TABLE_2:
        attempt(f"without {channel}", solve_without, channel, steady)
    for driver in DRIVERS:
        path = attempt(f"path of {driver}", us_path, economy, driver)
        if driver == "taxes" and path is not None:
            parts = path.split()
            runs |= {f"split: {part}": getattr(parts, part) for part in published.FIGURE_14}
    attempt("capital share", us_path, economy, "all", "perfect", True)
    ces = {"technology.reference_capital": steady.moments["capital"], "technology.substitution": SUBSTITUTION}
    attempt("CES", us_path, replace(economy, ces))
    attempt("myopia", us_path, economy, "all", "myopic")
    return runs


def _value(runs: Runs, run: str, moment: str, year: int | None = None) -> float:
    """Return a `moment` of a `run` in the paper's units, or NaN if the run has no solution."""
    if (moments := runs.get(run)) is None:
        return np.nan
    value = moments[moment] if year is None else moments[moment][year - FIRST_YEAR]
    return float(value) * (1 if moment in ("gini", "capital_to_net_output") else 100)


def _row(table: str, name: str, figure: float, ours: list[float]) -> Row:
    """Return the row of a published `figure`, beside `ours` from each of the two presets."""
    printed, estimated = (None if np.isnan(value) else value for value in ours)
    return Row(table, name, figure, printed, {"us_1967": estimated})


def _with_columns(row: Row, **columns: float) -> Row:
    """Return `row` with these further `columns`."""
    return dataclasses.replace(row, others={**row.others, **columns})


def _table_1(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Table 1, the wealth shares of 1967."""
    for run in ("benchmark", "appendix", "single_beta"):
        figures = published.TABLE_1.get(run, published.TABLE_1["benchmark"])
        for name, figure, data in zip(
            published.TABLE_1_MOMENTS, figures, published.TABLE_1["data"], strict=True
        ):
            row = _row("Table 1", f"{run}: {name}", figure, [_value(runs, run, name) for runs in found])
            yield _with_columns(row, data=data)


def _table_2(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Table 2, what each channel adds to inequality."""
    for channel, figures in published.TABLE_2.items():
        for name, figure in zip(published.TABLE_2_MOMENTS, figures, strict=True):
            gaps = [
                _value(runs, "benchmark", name) - _value(runs, f"without {channel}", name) for runs in found
            ]
            yield _row("Table 2", f"{channel}: {name}", figure, gaps)
            if channel in _CHAINS:
                gap = _value(found[0], "appendix", name) - _value(
                    found[0], f"appendix without {channel}", name
                )
                yield _row("Table 2", f"appendix, {channel}: {name}", figure, [gap, np.nan])


def _table_3(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Table 3, the top shares of 1967 and 2012."""
    for i, name in enumerate(published.TOP):
        ours = np.array(
            [[_value(runs, "path of all", name, year) for runs in found] for year in (1967, 2012)]
        )
        for label, weights in {"1967": (1, 0), "2012": (0, 1), "change": (-1, 1)}.items():
            theirs = {
                key: float(np.dot(weights, np.array(ends)[:, i])) for key, ends in published.TABLE_3.items()
            }
            row = _row("Table 3", f"{name}: {label}", theirs.pop("model"), list(weights @ ours))
            yield _with_columns(row, **theirs)


def _table_4(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Table 4, the fraction of the data's change that each driver explains."""
    first, last = np.column_stack([published.BOTTOM_50, published.TABLE_3["saez_zucman"]])
    for driver, figures in published.TABLE_4.items():
        for name, figure, observed in zip(published.TABLE_4_MOMENTS, figures, last / first - 1, strict=True):
            run = f"path of {driver}"
            changes = [_value(runs, run, name, 2012) / _value(runs, run, name, 1967) - 1 for runs in found]
            yield _row("Table 4", f"{driver}: {name}", figure, [change / observed for change in changes])


def _table_5(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Table 5, the year 2013 under other technologies and expectations."""
    for label, figures in published.TABLE_5.items():
        year, _, variant = label.partition(", ")
        for name, figure in zip(published.TABLE_5_MOMENTS, figures, strict=True):
            ours = [_value(runs, variant or "path of all", name, int(year)) for runs in found]
            yield _row("Table 5", f"{label}: {name}", figure, ours)


def _figure_14(found: list[Runs]) -> Iterator[Row]:
    """Yield the rows of Figure 14, the direct and the behavioural effects of taxes."""
    for part, figures in published.FIGURE_14.items():
        for name, figure, start in zip(published.TOP, figures, published.TABLE_1["benchmark"], strict=False):
            ours = [_value(it, f"split: {part}", name, 2013) - _value(it, "benchmark", name) for it in found]
            yield _row("Figure 14: the rise by 2013, from taxes", f"{part}: {name}", figure - start, ours)


def _by_year(found: list[Runs]) -> list[Table]:
    """Return the series of Figure 8: each top share by year, in the paper, our runs and the data."""
    frame, tables = pandas.read_csv(published.TOP_SHARES_FILE, comment="#"), []
    for name in published.TOP:
        columns = {"year": frame["year"], "paper": frame[f"paper_{name}"]}
        for preset, runs in zip(PRESETS, found, strict=True):
            columns[preset] = [_value(runs, "path of all", name, year) for year in frame["year"]]
        columns |= {
            f"data: {source}": frame[f"{source}_{name}"] for source in ("saez_zucman", "smith_zidar_zwick")
        }
        tables.append(Table.of_columns(f"Figure 8: {name}", columns))
    return tables
