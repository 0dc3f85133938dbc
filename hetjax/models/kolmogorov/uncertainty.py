"""The uncertainty of an estimate: the bootstrap of Blanchet's C.2, and the robustness runs of his C.4."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hetjax.core.errors import ModelError
from hetjax.core.progress import progress
from hetjax.models.kolmogorov.dynamics import Dynamics
from hetjax.models.kolmogorov.portrait import Portrait, phase_portrait, survival_growth
from hetjax.models.kolmogorov.regression import Lines, fit_lines
from hetjax.models.kolmogorov.settings import Bandwidths
from hetjax.models.kolmogorov.smoothing import known_mean, ratio

MAX_DRAWS, MAX_VALUES = 100_000, 200_000_000
CELLS_AT_ONCE, PILOT_DRAWS = 500_000, 50
# Half-widths at which the bias is below the noise, on simulated histograms with known consumption.
LIGHT_SMOOTHING = {
    "density": 0.0,
    "density_slope": 0.5,
    "mobility": 0.5,
    "income": 4.0,
    "survival": 0.0,
    "effects": 2.0,
}
RATIO_FACTORS = (1 / 5, 1 / 2, 1, 2, 5)
WIDTH_FACTORS = (1 / 5, 1 / 4, 1 / 3, 1 / 2, 1, 2, 3, 4, 5)


class Band(NamedTuple):
    """Intervals around an estimate. The first axis of each array holds the lower and the upper end.

    Attributes:
        consumption_mean: The interval of mean consumption, by [end, period, bin].
        consumption_sd: The interval of its standard deviation, by [end, bin].
    """

    consumption_mean: np.ndarray
    consumption_sd: np.ndarray


class _Errors(NamedTuple):
    """The portrait's errors: their sd in each bin, and their correlation with the last year and bin."""

    sd: np.ndarray
    over_time: np.ndarray
    over_bins: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray) -> "_Errors":
        """Return the errors' statistics from `residuals` by draw, year and bin, averaged over the draws."""
        sd = np.sqrt(known_mean(residuals**2, 1))
        unit = ratio(residuals, sd[:, None])
        over_time = known_mean(known_mean(unit[:, 1:] * unit[:, :-1], 1), 0)
        over_bins = known_mean((unit[..., 1:] * unit[..., :-1]).ravel(), 0)
        return cls(known_mean(sd, 0), np.nan_to_num(over_time), np.nan_to_num(over_bins))


def bootstrap(
    dynamics: Dynamics, draws: int = 500, *, level: float = 0.95, seed: int = 0, smoothing_bias: bool = True
) -> Band:
    """Return intervals for an estimate, which count both its noise and the bias of its smoothing.

    The noise comes from draws of errors that are AR(1) across both years and bins. For the bias, the estimate
    is made again with little smoothing, and each interval spans the percentile intervals of both estimates.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        draws: The number of draws of the errors.
        level: The coverage of the intervals.
        seed: The seed of the draws.
        smoothing_bias: False gives the paper's intervals, which count the noise alone and cover far less.
    """
    _check(draws, level, seed, dynamics.lines)
    own = _percentile_band(dynamics, draws, level, seed)
    if not smoothing_bias:
        return own
    lighter = _undersmoothed(dynamics)
    light = _percentile_band(lighter, draws, level, seed)
    spans = []
    for name, one, other in zip(Band._fields, own, light, strict=True):
        # Bias goes with a window's square, so a third of the width keeps an eighth of the bias that it sheds.
        bias_left = np.abs(getattr(lighter, name) - getattr(dynamics, name)) / 8
        # Less smoothing trades bias for noise, which distorts the slopes too. Neither band covers alone.
        spans.append(np.stack([np.fmin(one[0], other[0] - bias_left), np.fmax(one[1], other[1] + bias_left)]))
    return Band(*spans)


def _undersmoothed(dynamics: Dynamics) -> Dynamics:
    """Return the same estimate, made with no window wider than those of `LIGHT_SMOOTHING`."""
    data, period, given = dynamics.data, dynamics.portrait.period, vars(dynamics.bandwidths)
    widths = Bandwidths(**given | {name: min(given[name], most) for name, most in LIGHT_SMOOTHING.items()})
    growth = survival_growth(data, period, dynamics.bins)
    portrait = phase_portrait(data, period, dynamics.bins, widths, growth)
    return dataclasses.replace(
        dynamics, bandwidths=widths, portrait=portrait, lines=fit_lines(portrait, widths)
    )


def _percentile_band(dynamics: Dynamics, draws: int, level: float, seed: int) -> Band:
    """Return the intervals that the scatter of the phase portrait about its lines implies."""
    portrait, lines = dynamics.portrait, dynamics.lines
    slope, delta, residual = -lines.diffusion, lines.error_ratio, _residuals(portrait, lines)
    random, batch = np.random.default_rng(seed), max(1, CELLS_AT_ONCE // residual.size)

    def refit(errors: _Errors, count: int) -> tuple[Portrait, Lines]:
        noise = autoregressive(random.standard_normal((count, *residual.shape)), errors.over_bins, 2)
        # Each point goes back to its line, and leaves it again along the direction that δ sets.
        shift = ratio(errors.sd * autoregressive(noise, errors.over_time, 1) - residual, slope**2 + delta)
        drawn = dataclasses.replace(portrait, x=portrait.x - slope * shift, y=portrait.y + delta * shift)
        return drawn, fit_lines(drawn, dynamics.bandwidths, delta)

    # Residuals are smaller and less persistent than errors. A pilot measures by how much.
    seen = _Errors.of(residual[None])
    pilot = _Errors.of(_residuals(*refit(seen, min(batch, PILOT_DRAWS))))
    sd = seen.sd * np.nan_to_num(ratio(seen.sd, pilot.sd))
    errors, fits = _Errors(sd, 2 * seen.over_time - pilot.over_time, 2 * seen.over_bins - pilot.over_bins), []
    with progress("Bootstrap") as update:
        for done in range(0, draws, batch):
            update(f"draw {done} of {draws}")
            fits.append(refit(errors, min(batch, draws - done))[1])
    return _band(fits, level)


def robustness(
    dynamics: Dynamics, draws: int = 100, *, level: float = 0.95, seed: int = 0
) -> dict[str, Band]:
    """Return the range of estimates as the error ratio δ moves fivefold, and their spread over bandwidths.

    Args:
        dynamics: An estimate, from `estimate_dynamics`.
        draws: The number of random choices of bandwidths.
        level: The share of them that the spread covers.
        seed: The seed of those choices.
    """
    _check(draws, level, seed, dynamics.lines)
    data, portrait, widths = dynamics.data, dynamics.portrait, dynamics.bandwidths
    by_ratio = [fit_lines(portrait, widths, factor * dynamics.lines.error_ratio) for factor in RATIO_FACTORS]
    growth = survival_growth(data, portrait.period, dynamics.bins)
    random, by_width = np.random.default_rng(seed), []
    with progress("Robustness") as update:
        for done in range(draws):
            update(f"run {done} of {draws}")
            drawn = _random_bandwidths(widths, random)
            redrawn = phase_portrait(data, portrait.period, dynamics.bins, drawn, growth)
            by_width.append(fit_lines(redrawn, drawn))
    return {"error_ratio": _band(by_ratio, 1.0), "bandwidths": _band(by_width, level)}


def autoregressive(noise: np.ndarray, correlation: np.ndarray | float, axis: int) -> np.ndarray:
    """Return standard normal `noise` as a stationary AR(1) of unit variance along one `axis`."""
    correlation = np.clip(correlation, -0.99, 0.99)
    series, fresh = np.moveaxis(noise, axis, 0).copy(), np.sqrt(1 - np.square(correlation))
    for index in range(1, len(series)):
        series[index] = correlation * series[index - 1] + fresh * series[index]
    return np.moveaxis(series, 0, axis)


def _residuals(portrait: Portrait, lines: Lines) -> np.ndarray:
    """Return how far each point of `portrait` lies above its line."""
    return portrait.y - lines.intercept[..., portrait.period, :] + lines.diffusion[..., None, :] * portrait.x


def _random_bandwidths(widths: Bandwidths, random: np.random.Generator) -> Bandwidths:
    """Return `widths`, each scaled by a random factor, for one run of `robustness`."""
    drawn = {name: width * random.choice(WIDTH_FACTORS) for name, width in vars(widths).items()}
    # As in the paper, the first smoothing is kept and that of mobility is only widened.
    return Bandwidths(
        **drawn | {"density": widths.density, "mobility": widths.mobility * random.integers(1, 6)}
    )


def _band(fits: list[Lines], level: float) -> Band:
    """Return the central intervals that hold the share `level` of the consumption that `fits` imply."""
    ends = [(1 - level) / 2, (1 + level) / 2]
    means = np.concatenate([fit.consumption_mean.reshape(-1, *fit.intercept.shape[-2:]) for fit in fits])
    sds = np.vstack([fit.consumption_sd for fit in fits])
    return Band(np.quantile(means, ends, 0), np.quantile(sds, ends, 0))


def _check(draws: int, level: float, seed: int, lines: Lines) -> None:
    """Raise a `ModelError` unless `draws`, `level` and `seed` are in range for an estimate's `lines`."""
    most = min(MAX_DRAWS, MAX_VALUES // (lines.intercept.size + 3 * lines.diffusion.size))
    if not 2 <= draws <= most:
        raise ModelError(f"must be from 2 to {most:,}, not {draws}", "the number of draws")
    if not 0 < level < 1:
        raise ModelError(f"must be between 0 and 1, as 0.95 is, not {level:g}", "level")
    if seed < 0:
        raise ModelError(f"cannot be negative, as {seed} is", "seed")
