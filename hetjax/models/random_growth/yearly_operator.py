"""The operator that moves any distribution through a whole year of steps at once.

As in equation C7, the result is the distribution moved as if there were no floor, plus what spreads from a
source at the floor. The first part is a convolution, so all the steps are one product of Fourier transforms.
The source is what keeps the mass above the floor right, and is found in the transform over time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.models.random_growth import matrices
from hetjax.models.random_growth.inversion import contour
from hetjax.models.random_growth.lattice import Lattice, WeightedSurvival
from hetjax.models.random_growth.walk import Walk


class YearlyOperator(NamedTuple):
    """The operator 𝕋 to the power of a year's steps."""

    waves: Array  # [wave number, to, from]: its action without a floor
    types: Array  # [to, from]: its action on the types' masses
    shortfall: Array  # from the nodes near the floor to what the floor lacks, at each frequency in time
    spread: Array  # from there to what the source has added by the end of the year

    def advance(self, survival: WeightedSurvival) -> WeightedSurvival:
        """Return the distribution one year after `survival`."""
        weighted, beyond = survival
        nodes, reach = len(weighted), self.shortfall.shape[1] // 2
        # The padding receives those who rise past the last node, and then those who sink through the floor.
        spectrum = jnp.fft.rfft(weighted, nodes + 2 * reach, axis=0)
        free = jnp.fft.irfft(matrices.apply(self.waves, spectrum), nodes + 2 * reach, axis=0)
        added = (self.spread @ (self.shortfall @ weighted[:reach].ravel())).reshape(reach, 2)
        moved = (
            (free[:nodes] + jnp.pad(added, ((0, nodes - reach), (0, 0)))).at[0].set(self.types @ weighted[0])
        )
        return WeightedSurvival(moved, self.waves[0].real @ beyond + free[nodes : nodes + reach].sum(axis=0))


def yearly_operator(walk: Walk, lattice: Lattice) -> YearlyOperator:
    """Return the operator that takes a year's steps of `walk` on the `lattice`."""
    walk, reach = lattice.discretized(walk), lattice.reach
    ring = lattice.nodes + 2 * reach
    generators = jnp.concatenate([walk.switching[None], _wave_generators(walk, np.fft.rfftfreq(ring))])
    yearly = jnp.eye(2)[None] + _compounded(generators * walk.time_step, walk.steps)

    frequencies, weights = contour(1, walk.steps)
    nearby = _wave_generators(walk, np.fft.fftfreq(2 * reach))
    # green[frequency, n, to, from] is the response n nodes above a source.
    green = jnp.fft.ifft(matrices.inverse(matrices.shifted(frequencies[:, None], nearby)), axis=1)
    type_resolvent = matrices.inverse(matrices.shifted(frequencies, walk.switching))
    lacking = jnp.concatenate([type_resolvent[:, None] - green[:, :1], -green[:, :reach:-1]], axis=1)
    source = matrices.inverse(green[:, :1]) * weights[:, None, None, None]
    shortfall = lacking.transpose(0, 2, 1, 3).reshape(-1, 2 * reach)
    spread = matrices.product(green[:, :reach], source).transpose(1, 2, 0, 3).reshape(2 * reach, -1)
    return YearlyOperator(
        yearly[1:],
        yearly[0].real,
        jnp.concatenate([shortfall.real, shortfall.imag]),
        jnp.concatenate([spread.real, -spread.imag], axis=1),
    )


def _wave_generators(walk: Walk, cycles_per_node: np.ndarray) -> Array:
    """Return the walk's generator for each wave in the distribution, given its `cycles_per_node`.

    A wave is a Pareto tail with the complex exponent 1 − iω/Δ.
    """
    steepness = np.expm1(walk.spacing - 2j * np.pi * cycles_per_node) / walk.spacing
    return walk.generator(jnp.asarray(steepness))


def _compounded(change: Array, steps: int) -> Array:
    """Return (I + change)^steps − I by repeated squaring. Leaving I out keeps a small change's digits."""

    def double(total: Array, digit: Array) -> tuple[Array, None]:
        total = 2 * total + matrices.product(total, total)
        return total + digit * (change + matrices.product(total, change)), None

    return jax.lax.scan(double, change, jnp.array([float(digit) for digit in f"{steps:b}"[1:]]))[0]
