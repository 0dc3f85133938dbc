"""The exact Jacobian of a `MomentMap` at a solved point, in forward or reverse mode.

A mode takes the map, and an item of the parameters' values and the result that was solved for them.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hetjax.core.compiling import Program
from hetjax.engine.results.steady_state import SteadyState, moment_jacobian
from hetjax.numerics.kernels.control import each

JacobianMode = Callable[..., Array]


def in_either_mode(moment_map: Any, compute: Callable[[JacobianMode], Any]) -> Any:
    """Return `compute(mode)` in the mode that takes fewer linear solves, or in the other if that fails."""
    first, second = (
        (forward_jacobian, reverse_jacobian)
        if len(moment_map.paths) <= len(moment_map.names)
        else (reverse_jacobian, forward_jacobian)
    )
    try:
        return compute(first)
    except (TypeError, ValueError):
        # A user's model may have only one mode: a while_loop has no reverse, a custom_vjp no forward.
        return compute(second)


def compiled_mode(mode: JacobianMode, solved: Any) -> JacobianMode:
    """Return `mode`, compiled for results like `solved`, with any `compiler_options` that they ask for."""
    if mode is forward_jacobian and isinstance(solved, SteadyState) and solved.economy.life_span is None:
        return _forward_jacobian_by_parts
    return _program(mode, tuple(getattr(solved, "compiler_options", {}).items()))


def forward_jacobian(moment_map: Any, item: tuple[Any, Any]) -> Array:
    """Return the Jacobian in forward mode, which takes a linear solve for each parameter."""
    values, solved = item
    _, push = jax.linearize(functools.partial(_moments_near, moment_map, solved), values)
    return each(push, jnp.eye(len(values))).T


def reverse_jacobian(moment_map: Any, item: tuple[Any, Any], weights: Any = None) -> Array:
    """Return `weights` times the Jacobian, or else the Jacobian, with a linear solve for each row."""
    values, solved = item
    moments, pull = jax.vjp(functools.partial(_moments_near, moment_map, solved), values)
    return each(lambda row: pull(row)[0], jnp.eye(len(moments)) if weights is None else weights)


def _forward_jacobian_by_parts(moment_map: Any, item: tuple[Any, Any]) -> Array:
    """Return the `forward_jacobian` from the engine's own parts, some of which its search has compiled."""
    values, solved = item
    return moment_jacobian(
        solved, Partial(_model_and_options, moment_map), Partial(_moments_of, moment_map), values
    )


def _model_and_options(moment_map: Any, values: Array) -> tuple[Any, dict[str, Any]]:
    """Return the model at these `values`, and the options of its solve."""
    return moment_map.at(values), moment_map.options


def _moments_of(moment_map: Any, values: Array, result: Any) -> Array:
    """Return the moments of a `result`, under the shocks at these `values`."""
    return moment_map.moments(moment_map.scenario(values).shocks, result)


@functools.cache
def _program(mode: JacobianMode, options: tuple[tuple[str, Any], ...]) -> JacobianMode:
    """Return the one compiled program for this `mode` and these compiler `options`."""
    return Program(mode, lambda: dict(options))


def _moments_near(moment_map: Any, solved: Any, values: Array) -> Array:
    """Return the moments as a differentiable function of the `values` at which a result was `solved`.

    A result's own `with_derivatives` saves compiling its search again.
    """
    if not hasattr(solved, "with_derivatives"):
        return moment_map.evaluate((values, solved))[0]
    scenario = moment_map.scenario(values)
    path = () if scenario.path is None else (scenario.path,)
    near = solved.with_derivatives(scenario.model, *path, **moment_map.options)
    return moment_map.moments(scenario.shocks, near)
