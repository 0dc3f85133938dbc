"""Moments from the shares of groups between percentiles. Nothing is interpolated to make up a share."""

from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from hetjax.core.errors import DataError
from hetjax.io.surveys.names import EXPONENT, group_of
from hetjax.io.surveys.record import DataMoments, Request

# The Gini treats each group as equal within itself, so it needs narrow ones: all of them at most this wide,
# and the top one ten times narrower.
MAX_GROUP = 0.05

Shares = Mapping[tuple[float, float], float]  # by lower and upper rank, as fractions


def measure(
    shares: Shares,
    request: Request,
    source: str,
    notes: list[str],
    thresholds: Mapping[float, float] | None = None,
) -> DataMoments:
    """Return the moments that the `shares` of groups determine, with `source` and `notes` to report.

    `thresholds` holds the wealth at some ranks, from which the share in debt follows.
    """
    shares_above = _shares_above(shares)
    values = {name: _statistic(name, shares_above, thresholds or {}, request.tail) for name in request.names}
    moments = {name: float(value) for name, value in values.items() if value is not None}
    if request.moments is not None and len(moments) < len(values):
        absent = ", ".join(name for name in values if name not in moments)
        raise DataError(f"{source}: its groups do not give {absent}")
    return DataMoments(moments, None, source, (), notes)


def _shares_above(shares: Shares) -> dict[float, float]:
    """Return the share of wealth above each rank that the groups determine.

    Each is reached in the fewest steps from the top or the bottom.
    """
    steps = defaultdict(list)
    for (low, high), share in sorted(shares.items()):
        steps[_rank(high)].append((_rank(low), share))
        steps[_rank(low)].append((_rank(high), -share))
    shares_above, waiting = {1.0: 0.0, 0.0: 1.0}, deque([1.0, 0.0])
    while waiting:
        start = waiting.popleft()
        for rank, change in steps[start]:
            if rank not in shares_above:
                shares_above[rank] = shares_above[start] + change
                waiting.append(rank)
    # A bottom group's own figure has less rounding in it than what the others leave.
    direct = {_rank(high): 1 - share for (low, high), share in shares.items() if low == 0 and high <= 0.5}
    return shares_above | direct


def _statistic(
    name: str, shares_above: dict[float, float], thresholds: Mapping[float, float], tail: float
) -> float | None:
    if group := group_of(name):
        side, fraction = group
        above = shares_above.get(_rank(1 - fraction if side == "top" else fraction))
        return None if above is None else round(above if side == "top" else 1 - above, 14)
    if name == EXPONENT:
        # Under a Pareto law the top fraction p holds a share proportional to p^(1 - 1/exponent).
        wide, narrow = shares_above.get(_rank(1 - tail), 0.0), shares_above.get(_rank(1 - tail / 10), 0.0)
        return 1 / (1 - np.log10(wide / narrow)) if 0 < narrow < wide < 10 * narrow else None
    if name == "gini":
        ranks, tops = np.array(sorted(shares_above.items())).T
        widths = np.diff(ranks).round(9)
        is_fine = widths.max() <= MAX_GROUP and widths[-1] <= MAX_GROUP / 10
        return widths @ (tops[:-1] + tops[1:]) - 1 if is_fine else None
    return _share_in_debt(thresholds)


def _share_in_debt(thresholds: Mapping[float, float]) -> float | None:
    """Return the rank at which wealth reaches zero, linear between the two thresholds around it."""
    points = sorted(thresholds.items())
    if points and points[0][0] == 0 and points[0][1] >= 0:
        return 0.0
    for (low, debt), (high, wealth) in zip(points, points[1:], strict=False):
        if debt < 0 <= wealth and _rank(high - low) <= MAX_GROUP:
            return low + (high - low) * debt / (debt - wealth)
    return None


def _rank(fraction: float) -> float:
    return round(float(fraction), 9)
