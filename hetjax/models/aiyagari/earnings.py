"""Labour earnings: a persistent Markov state times an i.i.d. shock, each with mean 1."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, is_traced, parameter
from hetjax.models.aiyagari.grid import Grid
from hetjax.numerics.markov import Chain, ar1_arrivals, birth_death, interpolated, long_run, rouwenhorst
from hetjax.numerics.quadrature import gauss_hermite

# The share of people above each edge of the 17 cells.
_ABOVE = np.array([1, 0.99, 0.9, 0.75, 0.5, 0.25, 0.1, 0.075, 0.05, 0.025, *10.0 ** -np.arange(2, 9), 0])
_EDGES = np.array([-40.0, *(-NormalDist().inv_cdf(share) for share in _ABOVE[1:-1]), 40.0])
_WEIGHTS = -np.diff(_ABOVE)
_CELL_MEANS = -np.diff([NormalDist().pdf(edge) for edge in _EDGES]) / _WEIGHTS
_PARETO_SHARE = 0.1
_PARETO_EDGE = -NormalDist().inv_cdf(_PARETO_SHARE)


class EarningsProcess(NamedTuple):
    """Earnings are the wage times a persistent level times a transitory shock.

    Attributes:
        chain: The Markov chain of the persistent level.
        shocks: The values of the transitory shock.
        shock_weights: The chance of each.
    """

    chain: Chain
    shocks: Array
    shock_weights: Array

    @classmethod
    def of_chain(cls, levels: Array, transition: Array, masses: Array | None = None) -> "EarningsProcess":
        """The process of any Markov chain, scaled to mean 1, with no transitory shock.

        Args:
            levels: The earnings in each state.
            transition: The chance of moving from a row's state to a column's.
            masses: The starting share of each state, which settles the size of permanent types.
        """
        transition = transition / transition.sum(1, keepdims=True)
        start = jnp.ones(len(levels)) if masses is None else masses
        weights = start @ long_run(transition) / start.sum()
        return cls(Chain(levels / (weights @ levels), transition, weights), jnp.ones(1), jnp.ones(1))


class Earnings(Section):
    """The `[earnings]` table: a lognormal process, with a Pareto top if wanted, or a chain of your own."""

    persistence: Array | None = parameter("autocorrelation of log earnings", None, within="[0, 1)")
    persistent_sd: Array | None = parameter("their cross-sectional sd", None, within="[0, 5]")
    transitory_sd: Array | None = parameter("sd of the i.i.d. shock, in logs", None, within="[0, 5]")
    pareto: Array | None = parameter("tail exponent of the top tenth", None, within="(1, inf)")
    zero_probability: Array | None = parameter("chance of a year without earnings", None, within="[0, 1)")
    levels: Array | None = parameter("or your own chain's levels", None, within="[0, inf)", ndim=(1,))
    transition: Array | None = parameter("its transition matrix, rows summing to 1", None, ndim=(2,))
    masses: Array | None = parameter("shares of permanent types", None, within="[0, inf)", ndim=(1,))

    def process(self, grid: Grid) -> EarningsProcess:
        """The earnings process, on the numbers of states that `grid` sets."""
        if self.levels is not None and self.transition is not None:
            chain = EarningsProcess.of_chain(self.levels, self.transition, self.masses).chain
        elif self.persistent_sd is None:
            chain = Chain(jnp.ones(1), jnp.ones((1, 1)), jnp.ones(1))
        else:
            chain = self._gaussian_chain(grid, self.persistent_sd)
            chain = chain._replace(values=chain.values / (chain.weights @ chain.values))
        shocks, weights = jnp.ones(1), jnp.ones(1)
        if self.transitory_sd is not None:
            nodes, weights = map(jnp.asarray, gauss_hermite(grid.transitory_nodes))
            shocks = jnp.exp(self.transitory_sd * nodes)
        if self.zero_probability is not None:
            shocks = jnp.append(0.0, shocks)
            weights = jnp.append(self.zero_probability, (1 - self.zero_probability) * weights)
        return EarningsProcess(chain, shocks / (weights @ shocks), weights)

    def _gaussian_chain(self, grid: Grid, sd: Array) -> Chain:
        persistence = jnp.zeros(()) if self.persistence is None else self.persistence
        if grid.rouwenhorst_states is not None:
            chain = rouwenhorst(grid.rouwenhorst_states, persistence)
            return chain._replace(values=self._level(chain.values, sd))
        if grid.chains == "appendix":
            arrivals, probabilities = ar1_arrivals(_CELL_MEANS, persistence)
            spread = jnp.maximum(sd, 1e-4)  # levels must differ to interpolate between them
            nodes = self._level(jnp.asarray(_CELL_MEANS), spread)
            chain = interpolated(nodes, self._level(arrivals, spread), probabilities)
        else:
            chain = birth_death(_CELL_MEANS, _WEIGHTS, persistence)
        return chain._replace(values=self._cell_levels(sd))

    def _level(self, z: Array, sd: Array) -> Array:
        """ψ at `z` standard deviations."""
        if self.pareto is None:
            return jnp.exp(sd * z)
        tail = sd * _PARETO_EDGE - jnp.log(ndtr(-z) / _PARETO_SHARE) / self.pareto
        return jnp.exp(jnp.where(z > _PARETO_EDGE, tail, sd * z))

    def _cell_levels(self, sd: Array) -> Array:
        """The mean of ψ over each cell."""
        lognormal = -jnp.exp(sd**2 / 2) * jnp.diff(ndtr(sd - _EDGES)) / _WEIGHTS
        if self.pareto is None:
            return lognormal
        power = 1 - 1 / self.pareto
        held = jnp.append(jnp.exp(power * np.log(_ABOVE[:-1] / _PARETO_SHARE)), 0.0)
        tail = -jnp.exp(sd * _PARETO_EDGE) * _PARETO_SHARE * jnp.diff(held) / (power * _WEIGHTS)
        return jnp.where(_ABOVE[:-1] <= _PARETO_SHARE, tail, lognormal)

    def requirements(self) -> Iterator[Requirement]:
        risks = (self.persistent_sd, self.transitory_sd, self.zero_probability, self.levels)
        if self.levels is not None or self.transition is not None:
            yield from self._chain_requirements()
        elif all(risk is None for risk in risks):
            raise ModelError("or another source of earnings risk is required", "persistent_sd")
        elif self.masses is not None:
            raise ModelError("needs a chain of your own, in levels and transition", "masses")
        elif self.persistent_sd is None and not (self.persistence is None and self.pareto is None):
            raise ModelError("is required with persistence or pareto", "persistent_sd")

    def _chain_requirements(self) -> Iterator[Requirement]:
        levels, transition = self.levels, self.transition
        if levels is None or transition is None:
            raise ModelError("and transition must be given together", "levels")
        for name in ("persistence", "persistent_sd", "pareto"):
            if getattr(self, name) is not None:
                raise ModelError("cannot be used with levels: remove it, or replace it by None", name)
        states = len(levels)
        if transition.shape != (states, states) or states > 1000:
            raise ModelError(f"must be {states} by {states}, as the levels are (at most 1000)", "transition")
        if self.masses is not None and len(self.masses) != states:
            raise ModelError(f"must have {states} entries, one for each level", "masses")
        with jax.ensure_compile_time_eval():
            # Four printed digits can leave each entry 5e-5 off, but such errors rarely add up.
            bad = (transition < 0).any(1) | (abs(transition.sum(1) - 1) > min(5.1e-5 * states, 9e-4))
            found = [Requirement(~bad, "transition", "" if is_traced(bad) else _row_problem(transition, bad))]
            found.append(Requirement(levels.max() > 0, "levels", "must not all be zero"))
            reach = jnp.linalg.matrix_power((transition + jnp.eye(states)) / 2, 1024) > 0
            lasting = (reach <= reach.T).all(1)
            if self.masses is not None:
                found.append(Requirement(self.masses.sum() > 0, "masses", "must not all be zero"))
                lasting &= self.masses @ reach > 0
            else:
                problem = "has no unique stationary law: give the sizes of its permanent types in masses"
                found.append(Requirement(reach.all(0).any(), "transition", problem))
            problem = "leads everyone to an absorbing state with no earnings, so nothing is produced"
            found.append(Requirement(lasting @ levels > 0, "transition", problem))
        yield from found


def _row_problem(transition: Array, bad: Array) -> str:
    matrix, row = np.asarray(transition), int(np.argmax(bad))
    where = f"row {row} (counting from 0)"
    if matrix[row].min() < 0:
        return f"has a negative entry in {where}"
    transposed = (
        " Its columns sum to 1: is it transposed?" if np.allclose(matrix.sum(0), 1, atol=1e-3) else ""
    )
    return f"must have rows that sum to 1, but {where} sums to {matrix[row].sum():.6g}.{transposed}"
