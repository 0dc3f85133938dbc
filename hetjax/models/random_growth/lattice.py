"""Any distribution of wealth by type, held on the nodes of a lattice."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.walk import Walk

# In log wealth. What returns from above this to the top 0.01% cut-off is under 1e-9 of what is there.
TOP = 32.0
# Continuous time is a lattice with steps too short to matter, and this many nodes to an sd of max_sd.
CONTINUOUS_STEPS, CONTINUOUS_NODES_PER_SD = 2**30, 350
MAX_NODES = 400_000


class WeightedSurvival(NamedTuple):
    """A distribution held as H[node, type], the wealth at a node times the mass at or above it.

    H is bounded wherever mean wealth is finite.
    """

    weighted: Array
    beyond: Array  # the sum of H over the infinitely many nodes above the last


@dataclasses.dataclass(frozen=True)
class Lattice:
    """A grid of `nodes` levels of log wealth from the floor up, on which a year's move is at most `reach`."""

    steps: int
    spacing: float
    nodes: int
    reach: int

    @classmethod
    def of(cls, steps: int, spacing: float, max_sd: float) -> "Lattice":
        """Return the lattice for a walk with these `steps` a year and this `spacing`, up to `max_sd`."""
        if not steps:
            steps, spacing = CONTINUOUS_STEPS, max_sd / CONTINUOUS_NODES_PER_SD
        reach = scipy.fft.next_fast_len(math.ceil((8 * max_sd + max_sd**2 + 0.5) / spacing) + 1, real=True)
        ring = scipy.fft.next_fast_len(max(math.ceil(TOP / spacing), reach) + 2 * reach, real=True)
        if ring > MAX_NODES:
            raise ModelError(
                f"and grid.max_sd need {ring:,} nodes for a transition, above the limit of {MAX_NODES:,}. "
                "Raise either.",
                "grid.time_step",
            )
        return cls(steps, spacing, ring - 2 * reach, reach)

    @property
    def log_wealth(self) -> np.ndarray:
        return self.spacing * np.arange(self.nodes)

    def discretized(self, walk: Walk) -> Walk:
        """Return `walk` with this lattice's time step and spacing."""
        return dataclasses.replace(walk, steps=self.steps, spacing=self.spacing)

    def within_reach(self, walk: Walk) -> Array:
        """Return whether a year's move stays within `reach` to seven sds, weighted by wealth or not."""
        return jnp.all(jnp.abs(walk.drift) + walk.sd**2 + 7 * walk.sd <= self.reach * self.spacing)

    def weighted_survival(self, start: Any, shares: Array) -> WeightedSurvival:
        """Return `start` on the lattice, from a `ParetoMixture` or a pair of `WealthDistribution`s.

        The pair holds one distribution for each type, and the types have these `shares`.
        """
        if isinstance(start, ParetoMixture):
            thinning = 1 - start.exponents
            weighted = jnp.exp(self.log_wealth[:, None] * thinning[None]) @ start.weights.T
            rest = jnp.exp(self.nodes * self.spacing * thinning) / -jnp.expm1(self.spacing * thinning)
            return WeightedSurvival(weighted, start.weights @ rest)
        above = jnp.stack([self._above(distribution) for distribution in start], axis=1)
        return WeightedSurvival(above * shares[None] * np.exp(self.log_wealth)[:, None], jnp.zeros(2))

    def masses(self, survival: WeightedSurvival) -> Array:
        """Return the mass by [node, type]. The last node holds the wealth above it, so the mean is exact."""
        per_wealth = np.exp(-self.log_wealth)[:, None]
        last = survival.weighted[-1:] - math.expm1(-self.spacing) * survival.beyond[None]
        mass = jnp.concatenate([-jnp.diff(survival.weighted * per_wealth, axis=0), last * per_wealth[-1:]])
        # Rounding leaves masses of -1e-17 where nobody is.
        return jnp.maximum(mass, 0.0)

    def _above(self, distribution: WealthDistribution) -> Array:
        """Return the share of `distribution` at or above each node.

        Each mass is first split between the nodes on either side of it, which keeps its wealth.
        """
        levels = jnp.exp(self.log_wealth)
        wealth, mass = jnp.asarray(distribution.wealth), jnp.asarray(distribution.mass)
        below = jnp.clip(jnp.floor(jnp.log(wealth) / self.spacing).astype(int), 0, self.nodes - 2)
        upper = mass * (wealth - levels[below]) / (levels[below + 1] - levels[below])
        placed = jnp.zeros(self.nodes).at[below].add(mass - upper).at[below + 1].add(upper)
        return jnp.cumsum(placed[::-1])[::-1] / mass.sum()


def start_requirements(distribution: WealthDistribution) -> list[Requirement]:
    """Return the requirements on a `distribution` from which a transition starts."""
    wealth, mass = jnp.asarray(distribution.wealth), jnp.asarray(distribution.mass)
    if wealth.ndim != 1 or wealth.shape != mass.shape:
        raise ModelError("needs one mass for each level of wealth", "start")
    on_lattice = jnp.all((wealth >= 1) & (wealth <= math.exp(TOP - 1)))
    whole = jnp.all(mass >= 0) & (jnp.abs(mass.sum() - 1) < 1e-6)
    return [
        Requirement(on_lattice, "start", f"needs wealth in multiples of the floor, from 1 to e^{TOP - 1:g}"),
        Requirement(whole, "start", "needs masses that are not negative and sum to 1"),
    ]
