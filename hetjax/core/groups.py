"""The names of moments within a group, which surveys and models share: `gini_age_35_44`, `mpc_p0_p50`."""

import math
import re

from hetjax.core.errors import ModelError

RELATIVE_WEALTH, POPULATION = "relative_wealth", "population"
_BY_AGE = re.compile(r"(.+)_age_(?:(\d+)(?:_(\d+))?|to_(\d+)|from_(\d+))")
_PERCENTILE = r"p\d+(?:[._]\d+)?"
_LEVELS = {"mean": None, "median": 0.5}
_QUANTILES = re.compile(rf"({_PERCENTILE}|mean|median)(?:_(?:to_)?({_PERCENTILE}|mean|median))?")
_BETWEEN = rf"({_PERCENTILE})_({_PERCENTILE})"
_BY_WEALTH = re.compile(rf"(.+)_{_BETWEEN}")
_MOBILITY = re.compile(rf"mobility_{_BETWEEN}_to_{_BETWEEN}_in_(\d+)")


def span_label(low: int | None, high: int | None) -> str:
    """Return the label of the whole numbers from `low` to `high`, such as 35_44. None is an open end."""
    if low is None or high is None:
        return f"to_{high}" if low is None else f"from_{low}"
    return f"{low}" if low == high else f"{low}_{high}"


def age_group(name: str) -> tuple[str, float, float] | None:
    """Return the statistic and the lowest and highest age in `name`, or None if it names no ages."""
    if not (found := _BY_AGE.fullmatch(name)):
        return None
    statistic, low, high, up_to, onward = found.groups()
    return statistic, float(low or onward or 0), float(high or low or up_to or math.inf)


def of_quantiles(name: str) -> list[float | None] | None:
    """Return the ranks in a `name` such as `p99_9` or `p90_p50`, or None if it names no quantile.

    Within the list, None stands for the mean.
    """
    if not (found := _QUANTILES.fullmatch(name)):
        return None
    return [_LEVELS[part] if part in _LEVELS else _rank(part, name) for part in found.groups() if part]


def wealth_group(name: str) -> tuple[str, tuple[float, float]] | None:
    """Return the statistic and the two ranks in a `name` such as `mpc_p0_p50`, or None for any other."""
    if of_quantiles(name) or not (found := _BY_WEALTH.fullmatch(name)):
        return None
    return found[1], _between(found[2], found[3], name)


def mobility_groups(name: str) -> tuple[tuple[float, float], tuple[float, float], int] | None:
    """Return the two groups and the years in a `name` like `mobility_p0_p50_to_p90_p100_in_10`.

    Any name that is not one of mobility gives None.
    """
    if not (found := _MOBILITY.fullmatch(name)):
        if name.startswith("mobility_p"):
            raise ModelError("must have the form of mobility_p0_p50_to_p90_p100_in_10", name)
        return None
    return _between(found[1], found[2], name), _between(found[3], found[4], name), int(found[5])


def _between(low: str, high: str, name: str) -> tuple[float, float]:
    if (ranks := (_rank(low, name), _rank(high, name)))[0] >= ranks[1]:
        raise ModelError("must name the lower percentile first", name)
    return ranks


def _rank(percentile: str, name: str) -> float:
    rank = float(percentile[1:].replace("_", ".") + "e-2")
    if rank > 1 or re.match(r"p0\d", percentile):
        raise ModelError("must name percentiles from 0 to 100, with a decimal as in p99_9", name)
    return rank
