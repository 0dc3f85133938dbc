"""One trial of the search: households' policies and distribution at given prices, and the markets' gaps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.core.status import Status, first_failure
from hetjax.models.aiyagari.distribution import ForwardOperator, Stage, StationarySystem, error_weights_in
from hetjax.models.aiyagari.household import Household, is_dented, starves
from hetjax.models.aiyagari.markets import Markets
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.fixed_point import ROUNDING_CEILING
from hetjax.numerics.quasi_newton import Evaluation

# An inner residual moves the market residuals by about this many times its size: less without slow modes.
_AMPLIFICATION, _WITHOUT_SLOW_MODES = 100.0, 10.0
_ROUNDING = 5e-14
# In a careful stage an inner residual adds up over the years. It may come to this, or be as small as can be.
_STAGE_NOISE, _LEAST = 1e-8, 2e-15
# A looser solve leaves dents of its own in consumption.
_SMOOTH = 1e-8
# The preconditioners are made anew when an unknown has moved this far. Until then, the old ones save time.
_STALE = 1.0


class SlowModes(NamedTuple):
    """The preconditioners of the two inner solves, and the unknowns at which they were made."""

    values: CoarsePreconditioner
    masses: CoarsePreconditioner
    unknowns: Array

    def at(self, unknowns: Array) -> "SlowModes":
        """Marked to be made anew, if they are for other unknowns than these."""
        near = (jnp.abs(unknowns - self.unknowns) <= _STALE).all()
        values, masses = (modes._replace(made=modes.made & near) for modes in (self.values, self.masses))
        return SlowModes(values, masses, jnp.where(near, self.unknowns, unknowns))


class Inner(NamedTuple):
    """Households' part of a steady state, and the work that it took."""

    log_value: Array
    mass: Array
    household_steps: Array
    distribution_steps: Array
    slow: SlowModes | None


def evaluate(
    markets: Markets,
    unknowns: Array,
    inner: Inner,
    noise: Array,
    max_steps: Array | int,
    stage: Stage | None = None,
) -> Evaluation:
    """The trial fails if its distribution needs more than about `max_steps`."""
    slow, careful = inner.slow and inner.slow.at(unknowns), stage and stage.careful
    amplification = _AMPLIFICATION if slow is None else _WITHOUT_SLOW_MODES
    accuracy = jnp.maximum(noise / amplification, _ROUNDING)
    if stage is not None and stage.careful is not None:
        accuracy = jnp.where(stage.careful, jnp.maximum(_STAGE_NOISE / stage.years, _LEAST), accuracy)
    year = markets.year(unknowns)
    household = Household.facing(year)
    feasible = household.slack >= -1e-12
    finite_mean = True if year.tail_mean is None else year.tail_mean < 1e6
    value, policy, values = household.solve(
        inner.log_value, jnp.where(feasible & finite_mean, accuracy, jnp.inf), slow and slow.values, careful
    )
    value_error = value.residual / year.utility.crra
    flow = ForwardOperator.under(year, policy)
    renewal = StationarySystem.of(flow)
    ready = feasible & finite_mean & (value_error <= 1.001 * accuracy + ROUNDING_CEILING)
    ready &= ~starves(year, flow.cash.by_state, flow.consumption)
    ready &= ~((accuracy < _SMOOTH) & is_dented(year, value.value))
    if slow is not None:
        masses = slow.masses.or_else(lambda: renewal.aggregation(inner.mass), ready)
        slow = slow._replace(values=values, masses=masses)
    # Rounding grows with the total wealth on the grid.
    scale = jnp.maximum(jnp.abs(inner.mass.sum((0, 1))) @ error_weights_in(year) / 2, 1.0)
    wanted = jnp.where(ready, accuracy * scale, jnp.inf)
    mass = renewal.solve(inner.mass, wanted, slow and slow.masses, max_steps, stage)
    residual = markets.residual(year, flow.wealth, flow.outcomes, flow.outcomes.earners(mass.value))
    failure = first_failure(
        (feasible, Status.INFEASIBLE),
        (finite_mean, Status.INFINITE_WEALTH),
        (ready, Status.HOUSEHOLDS_NOT_CONVERGED),
        (mass.residual <= accuracy * scale + ROUNDING_CEILING, Status.DISTRIBUTION_NOT_CONVERGED),
        (jnp.isfinite(residual).all(), Status.MARKETS_NOT_CLEARED),
    )
    error = jnp.maximum(value_error, mass.residual / scale)
    steps = inner.household_steps + value.steps, inner.distribution_steps + mass.steps
    exact = (error <= _ROUNDING) | (False if careful is None else careful)
    noise = jnp.where(exact, 0.0, amplification * jnp.minimum(error, accuracy))
    return Evaluation(residual, noise, failure, Inner(value.value, mass.value, *steps, slow))
