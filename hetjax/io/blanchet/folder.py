"""A folder of yearly wealth histograms, income by bin and life events, for the `kolmogorov` model."""

import dataclasses
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hetjax.core.errors import DataError
from hetjax.core.files import replacing
from hetjax.core.table import Table
from hetjax.io.blanchet.events import EVENT_FILES, read_estate_tax, read_events
from hetjax.io.blanchet.tables import YearsAndBins, by_year, open_table
from hetjax.io.surveys import codes
from hetjax.io.surveys.columns import CODED_WEIGHT, COUNTRY, LIKE_A_WEIGHT, WEIGHT
from hetjax.io.tables.reader import DataTable, find_table
from hetjax.models.kolmogorov.binning import bin_microdata
from hetjax.models.kolmogorov.observations import Observations, check_size
from hetjax.models.kolmogorov.synthetic import example

OPTIONAL_INCOME = ("mean_gains", "growth_effect", "mean_pre_labor", "mean_pre_capital")
SYNTHETIC_MARK = "SYNTHETIC.txt"


def read_dynamics(
    folder: str | PathLike[str], *, missing_codes: codes.Codes = None, keep_codes: codes.Codes = None
) -> Observations:
    """Return the raw inputs in `folder`, or the synthetic economy for "example".

    It needs wealth_histogram and income_by_bin, or microdata in their place. It uses macro, event_rates,
    event_distributions, birth_distribution and the two estate_tax tables where it finds them.

    Args:
        folder: The folder of tables, or "example".
        missing_codes: Values in microdata that stand for no answer, as 999999999. Their rows are left out.
        keep_codes: Values that look like such codes, and are otherwise an error, but are real amounts.
    """
    if folder == "example":
        return example()
    notes: list[str] = []
    macro = open_table(folder, "macro", ["year"], notes, required=False)
    dropped, kept = codes.as_text(missing_codes), codes.as_text(keep_codes)
    if has_microdata(folder):
        data = _from_microdata(folder, macro, notes, dropped, kept)
    elif dropped or kept:
        raise DataError(f"{folder} is read from histograms, and codes for no answer apply only to microdata")
    else:
        data = _from_histograms(folder, macro, notes)
    events, rates = read_events(folder, YearsAndBins(data.years, data.wealth_bin), notes)
    return dataclasses.replace(
        data,
        events=events,
        rates=rates,
        estate_tax=read_estate_tax(folder, data, notes),
        source=str(folder),
        synthetic=(Path(folder).expanduser() / SYNTHETIC_MARK).exists(),
        notes=tuple(notes),
    )


def has_microdata(folder: str | PathLike[str]) -> bool:
    """Return whether `folder` is read from microdata, which it is if it has them and no histograms."""
    if folder == "example" or find_table(folder, "wealth_histogram", required=False):
        return False
    return find_table(folder, "microdata", required=False) is not None


def write_dynamics(data: Observations, folder: str | PathLike[str]) -> None:
    """Write `data`, less its estate tax, to `folder`, as `read_dynamics` reads it. It replaces no file."""
    years, bins = np.meshgrid(data.years, data.wealth_bin, indexing="ij")
    keys = {"year": years, "wealth_bin": bins}
    files: dict[str, dict[str, Any]] = {
        "wealth_histogram": keys | {"asinh_wealth": bins * data.bin_width, "density": data.density},
        "income_by_bin": keys | dict(data.income),
    }
    if data.average_income is not None:
        files["macro"] = {"year": data.years, "current_avg_income": data.average_income}
    if data.rates:
        rates, distributions, births = EVENT_FILES
        files[rates] = {"year": data.years, **data.rates}
        files[distributions] = keys | {k: v for k, v in data.events.items() if k != "cdf_birth"}
        if "cdf_birth" in data.events:
            files[births] = {"wealth_bin": data.wealth_bin, "cdf_birth": data.events["cdf_birth"][0]}
    texts = {
        f"{stem}.csv": Table.of_columns(stem, {k: np.ravel(v) for k, v in columns.items()}).to_csv()
        for stem, columns in files.items()
    }
    if data.synthetic:
        texts[SYNTHETIC_MARK] = "These tables are simulated. Delete this file once they hold real data.\n"
    target = Path(folder).expanduser()
    for name in texts:
        if (target / name).exists():
            raise DataError(f"{target / name} exists already. Choose another folder.")
    try:
        target.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            with replacing(target / name) as draft:
                draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise DataError(f"cannot write to {target}: {error.strerror}") from None


def _from_histograms(folder: str | PathLike[str], macro: DataTable | None, notes: list[str]) -> Observations:
    table = open_table(folder, "wealth_histogram", ["year", "wealth_bin", "density"], notes)
    years, bins, width = table.integers("year"), table.integers("wealth_bin"), _bin_width(table)
    check_size(table.name, years, bins, width)
    layout = YearsAndBins(np.unique(years), np.arange(bins.min(), bins.max() + 1))
    density = layout.spread(table, {"density": (0, np.inf)}, missing=False)["density"]
    density = np.nan_to_num(density)
    total = density.sum(1) * width
    if np.any(total == 0):
        raise DataError(f"{table.name}: the density of {layout.years[total.argmin()]} is zero in every bin")
    if np.any(off := np.abs(total - 1) > 1e-3):
        worst = np.abs(np.log(total)).argmax()
        notes.append(
            f"{table.name}: the density does not integrate to 1 in {off.sum()} of {len(off)} years "
            f"({total[worst]:.4g} in {layout.years[worst]}). Each year was rescaled."
        )
    income = _income(folder, layout, width, macro, notes)
    unit = None
    if macro is not None and "current_avg_income" in macro:
        unit = layout.series(macro, "current_avg_income", (1e-300, np.inf), notes)
    return Observations(
        layout.years, layout.bins, density, income, bin_width=width, average_income=unit, source=str(folder)
    )


def _bin_width(table: DataTable) -> float:
    if "asinh_wealth" not in table:
        return 0.1
    bins, centers = table.numbers("wealth_bin"), table.numbers("asinh_wealth")
    width = float(f"{np.median(centers[bins != 0] / bins[bins != 0]):.9g}") if bins.any() else 0.1
    aligned = np.abs(centers - width * bins) <= 0.05 * width
    table.check(aligned, "asinh_wealth", f"is not wealth_bin times the bins' width, {width:g}")
    return width


def _income(
    folder: str | PathLike[str], layout: YearsAndBins, width: float, macro: DataTable | None, notes: list[str]
) -> dict[str, np.ndarray]:
    needed = ["year", "wealth_bin", "mean_labor", "mean_capital", "sd_income"]
    table = open_table(folder, "income_by_bin", needed, notes)
    means = ["mean_labor", "mean_capital", *(name for name in OPTIONAL_INCOME if name in table)]
    income = layout.spread(table, dict.fromkeys(means, (-1e3, 1e3)) | {"sd_income": (0, 1e3)})
    if absent := layout.years[np.isnan(income["mean_labor"]).all(1)].tolist():
        notes.append(f"{table.name} has no income for {', '.join(map(str, absent))}: nearby years stand in.")
    if "mean_gains" not in income:
        notes.append(f"{table.name} has no mean_gains, so capital gains count as negative consumption.")
    if "growth_effect" not in income:
        if macro is None:
            raise DataError(
                f"{table.name} has no column 'growth_effect', nor is there a macro.csv to give it"
            )
        growth = layout.series(macro, "growth_rate", (-0.5, 0.5), notes)
        income["growth_effect"] = -growth[:, None] * np.tanh(layout.bins * width)
    return income


def _answered(table: DataTable, notes: list[str], dropped: Sequence[str], kept: Sequence[str]) -> DataTable:
    """Return the rows of microdata in which no amount is one of the `dropped` codes. Refuse other codes."""
    unanswered = np.zeros(len(table), bool)
    # The columns are read again later, which would repeat each doubt about them.
    quiet = dataclasses.replace(table, doubts=[])
    for column in ("wealth", "labor", "capital", "gains", table.find(*WEIGHT, *CODED_WEIGHT)):
        if column and column in table:
            values, coded = codes.numbers_and_codes(quiet, column, dropped)
            codes.refuse_suspects(table, column, values, dropped, kept)
            unanswered |= coded
    if dropped:
        notes.append(f"{table.name}: {unanswered.sum():,} rows with a code for no answer were left out.")
    return table.where(~unanswered)


def _from_microdata(
    folder: str | PathLike[str],
    macro: DataTable | None,
    notes: list[str],
    dropped: Sequence[str],
    kept: Sequence[str],
) -> Observations:
    table = open_table(folder, "microdata", ["year", "wealth", "labor", "capital"], notes, limit=2**32)
    if macro is None:
        raise DataError(f"{folder} has no macro.csv, whose growth_rate {table.name} needs")
    table = _answered(table, notes, dropped, kept)
    optional: dict[str, Any] = {"gains": table.numbers("gains", large=True)} if "gains" in table else {}
    alike = [name for name in table.columns if LIKE_A_WEIGHT.search(name)]
    if weight := table.find(*WEIGHT, *CODED_WEIGHT):
        optional["weight"] = table.numbers(weight, large=True)
        table.check(optional["weight"] >= 0, weight, "is negative")
    else:
        notes.append(f"{table.name} has no column 'weight', so every row counts alike.")
    if unused := table.listed([name for name in alike if name != weight]):
        notes.append(f"{table.name} may have weights in {unused}, which are not used.")
    if (country := table.find(*COUNTRY)) and len(table.categories(country)[0]) > 1:
        notes.append(f"{table.name} pools the countries in {table.spelled(country)} as one population.")
    if "current_avg_income" in macro:
        optional["average_income"] = by_year(macro, "current_avg_income", (1e-300, np.inf))
    columns = [table.numbers(name, large=True) for name in ("wealth", "labor", "capital")]
    growth = by_year(macro, "growth_rate", (-0.5, 0.5))
    return bin_microdata(table.integers("year"), *columns, growth=growth, source=table.name, **optional)
