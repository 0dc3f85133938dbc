"""Minimum-distance inference from the Jacobian G, the weights W and the targets' covariance V.

The estimates move with the targets by Λ = (GᵀWG)⁻¹GᵀW (Andrews, Gentzkow and Shapiro, "Measuring the
Sensitivity of Parameter Estimates to Estimation Moments"), so their covariance is the sandwich ΛVΛᵀ.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from hetjax.core.errors import ModelError
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.weights import square_root
from hetjax.estimation.targets import Targets

# A direction this much flatter than the steepest is within the error of an iterative derivative.
_FLAT = 1e-6


class JTest(NamedTuple):
    """The test that the model can match all the targets.

    Attributes:
        statistic: The weighted sum of squared misses, which is χ² if it can.
        degrees_of_freedom: The number of noisy targets beyond those that the parameters can match.
        p_value: The chance of so large a statistic. A small one rejects the model.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclasses.dataclass(frozen=True)
class Inference:
    """The sensitivity, covariance and identification of estimates. Parameters at a bound count as fixed.

    Arrays are in the order of the parameters and the targets.
    """

    sensitivity: np.ndarray  # Λ
    covariance: np.ndarray | None
    flat: np.ndarray  # rows: the directions that move no target, in units of the ranges
    unidentified: np.ndarray
    weak: np.ndarray  # the standard error is larger than the parameter's whole range
    j_test: JTest | None


def infer(
    jacobian: np.ndarray,
    weights: np.ndarray,
    targets: Targets,
    bounds: Bounds,
    values: np.ndarray,
    misses: np.ndarray,
) -> Inference:
    """Return the inference for estimates at `values`, whose moments have this `jacobian` and `misses`."""
    inside = bounds.reached(values) == 0
    root = square_root(weights)
    slopes = (root @ jacobian * bounds.width)[:, inside]
    # Columns of one length make the rank independent of the units, but would turn rounding into signal.
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > 1e-10 * lengths.max(initial=0.0), lengths, np.inf)
    left, singular, right = np.linalg.svd(slopes / lengths)
    rank = int(np.sum(singular > _FLAT))

    sensitivity = np.zeros((len(values), len(misses)))
    inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T
    sensitivity[inside] = (bounds.width[inside] / lengths)[:, None] * inverse @ root
    flat = np.zeros((len(right) - rank, len(values)))
    flat[:, inside] = right[rank:] / np.where(np.isinf(lengths), 1.0, lengths)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    unidentified = np.zeros_like(inside)
    unidentified[inside] = np.linalg.norm(right[rank:], axis=0) > 1e-3

    variance = targets.variance()
    if variance is None:
        return Inference(sensitivity, None, flat, unidentified, np.zeros_like(inside), None)
    covariance = sensitivity @ variance @ sensitivity.T
    limit = np.where(np.isfinite(bounds.high - bounds.low), 1.0, 100.0) * bounds.width
    weak = (np.diag(covariance) > limit**2) & ~unidentified
    test = _j_test(jacobian @ sensitivity, rank, variance, targets.scales, misses)
    return Inference(sensitivity, covariance, flat, unidentified, weak, test)


def critical_value(level: float) -> float:
    """Return how many standard errors a two-sided normal interval with coverage `level` reaches each way."""
    if not 0 < level < 1:
        raise ModelError(f"must be between 0 and 1, as in 0.95, not {level:g}", "level")
    return float(special.ndtri((1 + level) / 2))


def _j_test(
    reachable: np.ndarray, rank: int, variance: np.ndarray, scales: np.ndarray, misses: np.ndarray
) -> JTest | None:
    """Return the test of the part of the `misses` that no parameter can remove, or None if it has no noise.

    The statistic sets that part against its own covariance. It is χ² under any weights, and equals the loss
    under the optimal ones.
    """
    size = np.where(np.diag(variance) > 0, np.sqrt(np.diag(variance)), scales)
    beyond = np.linalg.svd(reachable * size / size[:, None])[0][:, rank:] / size[:, None]
    spread, directions = np.linalg.eigh(beyond.T @ variance @ beyond)
    noisy = spread > 1e-10
    if not noisy.any():
        return None
    statistic = float(np.sum((misses @ beyond @ directions[:, noisy]) ** 2 / spread[noisy]))
    return JTest(statistic, int(noisy.sum()), float(special.chdtrc(noisy.sum(), statistic)))
