"""The starts of a search from no guess: the model's own guesses, another grid's answer, or a warm-up."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.compiling import part, small_part
from hetjax.core.errors import ModelError
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.axes import Axis
from hetjax.engine.language.moves import on_axis
from hetjax.engine.language.people import People
from hetjax.engine.language.unknown import Coordinates
from hetjax.engine.language.wealth_grid import WealthGrid
from hetjax.engine.language.wiring import numbers
from hetjax.engine.steady_state.distribution import first_mass, renewal_of
from hetjax.engine.steady_state.equations import Numbers, Stationary, StationaryPeriod
from hetjax.engine.steady_state.lists_by_age import short_list_error, short_lists
from hetjax.engine.steady_state.trial import SlowModes
from hetjax.engine.steady_state.value import backward_step, require_tunable
from hetjax.numerics import loops
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.lottery import Lottery

# A grid that scales with an aggregate is laid anew this often in a warm-up.
_PERIODS_ON_ONE_GRID = 50


class FirstGuess(NamedTuple):
    """All that a search knows before its first trial."""

    coordinates: Coordinates
    unknowns: Numbers  # the guesses, and the closed forms
    value: Any
    mass: Array
    unequal_mass: Array | None  # the start of a search in stages
    slow: SlowModes | None
    refusal: Array
    suits_stages: Array


def first_guess(problem: Stationary) -> FirstGuess:
    """Return the start of a search from no guess, which refuses a list by age that is too short."""
    first = _first_guess(problem)
    if problem.model.life_span is None:
        return first
    overruns = short_lists(problem, first.coordinates.guess)
    if not loops.in_python():
        invalid = Status.INVALID_PARAMETERS.value
        return first._replace(refusal=jnp.where(overruns.found.any(), invalid, first.refusal))
    if error := short_list_error(overruns):
        raise error
    return first


@small_part
def _first_guess(problem: Stationary) -> FirstGuess:
    """Return the start of a search from no guess.

    A model's guesses may be costly, so they are read only inside compiled parts.
    """
    solver, coordinates = problem.solver, Coordinates.of(problem.sought())
    unknowns = problem.completed(coordinates.guess)
    period = problem.period(unknowns)
    value = period.first_value()
    step, backward = period.step(value), backward_step(period)
    renewal = renewal_of(period, step, solver)
    mass = first_mass(period, renewal, solver)
    # A mistake in the conditions is then named before anything is compiled.
    problem.open_gaps(period.after(step, mass)[0])
    if solver.is_tuned:
        require_tunable(period, value)
    slow = None
    if solver.precondition:
        values, masses = (CoarsePreconditioner.blank(array.shape) for array in (value, mass))
        slow = SlowModes(values, masses, jnp.zeros_like(coordinates.guess))
    refusal = first_failure(
        (problem.model.is_valid(), Status.INVALID_PARAMETERS),
        (problem.fixed is None or backward.is_stationary, Status.NO_STATIONARY_DISTRIBUTION),
    )
    unequal = first_mass(period, renewal, solver, unequal=True) if solver.stages else None
    return FirstGuess(
        coordinates, Numbers.of(unknowns), value, mass, unequal, slow, refusal, backward.suits_stages
    )


@small_part
def regridded(
    source: Stationary, target: Stationary, sought: Array, value: Any, mass: Array
) -> tuple[Any, Array]:
    """Return the `value` and the `mass` of the problem `source` on the grids of `target`."""
    old, new = (problem.period(problem.completed(sought)) for problem in (source, target))
    old_grid, new_grid = old.grid, new.grid
    if old_grid is None or new_grid is None:
        raise ModelError("has a coarse start, which needs an asset grid", "solver")
    value = jax.tree.map(lambda leaf, like: _resampled(leaf, old_grid.axis, like), value, new.first_value())
    pairs = zip(old.model.axes.values(), new.model.axes.values(), strict=True)
    for axis, (before, after) in enumerate(pairs):
        if axis != old_grid.axis and len(before) != len(after):
            value = jax.tree.map(lambda leaf: _across(leaf, axis, before, after, logs=True), value)  # noqa: B023
            conditional = mass / on_axis(getattr(before, "shares", 1.0), axis, mass.ndim)
            mass = _across(conditional, axis, before, after) * on_axis(
                getattr(after, "shares", 1.0), axis, mass.ndim
            )
    if len(new_grid.nodes) <= len(old_grid.nodes):
        return value, landed(old_grid.nodes, mass, new_grid)
    return value, _shared_out(mass, old_grid, new_grid)


def landed(wealth: Array, mass: Array, grid: WealthGrid) -> Array:
    """Return `mass`, which is at the nodes `wealth`, on `grid`. It keeps the mean and the variance."""
    mass = jnp.moveaxis(mass, grid.axis, -1)
    points = jnp.broadcast_to(jnp.clip(wealth, grid.nodes[0], grid.nodes[-1]), mass.shape)
    return jnp.moveaxis(Lottery.onto(grid.nodes, points).spread(mass), -1, grid.axis)


@part
def warmed_up(problem: Stationary, sought: Array, value: Any, mass: Array) -> tuple[Array, Any, Array]:
    """Return the unknowns, the value and the mass after the economy has run for the solver's `warm_up`.

    In each period markets clear, households take one step back, and the distribution moves. That is slow, but
    where a stationary distribution is very sensitive to prices, one period's is not.
    """
    guesses = problem.sought()
    coordinates = Coordinates.of(guesses)

    def on_one_grid(_: Array, state: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        first = problem.period(problem.completed(state[0]))

        def period_at(sought: Array) -> StationaryPeriod:
            return problem.period(problem.completed(sought), first.known)

        def advance(_: Array, state: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
            sought, value, mass = state
            last = period_at(sought)
            cleared = numbers(last.model, "clearing_prices", People(mass, {}, last.grid), last.now)
            if not cleared:
                raise ModelError("has a warm_up, which needs the model's clearing_prices", "solver")
            sought = problem.sought_in(dict(zip(guesses, sought, strict=True)) | cleared)
            step = (period := period_at(sought)).step(value)
            if (others := np.array([name not in cleared for name in guesses], bool)).any():
                # Half way, as elastic hours would overshoot from period to period.
                gaps = problem.open_gaps(period.after(step, mass)[0])[0]
                sought -= others * gaps * coordinates.stretch(sought) / 2
            return sought, step.value, step.moves.spread(mass)

        sought, value, mass = jax.lax.fori_loop(0, _PERIODS_ON_ONE_GRID, advance, state)
        old, new = first.grid, problem.period(problem.completed(sought)).grid
        return sought, value, mass if old is None or new is None else landed(old.nodes, mass, new)

    grids = -(-problem.solver.warm_up // _PERIODS_ON_ONE_GRID)
    return jax.lax.fori_loop(0, grids, on_one_grid, (sought, value, mass))


@small_part
def for_next_stage(problem: Stationary, sought: Array, value: Array) -> Array:
    """Return the value from which the next stage starts, after one that ended at `value`."""
    return jnp.exp(backward_step(problem.period(problem.completed(sought))).for_next_stage(jnp.log(value)))


def _resampled(values: Array, axis: int, like: Array) -> Array:
    """Return `values` interpolated along `axis`, to as many entries as `like` has there.

    Two grids of one pattern differ only in how finely they divide the same range of indices.
    """
    if values.ndim <= axis or values.shape[axis] == like.shape[axis]:
        return values
    old, new = (np.linspace(0, 1, array.shape[axis]) for array in (values, like))
    return _interpolated(
        values, axis, np.stack([np.interp(new, old, hat) for hat in np.eye(len(old))], 1), True
    )


def _across(values: Array, axis: int, before: Axis, after: Axis, logs: bool = False) -> Array:
    """Return `values` interpolated linearly from the labels of the axis `before` to those of `after`.

    They are constant beyond the first and the last label.
    """
    hats = jax.vmap(jnp.interp, (None, None, 0), 1)(after.labels, before.labels, jnp.eye(len(before)))
    return _interpolated(values, axis, hats, logs)


def _interpolated(values: Array, axis: int, weights: Any, logs: bool) -> Array:
    """Return the product of the interpolation `weights` with `values` along `axis`.

    With `logs`, positive values are interpolated in logs, where a marginal value is close to a straight line.
    """
    positive = logs and (values > 0).all()
    levels = jnp.where(positive, jnp.log(values), values)
    levels = jnp.moveaxis(jnp.tensordot(weights, levels, (1, axis)), 0, axis)
    return jnp.where(positive, jnp.exp(levels), levels)


def _shared_out(mass: Array, coarse: WealthGrid, fine: WealthGrid) -> Array:
    """Return `mass` moved from the `coarse` grid to the `fine` one.

    Each coarse node's mass is shared among the fine nodes under its hat function. The atom at the limit stays
    an atom.
    """
    old, new = (jnp.log(grid.nodes - grid.nodes[0] + 0.02 * fine.ordinary_wealth) for grid in (coarse, fine))
    hats = jax.vmap(jnp.interp, (None, None, 0))(new, old, jnp.eye(len(old)))
    hats = hats.at[0].set(jnp.arange(len(new)) == 0)
    return _interpolated(mass, coarse.axis, (hats / hats.sum(1, keepdims=True)).T, False)
