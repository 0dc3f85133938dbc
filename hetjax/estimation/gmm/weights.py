"""Weighting matrices: the loss is gᵀWg, where g is the moments less their targets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hetjax.core import labels
from hetjax.core.errors import ModelError, suggestion
from hetjax.estimation.targets import Targets

KINDS = ("scales", "identity", "diagonal", "optimal")


def weight_matrix(weights: Any, targets: Targets) -> np.ndarray:
    """Return the matrix W for `weights` that are one of `KINDS`, a weight for each target, or a matrix.

    "scales" is 1/scale², "diagonal" is 1/variance, and "optimal" is the inverse of the covariance. A target
    that has no standard error keeps its scale, and so does one that a mapping leaves out. Labels, as
    of a series or a frame, count before positions.
    """
    by_scale = targets.scales**-2.0
    if weights is None or isinstance(weights, str):
        return _named(weights or "scales", targets)
    weights = labels.as_mapping(weights, "weights")
    if isinstance(weights, Mapping) and not any(isinstance(row, Mapping) for row in weights.values()):
        targets.select(map(str, weights))
        weights = dict(zip(targets.names, by_scale, strict=True)) | dict(weights)
    weights = labels.in_order(weights, targets.names, "weights")
    try:
        matrix = np.array(weights, float)
    except (TypeError, ValueError):
        raise ModelError(f"must be numbers, or one of {', '.join(KINDS)}", "weights") from None
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    count = len(targets.names)
    if matrix.shape != (count, count):
        raise ModelError(
            f"must be {count} numbers or a {count} by {count} matrix, as there are {count} targets", "weights"
        )
    if not (np.isfinite(matrix).all() and (np.diag(matrix) >= 0).all() and matrix.any()):
        raise ModelError("must be finite, not negative and not all zero", "weights")
    _, unit = standardised(matrix)
    if np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] < -1e-9:
        raise ModelError("must be a symmetric, positive semi-definite matrix", "weights")
    return (matrix + matrix.T) / 2


def weights_without(left_out: Any, weights: Any, targets: Targets) -> np.ndarray:
    """Return the `weight_matrix`, with no weight on the targets that are `left_out`, by name or by year."""
    labels = [str(label) for label in ([left_out] if isinstance(left_out, str | int) else left_out)]
    known = [(name, *name.split("@")) for name in targets.names]
    for label in labels:
        if not any(label in spellings for spellings in known):
            raise ModelError(f"has {label}, which is no target and no target's year", "leave_out")
    kept = np.array([not set(labels) & set(spellings) for spellings in known])
    if not kept.any():
        raise ModelError("leaves no target", "leave_out")
    if not isinstance(weights, str):
        return weight_matrix(weights, targets) * np.outer(kept, kept)
    matrix = np.zeros((len(kept),) * 2)
    matrix[np.ix_(kept, kept)] = weight_matrix(
        weights, targets.select(np.array(targets.names)[kept].tolist())
    )
    return matrix


def square_root(matrix: np.ndarray) -> np.ndarray:
    """Return R with RᵀR = `matrix`, which may be singular and have entries of very different sizes."""
    size, unit = standardised(matrix)
    eigenvalues, vectors = np.linalg.eigh(unit)
    return np.sqrt(np.maximum(eigenvalues, 0.0))[:, None] * vectors.T * size


def standardised(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the square roots of the diagonal of `matrix` (1 for a zero), and the matrix in those units."""
    size = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    return size, matrix / np.outer(size, size)


def _named(kind: str, targets: Targets) -> np.ndarray:
    """Return the weighting matrix of this `kind`, which must be one of `KINDS`."""
    if kind not in KINDS:
        raise ModelError(f"cannot be {kind!r}. {suggestion(kind, KINDS)}", "weights")
    if kind in ("scales", "identity"):
        return np.diag(targets.scales ** (-2.0 if kind == "scales" else 0.0))
    variance = targets.variance()
    if variance is None:
        raise ModelError(f"can be {kind!r} only if the targets have standard errors", "weights")
    size, correlation = standardised(variance + np.diag((np.diag(variance) == 0) * targets.scales**2))
    if kind == "diagonal":
        return np.diag(size**-2.0)
    # Shares that add up to one have a singular covariance, and one of them then says nothing new.
    eigenvalues, vectors = np.linalg.eigh(correlation)
    kept = eigenvalues > 1e-10
    return (vectors[:, kept] / eigenvalues[kept]) @ vectors[:, kept].T / np.outer(size, size)
