"""The functions `transition` and `jacobians`. They sit above `io` because a path may be a file."""

import inspect
from collections.abc import Mapping
from os import PathLike
from typing import Any

from hetjax.core.errors import ModelError
from hetjax.core.parameter_keys import with_array_leaves
from hetjax.core.parameter_path import ParameterPath
from hetjax.core.solving import Found, Movable, on_long_enough_horizon, raise_or_nan, require_64_bits


def transition(
    model: Movable[Found], path: Mapping[str, Any] | str | PathLike[str] | ParameterPath, **options: Any
) -> Found:
    """Return the economy's course, year by year, while the parameters of `model` move along `path`.

    Args:
        model: The model, which gives every parameter that the path does not set.
        path: "year" and dotted paths, each with a list of the same length; or a file; or a built-in path's
            name. Its first row is the starting steady state, and its last holds for ever.
        **options: The other arguments of the model's own `transition`, which its page lists. Every model
            takes `periods`, the number of years to report.
    """
    require_64_bits()
    if not hasattr(model, "transition"):
        raise ModelError(f"{type(model).__name__} has no transition method")
    try:
        inspect.signature(model.transition).bind(path, **options)
    except TypeError as error:
        raise ModelError(f"this model's transition {error}") from None
    model = with_array_leaves(model)
    if not isinstance(path, Mapping | ParameterPath):
        from hetjax.io.path_file import read_path

        path = read_path(path, model)
    moving = path if isinstance(path, ParameterPath) else ParameterPath.from_columns(path, model)
    return raise_or_nan(on_long_enough_horizon(model, moving, options), (model, path, options))


def jacobians(steady: Any, periods: int = 300) -> Any:
    """Return the sequence-space Jacobians around `steady`, over `periods` years.

    Entry [t, s] of `J[moment][parameter]` is the moment's derivative in year t, in the parameter of year s.
    """
    if hasattr(steady, "rules"):
        raise ModelError("Jacobians are around a steady state. Give the solution's own, which is its steady.")
    if not hasattr(steady, "jacobians"):
        raise ModelError(
            f"expected a steady state of aiyagari or of an hj.HetModel, not {type(steady).__name__}"
        )
    return steady.jacobians(periods)
