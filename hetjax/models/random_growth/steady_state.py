"""The stationary distribution in closed form (Appendices C4 and D), and its moments (Appendix E)."""

import dataclasses
from collections import OrderedDict
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.distribution import TOP_GROUPS
from hetjax.core.errors import ModelError
from hetjax.core.results import Solution
from hetjax.core.schema import is_traced
from hetjax.core.status import Status, first_failure
from hetjax.models.random_growth import matrices, mobility
from hetjax.models.random_growth.inversion import contour
from hetjax.models.random_growth.mixture import ParetoMixture
from hetjax.models.random_growth.parameters import Parameters
from hetjax.models.random_growth.roots import NEGLIGIBLE_RATE, stationary_roots
from hetjax.models.random_growth.walk import Walk
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

# The paper's stand-in for the Forbes 400, and the years from its list of 1983 to that of 2017.
FORBES_400, FORBES_YEARS = 3e-6, 34

_persistence, _self_made = eqx.filter_jit(mobility.persistence), eqx.filter_jit(mobility.self_made)


class SteadyState(Solution):
    """The stationary distribution, and how dynasties move within it.

    Attributes:
        distribution: The distribution of wealth by type, in multiples of the floor.
        walk: The law of motion of log wealth.
        economy: The model that was solved.
    """

    distribution: ParetoMixture = eqx.field(kw_only=True)
    walk: Walk = eqx.field(kw_only=True)
    economy: Any = eqx.field(default=None, kw_only=True)

    def by_rank(self, rank: ArrayLike) -> dict[str, Array]:
        """Return `family_share`, `growth`, `sd` and `excess_kurtosis` at each `rank` in [0, 1)."""
        cutoff = self._cutoff(1 - jnp.asarray(rank, float), "rank must be in [0, 1)")
        return mobility.growth_moments(self.walk, self.distribution.density(cutoff))

    def persistence(self, fraction: ArrayLike, years: float) -> Array:
        """Return the share of the richest `fraction` who are in that group again `years` later."""
        return _persistence(
            self.walk, self.distribution, self._group(fraction), contour(years, self.walk.steps)
        )

    def self_made(self, fraction: ArrayLike, years: float) -> Array:
        """Return the share of the richest `fraction` who were at the floor within the last `years`."""
        return _self_made(
            self.walk, self.distribution, self._group(fraction), contour(years, self.walk.steps)
        )

    @property
    def warnings(self) -> list[str]:
        exponent = float(self.moments["pareto_exponent"])
        if exponent > 1:
            return []
        return [
            f"The Pareto exponent is {exponent:.4g}. At 1 or less mean wealth is infinite, so wealth shares "
            "and the Gini coefficient do not exist."
        ]

    def explain(self) -> str:
        status = Status.of(self.status)
        if status == Status.NO_STATIONARY_DISTRIBUTION:
            return no_stationary_message(self.diagnostics["drift"])
        if status == Status.DISTRIBUTION_NOT_CONVERGED:
            return "The exponent is too near 0 to resolve. Lower family.growth, or raise family.exit_rate."
        return super().explain()

    def _group(self, fraction: ArrayLike) -> Array:
        """Return the log wealth above which the richest `fraction` lie, which must be one number."""
        if jnp.ndim(fraction):
            raise ModelError("must be one number; use jax.vmap for several groups", "fraction")
        return self._cutoff(fraction, "fraction must be in (0, 1]")

    def _cutoff(self, fraction: ArrayLike, problem: str) -> Array:
        if not is_traced(fraction) and not np.all((np.asarray(fraction) > 0) & (np.asarray(fraction) <= 1)):
            raise ModelError(problem)
        return _cutoff(self.distribution, jnp.asarray(fraction, float))


_cutoff = eqx.filter_jit(ParetoMixture.cutoff)


def no_stationary_message(drift: Array) -> str:
    """Return the message for an economy whose log wealth has this `drift`, and so never settles."""
    return (
        f"Log wealth drifts by {float(drift):+.4g} a year, so there is no stationary distribution. The "
        "population's mean of growth - sd**2 / 2 must be negative, and each type's if exit_rate is 0. "
        "Lower family.growth or diversified.growth."
    )


def long_run_walk(walk: Walk) -> Walk:
    """Return the walk of the long run, in which a type that has died out plays no part."""
    extinct = walk.shares[0] == 0
    drift, sd = (jnp.where(extinct, values[1], values) for values in (walk.drift, walk.sd))
    return dataclasses.replace(walk, drift=drift, sd=sd).with_fast_switching(extinct)


def long_run_drift(walk: Walk) -> Array:
    """Return the long-run drift of log wealth.

    A stationary distribution exists if and only if it is negative.
    """
    return jnp.where(walk.leaving.sum() > 0, walk.shares @ walk.drift, walk.drift.max())


def stationary(walk: Walk) -> tuple[ParetoMixture, Array]:
    """Return the stationary distribution of a `long_run_walk`, and the relative error in its equations."""
    # Permanent types with the same exponent make a double root; any switching gives the same distribution.
    alone = -walk.drift / walk.diffusion
    double = (walk.leaving.sum() < NEGLIGIBLE_RATE) & (jnp.ptp(alone) < 1e-7 * alone[0])
    # It does not give the same derivatives, and the smaller root has none.
    walk = nan_derivatives(walk.with_fast_switching(double), walk, double)
    roots = stationary_roots(walk)
    # Equations E7 and E8 reduce to b_j = ψ_j(a) / (ψ_j(a) − ψ_j(b)).
    slow, fast = walk.tail_growth(roots)
    weights = (walk.shares / (slow - fast))[:, None] * jnp.stack([-fast, slow], axis=1)
    residual = jnp.abs(matrices.apply(walk.generator(roots), weights.T)).max(axis=1)
    scale = jnp.abs(walk.drift).max() * roots + walk.diffusion.max() * roots**2 + walk.leaving.sum()
    error = nan_derivatives(stop_gradient(residual / scale).max(), walk)
    return ParetoMixture(walk.exponent(roots), weights, walk.spacing), error


@eqx.filter_jit
def steady_state(economy: Parameters) -> SteadyState:
    """Return the steady state of `economy`, with its moments, diagnostics and status."""
    walk = long_run_walk(economy.walk())
    distribution, residual = stationary(walk)
    cutoffs = distribution.cutoff(jnp.array([*TOP_GROUPS.values(), 0.5, FORBES_400]))
    *top_shares, top_half, _ = distribution.share_above(cutoffs)
    places = jnp.stack([0.0, cutoffs[list(TOP_GROUPS).index("top_0_01")], cutoffs[-1]])
    # The floor, the top 0.01% cut-off, that of the Forbes 400, and the limit at the very top.
    mixes = jnp.concatenate([distribution.density(places), distribution.weights[:, :1].T])
    local = mobility.growth_moments(walk, mixes)
    moments = {
        "pareto_exponent": distribution.exponents[0],
        **dict(zip(TOP_GROUPS, top_shares, strict=True)),
        "bottom_50": 1 - top_half,
        "gini": distribution.gini(),
        "growth_gap": local["growth"][3] - local["growth"][0],
        "sd_bottom": local["sd"][0],
        "sd_top": local["sd"][1],
        "excess_kurtosis": local["excess_kurtosis"][2],
        "persistence_34": mobility.persistence(
            walk, distribution, cutoffs[-1], contour(FORBES_YEARS, walk.steps)
        ),
        "family_share_bottom": local["family_share"][0],
        "family_share_top": local["family_share"][1],
    }
    drift = long_run_drift(walk)
    status = first_failure(
        (economy.is_valid(), Status.INVALID_PARAMETERS),
        (drift < 0, Status.NO_STATIONARY_DISTRIBUTION),
        ((residual < 1e-9) & jnp.isfinite(cutoffs).all(), Status.DISTRIBUTION_NOT_CONVERGED),
    )
    diagnostics = {"residual": residual, "drift": drift, "second_exponent": distribution.exponents[1]}
    # JAX sorts the keys of a plain dict.
    return SteadyState(
        OrderedDict(moments),
        status=status,
        diagnostics=diagnostics,
        distribution=distribution,
        walk=walk,
        economy=economy,
    )
