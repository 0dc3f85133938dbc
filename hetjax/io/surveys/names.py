"""The names of wealth moments, and the ways in which people write them."""

import re
from collections.abc import Sequence

import numpy as np

from hetjax.core.distribution import TOP_GROUPS
from hetjax.estimation.moments import is_fraction
from hetjax.io.tables.reader import column_name

EXPONENT = "pareto_exponent"
STANDARD = (*TOP_GROUPS, "bottom_50", "negative_share", "gini", EXPONENT)

_GROUP = re.compile(r"(top|bottom)_?(\d+)(?:[_.,](\d+))?_?%?(?:_wealth)?(?:_share)?")
_SYNONYMS = {"gini_coefficient": "gini", "gini_index": "gini", "share_in_debt": "negative_share"}


def moment_name(text: str) -> str:
    """Return hetjax's name for the moment in `text`: "Top 0.1%" and "top01" are top_0_1.

    An unknown name is only tidied.
    """
    name, at, year = column_name(text).partition("@")
    if at:
        return f"{moment_name(name.strip('_'))}@{year.strip('_')}"
    name = re.sub(r"^(p[\d_.]+?)_?/_?(p[\d_.]+)$", r"\1_\2", name)
    group = _GROUP.fullmatch(name)
    if not group:
        return _SYNONYMS.get(name, name)
    side, whole, decimals = group.groups()
    if decimals is None and whole.startswith("0"):
        whole, decimals = "0", whole[1:]
    return f"{side}_{whole}_{(decimals or '').rstrip('0')}".rstrip("_")


def group_of(name: str) -> tuple[str, float] | None:
    """Return the side ("top" or "bottom") and the fraction of people in a share's `name`, or None."""
    group = _GROUP.fullmatch(name)
    fraction = float(f"{group[2]}.{group[3] or 0}e-2") if group else 0.0
    return (group[1], fraction) if group and 0 < fraction < 1 else None


def like_per_cent(names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """Return a mask of the shares and Gini coefficients whose `values` are too large to be fractions.

    Debt can lift them above 1. In per cent, a Gini or the top tenth's share is at least 10, so one from 1 to
    10 proves such debt. The top 1% always holds more than 1.5%.
    """
    stems = [name.partition("@")[0] for name in names]
    groups = [group_of(stem) or ("", 0.0) for stem in stems]
    tops = np.array(
        [
            1.0 if "gini" in s else size * (side == "top")
            for s, (side, size) in zip(stems, groups, strict=True)
        ]
    )
    is_indebted = np.any((tops >= 0.1) & (values > 1) & (values < 10))
    can_pass_1 = (tops > 0) | (values < 0)
    limits = np.where(can_pass_1 & is_indebted, 10, np.where(tops >= 0.01, 1.5, 1))
    return np.array([is_fraction(name) for name in names], bool) & (np.abs(values) > limits)
