"""Means and inequality at each age, and within any group."""

import dataclasses
from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part
from hetjax.core.errors import ModelError
from hetjax.core.groups import POPULATION, RELATIVE_WEALTH
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.engine.language.iid_shocks import AfterShocks
from hetjax.engine.language.people import People, inequality


class Profile(Displayed, eqx.Module):
    """The life cycle in one period's cross-section.

    Attributes:
        ages: Each age, in years.
        moments: By age: its share of the `population`, each output's mean, mean `wealth`, that over
            everyone's (`relative_wealth`), and the inequality of wealth, which is NaN where there is none.
    """

    ages: Array
    moments: dict[str, Array]

    def tables(self) -> list[Table]:
        return [Table.of_columns("By age", {"age": self.ages, **self.moments})]


@part
def by_age(people: People) -> Profile:
    """Return the means and the inequality at each age among `people`."""
    if people.ages is None:
        raise ModelError("A profile by age needs a model with hj.Ages.")

    grid = people.grid and dataclasses.replace(people.grid, axis=people.axis - 1)

    def at_age(mass: Array, outputs: dict[str, Array], shocks: AfterShocks | None) -> dict[str, Array]:
        shocks = shocks and dataclasses.replace(shocks, ndim=mass.ndim)
        return moments_of(People(mass, outputs, grid, shocks=shocks), people)

    return Profile(jnp.array(people.ages), jax.vmap(at_age)(people.mass, people.outputs, people.shocks))


def aged(people: People, low: float, high: float) -> People:
    """Return `people` with no mass but that of those whose age in whole years is from `low` to `high`."""
    return dataclasses.replace(people, mass=people.mass * people.aged(low, high))


def moments_of(group: People, everyone: People) -> dict[str, Array]:
    """Return the moments of a `group` by name. Its masses are shares of `everyone`."""
    size = group.mass.sum()
    found = OrderedDict({POPULATION: size, **{name: group.mean(name) / size for name in group.names}})
    if not group.has_wealth:
        return found
    found["wealth"], overall = group.mean("wealth") / size, everyone.mean("wealth")
    found[RELATIVE_WEALTH] = found["wealth"] / overall
    # Less than this is only what a lottery's rounding leaves.
    return found | inequality(group, found, least=1e-6 * jnp.abs(overall))
