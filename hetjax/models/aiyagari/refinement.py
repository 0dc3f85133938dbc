"""The signs in a solution that the usual grid does not suit its economy."""

from typing import Any

import numpy as np

from hetjax.engine.statistics.accuracy import signs_of_few_nodes
from hetjax.models.aiyagari.diagnostics import RETURN_STEP, cliff_cause
from hetjax.models.aiyagari.grid import USUAL_TOP
from hetjax.models.aiyagari.preferences import has_hours

# The e-folds by which the tail may thin from one node to the next, and the share of wealth at the cap, beyond
# which top shares and rates are in doubt.
_STEEP_TAIL, _MUCH_AT_THE_CAP = 1.0, 0.005
# The most wealth at the cap, over the Pareto exponent less 1. Top shares fall short by about five times it.
_BEYOND_THE_CAP = 2e-4
# Without i.i.d. shocks wealth lies on points. If more people than this are on the second node, some of those
# points pass for the limit, whose responses differ. The nodes there then move this many times as close.
_BESIDE_THE_LIMIT, _CLOSER = 2e-3, 16


def refitted_keys(steady: Any) -> dict[str, Any]:
    """Return the keys of the grid that this `steady` state, or this failed search, shows it needs."""
    economy, grid = steady.economy, steady.economy.grid
    if cliff_cause(steady.diagnostics) and not has_hours(economy.preferences):
        return {"by_values": True}
    if steady.status != 0:
        return {}
    # With an exponent of 1 or less, or another cap than the usual one, the cap is part of the economy.
    excess = float(steady.moments["pareto_exponent"]) - 1
    is_cut = excess > 0 and float(steady.diagnostics["wealth_at_cap"]) > _BEYOND_THE_CAP * excess
    if is_cut and grid.tail == "truncate" and "tail" in grid.left_out and grid.top == USUAL_TOP:
        return {"tail": "pareto"}
    is_blurred = float(np.asarray(steady.distribution.mass)[1]) > _BESIDE_THE_LIMIT
    if is_blurred and not grid.given and grid.limit_factor == 1 and not steady.people.grid.ripples:
        return {"limit_factor": _CLOSER, **grid.scaled(2 if grid.fineness < 2 else 1)}
    return {}


def doubts_nodes(steady: Any) -> bool:
    """Return whether the grids of a `steady` state may miss the stated accuracy.

    In random economies the usual nodes miss it twice over only where one of these signs shows.
    """
    found, grid = {name: float(it) for name, it in steady.diagnostics.items()}, steady.economy.grid
    if found["riskless"]:
        return False
    # The people at or above each node, and the nodes around the poorest of the top 0.1% and 0.01%.
    above = np.cumsum(np.asarray(steady.distribution.mass)[::-1])[::-1]
    first, last = np.searchsorted(-above, [-1e-3, -1e-4]).clip(1, len(above) - 1) - [1, 0]
    return bool(
        grid.fineness < 1
        or above[last] < above[first] * np.exp(-_STEEP_TAIL * (last - first))
        or (grid.tail != "pareto" and found["wealth_at_cap"] > _MUCH_AT_THE_CAP)
        or found.get("return_step", 0.0) > RETURN_STEP
        or signs_of_few_nodes(steady.diagnostics)
    )
