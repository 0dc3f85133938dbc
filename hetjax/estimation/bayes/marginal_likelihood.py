"""The marginal likelihood from a posterior's draws, by bridge sampling.

Meng and Wong, "Simulating Ratios of Normalizing Constants via a Simple Identity". Unlike a harmonic mean, it
stays right where the posterior has several peaks, or where the model has no solution.
"""

import numpy as np
from scipy import optimize, special, stats

from hetjax.estimation.bayes.chains import Run
from hetjax.estimation.bayes.posterior import Posterior, log_densities
from hetjax.estimation.parallel import threads

# Each takes a solve, so there is one for every few draws.
_DRAWS_A_POINT, _FEWEST_POINTS, _MOST_POINTS = 4, 20, 1000
# The draws are cut into this many runs, whose means are taken to be independent.
_RUNS = 20


def log_marginal_likelihood(
    posterior: Posterior, run: Run, warmup: int, draws: int, seed: int
) -> tuple[float, float]:
    """Return the log of the likelihood's mean under the prior, and the standard error of that estimate.

    The bridge joins the `draws` of a `run` after its `warmup` to new points from a normal at each peak.
    """
    size, rows = len(run.centre), run.rows[:, warmup : warmup + draws].reshape(-1, run.rows.shape[-1])
    centres = [run.centre] if run.mixture is None else run.mixture.centres
    normals = list(map(stats.multivariate_normal, centres, run.metric.reshape(-1, size, size)))

    def log_normal(points: np.ndarray) -> np.ndarray:
        return special.logsumexp([it.logpdf(points) for it in normals], 0) - np.log(len(normals))

    each = int(np.clip(len(rows) / _DRAWS_A_POINT, _FEWEST_POINTS, _MOST_POINTS)) // len(normals) + 1
    random = np.random.default_rng(seed)
    points = np.concatenate([it.rvs(each, random).reshape(each, size) for it in normals])
    cores = threads.thread_count(len(points), lambda: posterior.bytes_needed(run.centre))
    shares = threads.each(lambda share: log_densities(posterior, share), np.array_split(points, cores), cores)
    return _bridge(rows[:, size] - log_normal(rows[:, :size]), np.concatenate(shares) - log_normal(points))


def _bridge(at_draws: np.ndarray, at_points: np.ndarray) -> tuple[float, float]:
    """Return the log of a density's integral and its error, from its log ratios to the normals' density."""
    if not np.isfinite(at_points).any():
        return np.nan, np.nan
    log_odds = np.log(len(at_draws) / len(at_points))

    def terms(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the chance that each draw came from the normals, and each point from the posterior."""
        return special.expit(estimate - log_odds - at_draws), special.expit(at_points + log_odds - estimate)

    ratios = np.append(at_draws, at_points[np.isfinite(at_points)])
    estimate = optimize.brentq(
        lambda guess: terms(guess)[0].sum() - terms(guess)[1].sum(), ratios.min() - 30, ratios.max() + 30
    )
    of_draws, of_points = (term / term.mean() for term in terms(estimate))
    means = [run.mean() for run in np.array_split(of_draws, min(_RUNS, len(of_draws)))]
    return estimate, float(np.sqrt(np.var(means, ddof=1) / len(means) + of_points.var() / len(of_points)))
