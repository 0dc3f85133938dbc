"""Social welfare: the lifetime utility of everyone, added up with weights by wealth."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import ModelError
from hetjax.core.groups import wealth_group
from hetjax.core.ranks import RANKS, checked_ranks, group_names
from hetjax.core.results import Displayed
from hetjax.core.table import Table
from hetjax.engine.language.people import People
from hetjax.numerics.bracketed import bracketed_root

# The log of the largest factor on consumption that is looked for.
_WIDEST = 5.0


class LifetimeUtility(eqx.Module):
    """Lifetime utility by state, times `power`, which is 1 − γ."""

    of_consumption: Array
    of_the_rest: Array
    years: Array  # the discounted number that are left to live
    power: Array
    exponent: Array  # of consumption in `of_consumption`
    people: People

    def level(self, weights: Array, log_factor: Any = 0.0, rest: float = 1.0) -> Array:
        """Return mean utility a year under these `weights`, with consumption times a factor.

        CRRA utility's constant counts only as far as it differs among people, as it would swamp the rest.
        """
        mass, own = self.people.mass * weights, self.of_consumption * jnp.exp(self.exponent * log_factor)
        constant = self.years * (1 / self.power - 1 / self.power.ravel()[0])
        return (mass * ((own + rest * self.of_the_rest) / self.power - constant)).sum() / (
            mass * self.years
        ).sum()

    def certain_consumption(self) -> Array:
        """Return the mean of the constant consumption that each person would take in place of their own."""
        certain = jnp.exp(jnp.log(self.of_consumption / self.years) / self.exponent)
        return (self.people.mass * certain).sum() / self.people.mass.sum()


class SocialWeights(NamedTuple):
    """The weight of each person in each of the groups between `ranks`."""

    ranks: tuple[float, ...] = (0.0, 1.0)
    weights: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, given: Mapping[Any, float] | None) -> "SocialWeights":
        """Return the weights that are `given` for groups such as "p0_p50" or (0, 0.5).

        Everyone else has a weight of 1.
        """
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise ModelError('must map wealth groups to weights, as in {"p0_p50": 2}', "weights")
        groups = {_group(name): weight for name, weight in given.items()}
        ranks = tuple(sorted({0.0, 1.0, *(rank for ends in groups for rank in ends)}))
        cells = list(zip(ranks, ranks[1:], strict=False))
        if len(groups) < len(given) or not groups.keys() <= set(cells):
            raise ModelError("has groups that overlap", "weights")
        weights = [groups.get(cell, 1.0) for cell in cells]
        if not (
            all(isinstance(it, float | int | np.number) and 0 <= it < np.inf for it in weights)
            and any(weights)
        ):
            raise ModelError("must be finite numbers, not negative and not all zero", "weights")
        return cls(ranks, tuple(map(float, weights)))

    def by_state(self, people: People) -> Array:
        """Return the weight of each state among `people`."""
        if len(self.weights) == 1:
            return jnp.ones(())
        return jnp.tensordot(jnp.array(self.weights), people.groups(self.ranks), 1)


class SocialGain(Displayed, eqx.Module):
    """The gain from a reform, as the fraction by which everyone's consumption would have to rise instead.

    Attributes:
        total: The gain in social welfare. One plus it is the product of one plus each of the next two.
        efficiency: The part due to the mean of each household's certain consumption, and to leisure.
        redistribution: The part due to how that certain consumption is shared, under the social weights.
        by_group: The gain of each wealth group. Between steady states, these are not the same people.
        ranks: The ranks in wealth between which the groups lie.
    """

    total: Array
    efficiency: Array
    redistribution: Array
    by_group: Array
    ranks: tuple[float, ...] = eqx.field(static=True)

    def tables(self) -> list[Table]:
        parts = {name: getattr(self, name) for name in ("total", "efficiency", "redistribution")}
        groups = {"wealth percentile": group_names(self.ranks), "gain": self.by_group}
        return [Table.of_values("Social gain", parts, "part"), Table.of_columns("Gain by wealth", groups)]


def gain(before: LifetimeUtility, after: LifetimeUtility, weights: SocialWeights, rest: float = 1.0) -> Array:
    """Return the rise in everyone's consumption `before` that would give the social welfare `after`.

    `rest` is the weight on utility other than that of consumption.
    """
    return _equivalent(before, after, weights.by_state(before.people), weights.by_state(after.people), rest)


@compiled
def social_gain(
    before: LifetimeUtility, after: LifetimeUtility, weights: SocialWeights, ranks: Sequence[float] = RANKS
) -> SocialGain:
    """Return the gain in social welfare, split into efficiency and redistribution, and by wealth.

    The split is that of Bénabou, "Tax and Education Policy in a Heterogeneous-Agent Economy".
    """
    total, of_consumption = (gain(before, after, weights, rest) for rest in (1.0, 0.0))
    shared = (1 + of_consumption) * before.certain_consumption() / after.certain_consumption()
    groups = [utility.people.groups(ranks) for utility in (before, after)]
    by_group = jax.vmap(lambda old, new: _equivalent(before, after, old, new, 1.0))(*groups)
    return SocialGain(total, (1 + total) / shared - 1, shared - 1, by_group, tuple(ranks))


def _equivalent(
    before: LifetimeUtility, after: LifetimeUtility, old: Array, new: Array, rest: float
) -> Array:
    wanted = after.level(new, rest=rest)
    log = bracketed_root(lambda log: before.level(old, log, rest) - wanted, -_WIDEST, _WIDEST, tolerance=1e-6)
    return jnp.expm1(log)


def _group(name: Any) -> tuple[float, ...]:
    found = wealth_group(f"weight_{name}") if isinstance(name, str) else None
    if found is None and not (isinstance(name, tuple) and len(name) == 2):
        raise ModelError(f'has {name!r}, which is no group such as "p0_p50" or (0, 0.5)', "weights")
    return found[1] if found else checked_ranks(name)
