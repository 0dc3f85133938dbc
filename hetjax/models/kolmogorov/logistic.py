"""The logistic trend of log(1 - F) over time, fitted to every bin at once."""

from typing import NamedTuple

import numpy as np

from hetjax.models.kolmogorov.settings import MIN_YEARS

# Normal priors on z = logit(1 - F): its start about the first observation, its limit about its start.
START_SD, LIMIT_SD, HALF_LIFE, HALF_LIFE_SD = 0.5, 5.0, 10.0, 5.0
MAX_ITERATIONS = 2000


class Trend(NamedTuple):
    """The level and slope of a fitted trend, by year and bin.

    Both are missing for a bin with too few years, or whose fit did not converge.
    """

    level: np.ndarray
    slope: np.ndarray


def logistic_trend(years: np.ndarray, log_survival: np.ndarray) -> Trend:
    """Return the logistic trend over `years` of each column of `log_survival`.

    The trend is the posterior mode of L(t) = L∞ / (1 + (L∞/L₀ - 1) exp(-ρt)), with normal errors. The error's
    sd has a closed form given the curve, and Levenberg-Marquardt steps find the rest.
    """
    time = (years - years[0]).astype(float)[:, None]
    known = np.isfinite(log_survival) & (log_survival < 0)
    values = np.where(known, log_survival, -1.0)
    logit, columns = values - np.log(-np.expm1(values)), np.arange(values.shape[1])
    first, last = logit[known.argmax(0), columns], logit[-1 - known[::-1].argmax(0), columns]
    point = np.stack([first, last, np.full_like(first, np.log(HALF_LIFE))])
    damping = np.full_like(first, 1e-2)
    enough = known.sum(0) >= MIN_YEARS
    active = np.flatnonzero(enough)
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        problem = _Problem(time, values[:, active], known[:, active], first[active])
        point[:, active], damping[active], done = problem.improve(point[:, active], damping[active])
        active = active[~done]
    enough[active] = False
    level, rate, limit = _curve(point, time)
    return Trend(
        np.where(enough, level, np.nan), np.where(enough, rate * level * (1 - level / limit), np.nan)
    )


def _curve(point: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the curve's level at each `time`, its rate ρ and its limit L∞, for the parameters `point`."""
    start, limit = -np.log1p(np.exp(-point[:2]))
    rate = np.log1p(limit / start) * np.exp(-point[2])
    return limit / (1 + (limit / start - 1) * np.exp(-rate * time)), rate, limit


class _Problem(NamedTuple):
    """The least-squares problems of the bins whose trends are still being fitted."""

    time: np.ndarray
    values: np.ndarray
    known: np.ndarray
    first: np.ndarray

    def residuals(self, point: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        """Return the errors at `point` over their `sd`, followed by the standardised gaps from the priors."""
        errors = self.known * (_curve(point, self.time)[0] - self.values) / sd
        start, limit, half_life = point[0], point[1], np.exp(point[2])
        priors = [(start - self.first) / START_SD, (limit - start) / LIMIT_SD]
        return np.vstack([errors, *priors, (half_life - HALF_LIFE) / HALF_LIFE_SD])

    def loss(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return minus the log posterior, and the error's sd that minimises it.

        The prior on that sd is standard normal.
        """
        squares, count = self.residuals(point, 1.0) ** 2, self.known.sum(0)
        # The floor keeps the posterior finite for a series that the curve fits exactly.
        error = squares[:-3].sum(0) + 1e-14 * (self.known * self.values**2).sum(0)
        variance = 2 * error / (count + np.sqrt(count**2 + 4 * error))
        total = count * np.log(variance) + error / variance + variance + squares[-3:].sum(0)
        return total / 2, np.sqrt(variance)

    def improve(self, point: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take one Levenberg-Marquardt step, and return the point, its damping and which bins are done."""
        loss, sd = self.loss(point)
        residuals = self.residuals(point, sd)
        steps = 1e-5 * np.eye(3)[:, :, None]
        jacobian = (
            np.stack([self.residuals(point + h, sd) - self.residuals(point - h, sd) for h in steps]) / 2e-5
        )
        gradient = np.einsum("itb,tb->bi", jacobian, residuals)
        curvature = np.einsum("itb,jtb->bij", jacobian, jacobian)
        damped = curvature + damping[:, None, None] * np.eye(3) * (1 + curvature)
        step = -np.linalg.solve(damped, gradient[..., None])[..., 0].T
        step /= np.maximum(1, np.abs(step).max(0))
        promised = (
            -np.einsum("bi,ib->b", gradient, step) - np.einsum("ib,bij,jb->b", step, curvature, step) / 2
        )
        gain = loss - self.loss(point + step)[0]
        better = gain > 0
        # Done when a nearly undamped step promises nothing, or when no step however short gains anything.
        done = ((promised < 1e-9) & (damping < 1e-2)) | (damping > 1e8)
        # Nielsen's rule: a step that barely gains has overshot, and would zigzag unless damped more.
        quality = np.clip(gain / np.maximum(promised, 1e-300), 0, 1)
        factor = np.where(better, np.maximum(1 / 3, 1 - (2 * quality - 1) ** 3), 4)
        return np.where(better, point + step, point), np.maximum(damping * factor, 1e-8), done
