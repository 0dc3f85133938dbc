"""Life events in reduced form: who meets one, and where it takes them.

The data hold only the distributions of wealth before and after an event. A person keeps their rank
between the two.
"""

import numpy as np

from hetjax.core.errors import DataError
from hetjax.models.kolmogorov.observations import Observations
from hetjax.models.kolmogorov.smoothing import filled, ratio


def hazard(data: Observations, bins: slice, rate: str, before: str) -> np.ndarray:
    """Return the yearly chance of an event in each estimated bin.

    It is the event's `rate`, times the bin's share of those who meet it, over its share of everyone.

    The last bin takes the mean over everyone above it, for whom it stands.
    """
    theirs, everyone = 1 - data.events[before][:, bins], data.survival[:, bins]
    relative = ratio(np.gradient(theirs, axis=1), np.gradient(everyone, axis=1))
    relative[:, -1] = ratio(theirs[:, -1], everyone[:, -1])
    return data.rates[rate][:, None] * np.maximum(_without_gaps(data, bins, relative, before), 0)


def jump(data: Observations, bins: slice, before: str, after: str) -> np.ndarray:
    """Return the change in asinh(w) that keeps a person's rank from one distribution to the other."""
    u = data.asinh_wealth[bins]
    shifts = np.full((len(data.years), len(u)), np.nan)
    for row in range(len(data.years)):
        start, end = (_log_rank(data.events[name][row, bins]) for name in (before, after))
        known = np.isfinite(end)
        if known.sum() > 1:
            # Past the last known rank the shift is missing, and so keeps its last value.
            shifts[row] = np.interp(start, end[known], u[known], right=np.nan) - u
    return _without_gaps(data, bins, shifts, after)


def newborn(data: Observations) -> np.ndarray:
    """Return the share of the newborn in each bin of the histogram."""
    cdf = filled(data.asinh_wealth, data.events["cdf_birth"][0])
    last = np.flatnonzero(np.isfinite(data.events["cdf_birth"][0]))[-1]
    at_edges = np.append((cdf[1:] + cdf[:-1]) / 2, 1.0)
    at_edges[last:] = 1.0
    return np.diff(at_edges, prepend=0.0)


def _log_rank(cdf: np.ndarray) -> np.ndarray:
    """Return -log(1 - F) for this `cdf` F, which is nearly linear in a Pareto tail."""
    return -np.log(np.where(cdf < 1 - 1e-12, 1 - cdf, np.nan))


def _without_gaps(data: Observations, bins: slice, values: np.ndarray, name: str) -> np.ndarray:
    """Return `values` with their gaps filled across bins and years, or raise if too few are known."""
    values = filled(data.years, filled(data.asinh_wealth[bins], values), 0)
    if not np.isfinite(values).all():
        raise DataError(f"{data.source}: {name} has too few values among the estimated bins")
    return values
