"""The estimate of the mean and variance of consumption by wealth, from a series of histograms."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from hetjax.core.errors import DataError, ModelError
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.models.kolmogorov.observations import Observations
from hetjax.models.kolmogorov.portrait import Portrait, income_sd, phase_portrait, survival_growth
from hetjax.models.kolmogorov.regression import Lines, fit_lines
from hetjax.models.kolmogorov.settings import PAPER_RANGE, Bandwidths, split_periods, usable_bins
from hetjax.models.kolmogorov.smoothing import known_mean


@dataclasses.dataclass(frozen=True)
class Dynamics(Displayed):
    """An estimate of yearly consumption by wealth, both in multiples of average income.

    Attributes:
        data: The observations that it was made from.
        bins: The columns of the data that were estimated.
        bandwidths: The smoothing that was used.
        portrait: The phase portrait: a point for each year and bin, with the known effects taken out.
        lines: The lines that were fitted to it, from whose slopes and intercepts consumption follows.
        warnings: The reasons why the estimate may mislead.
    """

    data: Observations
    bins: slice
    bandwidths: Bandwidths
    portrait: Portrait
    lines: Lines
    warnings: tuple[str, ...] = ()

    @property
    def wealth_bin(self) -> np.ndarray:
        """The number of each estimated bin."""
        return self.data.wealth_bin[self.bins]

    @property
    def wealth(self) -> np.ndarray:
        """The wealth at the centre of each estimated bin."""
        return np.sinh(self.portrait.asinh_wealth)

    @property
    def periods(self) -> list[str]:
        """The name of each period."""
        return self.portrait.period_names

    @property
    def consumption_mean(self) -> np.ndarray:
        """The mean of consumption, with a row for each period and a column for each bin."""
        return self.lines.consumption_mean

    @property
    def consumption_sd(self) -> np.ndarray:
        """The standard deviation of consumption in each bin, which the periods share."""
        return self.lines.consumption_sd

    @property
    def variance(self) -> np.ndarray:
        """The variance of income less consumption on the asinh scale, by year and bin."""
        return 2 * self.lines.diffusion + income_sd(self.data, self.bins, self.bandwidths) ** 2

    def everywhere(self, values: np.ndarray) -> np.ndarray:
        """Extend `values` by estimated bin to the histogram's other bins, by repeating the nearest."""
        columns = np.arange(len(self.data.wealth_bin)) - self.bins.start
        return values[..., columns.clip(0, values.shape[-1] - 1)]

    def tables(self) -> list[Table]:
        means = {f"mean {name}": row for name, row in zip(self.periods, self.consumption_mean, strict=True)}
        columns = {"wealth_bin": self.wealth_bin, "wealth": self.wealth, **means, "sd": self.consumption_sd}
        return [Table.of_columns("Consumption by wealth", columns)]


def estimate_dynamics(
    data: Observations,
    *,
    breaks: Sequence[float] | None = None,
    bandwidths: Bandwidths | Mapping[str, float] | None = None,
    wealth_range: tuple[float, float] = PAPER_RANGE,
) -> Dynamics:
    """Estimate consumption's mean in each period, and its variance, which the periods share.

    Args:
        data: The yearly histograms, from `hj.read_dynamics` or `bin_microdata`.
        breaks: The years in which a new period starts: [] for one period. By default one starts in 1978, if
            there are four years of data on each side.
        bandwidths: The smoothing, or those of its widths that differ from the defaults.
        wealth_range: The least and the most wealth to estimate, in multiples of average income.
    """
    if not isinstance(data, Observations):
        raise ModelError(f"expected Observations, not {type(data).__name__}. Use hj.read_dynamics first.")
    widths = bandwidths if isinstance(bandwidths, Bandwidths) else Bandwidths.named(dict(bandwidths or {}))
    period = split_periods(data, breaks)
    bins = usable_bins(data, period, wealth_range)
    portrait = phase_portrait(data, period, bins, widths, survival_growth(data, period, bins))
    moves = np.max([_variance(portrait.x[rows]) for rows in portrait.periods], 0) > 1e-16
    if not moves.any():
        raise DataError(
            f"{data.source}: the shape of the wealth distribution is the same in every year of a period, so "
            "drift cannot be told from mobility."
        )
    lines = fit_lines(portrait, widths)
    if not np.isfinite(lines.consumption_mean).all():
        effects = [name for name, effect in portrait.effects.items() if np.isnan(effect).all(1).any()]
        cause = f"a period has no data on {', '.join(effects)}" if effects else "too few bins are populated"
        raise DataError(f"{data.source}: consumption cannot be estimated, as {cause}.")
    notes = (*data.notes, *_warnings(data, bins, portrait, lines))
    return Dynamics(data, bins, widths, portrait, lines, notes)


def _variance(values: np.ndarray) -> np.ndarray:
    """Return the variance of each column of `values`, skipping missing ones, or 0 if all are missing."""
    return np.nan_to_num(known_mean((values - known_mean(values, 0)) ** 2, 0))


def _warnings(data: Observations, bins: slice, portrait: Portrait, lines: Lines) -> list[str]:
    """Return the reasons why an estimate with this `portrait` and these `lines` may mislead."""
    found, count = [], len(portrait.asinh_wealth)
    if data.synthetic:
        found.append("These data are synthetic: they come from a simulation and describe no country.")
    if empty := int(np.sum(data.density[:, bins] == 0)):
        found.append(f"{empty} of {portrait.x.size} cells of the histograms are empty, and were skipped.")
    if gaps := int(np.isnan(portrait.y).any(0).sum()):
        found.append(
            f"{gaps} of {count} bins lack data or a trend in some period: their neighbours stand in."
        )
    if (wrong := int(np.sum(lines.raw_diffusion == 0))) > count / 4:
        found.append(
            f"The phase portrait slopes upwards in {wrong} of {count} bins, where mobility was set to zero. "
            "The data identify it poorly, or consumption changed within a period."
        )
    return found
