"""The names of wealth moments, and the ways in which people write them."""

import re

from hetjax.core.distribution import TOP_GROUPS
from hetjax.io.tables import column_name

EXPONENT = "pareto_exponent"
STANDARD = (*TOP_GROUPS, "bottom_50", "negative_share", "gini", EXPONENT)

_GROUP = re.compile(r"(top|bottom)_?(\d+)(?:[_.,](\d+))?_?%?(?:_wealth)?(?:_share)?")
_SYNONYMS = {"gini_coefficient": "gini", "gini_index": "gini", "share_in_debt": "negative_share"}


def moment_name(text: str) -> str:
    """Our name for a moment: "Top 0.1%" and "top01" are top_0_1. An unknown name is only tidied."""
    name = column_name(text)
    group = _GROUP.fullmatch(name)
    if not group:
        return _SYNONYMS.get(name, name)
    side, whole, decimals = group.groups()
    if decimals is None and whole.startswith("0"):
        whole, decimals = "0", whole[1:]
    return f"{side}_{whole}_{(decimals or '').rstrip('0')}".rstrip("_")


def group_of(name: str) -> tuple[str, float] | None:
    """The side ("top" or "bottom") and the fraction of people, if `name` is a group's share."""
    group = _GROUP.fullmatch(name)
    fraction = float(f"{group[2]}.{group[3] or 0}e-2") if group else 0.0
    return (group[1], fraction) if group and 0 < fraction < 1 else None
