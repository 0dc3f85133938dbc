"""A response of households, split by the price that causes it and by wealth."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.ranks import group_names
from hetjax.core.results import Displayed
from hetjax.core.table import Table


class Channels(Displayed, eqx.Module):
    """The result of `Jacobians.split`: changes in levels, with the period on the first axis of each array.

    Attributes:
        by_cause: The effect of each price that households read, and of each shocked parameter that they do.
        by_cause_and_wealth: The same effects on the mean in each wealth group, by [period, group]. People are
            ranked anew in each period.
        direct_causes: The causes that count as direct.
        ranks: The ranks in wealth between which the groups lie.
    """

    by_cause: dict[str, Array]
    by_cause_and_wealth: dict[str, Array]
    direct_causes: tuple[str, ...] = eqx.field(static=True)
    ranks: tuple[float, ...] = eqx.field(static=True)

    @property
    def total(self) -> Array:
        """The whole response."""
        return jnp.array(list(self.by_cause.values())).sum(0)

    @property
    def direct(self) -> Array:
        """The effect of the direct causes."""
        return sum((self.by_cause[name] for name in self.direct_causes), jnp.zeros_like(self.total))

    @property
    def indirect(self) -> Array:
        """The effect of all other prices."""
        return self.total - self.direct

    @property
    def by_wealth(self) -> Array:
        """The whole response of the mean in each wealth group, by [period, group]."""
        return jnp.array(list(self.by_cause_and_wealth.values())).sum(0)

    def tables(self) -> list[Table]:
        period = {"period": np.arange(len(self.total))}
        parts = {"total": self.total, "direct": self.direct, "indirect": self.indirect}
        groups = dict(zip(group_names(self.ranks), self.by_wealth.T, strict=True))
        return [
            Table.of_columns("Response by cause", period | parts | self.by_cause),
            Table.of_columns("Response by wealth percentile", period | groups),
        ]
