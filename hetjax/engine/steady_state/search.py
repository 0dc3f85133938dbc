"""Finding a steady state: Broyden's method on the unknowns, around solves of the value and the mass."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.core.compiling import compiled, compiled_lean
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.equations import surplus
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state import cohorts
from hetjax.engine.steady_state.equations import Period, State, Stationary, as_vector
from hetjax.engine.steady_state.linear import settled
from hetjax.numerics.arrays import either
from hetjax.numerics.broyden import Root, Trial, broyden
from hetjax.numerics.fixed_point import ROUNDING_CEILING, FixedPoint, largest
from hetjax.numerics.relative import relative_fixed_point, units

MOST_LEAK, MOST_UNMET = 1e-9, 1e-9
# The largest gap that passes, in multiples of the tolerance and of the largest unknown.
_GAP_ALLOWED = 100


class Search(NamedTuple):
    state: State
    status: Array
    evaluations: Array
    jacobian: Array  # of the gaps in the unknowns' coordinates, as last estimated


@compiled_lean
def not_begun(problem: Stationary) -> Search:
    """A search at its start without a guess. A model's guesses may be costly, so only programs read them."""
    unknowns = problem.completed({})
    nobody = jnp.zeros(problem.model.shape)
    first = State(problem.period(unknowns).first_value(), nobody - surplus(problem.model, nobody), unknowns)
    return Search(first, jnp.int32(0), jnp.int32(0), jnp.eye(len(problem.sought())))


@compiled
def search(problem: Stationary, first: State, guess: State, is_warm: Array | np.ndarray) -> Search:
    """Search from `guess` if it `is_warm`, and from `first` if not, or if that fails."""
    guesses, solver = problem.sought(), problem.solver
    flat_first, whole = ravel_pytree((first.value, first.mass))

    def unknowns_at(point: Array) -> dict[str, Array]:
        return problem.completed({name: it.value(point[i]) for i, (name, it) in enumerate(guesses.items())})

    def point_of(state: State) -> Array:
        return as_vector({name: it.coordinate(state.unknowns[name]) for name, it in guesses.items()})

    def evaluate(point: Array, inner: Array, change: Array, accuracy: Array) -> Trial:
        # A value that is foretold to move far may not be one from which a step can be taken.
        value = whole(inner)[0]
        scale = units(value, value)[1]
        is_near = largest(change[: len(scale)] / scale) < 0.2
        value, mass = whole(jnp.where(is_near, inner + change, inner))
        gaps, value, mass, failure = _households(problem, unknowns_at(point), value, mass, accuracy)
        return Trial(gaps, ravel_pytree((value, mass))[0], failure)

    def small_enough(point: Array, gaps: Array) -> Array:
        size = jnp.maximum(largest(as_vector(unknowns_at(point))), 1.0)
        return largest(gaps) <= _GAP_ALLOWED * solver.tolerance * size

    def attempt(last: tuple[Root, Array]) -> tuple[Root, Array]:
        warm = is_warm & (last[1] == 0)
        point = jnp.where(warm & jnp.isfinite(point_of(guess)), point_of(guess), point_of(first))
        found = broyden(
            evaluate,
            point,
            either(warm, ravel_pytree((guess.value, guess.mass))[0], flat_first),
            tolerance=solver.tolerance,
            small_enough=small_enough,
            max_evaluations=solver.max_evaluations,
        )
        return found._replace(evaluations=found.evaluations + last[0].evaluations), last[1] + 1

    def unfinished(last: tuple[Root, Array]) -> Any:
        return ~last[0].converged & (last[1] < 1 + is_warm) & problem.model.is_valid()

    point, zero = point_of(first), jnp.int32(0)
    nothing = Root(point, Trial(point, flat_first, zero), jnp.eye(len(point)), jnp.array(False), zero)
    root, _ = jax.lax.while_loop(unfinished, attempt, (nothing, zero))
    status = jnp.where(root.found.failure != 0, root.found.failure, Status.MARKETS_NOT_CLEARED.value)
    status = jnp.where(problem.model.is_valid(), status, Status.INVALID_PARAMETERS.value)
    value, mass = whole(root.found.inner)
    state = State(value, mass, unknowns_at(root.point))
    return Search(state, jnp.where(root.converged, 0, status), root.evaluations, root.jacobian)


def _households(
    problem: Stationary, unknowns: dict[str, Array], value: Any, mass: Array, accuracy: Array
) -> tuple[Array, Any, Array, Array]:
    """The gaps, the value and the mass at these unknowns, and a status."""
    period = problem.period(unknowns)
    enough = 1.001 * accuracy + ROUNDING_CEILING
    if problem.model.life_span is None:
        step, value, solved, masses = _ageless(problem, period, value, mass, accuracy, enough)
    else:
        step = cohorts.lifetime(period)
        value, solved = step.value, jnp.isfinite(ravel_pytree(step.value)[0]).all()
        masses = cohorts.population(problem, step, mass, accuracy)
    gaps, met = problem.open_gaps(period.after(step, masses.value)[0])
    leak = largest(step.moves.leak(mass))
    failure = first_failure(
        (solved, Status.HOUSEHOLDS_NOT_CONVERGED),
        ((masses.residual <= enough) & (leak <= MOST_LEAK), Status.DISTRIBUTION_NOT_CONVERGED),
        (jnp.isfinite(gaps).all() & (largest(as_vector(met)) <= MOST_UNMET), Status.MARKETS_NOT_CLEARED),
    )
    return gaps, value, masses.value, failure


def _ageless(
    problem: Stationary, period: Period, value: Any, mass: Array, accuracy: Array, enough: Array
) -> tuple[Step, Any, Array, FixedPoint]:
    values = relative_fixed_point(
        lambda value: period.step(value).value,
        value,
        tolerance=accuracy,
        max_steps=problem.solver.max_steps,
        newton=problem.by_newton,
    )
    step, solved = period.step(values.value), values.residual <= enough
    masses = settled(
        problem,
        lambda change: period.motion(step, change, of_change=True),
        -surplus(period.model, jnp.zeros_like(mass)),
        mass,
        jnp.where(solved, accuracy, jnp.inf),
    )
    return step, values.value, solved, masses
