"""What a likelihood keeps from one evaluation to the next, where no free parameter moves the steady state."""

from collections.abc import Collection, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.status import Status
from hetjax.engine.aggregate_risk.logs import matrices_of, moment_of
from hetjax.engine.jacobians.result import Jacobians
from hetjax.engine.results.steady_state import SteadyState, equilibrium_of
from hetjax.estimation.moment_map import MomentMap
from hetjax.numerics.records import altered

# Of an array's largest entry. Two solves of one steady state differ by less.
_UNMOVED = 1e-7


class FixedJacobians(eqx.Module):
    """A stand-in for a steady state when only shocks are free, so that its Jacobians are made once."""

    matrices: dict[str, dict[str, Array]]

    def at(self, model: Any) -> "FixedJacobians":
        """Return the stand-in for the steady state of `model`, which is always the same."""
        return self

    def jacobians(self, periods: int) -> dict[str, dict[str, Array]]:
        return self.matrices


class FixedSteadyState(eqx.Module):
    """A stand-in for a steady state that no free parameter moves, as the slope of a Phillips curve does not.

    Attributes:
        steady: The steady state.
        households: The households' Jacobians, if those do not move either.
    """

    steady: SteadyState
    households: Array | None

    @property
    def moments(self) -> Any:
        """The steady state's moments."""
        return self.steady.moments

    def at(self, model: Any) -> "FixedSteadyState":
        """Return the stand-in for the steady state of `model`."""
        status = jnp.where(model.is_valid(), self.steady.status, Status.INVALID_PARAMETERS.value)
        steady = altered(self.steady, problem=altered(self.steady.problem, model=model), status=status)
        return FixedSteadyState(steady, self.households)

    def jacobians(self, periods: int) -> Jacobians:
        return Jacobians(self.steady, equilibrium_of(self.steady), periods, self.households)


def held(
    moment_map: MomentMap, steady: Any, series: Collection[str], probes: Iterable[np.ndarray]
) -> FixedJacobians | FixedSteadyState | None:
    """Return a stand-in for `steady`, or None if it moves with the parameters of the `moment_map`.

    Whether it does is seen at the `probes`, which are other values of those parameters.
    """
    shocks, periods = list(moment_map.shocks or {}), moment_map.periods
    if all(key.startswith("shocks.") for key in moment_map.paths):
        return FixedJacobians(matrices_of(steady, series, shocks, periods))
    if not isinstance(steady, SteadyState):
        return None
    others = []
    for values in probes:
        point = moment_map.solve(values, steady)
        if not (point.ok and _are_close(_contents(steady), _contents(point.result))):
            return None
        others.append(point.result)
    names = [moment_of(name, steady.moments) for name in series]
    own, *theirs = (it.jacobians(periods).of_households(names, shocks) for it in (steady, *others))
    return FixedSteadyState(steady, own if all(_are_close(own, other) for other in theirs) else None)


def _contents(steady: SteadyState) -> Any:
    return steady.aggregates.values, steady.value, steady.people.mass


def _are_close(one: Any, other: Any) -> bool:
    pairs = zip(jax.tree.leaves(jax.device_get(one)), jax.tree.leaves(jax.device_get(other)), strict=True)
    return all(np.abs(a - b).max(initial=0) <= _UNMOVED * np.abs(a).max(initial=0) for a, b in pairs)
