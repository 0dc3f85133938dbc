"""Calibrated parameters, held at the values that a steady state found for them."""

from typing import Any

from jax import Array

from hetjax.core.parameter_keys import replace


def calibrated_values(steady: Any) -> dict[str, Array]:
    """Return the parameters that a result solved for, by dotted path. Most results have none."""
    keys = getattr(getattr(steady, "problem", None), "calibrated", {})
    known = steady.aggregates.as_dict() if keys else {}
    return {key: known[key] for key in keys}


def with_calibration_held(model: Any, steady: Any) -> Any:
    """Return `model` with the parameters that `steady` solved for, which it no longer solves for itself.

    Its targets then lapse, so that a change of policy moves prices, and not people's tastes.
    """
    found = calibrated_values(steady)
    return replace(model, found | {"calibration_held": True}) if found else model
