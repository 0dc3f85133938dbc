"""The Jacobians of a model on the engine, with its markets clearing."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import compiled
from hetjax.core.errors import SolveError
from hetjax.core.schema import is_traced
from hetjax.core.solving import nan_if
from hetjax.engine.course import require_movable, require_small
from hetjax.engine.derivatives import with_derivatives
from hetjax.engine.drivers.jacobians import clearing, in_equilibrium
from hetjax.engine.impulses import Jacobians
from hetjax.engine.linearized import ENOUGH_PERIODS, Linearized, bounded_paths, indeterminacy
from hetjax.engine.stationary import State, Stationary
from hetjax.numerics.implicit import stop_gradient


class EngineJacobians(Jacobians):
    """One program serves the unknowns and the prices, and another every other moment."""

    def _is_equilibrium(self, steady: Any) -> bool:
        return steady.problem.fixed is None

    def _computed(self, output: str, key: str) -> tuple[Mapping[str, Array], Array]:
        steady = self._steady
        require_movable(steady.economy, key)
        require_small(steady.economy, self.periods)
        everything = output not in steady.prices
        state = stop_gradient(steady.found.state)
        found, unknowns, winding = _jacobians(
            steady.problem, state, steady.status, key, self.periods, everything
        )
        if not is_traced(winding) and winding != 0:
            raise SolveError(indeterminacy(float(winding)), steady)
        return found, unknowns


@compiled
def _jacobians(
    problem: Stationary, state: State, status: Array, key: str, periods: int, everything: bool
) -> tuple[dict[str, Array], Array, Array]:
    state = with_derivatives(problem, state)
    linear = Linearized(problem, state, max(periods, ENOUGH_PERIODS), key)
    households = linear.households(everything)
    gaps = linear.gaps(households)
    unknowns = clearing(gaps[:, :periods, :, :periods])
    by_name = dict(zip(linear.unknowns, unknowns, strict=True))
    found = {
        name: by_name[name] if name in by_name else in_equilibrium(it[:periods, :, :periods], unknowns)
        for name, it in linear.moments(households, everything).items()
    }
    for path in problem.calibrated:
        found[path.rpartition(".")[2]] = jnp.eye(periods) * (path == key)
    relative = unknowns.swapaxes(0, 1) / problem.levels(state)[1][:, None]
    winding = bounded_paths(stop_gradient(gaps)) if by_name else jnp.zeros(())
    found, relative = nan_if((status != 0) | (winding != 0), (found, relative))
    return found, relative, winding
