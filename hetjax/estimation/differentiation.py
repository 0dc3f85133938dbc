"""Jacobians."""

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
    """`mode`, compiled with the `compiler_options` that a result asks for, if any."""
    if mode is forward_jacobian and isinstance(solved, SteadyState) and solved.economy.life_span is None:
        return _forward_jacobian_by_parts
    return _program(mode, tuple(getattr(solved, "compiler_options", {}).items()))


def forward_jacobian(moment_map: Any, item: tuple[Any, Any]) -> Array:
    values, solved = item
    _, push = jax.linearize(functools.partial(_moments_near, moment_map, solved), values)
    return each(push, jnp.eye(len(values))).T


def reverse_jacobian(moment_map: Any, item: tuple[Any, Any], weights: Any = None) -> Array:
    values, solved = item
    moments, pull = jax.vjp(functools.partial(_moments_near, moment_map, solved), values)
    return each(lambda row: pull(row)[0], jnp.eye(len(moments)) if weights is None else weights)


def _forward_jacobian_by_parts(moment_map: Any, item: tuple[Any, Any]) -> Array:
    """Return what `forward_jacobian` does, from the engine's own parts, some of which its search has compiled."""
    values, solved = item
    return moment_jacobian(
        solved, Partial(_model_and_options, moment_map), Partial(_moments_of, moment_map), values
    )


def _model_and_options(moment_map: Any, values: Array) -> tuple[Any, dict[str, Any]]:
    return moment_map.at(values), moment_map.options


def _moments_of(moment_map: Any, values: Array, result: Any) -> Array:
    return moment_map.moments(moment_map.scenario(values).shocks, result)


@functools.cache
def _program(mode: JacobianMode, options: tuple[tuple[str, Any], ...]) -> JacobianMode:
    return Program(mode, lambda: dict(options))


def _moments_near(moment_map: Any, solved: Any, values: Array) -> Array:
    """The moments at the values of a known result. `with_derivatives` saves compiling a search again."""
    if not hasattr(solved, "with_derivatives"):
        return moment_map.evaluate((values, solved))[0]
    scenario = moment_map.scenario(values)
    path = () if scenario.path is None else (scenario.path,)
    near = solved.with_derivatives(scenario.model, *path, **moment_map.options)
    return moment_map.moments(scenario.shocks, near)
