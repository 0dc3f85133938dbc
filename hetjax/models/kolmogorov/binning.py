"""The binning of weighted microdata into histograms of wealth, with income by bin."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hetjax.core.errors import DataError
from hetjax.models.kolmogorov.observations import INCOME_SOURCES, Observations, check_size
from hetjax.models.kolmogorov.smoothing import ratio


def bin_microdata(
    year: ArrayLike,
    wealth: ArrayLike,
    labor: ArrayLike,
    capital: ArrayLike,
    *,
    growth: float | Mapping[int, float],
    gains: ArrayLike = 0.0,
    weight: ArrayLike = 1.0,
    average_income: Mapping[int, float] | None = None,
    bin_width: float = 0.1,
    source: str = "the microdata",
) -> Observations:
    """Bin repeated cross-sections by asinh(wealth / average income).

    Each array has one entry for each person and year. Wealth and incomes are in that year's money.

    Args:
        year: The year of each entry.
        wealth: Net wealth.
        labor: Labour income after tax.
        capital: Capital income after tax.
        growth: The real growth rate of average income: one number, or one for each year.
        gains: Capital gains after tax.
        weight: The survey's weight.
        average_income: Average income by year. By default, the weighted mean of labour and capital income.
        bin_width: The width of a bin, in asinh(wealth / average income).
        source: What messages call the data.
    """
    given = dict(year=year, wealth=wealth, labor=labor, capital=capital, gains=gains, weight=weight)
    people = _checked(given, source)
    years, row = np.unique(people["year"].astype(int), return_inverse=True)
    weights = people["weight"]
    if average_income is None:
        total = np.bincount(row, weights * (people["labor"] + people["capital"]))
        unit = ratio(total, np.bincount(row, weights))
    else:
        unit = _by_year(average_income, years, "average income")
    if not np.all(unit > 0):
        raise DataError(f"{source}: average income in {years[np.argmin(unit > 0)]} is not positive")
    if not 1e-3 <= bin_width <= 1:
        raise DataError(f"the bin width must be between 0.001 and 1, not {bin_width:g}")

    position = np.arcsinh(people["wealth"] / unit[row])
    own_bin = np.floor(position / bin_width + 0.5).astype(int)
    check_size(source, years, own_bin, bin_width)
    bins = np.arange(own_bin.min(), own_bin.max() + 1)
    cell = row * len(bins) + own_bin - bins[0]
    count = np.bincount(cell, weights, len(years) * len(bins))

    def mean(values: np.ndarray) -> np.ndarray:
        return ratio(np.bincount(cell, weights * values, len(count)), count)

    flows = {name: people[name] / unit[row] / np.cosh(position) for name in INCOME_SOURCES}
    whole = np.sum(list(flows.values()), 0)
    income = {f"mean_{name}": mean(flow) for name, flow in flows.items()}
    income["growth_effect"] = mean(-_by_year(growth, years, "growth rate")[row] * np.tanh(position))
    income["sd_income"] = np.sqrt(mean((whole - mean(whole)[cell]) ** 2))
    tables = {name: values.reshape(len(years), -1) for name, values in income.items()}
    density = count.reshape(len(years), -1)
    return Observations(years, bins, density, tables, bin_width=bin_width, average_income=unit, source=source)


def _checked(given: Mapping[str, ArrayLike], source: str) -> dict[str, np.ndarray]:
    """Return the `given` columns as arrays of one length, or raise if any has a missing or bad value."""
    people = {}
    for name, values in given.items():
        try:
            people[name] = np.broadcast_to(np.asarray(values, float), (np.size(given["year"]),))
        except ValueError:
            raise DataError(f"{source}: {name} must hold one number for each entry of year") from None
        if not np.isfinite(people[name]).all():
            raise DataError(f"{source}: {name} is missing in entry {np.isfinite(people[name]).argmin()}")
    if np.any(people["weight"] < 0) or np.any(people["year"] % 1 != 0):
        raise DataError(f"{source}: weights cannot be negative, and years must be whole numbers")
    return people


def _by_year(values: float | Mapping[int, float], years: np.ndarray, what: str) -> np.ndarray:
    """Return one of `values` for each of `years`, from a single number or a mapping by year."""
    if not hasattr(values, "get"):
        return np.full(len(years), values, float)
    found = np.array([values.get(int(year), np.nan) for year in years], float)
    if not np.isfinite(found).all():
        raise DataError(f"there is no {what} for {years[np.isfinite(found).argmin()]}")
    return found
