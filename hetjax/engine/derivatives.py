"""A steady state's derivatives, by the implicit function theorem.

The value does not depend on the mass, so the linear system is triangular but for the few unknowns. Their
effects are solved for once. Each tangent or cotangent then takes one solve of the value and one of the mass.
"""

from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetjax.engine import cohorts
from hetjax.engine.linear import summed
from hetjax.engine.stationary import State, Stationary, as_vector
from hetjax.numerics.arrays import transpose_of
from hetjax.numerics.implicit import LinearSolver, implicit_root, stop_gradient
from hetjax.numerics.kernels.control import each
from hetjax.numerics.relative import units

Parts = tuple[Array, Array, Array]


def with_derivatives(problem: Stationary, state: State) -> State:
    """`state`, which solves `problem`, as a function of the problem's parameters."""
    state = stop_gradient(state)
    if problem.model.life_span is not None:
        return cohorts.with_derivatives(problem, state)
    value, as_value = ravel_pytree(state.value)
    names, shape, ends = list(state.unknowns), state.mass.shape, [value.size, value.size + state.mass.size]

    def parts(vector: Array) -> Parts:
        value, mass, unknowns = jnp.split(vector, ends)
        return value, mass.reshape(shape), unknowns

    def vector(parts: Any) -> Array:
        return jnp.concatenate([part.ravel() for part in parts])

    def state_of(value: Array, mass: Array, unknowns: Array) -> State:
        return State(as_value(value), mass, OrderedDict((name, unknowns[i]) for i, name in enumerate(names)))

    def gaps(problem: Stationary, value: Array, mass: Array, unknowns: Array) -> Parts:
        state = state_of(value, mass, unknowns)
        period = problem.period(state.unknowns)
        step = period.step(state.value)
        markets = as_vector(problem.gaps(period.after(step, mass)[0]))
        return value - ravel_pytree(step.value)[0], mass - period.motion(step, mass), markets

    def solvers(root: Array, problem: Stationary) -> tuple[LinearSolver, LinearSolver]:
        at = parts(root)
        push = jax.linearize(lambda *at: gaps(problem, *at), *at)[1]
        pull = jax.linear_transpose(push, *at)
        period = problem.period(state_of(*at).unknowns)
        scale = units(as_value(at[0]), as_value(at[0]))[1]
        step = period.step(as_value(at[0]))
        in_value = jax.linearize(lambda value: ravel_pytree(period.step(as_value(value)).value)[0], at[0])[1]

        def earlier(change: Array) -> Array:
            return in_value(change * scale) * (1 / scale)

        def later(change: Array) -> Array:
            return period.motion(step, change, of_change=True)

        no_value, no_mass, no_unknowns = map(jnp.zeros_like, at)

        def response(value_gap: Array, mass_gap: Array, unknowns: Array) -> Parts:
            """The value and the mass that give these gaps with this change in the unknowns; the last gap."""
            value_gap = value_gap - push(no_value, no_mass, unknowns)[0]
            value = scale * summed(problem, earlier, value_gap / scale)
            mass = summed(problem, later, mass_gap - push(value, no_mass, unknowns)[1])
            return value, mass, push(value, mass, unknowns)[2]

        values, masses, slopes = each(lambda unit: response(no_value, no_mass, unit), jnp.eye(len(names)))

        def solve(_: Any, rhs: Array) -> Array:
            value_gap, mass_gap, markets = parts(rhs)
            value, mass, moved = response(value_gap, mass_gap, no_unknowns)
            unknowns = jnp.linalg.solve(slopes.T, markets - moved)
            return vector((value + unknowns @ values, mass + jnp.tensordot(unknowns, masses, 1), unknowns))

        def solve_transposed(_: Any, rhs: Array) -> Array:
            on_value, on_mass, on_unknowns = parts(rhs)
            on_unknowns = on_unknowns + values @ on_value + jnp.tensordot(masses, on_mass, len(shape))
            markets = jnp.linalg.solve(slopes, on_unknowns)
            mass = summed(
                problem, transpose_of(later, no_mass), on_mass - pull((no_value, no_mass, markets))[1]
            )
            on_value = on_value - pull((no_value, mass, markets))[0]
            value = summed(problem, transpose_of(earlier, no_value), on_value * scale) / scale
            return vector((value, mass, markets))

        return solve, solve_transposed

    root = vector((value, state.mass, as_vector(state.unknowns)))
    found = implicit_root(lambda root, problem: vector(gaps(problem, *parts(root))), root, problem, solvers)
    return state_of(*parts(found))
