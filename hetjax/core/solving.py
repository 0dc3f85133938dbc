"""The function `solve`, and the rule for failures: raise outside JAX transformations, give NaN inside."""

import warnings
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import AccuracyWarning, ModelError, SolveError
from hetjax.core.parameter_keys import with_array_leaves
from hetjax.core.results import Result, Solution
from hetjax.core.schema import Section, is_traced
from hetjax.core.status import Status
from hetjax.numerics.no_derivative import nan_derivatives

Found = TypeVar("Found", covariant=True)


class Solvable(Protocol[Found]):
    """An equinox Module whose `solve` returns `moments` and a `status` that is 0 on success.

    `guess` is an earlier result of the same method, and must not change the answer.
    """

    def solve(self, guess: Any = None) -> Found: ...


class Movable(Protocol[Found]):
    """A model whose `transition` follows it along a path of its parameters."""

    def transition(self, path: Any) -> Found: ...


def solve(model: Solvable[Found], guess: Any = None, **options: Any) -> Found:
    """Find the steady state of `model`.

    Args:
        model: A model from `hj.load`, or an equinox Module of your own with a method `solve(guess=None)`.
        guess: An earlier solution on the same grids, from which the search starts.
        **options: The other arguments of the model's own `solve`.

    Raises:
        SolveError: If none is found. Under `jit`, `grad` or `vmap` the result's `status` is set instead, and
            its arrays and their derivatives are NaN.
    """
    require_64_bits()
    if not hasattr(model, "solve"):
        raise ModelError(f"expected a model with a solve method, not {model!r}. Use hj.load on a name first.")
    model = with_array_leaves(model)
    result: Any = model.solve(guess=guess, **options)
    if not isinstance(result, Result) and jax.tree.leaves(result) == [result]:
        # An object that JAX cannot look into could not leave a transformation.
        result = Solution(dict(result.moments), status=result.status)
    return raise_or_nan(result, (model, options))


def on_long_enough_horizon(model: Any, path: Any, options: Mapping[str, Any]) -> Any:
    """Return the response of `model` to `path`, solved again for as long as it asks for a longer horizon.

    A horizon among the `options` is kept, as is the first one if they turn the check off.
    """
    found = model.transition(path, **options)
    may_grow = options.get("horizon") is None and options.get("check", True)
    while may_grow and hasattr(found, "longer_horizon") and (horizon := found.longer_horizon()):
        found = model.transition(path, **{**options, "horizon": horizon, "guess": found})
    return found


def raise_or_nan(result: Any, inputs: Any) -> Any:
    """Return a `result` that was computed from `inputs`, after applying the rule for failures.

    A known result raises `SolveError` if it failed, and issues its warnings if not. A traced one that failed
    becomes NaN.
    """
    if is_traced((result, inputs)):
        return nan_on_failure(result, inputs)
    status = Status.of(result.status)
    if status != Status.OK:
        raise SolveError(result.explain() if isinstance(result, Result) else status.advice, result)
    for message in getattr(result, "warnings", []):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


def nan_on_failure(result: Any, inputs: Any) -> Any:
    """Return `result`, with NaN for its floats and their derivatives in `inputs` unless its status is 0.

    Its model, its diagnostics and the fields that it lists in `kept_on_failure` keep their values, which
    explain the failure or start another solve.
    """
    failed = jnp.asarray(result.status) != 0
    kept = ("diagnostics", *getattr(result, "kept_on_failure", ()))

    def is_answer(path: tuple[Any, ...], leaf: Any) -> bool:
        return getattr(path[0], "name", None) not in kept and eqx.is_inexact_array(leaf)

    answers = jax.tree.map_with_path(is_answer, result, is_leaf=lambda node: isinstance(node, Section))
    floats, rest = eqx.partition(result, answers)
    result = eqx.combine(nan_if(failed, floats), rest)
    # Every derivative of a moment is NaN, even one that would be zero by construction.
    void = nan_derivatives(jnp.where(failed, jnp.nan, 0.0), inputs, failed)
    moments = type(result.moments)({name: value + void for name, value in result.moments.items()})
    result = eqx.tree_at(lambda found: found.moments, result, moments)
    if isinstance(result, Result) and result.diagnostics:
        diagnostics = nan_derivatives(result.diagnostics, inputs, failed)
        result = eqx.tree_at(lambda found: found.diagnostics, result, diagnostics)
    return result


@jax.jit
def nan_if(failed: Array, floats: Any) -> Any:
    """Return the pytree `floats`, with NaN in every entry if `failed`.

    Multiplying by NaN reaches the derivatives too, and gives none to an array that had none.
    """
    return jax.tree.map(lambda leaf: leaf * jnp.where(failed, jnp.nan, 1.0), floats)


def require_64_bits() -> None:
    """Raise `ModelError` if JAX's 64-bit floats have been turned off."""
    if not jax.config.read("jax_enable_x64"):
        raise ModelError(
            "hetjax needs 64-bit floats, as 32 bits cannot resolve the top of the wealth distribution. "
            "Leave jax_enable_x64 on."
        )
