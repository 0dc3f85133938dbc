"""The gains from a path: the rise in consumption, in every year and state, that would be worth as much."""

import warnings
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.distribution import WealthDistribution
from hetjax.core.errors import AccuracyWarning, SolveError
from hetjax.core.ranks import group_names
from hetjax.core.results import Displayed
from hetjax.core.schema import is_traced
from hetjax.core.table import Table
from hetjax.engine.language.people import People
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.lottery import without_negative_mass
from hetjax.numerics.no_derivative import nan_derivatives

# Log utility is valued as this power of consumption, which differs from it by about as much.
_LEAST_POWER = 1e-4
# The effect of the horizon that passes without a warning: a share of the largest gain, and rounding.
_HORIZON_SHARE, ROUNDING = 0.02, 1e-7
_NOBODY = 1e-12  # a smaller mass is rounding
_NO_UTILITY, _OUT_OF_REACH = 1, 2
_FAULTS = {
    _NO_UTILITY: "Welfare cannot be measured, as some households' lifetime utility is not finite. In their "
    "hj.Utility, check that consumption is positive, that other is finite, and that the discount times the "
    "chance of living on is below 1.",
    _OUT_OF_REACH: "Welfare cannot be measured in consumption: for some households, no rise or cut in it "
    "is worth as much as this path, because utility is bounded. Try a smaller change, or a lower risk "
    "aversion, or check the units of the other utility, such as that of leisure.",
}


class Welfare(Displayed, eqx.Module):
    """Consumption-equivalent gains when the news comes, as fractions.

    Where people die, lives are compared by their mean utility a year. So a further year of life has no value
    in itself, as that would rest on an arbitrary constant in utility; `longer_life` is there to add one.

    Attributes:
        ranks: The ranks in wealth between which the groups lie.
        gain: The mean gain in each group.
        winners: The share of each group that gains by more than rounding.
        mean_gain: The mean gain of everyone.
        by_state: The gain in each state, which in `aiyagari` is by [earnings, β, wealth node].
        horizon_effect: About how far a longer horizon would move a group's gain.
        cohorts: With `hj.Ages`, each cohort's age in years when the news comes, from the oldest down. Those
            under the first age enter later.
        by_cohort: The gain of each of those cohorts, before its members know their own states.
        longer_life: Where people die, the mean rise in their discounted years of life, as a fraction. If a
            year of life is worth v years' consumption, it adds about v times this to `mean_gain`.
        fault: 0, or a code for why the gains are NaN, as they can be under `jit`.
    """

    ranks: tuple[float, ...] = eqx.field(static=True)
    gain: Array
    winners: Array
    mean_gain: Array
    by_state: Array
    horizon_effect: Array | float = 0.0
    cohorts: Array | None = None
    by_cohort: Array | None = None
    longer_life: Array | None = None
    fault: Array | int = 0

    @property
    def warnings(self) -> list[str]:
        """A message if the horizon is too short for these gains. Read it outside `jit`."""
        effect, most = float(self.horizon_effect), float(np.abs(self.gain).max())
        if not effect > _HORIZON_SHARE * most + ROUNDING:
            return []
        return [
            "The horizon is too short for welfare: the economy is still moving in the last year solved, "
            f"which counts as lasting for ever. Gains of up to {most:.2%} may be off by about {effect:.2%} "
            "of consumption. Raise horizon."
        ]

    def tables(self) -> list[Table]:
        columns = {"wealth percentile": group_names(self.ranks), "gain": self.gain, "winners": self.winners}
        tables = [Table.of_columns("Welfare", columns)]
        if self.longer_life is not None and abs(self.longer_life) > ROUNDING:
            rise = {"rise in discounted years of life": self.longer_life}
            tables.append(Table.of_values("Given no value in these gains", rise))
        if self.cohorts is not None:
            tables.append(
                Table.of_columns("Welfare by cohort", {"age": self.cohorts, "gain": self.by_cohort})
            )
        return tables


def warned(found: Welfare) -> Welfare:
    """Return `found`, and give any fault or warnings to the caller of a path's `welfare`."""
    if is_traced(found):
        return found
    if found.fault:
        raise SolveError(_FAULTS[int(found.fault)], found)
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return found


def utility_power(crra: Array) -> Array:
    """Return 1 − `crra`, moved away from 0 near log utility without a change in its derivative."""
    power = 1 - crra
    return power + stop_gradient(jnp.where(jnp.abs(power) < _LEAST_POWER, _LEAST_POWER - power, 0.0))


def by_wealth(
    gain: Array, has_utility: Array, people: People, ranks: tuple[float, ...], least: float, horizon: Array
) -> Welfare:
    """Return the welfare of each group of `people`, from the `gain` by state.

    `has_utility` is whether a state's lifetime utility is finite. Winners gain more than `least`.
    """
    lacking = ~jnp.isfinite(gain) & (jnp.abs(people.mass) > _NOBODY)
    fault = jnp.where((lacking & ~has_utility).any(), _NO_UTILITY, _OUT_OF_REACH * lacking.any())
    # A state that nobody is in may have no gain, which must not spoil the means.
    counted, void = jnp.where(jnp.isfinite(gain), gain, 0.0), jnp.where(fault > 0, jnp.nan, 1.0)
    mass, by_group = _groups(people, ranks)
    # Winners are counted by node, so a derivative would miss those who change sides.
    rough = void * jnp.clip(by_group(counted > least), 0, 1), horizon
    winners, effect = nan_derivatives(stop_gradient(rough), (gain, mass))
    means = void * by_group(counted), void * jnp.vdot(mass, counted)
    return Welfare(ranks, means[0], winners, means[1], gain, effect, fault=fault)


def _groups(people: People, ranks: tuple[float, ...]) -> tuple[Array, Callable[[Array], Array]]:
    """Return the mass by state, and the function that gives each wealth group's mean of an array by state.

    A negative mass makes up for too much in the states beside it, so none is dropped.
    """
    if not people.has_wealth:
        return people.mass, lambda values: jnp.full(len(ranks) - 1, people.mean(values))
    if people.grid is None or "wealth" in people.outputs:
        sizes = people.by_wealth(1.0, ranks)
        return people.mass, lambda values: people.by_wealth(values, ranks) / sizes
    grid = people.grid
    mass = jnp.moveaxis(without_negative_mass(jnp.moveaxis(people.mass, grid.axis, -1)), -1, grid.axis)
    ranked = WealthDistribution(grid.nodes, grid.marginal(mass))

    def by_group(values: Array) -> Array:
        means = grid.marginal(mass * values) / jnp.maximum(ranked.mass, 1e-100)
        return -jnp.diff(ranked.top_total(means, 1 - np.array(ranks))) / np.diff(ranks)

    return mass, by_group
