"""Risk aversion, and the process of discount factors."""

import jax.numpy as jnp
from jax import Array

from hetjax.core.schema import Section, parameter
from hetjax.models.aiyagari.grid import Grid
from hetjax.numerics.markov import Chain, ar1_arrivals, birth_death, interpolated
from hetjax.numerics.quadrature import gauss_hermite


class Preferences(Section):
    """The `[preferences]` table: risk aversion, and a discount factor that may follow an AR(1)."""

    crra: Array = parameter("relative risk aversion; 1 is log utility", within="(0, 30]")
    beta_mean: Array = parameter("the mean discount factor", within="(0, 1)")
    beta_persistence: Array = parameter("the discount factor's autocorrelation", 0.0, within="[0, 1)")
    beta_innovation_sd: Array | None = parameter("the sd of its innovation", None, within="[0, 1)")

    def process(self, grid: Grid) -> Chain:
        """The Markov chain of discount factors, on the number of nodes that `grid` sets."""
        if self.beta_innovation_sd is None or grid.beta_nodes == 1:
            return Chain(self.beta_mean[None], jnp.ones((1, 1)), jnp.ones(1))
        nodes, weights = gauss_hermite(grid.beta_nodes)
        if grid.chains == "appendix":
            chain = interpolated(jnp.asarray(nodes), *ar1_arrivals(nodes, self.beta_persistence))
        else:
            chain = birth_death(nodes, weights, self.beta_persistence)
        sd = self.beta_innovation_sd / jnp.sqrt(1 - self.beta_persistence**2)
        return chain._replace(values=self.beta_mean + sd * nodes)
