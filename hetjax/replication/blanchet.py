"""The replication of Blanchet (2022), "Uncovering the Dynamics of the Wealth Distribution".

It starts from the author's raw inputs.
"""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.progress import progress
from hetjax.core.table import Table
from hetjax.io.blanchet.folder import read_dynamics
from hetjax.io.tables.reader import find_table, read_table
from hetjax.models import kolmogorov as model
from hetjax.plots import kolmogorov as plots
from hetjax.replication.blanchet_people import find_nearby_table, person_rows
from hetjax.replication.comparison import Comparison, Row

# Per cent, before 1978 and from then on. The paper prints one sd for both periods.
TABLE_1 = {"50-90%": (39, 31, 50), "90-99%": (15, 15, 27), "top 1%": (13, 9, 37)}
TABLE_2 = {
    "demography": (-1.6, -1.8),
    "inheritance": (1.6, 1.1),
    "marriage_divorce": (-0.07, -0.02),
    "drift": (-10.1, -4.1),
    "drift_labor": (2.2, 2.2),
    "drift_capital": (4.7, 4.5),
    "drift_gains": (-1.8, 1.0),
    "drift_consumption": (-15.2, -11.8),
    "mobility": (9.4, 9.0),
    "mobility_income": (0.6, 0.4),
    "mobility_consumption": (8.8, 8.6),
    "growth": (-0.8, 4.2),
}
# The long-run change in the top 1% share, in points, where the text of section 5.2 gives a figure.
COUNTERFACTUALS = {"labor": -6, "saving": -9, "growth": -3, "estate_tax": 0, "estate_tax_100": -1.5}
# Read from Figure 10a: revenue in per cent of national income at these rates, by both elasticities.
TAX_RATES = (0.01, 0.02, 0.05, 0.1, 0.2)
LAFFER = {
    0: (0.392, 0.677, 1.163, 1.492, 1.76),
    1: (0.378, 0.63, 1.002, 1.162, 1.098),
    3: (0.35, 0.545, 0.722, 0.603, 0.192),
}
PEAKS = {1: (12.3, 1.173), 3: (5.3, 0.723)}
NOTES = (
    "Table 1: ours is the mean of c/w over people and years. The paper does not define its average.",
    "Table 2: ours adds up. The paper's leaves out the mobility gradient, takes economic growth off the "
    "income lines, and spreads what is then missing over all lines by size. 'as in paper' does the same.",
    "Section 5.2: the paper simulates people with ages and spouses, and projects the population. Our forward "
    "equation is a reduced form, in which a new estate tax only rescales the tax that heirs already paid.",
    "The tables of persons need the folder people, life_table and scf_2022. The paper's rates of events are "
    "for each inhabitant, and it counts a marriage as one person's. Ours are for each adult, and count both.",
    "The author's sd of income counts capital gains twice. It is used as given.",
)


def replicate(data_dir: str | PathLike[str]) -> Comparison:
    """Return the paper's tables and figures beside ours, from the author's US tables in `data_dir`."""
    data = read_dynamics(data_dir)
    if data.synthetic or (data.years[0], data.years[-1]) != (1962, 2019) or data.average_income is None:
        raise DataError(f"{data_dir} is not Blanchet's US data for 1962 to 2019, with its macro.csv")
    found = model.estimate_dynamics(data)
    with progress("Blanchet") as update:
        update("counterfactuals")
        paths, path_rows = _counterfactuals(found, data.average_income[-1])
        update("wealth tax")
        tax_rows, laffer = _wealth_tax(found, 50e6 / data.average_income[-1])
        update("mobility")
        mobility_rows, ranks = _mobility(found, Path(data_dir))
        update("persons")
        people_rows = person_rows(found, Path(data_dir), paths, update)
    rows = [
        *_consumption(found, data_dir),
        *_table_2(found),
        *path_rows,
        *mobility_rows,
        *tax_rows,
        *people_rows,
    ]
    shares = {
        "year": paths["benchmark"].years,
        **{name: path.moments["top_1"] for name, path in paths.items()},
    }

    def figures() -> dict[str, Any]:
        return {
            "phase_portraits": plots.phase_portraits(found),
            "consumption": plots.consumption(found, model.bootstrap(found, smoothing_bias=False)),
            "counterfactuals": plots.top_share_paths(found, paths),
            "mobility": plots.mobility(ranks, "Rank mobility, 2007 to 2009"),
            "laffer_curves": plots.laffer_curves(**laffer, title="Wealth tax above $50 million, 2019"),
        }

    return Comparison(rows, NOTES, [*found.tables(), Table.of_columns("Top 1% share", shares)], figures)


def _consumption(found: model.Dynamics, folder: str | PathLike[str]) -> list[Row]:
    """Return the rows of Table 1, and those of Figure 5b if `folder` has the author's own estimates."""
    rows = []
    # The author's estimates are read only here, to be shown beside ours.
    if path := find_table(folder, "fitted_params", required=False):
        fitted = read_table(path, expect=["wealth_bin"])
        names = [f"mean {period}" for period in found.periods] + ["sd"]
        columns = "consumption_mean_per1", "consumption_mean_per2", "consumption_sd"
        for name, column, ours in zip(
            names, columns, [*found.consumption_mean, found.consumption_sd], strict=True
        ):
            theirs = np.interp(found.wealth_bin, fitted.numbers("wealth_bin"), fitted.numbers(column))
            for index in np.flatnonzero(np.isin(found.wealth_bin, (23, 46, 69))):
                wealth = found.wealth[index]
                shares = 100 * theirs[index] / wealth, 100 * ours[index] / wealth
                rows.append(Row("Figure 5b: consumption (% of wealth)", f"{name}, w = {wealth:.0f}", *shares))
    groups, title = model.consumption_by_group(found), "Table 1: consumption by group (% of wealth)"
    years = [part.sum() for part in found.portrait.periods]
    for group, (*means, sd) in TABLE_1.items():
        for period, published, mean in zip(found.periods, means, groups["mean"][group], strict=True):
            rows.append(Row(title, f"mean {period}, {group}", published, 100 * mean))
        rows.append(Row(title, f"sd, {group}", sd, 100 * np.average(groups["sd"][group], weights=years)))
    return rows


def as_in_paper(found: model.Dynamics) -> dict[str, np.ndarray]:
    """Return our decomposition, forced to add up in the way of the author's replication package."""
    ours, portrait = model.decompose(found), found.portrait
    parts = {name: ours[name] for name in TABLE_2 if name not in ("drift", "mobility", "growth")}
    incomes = ("drift_labor", "drift_capital", "drift_gains")
    growth_effect = np.array([portrait.effects["growth"][rows, -1].mean() for rows in portrait.periods])
    net = 1 + growth_effect / sum(parts[name] for name in incomes)
    parts |= {name: parts[name] * net for name in incomes}
    missing = (ours["growth"] - sum(parts.values())) / sum(map(np.abs, parts.values()))
    parts = {name: part + missing * np.abs(part) for name, part in parts.items()}
    for total in ("drift", "mobility"):
        parts[total] = np.sum([part for name, part in parts.items() if name.startswith(f"{total}_")], 0)
    return parts | {"growth": ours["growth"]}


def _table_2(found: model.Dynamics) -> list[Row]:
    """Return the rows of Table 2, the causes of growth in the top 1%'s wealth."""
    ours, adjusted, rows = model.decompose(found), as_in_paper(found), []
    for index, period in enumerate(found.periods):
        for name, values in ours.items():
            published = TABLE_2[name][index] if name in TABLE_2 else None
            others = {"as in paper": 100 * adjusted[name][index] if name in adjusted else None}
            title = f"Table 2: top 1% growth, {period} (% a year)"
            rows.append(Row(title, name, published, 100 * values[index], others))
    return rows


def _counterfactuals(found: model.Dynamics, income: float) -> tuple[dict[str, model.WealthPath], list[Row]]:
    """Return each scenario's path, and the rows of Figures 7 and 9. `income` is the last year's average."""
    drivers = model.scenarios(found, until=2070)
    if "estate_tax" in drivers:
        full_tax = model.EstateTax(np.array([1e5 / income]), np.ones(1))
        drivers["estate_tax_100"] = model.reform_estate_tax(found, drivers["benchmark"], full_tax, since=1978)
    paths = {name: model.forward(history.process()) for name, history in drivers.items()}
    shares = {name: 100 * np.asarray(path.moments["top_1"]) for name, path in paths.items()}
    base, data = shares.pop("benchmark"), found.data
    observed = dict(zip(data.years.tolist(), 100 * data.moments()["top_1"], strict=True))
    title = "Figure 7: top 1% share (%), histograms and forward equation"
    shown = [year for year in (1970, 1978, 1990, 2000, 2010, 2019) if year in observed]
    rows = [Row(title, str(year), observed[year], base[year - 1962]) for year in shown]
    rows.append(
        Row(title, "largest gap", None, max(abs(base[year - 1962] - seen) for year, seen in observed.items()))
    )
    title = "Figure 9: top 1% share in 2070 (%), and each scenario's change"
    rows.append(Row(title, "benchmark", 37.5, base[-1]))
    rows += [
        Row(title, name, COUNTERFACTUALS.get(name), path[-1] - base[-1]) for name, path in shares.items()
    ]
    return paths, rows


def _mobility(found: model.Dynamics, folder: Path) -> tuple[list[Row], dict[str, dict[str, np.ndarray]]]:
    """Return the rows of Figure 8, and the rank mobility behind them.

    The SCF panel stands beside ours if it is in `folder`, or in a folder `us` next to it.
    """
    ranks = {"model": model.simulated_mobility(found, 2, since=2007)}
    if path := find_nearby_table(folder, "scf_panel_2007_2009"):
        columns = ["networth_2007", "networth_2009", "weight"]
        panel = read_table(path, expect=columns)
        ranks["SCF panel"] = model.rank_mobility(*(panel.numbers(column) for column in columns))
    spreads = {name: 100 * (q["upper_quartile"] - q["lower_quartile"]) for name, q in ranks.items()}
    ours, rows = spreads.pop("model"), []
    for index, (low, high) in enumerate(
        zip(ranks["model"]["from_rank"], ranks["model"]["to_rank"], strict=True)
    ):
        others = {name: spread[index] for name, spread in spreads.items()}
        title = "Figure 8: interquartile range of the 2009 rank (points), by 2007 rank"
        rows.append(Row(title, f"{100 * low:g}-{100 * high:g}%", None, ours[index], others))
    return rows, ranks


def _wealth_tax(found: model.Dynamics, threshold: float) -> tuple[list[Row], dict[str, Any]]:
    """Return the rows of Figure 10a, for a tax above `threshold`, and the arguments of its plot."""
    rows, rates, title = [], np.arange(101) / 200, "Figure 10a: wealth tax revenue (% of national income)"
    tax: Any = model.WealthTax([threshold], [0.02])  # type: ignore[arg-type]
    curves, peaks = {}, {}
    for elasticity, published in LAFFER.items():
        economy = model.long_run_economy(found, tax, avoidance=elasticity, saving=elasticity)
        name = f"elasticities {elasticity}"
        curves[name], peaks[name] = model.laffer_curve(economy, rates), model.peak(economy)
        ours = 100 * np.interp(TAX_RATES, rates, curves[name])
        rows += [
            Row(title, f"{name}, at {r:.0%}", theirs, raised)
            for r, theirs, raised in zip(TAX_RATES, published, ours, strict=True)
        ]
        if elasticity in PEAKS:
            rows.append(
                Row(title, f"{name}, peak rate (%)", PEAKS[elasticity][0], 100 * float(peaks[name].rate))
            )
            rows.append(
                Row(title, f"{name}, at the peak", PEAKS[elasticity][1], 100 * float(peaks[name].revenue))
            )
    static = rates * float(economy.solve().moments["static_revenue"]) / 0.02
    return rows, {"rates": rates, "curves": curves, "peaks": peaks, "static": static}
