"""The optional tables of a dynamics folder: births, deaths, inheritance, marriage, divorce, estate tax."""

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.blanchet.tables import Folder, YearsAndBins, bounded, by_year, open_table, refuse_repeats
from hetjax.io.tables.reader import DataTable, find_table
from hetjax.models.kolmogorov.observations import JUMPS, EstateTax, Observations

EVENT_FILES = ("event_rates", "event_distributions", "birth_distribution")
PROBABILITY = (0.0, 1 + 1e-9)
Tables = dict[str, np.ndarray]


def read_events(folder: Folder, layout: YearsAndBins, notes: list[str]) -> tuple[Tables, Tables]:
    """Return the wealth distributions and the yearly rates of the life events in `folder`.

    An event that has a rate but no distribution, or the reverse, is an error.
    """
    if not any(find_table(folder, stem, required=False) for stem in EVENT_FILES):
        notes.append(f"{folder} has no event_rates.csv, so births, deaths and bequests count as consumption.")
        return {}, {}
    yearly = open_table(folder, "event_rates", ["year"], notes)
    table = open_table(folder, "event_distributions", ["year", "wealth_bin"], notes)
    rates, columns, events = [], [], {}
    if yearly.find("birth_rate", "death_rate") or "cdf_death" in table:
        rates, columns = ["birth_rate", "death_rate"], ["cdf_death"]
        births = open_table(folder, "birth_distribution", ["wealth_bin", "cdf_birth"], notes)
        events = _distributions(births, layout, ["cdf_birth"], pooled=True)
    for name in JUMPS:
        if f"{name}_rate" in yearly or table.find(f"cdf_{name}_before", f"cdf_{name}_after"):
            rates.append(f"{name}_rate")
            columns += [f"cdf_{name}_before", f"cdf_{name}_after"]
    if not rates:
        yearly.require("death_rate")
    if "inheritance_rate" in rates and "cdf_inheritance_after_pretax" in table:
        columns.append("cdf_inheritance_after_pretax")
    events |= _distributions(table, layout, columns)
    return events, {name: layout.series(yearly, name, (0.0, 0.5), notes) for name in rates}


def _distributions(
    table: DataTable, layout: YearsAndBins, columns: list[str], *, pooled: bool = False
) -> Tables:
    """Return the distribution functions in `columns` by [year, bin], and refuse any that falls."""
    found = layout.spread(table, dict.fromkeys(columns, PROBABILITY), pooled=pooled)
    for name, cdf in found.items():
        highest = np.fmax.accumulate(cdf, 1)
        if (falls := cdf < highest - 1e-6).any():
            row, column = np.argwhere(falls)[0]
            year = "" if pooled else f" in {layout.years[row]}"
            raise DataError(
                f"{table.name}: {name} falls at bin {layout.bins[column]}{year}, but is cumulative"
            )
        # A distribution function may be left empty once it has reached 1.
        found[name] = np.minimum(np.where(np.isnan(cdf) & (highest < 1 - 1e-9), np.nan, highest), 1.0)
    return found


def read_estate_tax(folder: Folder, data: Observations, notes: list[str]) -> dict[int, EstateTax]:
    """Return the estate tax schedule of each year that has one, with its exemption and surtax included."""
    table = open_table(folder, "estate_tax_brackets", ["year", "bracket", "rate"], notes, required=False)
    if table is None:
        return {}
    if data.average_income is None:
        raise DataError(f"{table.name} is in money, so it needs current_avg_income in macro.csv")
    summary = open_table(folder, "estate_tax_summary", ["year", "exemption"], notes, required=False)
    exemption = {} if summary is None else by_year(summary, "exemption", (0, np.inf))
    surtax = by_year(summary, "surtax", PROBABILITY) if summary is not None and "surtax" in summary else {}
    refuse_repeats(table, "year", "bracket")
    years, brackets = table.integers("year"), bounded(table, "bracket", (0, np.inf), missing=False)
    rates = bounded(table, "rate", PROBABILITY, missing=False)
    schedules = {}
    for year, unit in zip(data.years.tolist(), data.average_income, strict=True):
        rows = np.flatnonzero(years == year)
        if len(rows):
            rows = rows[np.argsort(brackets[rows])]
            thresholds = (brackets[rows] + exemption.get(year, 0.0)) / unit
            schedules[year] = EstateTax(thresholds, rates[rows] * (1 + surtax.get(year, 0.0)))
    return schedules
