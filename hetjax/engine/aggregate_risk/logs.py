"""Series in logarithms. To first order, log_output moves as output does, over its steady-state value."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.schema import is_traced
from hetjax.engine.jacobians.result import Jacobians

LOG = "log_"


def moment_of(name: str, moments: Collection[str]) -> str:
    """Return which of `moments` the series `name` observes. A moment may itself be called log_something."""
    plain = str(name).removeprefix(LOG)
    return plain if name not in moments and plain in moments else name


def unit_of(name: str, moments: Any) -> Array:
    """Return what a deviation in levels is divided by to give the series `name`: 1, or the steady state."""
    moment = moment_of(name, moments)
    if moment == name:
        return jnp.ones(())
    level = moments[moment]
    # A moment that is zero in theory, such as inflation, is solved for only to within rounding.
    if not is_traced(level) and level <= 1e-8:
        raise ModelError(
            f"has no meaning, as {moment} is {float(level):.3g} in the steady state. Give {moment} in the "
            "model's own units, and take out its mean or a linear trend",
            name,
        )
    return jnp.where(level > 1e-8, level, jnp.nan)


def matrices_of(
    steady: Any, series: Collection[str], shocks: Collection[str], periods: int
) -> dict[str, dict[str, Array]]:
    """Return the Jacobians of `series`, in levels or in logs, by [series][shock]."""
    jacobians, moments = steady.jacobians(periods), steady.moments
    if isinstance(jacobians, Jacobians):
        jacobians = jacobians.matrices([moment_of(name, moments) for name in series], shocks)
    return {
        name: {key: jacobians[moment_of(name, moments)][key] / unit_of(name, moments) for key in shocks}
        for name in series
    }
