"""The best schedule of ten tax rates, by gradient against Nelder-Mead."""

import contextlib
import time

import numpy as np
from scipy.optimize import minimize

import hetjax as hj
from benchmarks.measure import Ratio, timed
from hetjax.estimation.moment_map import MomentMap

KNOTS, RANGE = np.append(0, np.geomspace(0.25, 6, 9)), (0.0, 0.8)
# Nelder-Mead is there with all but this share of the best gain, and is stopped at this many of our times.
NEAR, PATIENCE = 1e-3, 30


def run() -> list[Ratio]:
    """Return the time of the best ten tax rates by gradient, against Nelder-Mead's."""
    taxes = {"taxes.income": KNOTS, "taxes.marginal": np.full(10, 0.3), "taxes.transfer_share": 0.5}
    work = {"preferences.frisch": 0.5, "preferences.crra": 2.0, "earnings.persistent_sd": 0.7}
    # Where knots are closer than earnings states, the best schedule zigzags between them, and hours jump.
    grid = {"grid.policy_points": 64, "grid.distribution_points": 72, "grid.rouwenhorst_states": 51}
    economy = hj.replace(hj.load("aiyagari-1994"), taxes | work | grid)
    ours = timed(lambda: hj.optimize(economy, {"taxes.marginal": RANGE}, budget="rebate"), 1)
    best, steady = ours.value.value, hj.solve(economy)
    welfare = MomentMap.of(economy.with_fixed_spending(steady), ours.value.parameters, ["welfare"])
    last = welfare.solve(np.full(10, 0.3))
    reached, began = 0.0, time.perf_counter()

    def loss(rates: np.ndarray) -> float:
        """Return minus the welfare at these `rates`. Each solve starts warm, as ours do."""
        nonlocal last, reached
        point = welfare.solve(rates, last.result)
        last = point if point.ok else last
        reached = max(reached, last.moments[0])
        if reached >= (1 - NEAR) * best or time.perf_counter() - began > PATIENCE * ours.warm:
            raise StopIteration
        return -point.moments[0] if point.ok else 1.0

    simplex = 0.3 + 0.1 * np.eye(11, 10, -1)
    with contextlib.suppress(StopIteration):
        options = {"initial_simplex": simplex, "adaptive": True, "xatol": 0, "fatol": 0, "maxfev": 10**6}
        minimize(loss, simplex[0], method="Nelder-Mead", bounds=[RANGE] * 10, options=options)
    theirs = time.perf_counter() - began
    return [
        Ratio(
            "Ten tax rates",
            "Nelder-Mead",
            ours.warm,
            theirs,
            20,
            ours.first - ours.warm,
            None,
            1 - reached / best,
        )
    ]
