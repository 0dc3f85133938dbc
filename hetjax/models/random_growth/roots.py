"""The Pareto tails that the walk reproduces: at rest (equation C13), and at each complex frequency."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.models.random_growth import matrices
from hetjax.models.random_growth.walk import Walk
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives
from hetjax.numerics.roots import separate_roots

# Types that switch more slowly than this are as good as permanent.
NEGLIGIBLE_RATE = 1e-10


def characteristic(v: Array, walk: Walk) -> Array:
    """Return the quartic of equation C13 at the steepness `v`, with its root at v = 0 divided out."""
    flux = walk.drift + walk.diffusion * v[..., None]
    switching = flux[..., 0] * walk.leaving[1] + flux[..., 1] * walk.leaving[0]
    return walk.persistence * v * flux[..., 0] * flux[..., 1] - (1 + v * walk.spacing) * switching


def stationary_roots(walk: Walk) -> Array:
    """Return the two positive roots of `characteristic`, the smaller first. The third is not positive."""
    fixed = stop_gradient(walk)
    drift, diffusion, entering = fixed.drift, fixed.diffusion, fixed.leaving[::-1]
    lead = fixed.persistence * diffusion.prod()
    a = (fixed.persistence * drift @ diffusion[::-1] - fixed.spacing * entering @ diffusion) / lead
    b = (fixed.persistence * drift.prod() - entering @ (diffusion + fixed.spacing * drift)) / lead
    c = -entering @ drift / lead
    # Viète's formula gives the largest root. Dividing it out keeps the digits of much smaller ones.
    radius = jnp.sqrt(a**2 - 3 * b) / 3
    angle = jnp.arccos(jnp.clip((a * b / 6 - a**3 / 27 - c / 2) / radius**3, -1, 1))
    largest = 2 * radius * jnp.cos(angle / 3) - a / 3
    lowest, middle = _quadratic_roots((b + c / largest) / largest, -c / largest)

    def polish(_: Array, roots: Array) -> Array:
        # Newton's method with the curvature kept, which also tells apart two roots that nearly coincide.
        value, slope = jax.value_and_grad(lambda v: characteristic(v, fixed) / (lead * (v - lowest)))(
            roots[0]
        )
        return roots[0] + _quadratic_roots(-slope, value)

    return separate_roots(characteristic, jax.lax.fori_loop(0, 2, polish, jnp.stack([middle, largest])), walk)


def _quadratic_roots(total: Array, product: Array) -> Array:
    """Return the two numbers with this sum and product, in order, without cancellation."""
    far = (total + jnp.copysign(jnp.sqrt(jnp.maximum(total**2 - 4 * product, 0.0)), total)) / 2
    return jnp.stack([jnp.minimum(far, product / far), jnp.maximum(far, product / far)])


class Modes(NamedTuple):
    """The solutions e^{st − ζx} · vector of the walk away from the floor. The first two fall with wealth."""

    steepness: Array  # [frequency, mode]
    exponents: Array  # ζ[frequency, mode]
    vectors: Array  # [frequency, type, mode]


def modes(walk: Walk, frequencies: Array) -> Modes:
    """Return the four modes at each frequency s, which must have a positive real part or |1 + s Δt| > 1."""
    twins = (jnp.ptp(walk.drift) + jnp.ptp(walk.sd) < NEGLIGIBLE_RATE) & (
        walk.leaving.sum() < NEGLIGIBLE_RATE
    )
    walk = nan_derivatives(walk.with_fast_switching(twins), walk, twins)
    roots = separate_roots(_dispersion, _all_roots(*stop_gradient((walk, frequencies))), (walk, frequencies))
    singular = matrices.shifted(frequencies[:, None], walk.generator(roots))
    # Both columns of a singular matrix's adjugate span its null space, but one may vanish.
    columns = matrices.adjugate(singular)
    sizes = jnp.abs(stop_gradient(columns)).sum(axis=-2, keepdims=True)
    vectors = jnp.where(sizes[..., 0] > sizes[..., 1], columns[..., 0], columns[..., 1]) / sizes.max(axis=-1)
    return Modes(roots, walk.exponent(roots), jnp.swapaxes(vectors, 1, 2))


def _dispersion(v: Array, parameters: tuple[Walk, Array]) -> Array:
    """Return det(s I − L(v)) cleared of its denominator, which is a quartic in `v`."""
    walk, frequencies = parameters
    singular = matrices.shifted(frequencies[:, None], walk.generator(v))
    return matrices.determinant(singular) * (1 + v * walk.spacing) ** 2


def _all_roots(walk: Walk, frequencies: Array) -> Array:
    """Return the four roots of `_dispersion` at each frequency, or NaN if they do not converge.

    Durand and Kerner's iteration finds them, from near the roots that each type would have alone.
    """
    rate = frequencies[:, None] + walk.leaving
    middle = rate * walk.spacing - walk.drift
    gap = jnp.sqrt(middle**2 + 4 * walk.diffusion * rate)
    alone = jnp.concatenate([(middle + sign * gap) / (2 * walk.diffusion) for sign in (1, -1)], axis=1)
    lead = walk.persistence * walk.diffusion.prod()

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        roots, _, count = state
        apart = (roots[:, :, None] - roots[:, None, :] + jnp.eye(4)).prod(axis=2)
        change = _dispersion(roots, (walk, frequencies)) / (lead * apart)
        return roots - change, jnp.abs(change / roots).max(), count + 1

    start = alone * (1 + 0.01j * jnp.arange(1, 5)), jnp.ones(()), jnp.int32(0)
    roots, change, _ = jax.lax.while_loop(lambda state: (state[1] > 1e-13) & (state[2] < 200), improve, start)
    falling = roots.real + walk.spacing * jnp.abs(roots) ** 2 / 2
    roots = jnp.take_along_axis(roots, jnp.argsort(-falling, axis=1), axis=1)
    return jnp.where(change < 1e-10, roots, jnp.nan)
