"""The Deming regressions, one for each bin, that turn the phase portrait into consumption's moments."""

import dataclasses

import numpy as np

from hetjax.models.kolmogorov.portrait import Portrait
from hetjax.models.kolmogorov.settings import Bandwidths
from hetjax.models.kolmogorov.smoothing import filled, known_mean, local_mean, local_slope, ratio


@dataclasses.dataclass(frozen=True)
class Lines:
    """The lines y = intercept[period] - diffusion · x that are fitted to a phase portrait.

    The last axis of each array is the bins, and any leading axes are draws.
    """

    asinh_wealth: np.ndarray
    error_ratio: np.ndarray  # δ, the variance of y's error over that of x's
    raw_diffusion: np.ndarray
    diffusion: np.ndarray  # half the variance of consumption on the asinh scale, smoothed across bins
    diffusion_slope: np.ndarray
    intercept: np.ndarray  # a row a period

    @property
    def consumption_mean(self) -> np.ndarray:
        """The mean of yearly consumption in multiples of average income, with a row for each period."""
        ito = self.diffusion_slope + self.diffusion * np.tanh(self.asinh_wealth)
        return -(self.intercept + ito[..., None, :]) * np.cosh(self.asinh_wealth)

    @property
    def consumption_sd(self) -> np.ndarray:
        """The standard deviation of yearly consumption, in multiples of average income."""
        return np.sqrt(2 * self.diffusion) * np.cosh(self.asinh_wealth)


def deming_slope(x: np.ndarray, y: np.ndarray, error_ratio: np.ndarray | float, axis: int = -1) -> np.ndarray:
    """Return the b that minimises Σ (y - b x*)² + δ (x - x*)², for x and y with mean zero.

    As δ → ∞ it is least squares of y on x, and as δ → 0 the inverse of that of x on y.
    """
    xx, xy, yy = (known_mean(product, axis) for product in (x * x, x * y, y * y))
    gap = yy - error_ratio * xx
    root = np.sqrt(gap**2 + 4 * error_ratio * xy**2)
    # Two forms of one root, each free of cancellation on its side.
    return np.where(gap > 0, ratio(gap + root, 2 * xy), ratio(2 * error_ratio * xy, root - gap))


def error_ratio(portrait: Portrait, half_width: float) -> np.ndarray:
    """Return δ for each bin, from the scatter of x and y about moving averages that cross the breaks."""
    half_width = max(half_width, 1.5 * np.median(np.diff(portrait.years)))
    sides = np.stack([portrait.x, portrait.y])
    x, y = known_mean((sides - local_mean(portrait.years, sides, half_width, 1)) ** 2, 1)
    return ratio(y, x)


def fit_lines(portrait: Portrait, widths: Bandwidths | None = None, delta: np.ndarray | None = None) -> Lines:
    """Return each bin's lines through `portrait`, with one slope and an intercept for each period.

    The portrait's x and y may have leading axes of draws. `delta` replaces the estimated ratio of errors.
    """
    widths = widths or Bandwidths()
    delta = error_ratio(portrait, widths.error) if delta is None else delta
    u, missing = portrait.asinh_wealth, np.isnan(portrait.x + portrait.y)
    x, y = np.where(missing, np.nan, portrait.x), np.where(missing, np.nan, portrait.y)
    mean_x, mean_y = (
        np.stack([known_mean(side[..., rows, :], -2) for rows in portrait.periods], -2) for side in (x, y)
    )
    period = np.unique(portrait.period, return_inverse=True)[1]
    raw = np.maximum(-deming_slope(x - mean_x[..., period, :], y - mean_y[..., period, :], delta, -2), 0)
    raw = np.minimum(raw, np.quantile(filled(u, raw), 0.99, axis=-1, keepdims=True))
    diffusion = np.maximum(local_mean(u, raw, widths.mobility), 0)
    intercept = filled(u, mean_y + diffusion[..., None, :] * mean_x)
    return Lines(u, delta, raw, diffusion, local_slope(u, diffusion, widths.mobility), intercept)
