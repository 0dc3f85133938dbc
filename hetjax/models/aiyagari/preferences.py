"""Risk aversion, the process of discount factors, and the disutility of work."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import Requirement, Section, parameter
from hetjax.engine.language.utility import OwnUtility, PowerUtility, marginal_utility_requirement
from hetjax.models.aiyagari.grid import Grid
from hetjax.numerics.markov import Chain, ar1_arrivals, birth_death, interpolated
from hetjax.numerics.quadrature import gauss_hermite

# The keys that a user's own Module may have too, with the same meaning.
_SHARED = ("beta_mean", "beta_persistence", "beta_innovation_sd", "frisch", "disutility")


class Preferences(Section):
    """The `[preferences]` table: risk aversion, a discount factor that may follow an AR(1), and hours."""

    crra: Array = parameter("relative risk aversion; 1 is log utility", within="(0, 30]")
    beta_mean: Array = parameter("the mean discount factor", within="(0, 1)")
    beta_persistence: Array = parameter("the discount factor's autocorrelation", 0.0, within="[0, 1)")
    beta_innovation_sd: Array | None = parameter("the sd of its innovation", None, within="[0, 1)")
    frisch: Array | None = parameter(
        "ν, the Frisch elasticity; hours are fixed without it", None, within="(0, 10]"
    )
    disutility: Array | None = parameter(
        "φ in φ n^(1+1/ν) / (1 + 1/ν); 1 if left out", None, within="(0, inf)"
    )

    def requirements(self) -> Iterator[Requirement]:
        if self.disutility is not None and self.frisch is None:
            raise ModelError("is required with disutility, as hours are fixed without it", "frisch")
        yield from ()

    def marginal_utility(self, consumption: Array) -> Array:
        """Return the marginal utility of each `consumption`."""
        return consumption**-self.crra

    def process(self, grid: Grid) -> Chain:
        """Return the Markov chain of discount factors, on the number of nodes that `grid` sets."""
        if self.beta_innovation_sd is None or grid.beta_nodes == 1:
            return Chain(self.beta_mean[None], jnp.ones((1, 1)), jnp.ones(1))
        nodes, weights = gauss_hermite(grid.beta_nodes)
        if grid.chains == "appendix":
            chain = interpolated(jnp.asarray(nodes), *ar1_arrivals(nodes, self.beta_persistence))
        else:
            chain = birth_death(nodes, weights, self.beta_persistence)
        sd = self.beta_innovation_sd / jnp.sqrt(1 - self.beta_persistence**2)
        return chain._replace(values=self.beta_mean + sd * nodes)


class LabourDisutility(NamedTuple):
    """The disutility of work, φ n^(1+1/ν) / (1 + 1/ν), where ν is `frisch` and φ is `disutility`."""

    frisch: Array
    disutility: Array | float

    def of(self, hours: Array) -> Array:
        """Return the disutility of working these `hours`."""
        power, working = 1 + 1 / self.frisch, hours > 0
        return jnp.where(working, self.disutility * jnp.where(working, hours, 1.0) ** power / power, 0.0)


def is_crra(preferences: Any) -> bool:
    """Return whether `preferences` have the built-in CRRA marginal utility, and not a user's own."""
    return getattr(type(preferences), "marginal_utility", None) is Preferences.marginal_utility


def utility_of(preferences: Any, typical: Array) -> PowerUtility | OwnUtility:
    """Return the utility function of `preferences`, whose consumption is of about the size `typical`."""
    return PowerUtility(preferences.crra) if is_crra(preferences) else OwnUtility(preferences, typical)


def has_hours(preferences: Any) -> bool:
    """Return whether households with these `preferences` choose their hours."""
    return getattr(preferences, "frisch", None) is not None


def labour_disutility_of(preferences: Any) -> LabourDisutility:
    """Return the disutility of work under `preferences`, which must have a Frisch elasticity."""
    disutility = getattr(preferences, "disutility", None)
    return LabourDisutility(preferences.frisch, 1.0 if disutility is None else disutility)


def as_table(preferences: Any) -> Preferences:
    """Return `preferences` as the built-in table, with the keys that a user's own Module shares.

    The table's `crra` means nothing if it stands for such a Module.
    """
    if isinstance(preferences, Preferences):
        return preferences
    try:
        if getattr(preferences, "beta_mean", None) is None:
            raise ModelError("is required, as a field of your Module", "beta_mean")
        shared = {key: getattr(preferences, key) for key in _SHARED if hasattr(preferences, key)}
        return Preferences(crra=jnp.ones(()), **shared)
    except ModelError as error:
        raise error.under("preferences") from None


def own_requirements(preferences: Any) -> Iterator[Requirement]:
    """Yield the requirements on a user's own Module of `preferences`."""
    yield Requirement(as_table(preferences).is_valid(), "preferences", "has a value out of range")
    yield marginal_utility_requirement(preferences, "preferences.marginal_utility")
