"""The linear response of an economy to shocks, with its markets clearing."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

from hetjax.core.compiling import stepwise
from hetjax.engine.jacobians.determinacy import ENOUGH_PERIODS, bounded_paths
from hetjax.engine.jacobians.linearized import SHOCK, Groups, linearized, square
from hetjax.engine.steady_state.equations import Equilibrium
from hetjax.numerics import dense
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.loops import xp


class Responses(NamedTuple):
    """The linear responses of some moments and of the unknowns, with the economy's winding number."""

    found: Any  # by name and [period, experiment]
    unknowns: Array  # relative to their scales, by [period, unknown, experiment]
    winding: Array


class _LinearEquilibrium:
    """The unknowns and aggregates when parameters move by `shocks`, each by [period, experiment]."""

    def __init__(
        self,
        at: Equilibrium,
        shocks: Mapping[str, Array],
        wanted: tuple[str, ...],
        groups: Groups | None = None,
        households: Array | None = None,
    ) -> None:
        self.periods = periods = len(next(iter(shocks.values())))
        self.length, self.winding = _length(at, periods), xp.zeros(())
        self.linear = linear = linearized(at, tuple(shocks), wanted, groups)
        self.households = linear.households(at, self.length) if households is None else xp.asarray(households)
        series = {SHOCK + key: self._padded(xp.asarray(path)) for key, path in shocks.items()}
        self.like = next(iter(series.values()))
        self.unknowns = xp.zeros((0, periods, self.like.shape[1]))
        if linear.unknowns:
            gaps = linear.gaps(self.households)
            pushed = linear.conditions.applied(
                linear.with_households(self.households, series, self.like), self.like
            )
            matrix, pushed = square(gaps[:, :periods, :, :periods]), pushed[:, :periods]
            self.unknowns = -dense.solve(matrix, pushed.reshape(len(matrix), -1)).reshape(pushed.shape)
            series |= dict(zip(linear.unknowns, map(self._padded, self.unknowns), strict=True))
            # Near a unit root, as where a tail takes centuries to settle, bounded paths cannot be counted.
            if at.problem.ends_in_steady_state:
                self.winding = bounded_paths(*stop_gradient((linear, self.households)))
        self.series = series

    def reported(self, found: Mapping[str, Array], status: Array) -> Responses:
        """Return the responses `found`, made NaN unless there is a steady state with one bounded path."""
        factor = xp.where((xp.asarray(status) != 0) | (self.winding != 0), xp.nan, 1.0)
        relative = self.unknowns.swapaxes(0, 1) / xp.asarray(self.linear.scales)[:, None]
        found = OrderedDict((name, factor * response[: self.periods]) for name, response in found.items())
        return Responses(found, factor * relative, self.winding)

    def _padded(self, path: Array) -> Array:
        return xp.pad(path, [(0, self.length - self.periods), (0, 0)])


def _length(at: Equilibrium, periods: int) -> int:
    """Return how many periods are computed: the `periods` wanted, or enough to count the bounded paths."""
    return max(periods, ENOUGH_PERIODS) if at.problem.ends_in_steady_state else periods


@stepwise
def household_responses(
    at: Equilibrium, keys: tuple[str, ...], names: tuple[str, ...], periods: int
) -> Array:
    """Return the households' Jacobians that `responses` needs for these moments and parameters."""
    return linearized(at, keys, names, None).households(at, _length(at, periods))


@stepwise
def responses(
    at: Equilibrium,
    status: Array,
    shocks: Mapping[str, Array],
    names: tuple[str, ...],
    calibrated: Mapping[str, str],
    households: Array | None,
) -> Responses:
    """Return the response of each moment in `names`. `calibrated` has the keys of any parameters.

    `households` are the `household_responses`, if those are known.
    """
    wanted = tuple(name for name in names if name not in calibrated)
    economy = _LinearEquilibrium(at, shocks, wanted, None, households)
    linear, like = economy.linear, economy.like
    series = economy.series
    if set(linear.outputs) & {*names, *linear.moments.names}:
        series = linear.with_households(economy.households, series, like)
    found = dict(zip(linear.moments.rows, linear.moments.applied(series, like), strict=True))
    found |= {name: series.get(SHOCK + key, 0 * like) for name, key in calibrated.items()}
    return economy.reported({name: found[name] if name in found else series[name] for name in names}, status)


@stepwise
def effects_by_cause(
    at: Equilibrium, status: Array, shocks: Mapping[str, Array], groups: Groups
) -> Responses:
    """Return each cause's effect on the means of `groups`, by [period, everyone and then each group]."""
    economy = _LinearEquilibrium(at, shocks, (), groups)
    linear, found = economy.linear, OrderedDict[str, Any]()
    paths = linear.causes.applied(economy.series, economy.like)
    means = economy.households[-len(groups.names) :]
    for index, cause in enumerate(linear.causes.rows):
        name = cause.name.removeprefix(SHOCK)
        found[name] = found.get(name, 0.0) + (means[:, index] @ paths[index, :, 0]).T
    return economy.reported(found, status)
