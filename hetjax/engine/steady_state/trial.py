"""One trial of the search: the households' value and mass at given unknowns, and the gaps that they leave.

`solve_households` finds the value, `solve_distribution` the mass, and `market_gaps` what the conditions make
of them. A model large enough for a preconditioner compiles the three side by side. A smaller one compiles
them as one part, as each call from Python would cost it as much as several periods.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.compiling import hot_part, part
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.axes import Types
from hetjax.engine.language.calls import type_shares
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.infeasible import strands_people
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state import cohorts
from hetjax.engine.steady_state.distribution import LawOfMotion, Limits, slow_modes_of, solve_distribution
from hetjax.engine.steady_state.equations import Stationary, as_vector
from hetjax.engine.steady_state.value import backward_step, solve_value
from hetjax.numerics import loops
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.banded import is_affordable
from hetjax.numerics.fixed_point import MOST_STEPS, ROUNDING_CEILING, FixedPoint, largest, total
from hetjax.numerics.loops import xp
from hetjax.numerics.relative import relative_unit

MOST_LEAK, MOST_UNMET, MOST_DRIFT = 1e-9, 1e-9, 1e-6
# In a careful stage an inner residual adds up over the years. It may come to this, or be as small as can be.
_STAGE_NOISE, _LEAST_ACCURACY = 1e-8, 2e-15
# Krylov steps do not see this many years ahead.
_LONG = 2e4
# The preconditioners are made anew when a coordinate has moved this far. Until then, the old ones save time.
_STALE = 1.0


class SlowModes(NamedTuple):
    """The preconditioners of the two inner solves, and the point at which they were made."""

    values: CoarsePreconditioner
    masses: CoarsePreconditioner
    point: Array

    def at(self, point: Array) -> "SlowModes":
        """Return the preconditioners, marked to be made anew if they were made far from `point`."""
        near = (xp.abs(point - xp.asarray(self.point)) <= _STALE).all()
        values, masses = (modes._replace(made=xp.asarray(modes.made) & near) for modes in self[:2])
        return SlowModes(values, masses, xp.where(near, self.point, point))


class Inner(NamedTuple):
    """The households' part of a steady state, and the work that it took."""

    value: Any
    mass: Array
    slow: SlowModes | None
    household_steps: Array
    distribution_steps: Array
    negative_top: Array  # whether wealth at the top is negative, as it can be where it explodes


class Stage(NamedTuple):
    """A run of about `years` at fixed prices, from `mass`: one implicit step of the law of motion.

    Its outcome is far less sensitive to prices than the stationary distribution, to which infinite years
    lead. A `careful` one solves more tightly, and by elimination where Krylov steps stall.
    """

    mass: Array
    years: Array
    careful: Array
    max_steps: Array  # of the distribution, after which the trial fails


class Trial(NamedTuple):
    """The outcome of one trial: the gaps in the conditions, and the households' solution behind them."""

    gaps: Array
    error: Array  # of the inner solves
    failure: Array
    inner: Inner


class _Households(NamedTuple):
    value: FixedPoint
    step: Step
    failure: Array
    slow: CoarsePreconditioner | None
    law: LawOfMotion | None
    # These are for the weighted mass.
    constant: Array
    start: Array
    size: Array  # against which its error is measured


def trial(
    problem: Stationary,
    sought: Array,
    inner: Inner,
    accuracy: Array,
    stage: Stage | None = None,
    foretold: Array | None = None,
) -> Trial:
    """Return the trial at the `sought` unknowns, from `inner` and any change in it that is `foretold`."""
    careful = None
    if stage is not None:
        accuracy = xp.where(stage.careful, xp.maximum(_STAGE_NOISE / stage.years, _LEAST_ACCURACY), accuracy)
        if problem.solver.stages and is_affordable(inner.mass.shape):
            careful = loops.unless_false(stage.careful)
    run = _trial_as_one_part if inner.slow is None else _trial
    found = run(problem, sought, inner, xp.asarray(accuracy, float), stage, foretold, careful)
    return found if found.inner.slow else loops.fetched(found)


def _trial(
    problem: Stationary,
    sought: Array,
    inner: Inner,
    accuracy: Array,
    stage: Stage | None,
    foretold: Array | None,
    careful: Array | None,
) -> Trial:
    solver, slow, so_far = problem.solver, inner.slow, stage and (stage.mass, stage.years)
    found = solve_households(
        problem, sought, inner[:2], foretold, accuracy, so_far, slow and slow.values, careful
    )
    ready = xp.asarray(found.failure) == 0
    tolerance, limits = xp.where(ready, accuracy * xp.asarray(found.size), xp.inf), None
    if slow is not None:
        assert found.law is not None and found.slow is not None
        made_anew = functools.partial(slow_modes_of, problem.model, solver, found.law, found.start)
        masses = slow.masses.or_else(made_anew, ready)
        slow = slow._replace(values=found.slow, masses=masses)
    if stage is not None:
        eliminating = None if careful is None else (careful, careful & (stage.years > _LONG))
        limits = Limits(stage.max_steps, 1 - 1 / stage.years, slow and slow.masses, eliminating)
    if found.law is None:
        mass = _population(problem, found.step, found.start, tolerance)
    else:
        mass = solve_distribution(solver, found.law, found.constant, found.start, tolerance, limits)
    weights = None if found.law is None else found.law.weights
    plain, *outcome = market_gaps(problem, sought, found.step, mass.value, weights)
    gaps, keeps_mass, drift, feasible, clears, negative_top = loops.fetched(outcome)
    value_error, value_steps, mass_error, mass_steps, size, failure = loops.fetched(
        (*found.value[1:], *mass[1:], found.size, found.failure)
    )
    settled = mass_error <= 1.001 * accuracy * size + ROUNDING_CEILING
    keeps_mass = keeps_mass & (drift <= MOST_DRIFT + 10 * mass_error)
    later = first_failure(
        (settled & keeps_mass, Status.DISTRIBUTION_NOT_CONVERGED),
        (feasible, Status.INFEASIBLE),
        (clears, Status.MARKETS_NOT_CLEARED),
    )
    steps = inner.household_steps + value_steps, inner.distribution_steps + mass_steps
    return Trial(
        gaps,
        xp.maximum(value_error, mass_error / size),
        xp.where(ready, later, failure),
        Inner(found.value.value, plain, slow, *steps, negative_top),
    )


_trial_as_one_part = hot_part(_trial)


def steady_stage(problem: Stationary, mass: Array) -> Stage | None:
    """Return the stage that is a steady state, or None for a solver that knows no stages."""
    if not problem.solver.is_tuned:
        return None
    return Stage(mass, xp.array(xp.inf, float), xp.array(False), xp.int32(MOST_STEPS))


@hot_part
def solve_households(
    problem: Stationary,
    sought: Array,
    start: tuple[Any, Array],
    foretold: Array | None,
    accuracy: Array,
    stage: tuple[Array, Array] | None,
    slow: CoarsePreconditioner | None,
    careful: Array | None,
) -> _Households:
    """Return the value at the `sought` unknowns, its step, and the system that the mass must solve."""
    period, solver = problem.period(problem.completed(sought)), problem.solver
    value, mass = start if foretold is None else _moved(start, foretold)
    if problem.model.life_span is not None:
        step = cohorts.lifetime(period)
        failure = first_failure(
            (jnp.isfinite(ravel_pytree(step.value)[0]).all(), Status.HOUSEHOLDS_NOT_CONVERGED)
        )
        found = FixedPoint(step.value, jnp.zeros(()), jnp.int32(len(mass)))
        return _Households(found, step.for_markets(), failure, None, None, jnp.zeros(()), mass, jnp.ones(()))

    backward, grid = backward_step(period), period.grid
    refusal = first_failure((grid is None or grid.has_finite_mean, Status.INFINITE_WEALTH))
    refusal = jnp.where(backward.status != 0, backward.status, refusal)
    found, slow = solve_value(
        solver, period, value, jnp.where(refusal == 0, accuracy, jnp.inf), slow, careful
    )
    step, solved = period.step(found.value), found.residual <= 1.001 * accuracy + ROUNDING_CEILING
    if solver.is_tuned:
        solved &= backward.is_plausible(jnp.log(found.value), step, accuracy)
    failure = jnp.where(refusal != 0, refusal, first_failure((solved, Status.HOUSEHOLDS_NOT_CONVERGED)))

    law = LawOfMotion.of(period, step, solver)
    constant, weighted = jnp.broadcast_to(law.constant, mass.shape), law.weights * mass
    if stage is not None:
        constant += (law.weights * stage[0] - constant) / stage[1]
    # Rounding grows with the total wealth on the grid.
    size = jnp.maximum(total(weighted) / 2, 1.0) if law.weights.ndim else jnp.ones(())
    return _Households(found, step.for_markets(), failure, slow, law, constant, weighted, size)


@part
def market_gaps(
    problem: Stationary, sought: Array, step: Step, weighted: Array, weights: Array | None
) -> tuple[Array, ...]:
    """Return the mass, the gaps in the conditions, and five checks.

    The checks are whether the moves keep mass, how far the types have drifted, whether everyone has a
    solution, whether the gaps are finite and the closed forms met, and whether wealth at the top is negative.
    """
    period = problem.period(problem.completed(sought))
    mass = weighted if weights is None else weighted / weights
    after, people = period.after(step, mass)
    gaps, met = problem.open_gaps(after)
    # A model with its own renewal answers for its own moves.
    leak = largest(step.moves.leak(mass)) if period.model.stationary_renewal(step) is None else jnp.zeros(())
    negative_top = jnp.array(False)
    if problem.solver.is_tuned and people.grid is not None:
        negative_top = people.grid.negative_top(people.grid.marginal(mass)) > 0
    clears = jnp.isfinite(gaps).all() & (largest(as_vector(met)) <= MOST_UNMET)
    drift, feasible = drift_of_types(period.model, mass), ~strands_people(step, mass)
    return mass, gaps, leak <= MOST_LEAK, drift, feasible, clears, negative_top


def drift_of_types(model: EngineModel, mass: Array) -> Array:
    """Return how far a solved `mass` is from the shares of permanent types. It is 0 if moves keep those."""
    if not any(isinstance(field, Types) for field in vars(model).values()):
        return jnp.zeros(())
    shares = type_shares(model)
    others = tuple(axis for axis, size in enumerate(shares.shape) if size == 1)
    return largest(mass.sum(others, keepdims=True) - shares)


_population = part(cohorts.population)


def _moved(start: tuple[Any, Array], change: Array) -> tuple[Any, Array]:
    """Return the value and the mass of `start` after a foretold `change`, or as they are if it is large.

    A value that is foretold to move far may not be one from which a step can be taken.
    """
    (flat, whole), scale = ravel_pytree(start), relative_unit(start[0])
    return whole(jnp.where(largest(change[: len(scale)] / scale) < 0.2, flat + change, flat))
