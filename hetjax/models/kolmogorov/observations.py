"""The data that the method needs: yearly histograms of wealth, income by bin, and life events."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from hetjax.core.errors import DataError, ModelError
from hetjax.models.kolmogorov.process import yearly_moments

MAX_YEARS, MAX_BINS, MAX_CELLS = 1000, 5000, 1_000_000
MAX_ASINH = 30.0
INCOME_SOURCES = ("labor", "capital", "gains")
JUMPS = ("inheritance", "marriage", "divorce")


class EstateTax(NamedTuple):
    """An estate tax with a marginal rate for each bracket.

    Attributes:
        thresholds: Where each bracket starts, rising, in multiples of average income.
        rates: The marginal rate in each bracket.
    """

    thresholds: np.ndarray
    rates: np.ndarray

    def checked(self) -> "EstateTax":
        """Return the same tax as arrays, or raise if it is not a valid one."""
        starts, rates = (np.atleast_1d(np.asarray(part, float)) for part in self)
        if starts.shape != rates.shape or not (
            np.all(np.diff(starts) > 0) and np.all(abs(rates - 0.5) <= 0.5)
        ):
            raise ModelError("needs rising thresholds, each with a rate from 0 to 1", "the estate tax")
        return EstateTax(starts, rates)

    def due(self, estate: np.ndarray) -> np.ndarray:
        """Return the tax on each `estate`."""
        return np.maximum(estate[..., None] - self.thresholds, 0) @ np.diff(self.rates, prepend=0.0)


@dataclasses.dataclass(frozen=True)
class Observations:
    """Yearly histograms of wealth, with incomes and life events by bin.

    Tables have a row for each year and a column for each bin; NaN is missing.

    Attributes:
        years: The years, rising.
        wealth_bin: The bins' numbers. Bin b is centred on asinh(w) = b · `bin_width`, with w in multiples of
            average income.
        density: The histograms. Each year's is rescaled to integrate to one.
        income: A table for each column of income_by_bin.
        events: A table for each column of event_distributions, and `cdf_birth`.
        rates: A series for each column of event_rates.
        bin_width: The width of a bin.
        average_income: Average income in each year's money, or None.
        estate_tax: The estate tax, by year.
        source: What messages call the data.
        synthetic: Whether the data are simulated.
        notes: The doubts that arose in reading them.
    """

    years: np.ndarray
    wealth_bin: np.ndarray
    density: np.ndarray
    income: Mapping[str, np.ndarray]
    events: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    rates: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    bin_width: float = 0.1
    average_income: np.ndarray | None = None
    estate_tax: Mapping[int, EstateTax] = dataclasses.field(default_factory=dict)
    source: str = "the data"
    synthetic: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_size(self.source, self.years, self.wealth_bin, self.bin_width)
        if np.any(np.diff(self.years) <= 0) or np.any(np.diff(self.wealth_bin) != 1):
            raise DataError(f"{self.source}: years must rise, and wealth bins must rise in steps of 1")
        shape = (len(self.years), len(self.wealth_bin))
        for name, values in {"density": self.density, **self.income, **self.events}.items():
            if np.shape(values) != shape:
                raise DataError(f"{self.source}: {name} must have a row a year and a column a bin, {shape}")
        for name in ("mean_labor", "mean_capital", "growth_effect", "sd_income"):
            if not np.isfinite(self.income.get(name, np.nan)).any():
                raise DataError(f"{self.source} has no values of {name}")
        total = self.density.sum(1) * self.bin_width
        usable = (self.density >= 0).all(1) & np.isfinite(total) & (total > 0)
        if not usable.all():
            year = self.years[usable.argmin()]
            raise DataError(f"{self.source}: the density of {year} is negative, missing or zero throughout")
        object.__setattr__(self, "density", self.density / total[:, None])
        object.__setattr__(self, "income", {"mean_gains": np.zeros(shape), **self.income})

    @property
    def asinh_wealth(self) -> np.ndarray:
        """The centre of each bin."""
        return np.round(self.wealth_bin * self.bin_width, 12)

    @property
    def mass(self) -> np.ndarray:
        """The share of people, by year and bin."""
        return self.density * self.bin_width

    @property
    def survival(self) -> np.ndarray:
        """The share of people above each bin's centre, summed from the top to keep its digits."""
        return np.cumsum(self.mass[:, ::-1], 1)[:, ::-1] - self.mass / 2

    @property
    def jumps(self) -> list[str]:
        """The names of the events among inheritance, marriage and divorce that the data cover."""
        return [name for name in JUMPS if f"{name}_rate" in self.rates]

    def moments(self) -> dict[str, np.ndarray]:
        """Return the top shares, the Gini coefficient and the mean wealth of each year's histogram."""
        return jax.device_get(yearly_moments(self.asinh_wealth, self.mass))

    def row(self, year: int) -> int:
        """Return the row of the tables that holds `year`."""
        if year not in self.years:
            span = f"{self.years[0]} to {self.years[-1]}"
            raise DataError(f"{self.source} has no histogram for {year}. Its years are among {span}.")
        return int(np.searchsorted(self.years, year))


def check_size(source: str, years: np.ndarray, bins: np.ndarray, bin_width: float) -> None:
    """Refuse data whose span of years and bins is too large, before any table of that size is made."""
    if len(years) == 0 or len(bins) == 0:
        raise DataError(f"{source} is empty")
    length, width = int(np.ptp(years)) + 1, int(np.ptp(bins)) + 1
    if length > MAX_YEARS or width > MAX_BINS or length * width > MAX_CELLS:
        raise DataError(
            f"{source} spans {length:,} years ({years.min()} to {years.max()}) and {width:,} bins. The "
            f"limits are {MAX_YEARS:,} years, {MAX_BINS:,} bins and {MAX_CELLS:,} of their product."
        )
    if not 0 < bin_width * max(np.abs(bins).max(), 1) <= MAX_ASINH:
        raise DataError(
            f"{source}: bins of width {bin_width:g} reach asinh(w) = {bin_width * np.abs(bins).max():g}, "
            f"but at most {MAX_ASINH:g} is allowed. Wealth is in multiples of average income."
        )
