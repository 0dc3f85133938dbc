"""Equations that a model says must follow from its others, such as Walras's law."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetjax.core.errors import ModelError
from hetjax.core.status import Status
from hetjax.engine.language.extensions import EngineModel
from hetjax.engine.language.methods import called
from hetjax.engine.language.now import Now
from hetjax.engine.language.wiring import gathered
from hetjax.numerics.loops import xp

_SUFFIX = "_identity"
# A gap that is allowed in any case; and those for each unit of the search's tolerance, and of the share of
# assets that falls off the grid. Assets are many times a period's output.
_ROUNDING, _FOR_TOLERANCE, _FOR_OFF_GRID = 1e-6, 1e3, 100.0


def identity_gaps(model: EngineModel, now: Now) -> dict[str, Array]:
    """Return the left side of each identity less its right, over the larger one, as diagnostics by name."""

    def stated(part: str) -> Mapping[str, Any]:
        found = called(model, "identities", now, block=part)
        return found if isinstance(found, Mapping) else {"": None}

    gaps = {}
    for name, sides in gathered(model, stated, "identity").items():
        if not (isinstance(sides, tuple | list) and len(sides) == 2 and not any(map(jnp.ndim, sides))):
            raise ModelError('identities must return pairs of numbers by name, as {"goods": (Y, C + I)}.')
        left, right = (jnp.asarray(side, float) for side in sides)
        size = jnp.maximum(jnp.abs(left), jnp.abs(right))
        # Beside a side that is exactly zero any gap would be the whole, so it is taken as it is.
        gaps[name + _SUFFIX] = (left - right) / jnp.where((left == 0) | (right == 0), 1.0, size)
    return gaps


def identities_hold(diagnostics: Mapping[str, Any], tolerance: Any, off_grid: Any) -> Any:
    """Return whether each identity in `diagnostics` holds, given the `tolerance` and the share `off_grid`."""
    gaps = [gap for name, gap in diagnostics.items() if name.endswith(_SUFFIX)]
    allowed = _ROUNDING + _FOR_TOLERANCE * tolerance + _FOR_OFF_GRID * off_grid
    return (xp.abs(xp.array(gaps, float)) <= allowed).all() if gaps else True


def broken_identity(diagnostics: Mapping[str, Any], where: str) -> str:
    """Return the message for the identity in `diagnostics` that fails the most. It opens with `where`."""
    gaps = {
        name.removesuffix(_SUFFIX): float(gap) for name, gap in diagnostics.items() if name.endswith(_SUFFIX)
    }
    name = max(gaps, key=lambda name: abs(gaps[name]) if gaps[name] == gaps[name] else float("inf"))
    return (
        f"{where}, the two sides of {name} differ by {abs(gaps[name]):.3%}. {Status.IDENTITY_BROKEN.advice}"
    )
