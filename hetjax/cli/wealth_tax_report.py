"""The report of the command `wealth-tax`."""

from typing import TYPE_CHECKING, Any

import numpy as np

import hetjax as hj
from hetjax.cli.report import Report
from hetjax.core.errors import DataError, ModelError
from hetjax.core.table import Table

if TYPE_CHECKING:
    from hetjax.models.kolmogorov import Dynamics, Observations, WealthTax

RATES = np.arange(101) / 200
SHOWN_RATES = (0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)
TAIL_RATES = np.arange(21) / 200
ELASTICITIES = np.arange(1, 7) / 2


def bracket_tax(
    data: "Observations", brackets: list[tuple[float, float]], currency: bool, year: int | None
) -> "WealthTax":
    """Return the tax with these (threshold, rate) `brackets`. With `currency`, thresholds are in money."""
    thresholds, rates = np.array(brackets).T
    row = -1 if year is None else data.row(year)
    if currency:
        if data.average_income is None:
            raise DataError(f"--currency needs current_avg_income in the macro.csv of {data.source}")
        thresholds = thresholds / data.average_income[row]
    if np.any(np.diff(thresholds) <= 0):
        raise ModelError("must each start at a different wealth, below --threshold", "the --bracket options")
    richest = np.sinh(data.asinh_wealth[np.flatnonzero(data.density[row])[-1]])
    if thresholds[-1] >= richest:
        hint = "" if currency else " For a threshold in money, add --currency."
        raise ModelError(
            f"is {thresholds[-1]:,.0f} average incomes, but the richest bin is at {richest:,.0f}.{hint}",
            "--threshold",
        )
    return hj.kolmogorov.WealthTax(thresholds, rates)


def tax_report(found: "Dynamics", economy: Any, year: int | None, *, at_peak: bool, grid: bool) -> Report:
    """Return the Laffer curve of `economy`, its peak, and the long run with and without the tax.

    With `at_peak`, the top rate is the one that raises most. With `grid`, the peak is also found over a grid
    of elasticities.
    """
    from hetjax.plots import kolmogorov as plots

    model, notes, synthetic = hj.kolmogorov, list(found.warnings), found.data.synthetic
    revenue, best = model.laffer_curve(economy, RATES), model.peak(economy)
    top_rate = f"tax.rates.{len(economy.tax.rates) - 1}"
    if np.isnan(best.rate):
        notes.append("Revenue has no peak between rates of 0 and 99%.")
    elif at_peak:
        economy = hj.replace(economy, {top_rate: best.rate})
    taxed = hj.solve(economy).moments
    untaxed = hj.solve(hj.replace(economy, {"tax.rates": np.zeros(len(economy.tax.rates))})).moments
    low, high = (hj.solve(hj.replace(economy, {top_rate: r})).moments["static_revenue"] for r in (0.0, 0.5))
    static = np.interp(RATES, [0.0, 0.5], [low, high])
    threshold, rate = float(economy.tax.thresholds[-1]), float(economy.tax.rates[-1])
    tail = model.tail_at(found, threshold, year=year)
    exponents = tail.under_each_tax(TAIL_RATES)

    summary: dict[str, Any] = {"peak_rate": best.rate, "peak_revenue": best.revenue, "threshold": threshold}
    summary |= {"avoidance": economy.responses.avoidance, "saving": economy.responses.saving}
    data = {"rates": RATES, "revenue": revenue, "static_revenue": static, **summary, "synthetic": synthetic}
    data |= {"rate": rate, "moments": taxed, "moments_without_tax": untaxed}
    data["pareto_exponent"] = {"rates": TAIL_RATES, **exponents}
    curve = Table.of_columns("Laffer curve", {"rate": RATES, "revenue": revenue, "static_revenue": static})
    long_run = {
        "moment": list(taxed),
        "without tax": [*untaxed.values()],
        f"at {rate:.2%}": [*taxed.values()],
    }
    tables = [
        Table.of_values("Peak", summary),
        curve,
        Table.of_columns("Long run", long_run),
        Table.of_columns("Pareto exponent under each tax", {"rate": TAIL_RATES, **exponents}),
    ]
    if grid:
        peaks = model.peak_grid(economy, ELASTICITIES, ELASTICITIES)
        data["grid"] = {"avoidance": ELASTICITIES, "saving": ELASTICITIES}
        data["grid"] |= {"peak_rate": peaks.rate, "peak_revenue": peaks.revenue}
        columns = {
            f"saving {h:g}": row for h, row in zip(ELASTICITIES, np.asarray(peaks.rate).T, strict=True)
        }
        tables.append(Table.of_columns("Peak rate by elasticity", {"avoidance": ELASTICITIES, **columns}))

    def figures() -> dict[str, Any]:
        name = f"avoidance {float(summary['avoidance']):g}, saving {float(summary['saving']):g}"
        passive = hj.replace(economy, {"responses.avoidance": 0.0, "responses.saving": 0.0})
        curves = {name: revenue, "no response": model.laffer_curve(passive, RATES)}
        title = plots.titled(f"Wealth tax above {threshold:,.0f} average incomes", synthetic)
        drawn = {"laffer_curve": plots.laffer_curves(RATES, curves, {name: best}, static, title)}
        title = plots.titled("Estate tax against wealth tax", synthetic)
        drawn["estate_tax"] = plots.tail_exponents(TAIL_RATES, exponents, title)
        if grid:
            title = plots.titled("The rate that raises most", synthetic)
            drawn["peak_rates"] = plots.peak_rates(ELASTICITIES, ELASTICITIES, peaks.rate, title)
        return drawn

    def short(table: Table) -> Table:
        rows = [row for row in table.rows if table.columns[0] != "rate" or row[0] in SHOWN_RATES]
        return Table(table.title, table.columns, rows)

    return Report(data, tables, [short(table) for table in tables], notes, figures)
