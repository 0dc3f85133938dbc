"""Tests for a series that still has its mean or its trend, and does not merely linger away from zero.

A sample of a persistent series can lie far from zero by chance. So a mean is refused only if the series
itself points to one, and the model's persistence cannot explain it.
Neither test needs the shocks' sizes to be right.
"""

import warnings
from collections.abc import Mapping

import numpy as np
from jax import Array
from scipy.special import ndtr, stdtrit

from hetjax.core.errors import AccuracyWarning, DataError

# How many standard errors a mean must lie from zero, by the series' own persistence and by the model's.
_BY_THE_SERIES, _BY_THE_MODEL = 3.0, 4.0
_FEWEST_VALUES = 10
# A more persistent series would not die out within the longest horizon.
_PERSISTENCES = np.append(np.linspace(-0.9, 0.85, 36), 1 - np.geomspace(0.12, 0.005, 25))


def stands_off_zero(series: np.ndarray) -> bool:
    """Return whether `series` keeps to one sign, or a likelihood-ratio test of an AR(1) finds a mean."""
    periods = np.flatnonzero(~np.isnan(series))
    values = series[periods]
    if len(values) < _FEWEST_VALUES or abs(values.mean()) <= values.std() / np.sqrt(len(values)):
        return False
    # Raw interest rates and inflation are so persistent that only their sign gives them away.
    if len(values) > 2 * _FEWEST_VALUES and abs(np.sign(values).mean()) > 0.9:
        return True
    # By [persistence, observation]: what is kept of the last value that was seen, and the sd of the rest.
    kept = np.pad(_PERSISTENCES[:, None] ** np.diff(periods), [(0, 0), (1, 0)])
    spread = np.sqrt(1 - kept**2)
    surprises, of_mean = (values - kept * np.roll(values, 1)) / spread, (1 - kept) / spread
    mean = (surprises * of_mean).sum(1, keepdims=True) / (of_mean**2).sum(1, keepdims=True)

    def deviance(errors: np.ndarray) -> float:
        return (len(values) * np.log((errors**2).sum(1) + 1e-300) + 2 * np.log(spread).sum(1)).min()

    return deviance(surprises) - deviance(surprises - mean * of_mean) > _BY_THE_SERIES**2


def require_no_mean(name: str, series: np.ndarray, responses: np.ndarray, noise: float) -> None:
    """Refuse a `series` whose mean is explained by neither its own persistence nor the model's.

    `responses` are the model's, by [period, shock], and `noise` is the sd of the measurement error.
    """
    if not stands_off_zero(series):
        return
    seen = ~np.isnan(series)
    mean, sd = series[seen].mean(), series[seen].std()
    # The sample mean loads on each innovation by the average of the responses to it in the periods seen.
    loadings = [np.correlate(seen / seen.sum(), response, "full") for response in responses.T]
    of_mean = np.sum(np.square(loadings)) + noise**2 / seen.sum()
    around_mean = np.sum(responses**2) + noise**2 - of_mean
    if not around_mean > 0:  # no shock moves the series, which the likelihood reports
        return
    # The shocks' sizes may be far off, so the model's sd is scaled to the data's. But a short sample of a
    # persistent series can be calm by chance, which Student's t allows for.
    scale = sd / np.sqrt(around_mean)
    student = -stdtrit(max(around_mean / of_mean, 1.0), ndtr(-_BY_THE_MODEL))
    limit = max(_BY_THE_MODEL * scale, min(_BY_THE_MODEL, student * scale))
    if abs(mean) > limit * np.sqrt(of_mean):
        raise DataError(
            f"the series {name} has a mean of {mean:.3g} and an sd of {sd:.3g}, but the model takes it as a "
            "deviation from the steady state, with a mean of 0. Subtract its steady-state value, its mean or "
            "its trend: --detrend and read_series take mean, linear or log. If it is such a deviation "
            "already, the model needs more persistent shocks."
        )


def warn_of_means(series: Mapping[str, Array]) -> None:
    """Warn of each of `series` whose mean exceeds its sd, as an estimate would put that down to shocks."""
    for name, values in series.items():
        seen = np.asarray(values)[np.isfinite(values)]
        if len(seen) > 2 * _FEWEST_VALUES and abs(seen.mean()) > seen.std():
            warnings.warn(
                f"The series {name} has a mean of {seen.mean():.3g}, which only lasting shocks can explain. "
                "If it is not a deviation from the steady state, take out its mean or its trend.",
                AccuracyWarning,
                stacklevel=2,
            )
