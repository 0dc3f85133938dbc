"""Reading named moments off a steady state or a path."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion

OwnMoments = Mapping[str, Callable[[Any], Any]]

_GROUP = re.compile(r"(top|bottom)_(\d+(?:[._]\d+)?)")
_FRACTION = re.compile(r"(\w+_)?((top|bottom)_\d+([._]\d+)?|gini|negative_share)(_\w+)?")


def is_fraction(name: str) -> bool:
    """Whether a moment of this name is a share or a Gini coefficient."""
    return bool(_FRACTION.fullmatch(name.partition("@")[0]))


def measure(result: Any, name: str, own: OwnMoments, first_year: int | None) -> Array:
    """One moment: the user's own, the model's, or the wealth share of any group, such as `top_0_5`.

    On a path, which starts in `first_year`, `top_1@2012` is a moment in one year.
    """
    if name in own:
        value = own[name](result)
    elif first_year is not None:
        value = _in_year(result, name, own, first_year)
    elif "@" in name and name not in result.moments:
        raise ModelError("names a year, so it needs a path: give path= or --path", name)
    else:
        value = _look_up(result.moments, getattr(result, "distribution", None), name, own)
    if jnp.size(value) != 1:
        raise ModelError(f"must be one number, but has the shape {jnp.shape(value)}", name)
    return jnp.asarray(value, float).reshape(())


def _in_year(path: Any, name: str, own: OwnMoments, first_year: int) -> Array:
    moment, at, year = name.partition("@")
    length = len(path.years)
    if at and not re.fullmatch(r"-?\d+", year):
        raise ModelError("needs a whole year after the @, as in top_1@2012", name)
    row = int(year) - first_year if at else 0
    if not 0 <= row < length:
        raise ModelError(f"is outside the path's years, {first_year} to {first_year + length - 1}", name)
    moments = {key: series[row] for key, series in path.moments.items()}
    if moment in moments:
        return moments[moment]
    distribution = None
    if hasattr(path, "distribution"):
        # The years are known even where the path is traced, and `distribution` looks one up in them.
        known = eqx.tree_at(lambda path: path.years, path, first_year + np.arange(length))
        distribution = known.distribution(first_year + row)
    return _look_up(moments, distribution, moment, own)


def _look_up(moments: Mapping[str, Any], distribution: Any, name: str, own: OwnMoments) -> Any:
    for spelling in (name, name.replace(".", "_")):
        if spelling in moments:
            return moments[spelling]
    group = _GROUP.fullmatch(name)
    if not (group and hasattr(distribution, "top_share")):
        raise ModelError(f"is not a moment of this model. {suggestion(name, [*moments, *own])}", name)
    if re.match(r"0\d", group[2]):
        raise ModelError(f"is ambiguous. Did you mean {group[1]}_0_{group[2][1:]}?", name)
    fraction = float(group[2].replace("_", ".")) / 100
    if not 0 < fraction < 1:
        raise ModelError("must name a percentage between 0 and 100", name)
    return distribution.top_share(fraction) if group[1] == "top" else 1 - distribution.top_share(1 - fraction)
