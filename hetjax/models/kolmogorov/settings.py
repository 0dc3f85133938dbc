"""The choices behind an estimate. The defaults are Blanchet's."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hetjax.core.errors import DataError, ModelError, suggestion
from hetjax.core.schema import Section, setting
from hetjax.models.kolmogorov.observations import Observations

# The logistic trend has three parameters, and a fourth year to measure its error.
MIN_YEARS = 4
PAPER_BREAK = 1978
PAPER_RANGE = (-1.0, 2000.0)


class Bandwidths(Section):
    """The half-widths of rectangular smoothing windows: in asinh(w) across bins, and in years across time."""

    density: float = setting("log density, across bins", 0.2, within="[0, inf)")
    density_slope: float = setting("slope of the log density, across bins", 1.5, within="(0, inf)")
    income_sd: float = setting("sd of income and its slope, across bins", 1.0, within="(0, inf)")
    mobility: float = setting("variance of consumption and its slope, across bins", 0.5, within="(0, inf)")
    income: float = setting("mean income, across years", 12.5, within="[0, inf)")
    survival: float = setting("(1 - F)/f, across years", 2.0, within="[0, inf)")
    effects: float = setting("the other known effects, across years", 10.0, within="[0, inf)")
    error: float = setting("the trend from which errors are measured, across years", 5.0, within="(0, inf)")

    @classmethod
    def named(cls, widths: dict[str, float]) -> "Bandwidths":
        """Return the default bandwidths, but for those that `widths` gives by name."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in widths:
            if name not in known:
                raise ModelError(f"is not a bandwidth. {suggestion(name, known)}", name)
        return cls(**widths)


def split_periods(data: Observations, breaks: Sequence[float] | None) -> np.ndarray:
    """Return the period of each year. Without `breaks`, a new one starts in 1978 if the data allow it."""
    if breaks is None:
        early = int(np.sum(data.years < PAPER_BREAK))
        breaks = [PAPER_BREAK] if MIN_YEARS <= early <= len(data.years) - MIN_YEARS else []
    starts = np.unique(np.asarray(breaks, float))
    period = np.searchsorted(starts, data.years, side="right")
    for index in range(len(starts) + 1):
        count = int(np.sum(period == index))
        if count < MIN_YEARS:
            since = f" from {starts[index - 1]:g}" if index else ""
            until = f" before {starts[index]:g}" if index < len(starts) else ""
            raise DataError(
                f"{data.source} has histograms for {count} years{since}{until}, but a period needs at least "
                f"{MIN_YEARS} to identify a slope." + (" Move or drop a break." if len(starts) else "")
            )
    return period


def usable_bins(data: Observations, period: np.ndarray, wealth_range: tuple[float, float]) -> slice:
    """Return the bins within `wealth_range`, less those at its ends that are too often empty."""
    low, high = wealth_range
    if not low < high:
        raise ModelError(f"must go from a lower wealth to a higher one, not {low:g} to {high:g}", "the range")
    wealth = np.sinh(data.asinh_wealth)
    usable = (wealth >= low) & (wealth <= high)
    has_income = np.all([np.isfinite(data.income[name]) for name in ("mean_labor", "mean_capital")], 0)
    for index in np.unique(period):
        rows = period == index
        usable &= (data.density[rows] > 0).sum(0) >= max(MIN_YEARS, rows.sum() / 2)
        usable &= has_income[rows].any(0)
    if usable.sum() < 5:
        raise DataError(
            f"{data.source} has {usable.sum()} usable bins between wealth of {low:g} and {high:g}, and 5 are "
            "needed. A bin needs people in half the years of each period, and income in one of them."
        )
    first, last = np.flatnonzero(usable)[[0, -1]]
    return slice(int(first), int(last) + 1)
