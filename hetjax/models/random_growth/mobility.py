"""Movement through the stationary distribution: who stays at the top, who came from the floor, how fast.

The first two are exact. Transformed over time, the walk is solved by four Pareto modes, whose weights
follow from the conditions at the floor and at the group's cut-off.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.models.random_growth import matrices
from hetjax.models.random_growth.inversion import Contour
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.roots import modes
from hetjax.models.random_growth.walk import Walk
from hetjax.numerics.interpolation import monotone_cubic


def growth_moments(walk: Walk, mass: Array) -> dict[str, Array]:
    """Return the moments of a year's growth among dynasties with this `mass` by type (E12 to E15)."""
    mix = mass / mass.sum(axis=-1, keepdims=True)
    drift, variance = walk.drift, walk.sd**2
    second = mix @ (drift**2 + variance)
    fourth = mix @ (drift**4 + 6 * drift**2 * variance + 3 * variance**2)
    return {
        "family_share": mix[..., 0],
        "growth": mix @ (drift + variance / 2),
        "sd": jnp.sqrt(second - (mix @ drift) ** 2),
        "excess_kurtosis": fourth / second**2 - 3,
    }


def persistence(walk: Walk, steady: ParetoMixture, cutoff: Array, span: Contour) -> Array:
    """Return the share of those above log wealth `cutoff` who are above it again a `span` later."""
    frequencies, weights = span
    steepness, exponents, vectors = modes(walk, frequencies)
    falling, rising = vectors[..., :2], vectors[..., 2:]
    slopes = (steepness / (1 + steepness * walk.spacing))[:, None]
    # The cohort's survival function starts flat below the cut-off, and stationary above it. The modes that
    # spread from that kink are those that make both sides meet in level and in slope.
    falling_slope = matrices.product(falling * slopes[..., :2], matrices.inverse(falling))
    matching = matrices.inverse(rising * slopes[..., 2:] - matrices.product(falling_slope, rising))
    switching = matrices.inverse(matrices.shifted(frequencies, walk.switching))

    def staying(x: Array) -> Array:
        size = steady.above(x).sum()
        cohort, density = steady.above(x) / size, steady.density(x) / size
        flat = matrices.apply(switching, cohort)
        jump = cohort / frequencies[:, None] - flat
        sinking = matrices.apply(
            matching, density / frequencies[:, None] - matrices.apply(falling_slope, jump)
        )
        at_floor = matrices.apply(rising, sinking * jnp.exp(exponents[:, 2:] * x))
        echo = matrices.apply(matrices.inverse(falling), at_floor) * jnp.exp(-exponents[:, :2] * x)
        level = flat + matrices.apply(rising, sinking) - matrices.apply(falling, echo)
        return (weights @ level.sum(axis=1)).real

    return jnp.clip(_between_nodes(staying, cutoff, walk.spacing), 0.0, 1.0)


def self_made(walk: Walk, steady: ParetoMixture, cutoff: Array, span: Contour) -> Array:
    """Return the share of those above log wealth `cutoff` who were at the floor within the last `span`."""
    frequencies, weights = span
    steepness, exponents, vectors = (part[..., :2] for part in modes(walk, frequencies))
    # Their density starts at zero above the floor, and at the floor is everyone's.
    risen = matrices.apply(matrices.inverse(vectors), steady.density(0.0) / frequencies[:, None])
    totals = vectors.sum(axis=1) * risen * (1 + steepness * walk.spacing) / steepness

    def share(x: Array) -> Array:
        return (weights @ (totals * jnp.exp(-exponents * x)).sum(axis=1)).real / steady.above(x).sum()

    return jnp.clip(_between_nodes(share, cutoff, walk.spacing), 0.0, 1.0)


def _between_nodes(statistic: Callable[[Array], Array], x: Array, spacing: float) -> Array:
    """Return a `statistic` at log wealth `x`, interpolated from the four nearest nodes.

    Complex modes mean nothing between a lattice's nodes, so it cannot be evaluated there.
    """
    if not spacing:
        return statistic(x)
    nodes = (jnp.maximum(jnp.floor(x / spacing) - 1, 0) + jnp.arange(4)) * spacing
    return monotone_cubic(x, nodes, jax.vmap(statistic)(nodes))
