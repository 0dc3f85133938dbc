"""Reading named moments off a steady state or a path."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.groups import age_group
from hetjax.engine.people import People
from hetjax.engine.profiles import aged, moments_of

OwnMoments = Mapping[str, Callable[[Any], Any]]

_GROUP = re.compile(r"(top|bottom)_(\d+(?:[._]\d+)?)")
_FRACTION = re.compile(r"(\w+_)?((top|bottom)_\d+([._]\d+)?|gini|negative_share)(_\w+)?")


def is_fraction(name: str) -> bool:
    """Whether a moment of this name is a share or a Gini coefficient."""
    return bool(_FRACTION.fullmatch(name.partition("@")[0]))


def measure(result: Any, name: str, own: OwnMoments, first_year: int | None) -> Array:
    """One moment: the user's own, the model's, or the wealth share of any group, such as `top_0_5`.

    `gini_age_35_44` is a moment within those ages. On a path, which starts in `first_year`,
    `top_1@2012` is a moment in one year.
    """
    if name in own:
        value = own[name](result)
    elif first_year is not None:
        value = _in_year(result, name, own, first_year)
    elif "@" in name and name not in result.moments:
        raise ModelError("names a year, so it needs a path: give path= or --path", name)
    elif age_group(name) and name not in result.moments:
        value = _by_age(getattr(result, "people", None), name, own)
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
    if not hasattr(path, "distribution"):
        return _look_up(moments, None, moment, own)
    # The years are known even where the path is traced, and `distribution` looks one up in them.
    known = eqx.tree_at(lambda path: path.years, path, first_year + np.arange(length))
    if age_group(moment):
        return _by_age(known.people(first_year + row) if hasattr(known, "people") else None, moment, own)
    return _look_up(moments, known.distribution(first_year + row), moment, own)


def _by_age(people: Any, name: str, own: OwnMoments) -> Array:
    statistic, low, high = age_group(name) or ("", 0, 0)
    if not isinstance(people, People) or people.ages is None:
        raise ModelError("is a moment by age, and this model has no ages", name)
    if not people.aged(low, high).any():
        first, last = int(people.ages[0]), int(people.ages[-1])
        raise ModelError(f"has none of this model's ages, which run from {first} to {last}", name)
    group = aged(people, low, high)
    distribution = group.distribution() if group.has_wealth else None
    return _look_up(moments_of(group, people), distribution, statistic, own)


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
