"""Who gains from a path: the rise in consumption, in every year and state, that would be worth as much."""

import warnings

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import AccuracyWarning
from hetjax.core.ranks import group_names
from hetjax.core.results import Displayed
from hetjax.core.schema import is_traced
from hetjax.core.table import Table
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.no_derivative import nan_derivatives

# Log utility is valued as this power of consumption, which differs from it by about as much.
_LEAST_POWER = 1e-4
# The effect of the horizon that passes without a warning: a share of the largest gain, and rounding.
_HORIZON_SHARE, _ROUNDING = 0.02, 1e-7


class Welfare(Displayed, eqx.Module):
    """Consumption-equivalent gains when the news comes, as fractions.

    Attributes:
        ranks: The ranks in wealth between which the groups lie.
        gain: The mean gain in each group.
        winners: The share of each group that gains.
        mean_gain: The mean gain of everyone.
        by_state: The gain in each state, which in `aiyagari` is by [earnings, β, wealth node].
        horizon_effect: About how far a longer horizon would move a group's gain.
        cohorts: With `hj.Ages`, each cohort's age in years when the news comes, from the oldest down. Those
            under the first age enter later.
        by_cohort: The gain of each of those cohorts, before its members know their own states.
    """

    ranks: tuple[float, ...] = eqx.field(static=True)
    gain: Array
    winners: Array
    mean_gain: Array
    by_state: Array
    horizon_effect: Array | float = 0.0
    cohorts: Array | None = None
    by_cohort: Array | None = None

    @property
    def warnings(self) -> list[str]:
        """A message if the horizon is too short for these gains. Read it outside `jit`."""
        effect, most = float(self.horizon_effect), float(np.abs(self.gain).max())
        if not effect > _HORIZON_SHARE * most + _ROUNDING:
            return []
        return [
            "The horizon is too short for welfare: the economy is still moving in the last year solved, "
            f"which counts as lasting for ever. Gains of up to {most:.2%} may be off by about {effect:.2%} "
            "of consumption. Raise horizon."
        ]

    def tables(self) -> list[Table]:
        columns = {"wealth percentile": group_names(self.ranks), "gain": self.gain, "winners": self.winners}
        tables = [Table.of_columns("Welfare", columns)]
        if self.cohorts is not None:
            tables.append(
                Table.of_columns("Welfare by cohort", {"age": self.cohorts, "gain": self.by_cohort})
            )
        return tables


def warned(found: Welfare) -> Welfare:
    """`found`, whose warnings go to the caller of a path's `welfare`."""
    for message in [] if is_traced(found) else found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return found


def utility_power(crra: Array) -> Array:
    power = 1 - crra
    return power + stop_gradient(jnp.where(jnp.abs(power) < _LEAST_POWER, _LEAST_POWER - power, 0.0))


def by_wealth(gain: Array, mass: Array, wealth: Array, ranks: tuple[float, ...], horizon: Array) -> Welfare:
    """The welfare of each group, from the `gain` and `mass` by state. The last axis has rising `wealth`."""
    others = tuple(range(mass.ndim - 1))
    people = mass.sum(others)
    ranked = WealthDistribution(wealth, people)

    def by_group(values: Array) -> Array:
        means = (mass * values).sum(others) / jnp.maximum(people, 1e-100)
        return -jnp.diff(ranked.top_total(means, 1 - np.array(ranks))) / np.diff(ranks)

    # Winners are counted by node, so a derivative would miss those who change sides.
    rough = jnp.clip(by_group(gain > 0), 0, 1), horizon
    winners, effect = nan_derivatives(stop_gradient(rough), (gain, mass))
    return Welfare(ranks, by_group(gain), winners, jnp.vdot(mass, gain), gain, effect)
