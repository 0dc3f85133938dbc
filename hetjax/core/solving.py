"""`solve`, and the rule for failures: raise outside JAX transformations, give NaN inside them."""

import warnings
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp

from hetjax.core.errors import AccuracyWarning, ModelError, SolveError
from hetjax.core.paths import with_array_leaves
from hetjax.core.results import Result, Solution
from hetjax.core.schema import is_traced
from hetjax.core.status import Status


class Solvable(Protocol):
    """An equinox Module whose `solve` returns `moments` and a `status` that is 0 on success.

    `guess` is an earlier result of the same method, and must not change the answer.
    """

    def solve(self, guess: Any = None) -> Any: ...


def solve(model: Solvable, guess: Any = None, **options: Any) -> Any:
    """The steady state of `model`, started from an earlier solution if `guess` is one.

    Raises `SolveError` on failure. Under `jit`, `grad` or `vmap` it sets `status` instead, and the moments
    and their derivatives are NaN.
    """
    require_64_bits()
    if not hasattr(model, "solve"):
        raise ModelError(f"expected a model with a solve method, not {model!r}. Use hj.load on a name first.")
    model = with_array_leaves(model)
    result = model.solve(guess=guess, **options)
    if not isinstance(result, Result) and jax.tree.leaves(result) == [result]:
        # An object that JAX cannot look into could not leave a transformation.
        result = Solution(dict(result.moments), status=result.status)
    return settle(result, (model, options))


def settle(result: Any, inputs: Any) -> Any:
    """Apply the rule for failures to a result that was computed from `inputs`."""
    if is_traced((result, inputs)):
        # Adding the inputs makes every derivative NaN, even those that would be zero by construction.
        void = jnp.where(jnp.asarray(result.status) == 0, 0.0, jnp.nan)
        traced = [leaf for leaf in jax.tree.leaves(inputs) if is_traced(leaf) and eqx.is_inexact_array(leaf)]
        taint = void * sum(jnp.sum(jnp.where(jnp.isfinite(leaf), leaf, 0.0)) for leaf in traced)
        moments = {name: value + taint for name, value in result.moments.items()}
        return eqx.tree_at(lambda found: found.moments, result, type(result.moments)(moments))
    status = Status.of(result.status)
    if status != Status.OK:
        raise SolveError(result.explain() if isinstance(result, Result) else status.advice, result)
    for message in getattr(result, "warnings", []):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


def require_64_bits() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise ModelError(
            "hetjax needs 64-bit floats, as 32 bits cannot resolve the top of the wealth distribution. "
            "Leave jax_enable_x64 on."
        )
