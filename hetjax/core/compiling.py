"""`jax.jit` for large programs, such as the derivatives of a solve."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from hetjax.core.schema import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def lean_options() -> dict[str, Any]:
    """Options with which a CPU compiles these programs in less time and far less memory, if XLA has them."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compiled(function: Function) -> Function:
    """Only an outermost `jit` may have options, so a call with traced arguments goes without."""
    nested = jax.jit(function)
    outermost = functools.cache(lambda: jax.jit(function, compiler_options=lean_options()))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return (outermost() if not is_traced(arguments) and _runs_at_once() else nested)(*arguments)

    return cast(Function, call)


def _runs_at_once() -> bool:
    """False inside `jit`, which stages even the operations on known values."""
    return not is_traced(jax.lax.iota(int, 1))
