"""The names of moments within a group, which surveys and models share: `gini_age_35_44`."""

import math
import re

RELATIVE_WEALTH, POPULATION = "relative_wealth", "population"
_BY_AGE = re.compile(r"(.+)_age_(?:(\d+)(?:_(\d+))?|to_(\d+)|from_(\d+))")


def span_label(low: int | None, high: int | None) -> str:
    """Whole numbers from `low` to `high`, both included. None is an open end."""
    if low is None or high is None:
        return f"to_{high}" if low is None else f"from_{low}"
    return f"{low}" if low == high else f"{low}_{high}"


def age_group(name: str) -> tuple[str, float, float] | None:
    """The statistic, and the lowest and the highest age, if `name` is that of a moment by age."""
    if not (found := _BY_AGE.fullmatch(name)):
        return None
    statistic, low, high, up_to, onward = found.groups()
    return statistic, float(low or onward or 0), float(high or low or up_to or math.inf)
