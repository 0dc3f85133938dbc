"""The highest peak of a posterior, and its curvature there."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from hetjax.core.errors import SolveError
from hetjax.core.progress import Update
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.estimation.bayes.peaks import FLAT, STILL_TO_GAIN, Peak, PeakSearch
from hetjax.estimation.bayes.posterior import NOISE, Posterior
from hetjax.estimation.moment_map import MOST_GRIDS

# Another peak is reported if it has this share of the height of the highest.
_NOTABLE_PEAK = 0.01
# In units of a prior's spread: a search that ends this near to an infinite density was drawn there by it.
_NEAR_POLE = 1e-6


@dataclasses.dataclass(frozen=True)
class Mode(Displayed):
    """The result of `hj.posterior_mode`: the highest point of the posterior, with its curvature.

    Attributes:
        parameters: The values at which the posterior is highest, by dotted path.
        covariance: The inverse of minus its Hessian there, with NaN for a parameter at an end of its prior.
        log_posterior: The log likelihood there, plus the log of the prior's density.
        log_likelihood: The log likelihood there, or minus half of the loss.
        economy: The model at those values.
        shocks: The shocks at those values, if there are any.
        measurement_sd: The errors' standard deviations, if there are data.
        evaluations: How often the posterior and its gradient were computed.
        notes: The model's own warnings at those values, and what else the search came upon.
    """

    parameters: dict[str, float]
    covariance: np.ndarray
    log_posterior: float
    log_likelihood: float
    economy: Any
    shocks: dict[str, dict[str, Any]] | None
    measurement_sd: dict[str, Any]
    evaluations: int
    notes: tuple[str, ...] = ()

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each parameter's standard error, from the curvature."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    @property
    def log_marginal_likelihood(self) -> float:
        """Laplace's approximation to the log marginal likelihood, or NaN if a standard error is lacking."""
        if np.isnan(self.covariance).any():
            return np.nan
        return self.log_posterior + float(np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2

    @property
    def warnings(self) -> list[str]:
        """The `notes`, and a message for each parameter that has no standard error."""
        lacking = [key for key, error in self.standard_errors.items() if np.isnan(error)]
        return [
            f"{key} is at an end of its prior, or not identified, so it has no standard error."
            for key in lacking
        ] + list(self.notes)

    def tables(self) -> list[Table]:
        rows = [[key, value, self.standard_errors[key]] for key, value in self.parameters.items()]
        names = "log_posterior", "log_likelihood", "log_marginal_likelihood", "evaluations"
        summary = {name: getattr(self, name) for name in names}
        return [
            Table("Posterior mode", ["parameter", "mode", "standard error"], rows),
            Table.of_values("Summary", summary),
        ]


def mode(posterior: Posterior, starts: int, show: Update, rounds: int = MOST_GRIDS) -> Mode:
    """Return the highest peak that searches from so many `starts` find, on up to `rounds` sets of grids."""
    search = PeakSearch(posterior, show, in_values=True)
    ends = search.peaks(starts)
    peaks = [end for end in ends if end.is_found and not _pole_message(end)]
    if not peaks:
        raise SolveError(f"The posterior has no peak. {_why_no_peak(ends[0])}")
    found = _highest(peaks)
    suited, checked = found.posterior.check_grids(found.position) if rounds > 1 else (found.posterior, None)
    if suited is not found.posterior:
        # The peak's own posterior may hold Jacobians that were made on the old grids.
        return mode(dataclasses.replace(posterior, moment_map=suited.moment_map), starts, show, rounds - 1)
    if checked is None:
        notes = found.posterior.model_warnings(found.position)
    else:
        notes = posterior.moment_map.warnings_of(checked)
    parameters = dict(zip(posterior.keys, found.position.tolist(), strict=True))
    prior = sum(
        float(it.log_density(value)) for it, value in zip(posterior.priors, found.position, strict=True)
    )
    scenario = posterior.moment_map.scenario(found.position)
    noise = {
        name: parameters.get(NOISE + name, float(sd))
        for name, sd in getattr(posterior.likelihood, "noise", {}).items()
    }
    return Mode(
        parameters,
        _covariance(found),
        found.height,
        found.height - prior,
        scenario.model,
        scenario.shocks,
        noise,
        len(search.heights),
        (*notes, *_other_peak_warnings(found, ends)),
    )


def _highest(peaks: list[Peak]) -> Peak:
    """Return the highest of sorted `peaks`. Rounding, and so the start, does not decide between equals."""
    equal = [peak for peak in peaks if peak.height > peaks[0].height - STILL_TO_GAIN]
    return max(equal, key=lambda peak: np.round(peak.position / peak.units, 2).tolist())


def _covariance(peak: Peak) -> np.ndarray:
    """Return the inverse of the curvature at `peak`, with NaN for parameters at a bound or not identified."""
    inside = ~peak.at_bound & (np.diag(peak.curvature) > FLAT)
    sizes, directions = np.linalg.eigh(peak.curvature[np.ix_(inside, inside)])
    covariance = np.full_like(peak.curvature, np.nan)
    covariance[np.ix_(inside, inside)] = directions / np.maximum(sizes, 1e-12) @ directions.T
    inside &= np.diag(covariance) < 1 / FLAT
    return np.where(np.outer(inside, inside), covariance * np.outer(peak.units, peak.units), np.nan)


def _other_peak_warnings(found: Peak, ends: list[Peak]) -> Iterator[str]:
    """Yield a message for a search that rose higher but found no peak, and one for the next highest peak."""
    failed = [end for end in ends if _pole_message(end) or not end.is_found]
    if failed and failed[0].height > found.height + STILL_TO_GAIN:
        yield f"This is the highest peak, but the posterior is higher elsewhere. {_why_no_peak(failed[0])}"
    others = [end for end in ends if end is not found and end.is_found and not _pole_message(end)]
    # Along a ridge, which has its own warning, every search ends somewhere else.
    is_ridge = np.isnan(np.diag(_covariance(found))[~found.at_bound]).any()
    if others and not is_ridge and (share := np.exp(others[0].height - found.height)) > _NOTABLE_PEAK:
        where = found.posterior.listed(others[0].position)
        yield (
            f"The posterior has another peak, {share:.1%} as high, at {where}. "
            "The standard errors leave it out, and hj.sample does not."
        )


def _pole_message(end: Peak) -> str:
    """Return a message if a search ended at an infinite density of a prior, or else an empty text."""
    for key, prior, value in zip(end.posterior.keys, end.posterior.priors, end.position, strict=True):
        for pole in prior.poles:
            if abs(value - pole) < _NEAR_POLE * prior.spread:
                return (
                    f"The prior of {key} has an infinite density at {pole:g}, which drew the search there. "
                    "Lower that prior's sd, or use hj.sample, which needs no peak."
                )
    return ""


def _why_no_peak(end: Peak) -> str:
    """Return the reason why the `end` of a search is not a peak."""
    return _pole_message(end) or (
        f"It still rises where the search ended, at {end.posterior.listed(end.position)}. It may rise up to "
        "values at which the model has no solution: narrow the priors, or raise periods."
    )
