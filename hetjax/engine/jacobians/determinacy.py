"""The test of whether a linear model has exactly one bounded path."""

import numpy as np
from jax import Array

from hetjax.engine.jacobians.linearized import Linearized
from hetjax.numerics.loops import xp

# The fewest periods from which the count of bounded paths can be read.
ENOUGH_PERIODS = 100
# Frequencies are evenly spaced, this many to a period. Below the first of them, slow decay needs a few more.
_FREQUENCIES_A_PERIOD = 8
_BELOW_THE_FIRST = np.append(0.0, 0.5 ** np.arange(12, 0, -1))
# What households' responses have not shed by the last period is taken to fade within this many horizons.
_SLOWEST_DECAY = 10


def bounded_paths(linear: Linearized, households: Array) -> Array:
    """Return 0 if the `linear` model has one bounded path, less if it has many, and more if it has none.

    This is the winding number of Onatski, "Winding Number Criterion for Existence and Uniqueness of
    Equilibrium in Linear Rational Expectations Models": the turns that the determinant of the conditions'
    response to a wave in the unknowns makes about zero, as the wave's frequency goes round the circle.
    `households` holds their Jacobians, by [output, cause, t, s].
    """
    count = _FREQUENCIES_A_PERIOD * households.shape[-1]
    frequencies = np.pi / count * np.append(_BELOW_THE_FIRST, np.arange(1, count + 1))
    response = linear.conditions.in_waves(linear.unknowns, frequencies)
    if read := [name for name in linear.outputs if name in linear.conditions.names]:
        jacobians = households[np.array([linear.outputs.index(name) for name in read])]
        response = response + (
            linear.conditions.in_waves(read, frequencies)
            @ _in_waves(jacobians, frequencies, linear.lifetime)
            @ linear.causes.in_waves(linear.unknowns, frequencies)
        )
    symbol = xp.linalg.det(response)
    return -xp.round(xp.angle(symbol[1:] / symbol[:-1]).sum() / xp.pi)


def _in_waves(jacobians: Array, frequencies: np.ndarray, lifetime: int | None) -> Array:
    """Return the households' response to a wave in each cause, by [frequency, output, cause].

    It is the sum over all t and s of the fake news F[t, s] times exp(−iω(t − s)). Patient households still
    respond in the last period, and to cut the sum off there would add turns that are not the model's. So the
    last row and the last column of F go on, each at the rate at which it was fading.
    """
    periods = jacobians.shape[-1]
    last, back = periods - 1, periods // 10
    slowest = 1 - 1 / (lifetime or _SLOWEST_DECAY * periods)
    wave = np.exp(-1j * frequencies)

    def transform(series: Array) -> Array:
        """Return the sum over k of series[..., k] times exp(−iωk), by [..., frequency]."""
        few = len(_BELOW_THE_FIRST)
        low = series @ wave[:few] ** np.arange(series.shape[-1])[:, None]
        return xp.concatenate([low, xp.fft.rfft(series, 2 * (len(wave) - few))[..., 1:]], -1)

    def news(matrix: Array, row: int) -> Array:
        """Return a row of F, which is what that row of the Jacobian adds to the one above it."""
        return matrix[..., row, :] - xp.pad(matrix[..., row - 1, :-1], [(0, 0), (0, 0), (1, 0)])

    def by_rows(matrix: Array) -> tuple[Array, Array, Array]:
        """Return the sum over t ≥ s, that of F's last row, and what later rows add as a multiple of that."""
        # Each entry of the Jacobian's last row is the sum of a whole diagonal of F.
        within, final = transform(matrix[..., last, ::-1]), news(matrix, last)
        sizes = [xp.abs(row).sum(-1, keepdims=True) for row in (final, news(matrix, last - back))]
        decay = xp.minimum((sizes[0] / (sizes[1] + 1e-300)) ** (1 / back), slowest)
        return within, transform(final[..., ::-1]), decay * wave / (1 - decay * wave)

    lags, row, later = by_rows(jacobians)
    leads, column, further = map(xp.conj, by_rows(jacobians.swapaxes(-1, -2)))
    diagonal, corner = jacobians[..., last, last:], news(jacobians, last)[..., last:]
    total = lags + leads - diagonal + row * later + column * further + corner * later * further
    return xp.moveaxis(total, -1, 0)


def indeterminacy_message(winding: float) -> str:
    """Return the error message for a `winding` number that is not 0."""
    if winding < 0:
        return (
            "The path is indeterminate: near the steady state, many bounded paths meet the conditions. Check "
            "each lag and lead, and whether a policy rule reacts strongly enough."
        )
    return (
        "Near the steady state, no bounded path meets the conditions: some aggregate, such as debt, explodes "
        "after a shock, or is not set by any condition. Check each lag and lead, and the policy rules."
    )
