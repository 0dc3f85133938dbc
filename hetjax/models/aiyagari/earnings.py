"""Labour earnings: a persistent Markov state times an i.i.d. shock, each with mean 1."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, parameter
from hetjax.engine.language.chain_checks import matrix_requirements
from hetjax.models.aiyagari.grid import Grid
from hetjax.numerics.markov import Chain, long_run, rouwenhorst
from hetjax.numerics.pareto_lognormal import ParetoLognormal
from hetjax.numerics.quadrature import gauss_hermite


class EarningsProcess(NamedTuple):
    """A process for earnings, which are the wage times a persistent level times a transitory shock.

    The level and the shock must each have a mean of 1, since firms hire one unit of labour if hours are
    fixed.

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
        """Return the process of any Markov chain, scaled to mean 1, with no transitory shock.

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
    """The `[earnings]` table: a lognormal process with an optional Pareto top, or a chain of your own."""

    persistence: Array | None = parameter("autocorrelation of log earnings", None, within="[0, 1)")
    persistent_sd: Array | None = parameter("their cross-sectional sd", None, within="[0, 5]")
    transitory_sd: Array | None = parameter("sd of the i.i.d. shock, in logs", None, within="[0, 5]")
    pareto: Array | None = parameter("tail exponent of the top tenth", None, within="(1, inf)")
    zero_probability: Array | None = parameter("chance of a year without earnings", None, within="[0, 1)")
    levels: Array | None = parameter("or your own chain's levels", None, within="[0, inf)", ndim=(1,))
    transition: Array | None = parameter("its transition matrix, rows summing to 1", None, ndim=(2,))
    masses: Array | None = parameter("shares of permanent types", None, within="[0, inf)", ndim=(1,))

    def process(self, grid: Grid) -> EarningsProcess:
        """Return the earnings process, on the numbers of states that `grid` sets."""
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
        """Return the chain that discretizes an AR(1) in log earnings with the cross-sectional `sd`."""
        persistence = jnp.zeros(()) if self.persistence is None else self.persistence
        law = ParetoLognormal(sd, self.pareto)
        if grid.rouwenhorst_states is None:
            return law.chain_of_cells(persistence, reversible=grid.chains == "reversible")
        chain = rouwenhorst(grid.rouwenhorst_states, persistence)
        return chain._replace(values=law.level(chain.values))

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
        with jax.ensure_compile_time_eval():
            found, lasting = matrix_requirements(transition, len(levels), self.masses)
            found.append(Requirement(levels.max() > 0, "levels", "must not all be zero"))
            problem = "leads everyone to an absorbing state with no earnings, so nothing is produced"
            found.append(Requirement(lasting @ levels > 0, "transition", problem))
        yield from found
