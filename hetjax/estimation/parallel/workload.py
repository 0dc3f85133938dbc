"""The memory that a moment map's solves need, and so how many of them can go on at once."""

import functools

from hetjax.core.compiling import Packed
from hetjax.estimation.differentiation import in_either_mode
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.parallel import batches, threads
from hetjax.estimation.point import Point

_WORKING_COPIES = 16  # a solve is first taken to need this many times the memory of its result
_DERIVATIVE_COPIES = 4  # derivatives are taken to need this many times the memory of a solve


def batch_size(
    moment_map: MomentMap, asked: int | None, count: int, point: Point, *, derivatives: bool
) -> int:
    """Return how many of `count` points like `point` each device takes at once, unless a size is `asked`.

    With `derivatives`, there is room for their Jacobians too.
    """
    item = (point.values, point.result)

    def measured(size: int) -> int:
        solving = batches.bytes_needed(
            MomentMap.evaluate, moment_map.with_batch_options(size), item, batch=size
        )
        if not derivatives:
            return solving
        slopes = in_either_mode(
            moment_map, lambda mode: batches.bytes_needed(mode, moment_map, item, batch=size)
        )
        return max(solving, slopes)

    def needs() -> int:
        # A point's share depends on the size of its batch, so the size that is chosen is measured too.
        each = _WORKING_COPIES * sum(array.nbytes for array in Packed.of(item).arrays)
        shares: dict[int, int] = {}
        while (size := batches.batch_size(None, count, functools.partial(int, each))) not in shares:
            shares[size] = measured(size)
            each = max(shares.values())
        return each

    return batches.batch_size(asked, count, needs)


def thread_count(
    moment_map: MomentMap, batch: int | None, count: int, point: Point, *, derivatives: bool
) -> int:
    """Return how many of `count` points like `point` to solve at once on threads: 1, given a `batch`."""

    def try_one() -> int:
        moment_map.solve(point.values, point.result)
        if derivatives:
            (moment_map.with_rough_options() or moment_map).jacobians([point])
        return working_bytes(moment_map, point, derivatives=derivatives)

    in_batches = batch is not None or batches.device_memory() is not None
    return 1 if in_batches else threads.thread_count(count, try_one)


def working_bytes(moment_map: MomentMap, point: Point, *, derivatives: bool) -> int:
    """Return a guess at the memory for a point like `point`. Asking the compiler would compile more."""
    # Second moments keep a state for each period.
    copies = _WORKING_COPIES + (moment_map.periods if moment_map.shocks else 0)
    size = sum(array.nbytes for array in Packed.of(batches.to_host(point.result)).arrays)
    return size * copies * (_DERIVATIVE_COPIES if derivatives else 1)
