"""Transitions from a Pareto start in closed form: equations C4 and C7, and their continuous-time analogue."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr
from jax.typing import ArrayLike

from hetjax.models.random_growth import matrices
from hetjax.models.random_growth.inversion import Contour, contour
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.roots import modes
from hetjax.models.random_growth.walk import Walk


def mass_above(walk: Walk, start: ParetoMixture, log_wealth: ArrayLike, years: float) -> Array:
    """Return the mass by [..., type] at or above `log_wealth`, `years` after `start`.

    On a lattice, `log_wealth` must lie on its nodes.

    Equation C7 is the start's Pareto laws, reweighted by C8 and C9, plus a sum over the cohorts that have
    left the floor. Both parts can grow like e^(100 t) and cancel, so they are added in their transforms over
    time, where the first is a resolvent and the second is two Pareto modes.

    Args:
        walk: The law of motion, from `Economy.walk`.
        start: The distribution at the start.
        log_wealth: The levels, in logs of multiples of the floor.
        years: The time since the start.
    """
    return _mass_above(walk, start, jnp.asarray(log_wealth, float), contour(years, walk.steps))


@eqx.filter_jit
def _mass_above(walk: Walk, start: ParetoMixture, log_wealth: Array, span: Contour) -> Array:
    frequencies, weights = span
    resolvents = matrices.inverse(
        matrices.shifted(frequencies[:, None], walk.generator(walk.steepness(start.exponents)))
    )
    reweighted = jnp.swapaxes(matrices.apply(resolvents, start.weights.T), 1, 2)
    switching = matrices.inverse(matrices.shifted(frequencies, walk.switching))
    lacking = matrices.apply(switching, start.above(0.0)) - reweighted.sum(axis=2)
    _, exponents, vectors = (part[..., :2] for part in modes(walk, frequencies))
    from_floor = vectors * matrices.apply(matrices.inverse(vectors), lacking)[:, None]

    x = log_wealth[..., None, None]
    inherited = jnp.einsum("s,sjk,...k->...j", weights, reweighted, jnp.exp(-x[..., 0] * start.exponents))
    return (inherited + jnp.einsum("s,sjk,...sk->...j", weights, from_floor, jnp.exp(-x * exponents))).real


def brownian_above(
    log_wealth: ArrayLike, years: ArrayLike, *, drift: ArrayLike, sd: ArrayLike, exponent: ArrayLike
) -> Array:
    """Return P(log wealth ≥ x) for one type in continuous time, from a Pareto start (Appendix C2).

    With m = μt, v = σ²t and the stationary exponent ζ = −2μ/σ², the images of the start and of the floor give

        Φ((m − x)/√v) + e^(−ζx) Φ((−m − x)/√v) + e^(λm + λ²v/2) [e^(−λx) Φ((x − m − λv)/√v)
                                                                 − e^((λ − ζ)x) Φ((−x − m − λv)/√v)].

    Args:
        log_wealth: The level x, in logs of multiples of the floor.
        years: The time t since the start.
        drift: The drift μ of log wealth.
        sd: Its yearly standard deviation σ.
        exponent: The Pareto exponent λ of the start.
    """
    x, years, drift, sd, start = (jnp.asarray(a, float) for a in (log_wealth, years, drift, sd, exponent))
    mean, width, steady = drift * years, sd * jnp.sqrt(years), -2 * drift / sd**2
    tail_growth, tilted = start * mean + (start * width) ** 2 / 2, mean + start * width**2
    return (
        ndtr((mean - x) / width)
        + jnp.exp(-steady * x + log_ndtr((-mean - x) / width))
        + jnp.exp(tail_growth - start * x + log_ndtr((x - tilted) / width))
        - jnp.exp(tail_growth + (start - steady) * x + log_ndtr((-x - tilted) / width))
    )
