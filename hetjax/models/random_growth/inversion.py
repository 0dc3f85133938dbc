"""The inversion of a transform over time at one date, for a walk in steps or in continuous time.

This is the Euler method of Abate and Whitt: the trapezoid rule on a contour to the right of every
singularity gives an alternating series, whose partial sums are averaged with binomial weights.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError

# Aliasing is e^-DAMPING and rounding is magnified by e^(DAMPING / 2): both come to about 3e-11.
DAMPING = 24.0
PLAIN_TERMS, AVERAGED_TERMS = 22, 16


class Contour(NamedTuple):
    """A span of years, as frequencies s and weights w: (I + Δt L)^(years / Δt) = Re Σ w (s I − L)⁻¹."""

    frequencies: Array
    weights: Array


def contour(years: float, steps_a_year: int) -> Contour:
    """Return the frequencies and weights that invert a transform at a date `years` from the start.

    `years` is rounded to whole steps, and `steps_a_year` is 0 in continuous time.
    """
    steps = round(years * steps_a_year) if math.isfinite(years) else 0
    if not (0 < years < math.inf) or (steps_a_year and not steps):
        raise ModelError(f"must be finite and at least one time step, not {years:g}", "years")
    terms = PLAIN_TERMS + AVERAGED_TERMS
    if steps_a_year and steps < terms:
        kept = np.append(np.ones(steps), 0.5)
    else:
        binomial = [math.comb(AVERAGED_TERMS, k) / 2**AVERAGED_TERMS for k in range(AVERAGED_TERMS + 1)]
        kept = np.append(np.ones(PLAIN_TERMS - 1), np.cumsum(binomial)[::-1])
    kept[0] = 0.5
    order = np.arange(len(kept))
    line = DAMPING / 2 + 1j * np.pi * order
    weights = math.exp(DAMPING / 2) * (-1.0) ** order * kept
    if not steps_a_year:
        return Contour(jnp.asarray(line / years), jnp.asarray(weights / years))
    frequencies = np.expm1(line / steps) * steps_a_year
    return Contour(jnp.asarray(frequencies), jnp.asarray(weights * (steps_a_year + frequencies) / steps))
