"""The slopes of a `HetModel`'s steady state, all by autodiff, for the driver of derivatives."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.engine.drivers import derivatives
from hetjax.engine.drivers.derivatives import Inner, Parts, Slopes
from hetjax.engine.steady_state import cohorts
from hetjax.engine.steady_state.equations import State, Stationary, as_vector
from hetjax.engine.steady_state.linear import summed
from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.relative import units


def with_derivatives(problem: Stationary, state: State) -> State:
    """`state`, which solves `problem`, as a function of the problem's parameters."""
    state = stop_gradient(state)
    if problem.model.life_span is not None:
        return cohorts.with_derivatives(problem, state)
    (value, as_value), names = ravel_pytree(state.value), list(problem.sought())

    def state_of(value: Array, mass: Array, unknowns: Array, problem: Stationary) -> State:
        return State(as_value(value), mass, problem.completed(dict(zip(names, unknowns, strict=True))))

    def gaps(at: Parts, problem: Stationary) -> tuple[Parts, Stationary]:
        (value, mass, _), state = at, state_of(*at, problem)
        period = problem.period(state.unknowns)
        step = period.step(state.value)
        markets = problem.open_gaps(period.after(step, mass)[0])[0]
        return (value - ravel_pytree(step.value)[0], mass - period.motion(step, mass), markets), problem

    def slopes_at(at: Parts, problem: Stationary) -> Slopes:
        push = jax.linearize(lambda *at: gaps((at[0], at[1], at[2]), problem)[0], *at)[1]
        pull = jax.linear_transpose(push, *at)
        period = problem.period(state_of(*at, problem).unknowns)
        scale = units(as_value(at[0]), as_value(at[0]))[1]
        step = period.step(as_value(at[0]))
        in_value = jax.linearize(lambda value: ravel_pytree(period.step(as_value(value)).value)[0], at[0])[1]
        no_value, no_mass, no_unknowns = map(jnp.zeros_like, at)

        def earlier(change: Array) -> Array:
            return in_value(change * scale) * (1 / scale)

        def later(change: Array) -> Array:
            return period.motion(step, change, of_change=True)

        return Slopes(
            Inner(
                lambda gap: scale * summed(problem, earlier, gap / scale),
                lambda gap: summed(problem, later, gap),
                lambda value: -push(value, no_mass, no_unknowns)[1],
            ),
            Inner(
                lambda worth: summed(problem, transpose_of(earlier, no_value), worth * scale) / scale,
                lambda worth: summed(problem, transpose_of(later, no_mass), worth),
                lambda worth: -pull((no_value, worth, no_unknowns))[0],
            ),
            markets=lambda value, mass: push(value, mass, no_unknowns)[2],
            markets_transposed=lambda worth: pull((no_value, no_mass, worth))[:2],
            columns=lambda unknowns: push(no_value, no_mass, unknowns),
        )

    root = value, state.mass, as_vector({name: state.unknowns[name] for name in names})
    return state_of(*derivatives.with_derivatives(gaps, root, problem, slopes_at), problem)
