"""Moments by name, as they are read from a steady state or a path."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.core.errors import ModelError, suggestion
from hetjax.core.groups import age_group, mobility_groups, of_quantiles, wealth_group
from hetjax.engine.language.people import People
from hetjax.engine.statistics.profiles import aged, moments_of

OwnMoments = Mapping[str, Callable[[Any], Any]]
PRESENT_VALUE = "present_value_"

_GROUP = re.compile(r"(top|bottom)_(\d+(?:[._]\d+)?)")
_FRACTION = re.compile(
    r"(\w+_)?((top|bottom)_\d+([._]\d+)?|gini|negative_share)(_\w+)?|(mobility|share)_p\d\w+"
)


class LackingMoment(ModelError):
    """The error for a moment that one result does not have, though another might."""


def is_fraction(name: str) -> bool:
    """Return whether a moment of this `name` is a share or a Gini coefficient."""
    return bool(_FRACTION.fullmatch(name.partition("@")[0]))


def moment(result: Any, name: str) -> Array:
    """Return the moment called `name` of a steady state or a path, which is the `result`.

    It may be any that `hj.estimate` can aim at, such as `p90_p50`, `mpc_p0_p50` or `top_1@2012`.
    """
    if not hasattr(result, "moments"):
        raise ModelError(f"expected a steady state or a path, not {type(result).__name__}")
    return measure(result, name, {}, first_year_of(result))


def first_year_of(result: Any) -> int | None:
    """Return the first year of a path, or None if the `result` is a steady state."""
    if not hasattr(result, "years"):
        return None
    path = getattr(result, "path", None) or getattr(getattr(result, "course", None), "path", None)
    return int(result.years[0]) if path is None else path.first_year


def measure(result: Any, name: str, own: OwnMoments, first_year: int | None) -> Array:
    """Return the moment `name`: the user's `own`, the model's, or one that the name defines, as `top_0_5`.

    On a path, which starts in `first_year`, `top_1@2012` is a moment in one year.
    """
    if name in own:
        value = own[name](result)
    elif first_year is not None:
        value = _on_a_path(result, name, own, first_year)
    elif name in result.moments:
        value = result.moments[name]
    elif "@" in name:
        raise LackingMoment("names a year, so it needs a path: give path= or --path", name)
    elif age_group(name):
        value = _by_age(getattr(result, "people", None), name, own)
    elif groups := mobility_groups(name):
        value = _mobility(result, name, *groups)
    elif group := wealth_group(name):
        value = _by_wealth(result, name, *group)
    else:
        value = _look_up(result.moments, getattr(result, "distribution", None), name, own)
    if jnp.size(value) != 1:
        raise ModelError(f"must be one number, but has the shape {jnp.shape(value)}", name)
    return jnp.asarray(value, float).reshape(())


class _Year:
    """One year of a path, which reads as a steady state does."""

    def __init__(self, path: Any, first_year: int, row: int) -> None:
        self._path, self._first_year, self.year = path, first_year, first_year + row
        self.moments = {key: series[row] for key, series in path.moments.items() if jnp.ndim(series)}

    @cached_property
    def distribution(self) -> Any:
        return self._of_year("distribution")

    @cached_property
    def people(self) -> Any:
        return self._of_year("people")

    def cross_section(self) -> Any:
        return self._of_year("cross_section")

    def _of_year(self, method: str) -> Any:
        """Return what the path's `method` gives for this year, or None if it has no such method."""
        # The years are known even where the path is traced, and each method looks one up in them.
        years = self._first_year + np.arange(len(self._path.years))
        return getattr(eqx.tree_at(lambda path: path.years, self._path, years), method, lambda _: None)(
            self.year
        )


def _on_a_path(path: Any, name: str, own: OwnMoments, first_year: int) -> Array:
    """Return the moment `name` of a `path`: in the year after its @, in the first, or as a present value."""
    moment, at, year = name.partition("@")
    length = len(path.years)
    if not at and name not in path.moments and name.startswith(PRESENT_VALUE):
        return _present_value(path.moments, name)
    if at and not re.fullmatch(r"-?\d+", year):
        raise ModelError("needs a whole year after the @, as in top_1@2012", name)
    row = int(year) - first_year if at else 0
    if not 0 <= row < length:
        raise LackingMoment(f"is outside the path's years, {first_year} to {first_year + length - 1}", name)
    return measure(_Year(path, first_year, row), moment, own, None)


def _present_value(moments: Mapping[str, Array], name: str) -> Array:
    """Return the present value that `name` asks for, as a constant flow from the news on.

    It is discounted at the starting interest rate, and the last year lasts for ever.
    """
    series = _look_up(moments, None, name.removeprefix(PRESENT_VALUE), {})[1:]
    if "interest_rate" not in moments:
        raise LackingMoment("needs a model with the moment interest_rate", name)
    # At a rate of 0 or less, only the last year counts.
    discount = jnp.minimum(1 / (1 + moments["interest_rate"][0]), 1.0)
    return series[0] + discount ** np.arange(1, len(series)) @ jnp.diff(series)


def _by_age(people: Any, name: str, own: OwnMoments) -> Array:
    """Return a moment of the `people` whose ages are in its `name`."""
    statistic, low, high = age_group(name) or ("", 0, 0)
    if not isinstance(people, People) or people.ages is None:
        raise LackingMoment("is a moment by age, and this model has no ages", name)
    if not people.aged(low, high).any():
        first, last = int(people.ages[0]), int(people.ages[-1])
        raise LackingMoment(f"has none of this model's ages, which run from {first} to {last}", name)
    group = aged(people, low, high)
    distribution = group.distribution() if group.has_wealth else None
    return _look_up(moments_of(group, people), distribution, statistic, own)


def _by_wealth(result: Any, name: str, statistic: str, ranks: tuple[float, float]) -> Array:
    """Return the share of wealth, or the mean of another `statistic`, between two `ranks` of wealth."""
    if statistic == "share" and hasattr(getattr(result, "distribution", None), "lorenz"):
        return result.distribution.lorenz(ranks[1]) - result.distribution.lorenz(ranks[0])
    people = getattr(result, "cross_section", lambda: None)()
    if people is None:
        raise LackingMoment("is a mean by wealth, which aiyagari and the models on the engine have", name)
    try:
        return people.by_wealth(statistic, ranks)[0]
    except ModelError as error:  # these people have no such statistic, or no wealth
        raise LackingMoment(error.problem, error.key) from None


def _mobility(result: Any, name: str, start: tuple[float, ...], end: tuple[float, ...], years: int) -> Array:
    """Return the chance of moving from the ranks `start` to the ranks `end` in so many `years`."""
    if not hasattr(result, "chances_of_moving"):
        raise LackingMoment("is a moment of a steady state of aiyagari, or of a model on the engine", name)
    return result.chances_of_moving(years, start, end)[0, 0]


def _look_up(moments: Mapping[str, Any], distribution: Any, name: str, own: OwnMoments) -> Any:
    """Return the moment `name`: one of the `moments`, a ratio of two, a quantile, or a group's share."""
    for spelling in (name, name.replace(".", "_")):
        if spelling in moments:
            return moments[spelling]
    if (ranks := of_quantiles(name)) and hasattr(distribution, "quantile"):
        first, *rest = (distribution.mean if rank is None else distribution.quantile(rank) for rank in ranks)
        return first / rest[0] if rest else first
    above, _, below = name.partition("_to_")
    if above in moments and below in moments:
        return moments[above] / moments[below]
    group = _GROUP.fullmatch(name)
    if not (group and hasattr(distribution, "top_share")):
        raise LackingMoment(f"is not a moment of this model. {suggestion(name, [*moments, *own])}", name)
    if re.match(r"0\d", group[2]):
        raise ModelError(f"is ambiguous. Did you mean {group[1]}_0_{group[2][1:]}?", name)
    fraction = float(group[2].replace("_", ".")) / 100
    if not 0 < fraction < 1:
        raise ModelError("must name a percentage between 0 and 100", name)
    return distribution.top_share(fraction) if group[1] == "top" else 1 - distribution.top_share(1 - fraction)
