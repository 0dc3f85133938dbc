"""Whole tasks, each timed in a fresh process: `python tasks.py NAME` prints its figures as JSON.

It then makes each warm call that is named on its input, and prints the seconds. This file uses only what the
manual shows, so that any release can run it.
"""

import contextlib
import io
import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

Calls = dict[str, Callable[[], Any]]


def readme_estimate() -> Calls:
    """Run the README's estimate through the command line, and return no warm calls."""
    from hetjax.cli import main

    sys.argv = ["hetjax", "estimate", "hks-1967"]
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main()
    return {}


def every_verb(preset: str, **options: Any) -> Calls:
    """Run a `preset`'s solve, Jacobian, sensitivity and path once each, and return those calls."""
    import hetjax as hj

    economy, rise = hj.load(preset), {"year": [0, 1], "technology.productivity": [1, 1.01]}
    steady = hj.solve(economy)
    calls: Calls = {
        "solve": lambda: hj.solve(economy).moments,
        "Jacobian": lambda: hj.jacobians(steady, **options)["capital"]["technology.productivity"],
        "sensitivity": lambda: hj.sensitivity(economy, "top_1", "preferences.crra").jacobian,
        "path": lambda: hj.transition(economy, rise, **options).moments,
    }
    for call in calls.values():
        _seconds(call)
    return calls


def two_asset_likelihood() -> Calls:
    """Take the gradient of `two-asset`'s likelihood once, and return that call."""
    import jax
    import numpy as np

    import hetjax as hj

    liquid = {"liquid.high": 50.0, "liquid.points": 24, "liquid.crowding": 9.0}
    grids = liquid | {"illiquid.high": 200.0, "illiquid.points": 32, "illiquid.crowding": 5.0}
    economy, series = hj.replace(hj.load("two-asset"), grids), ("output", "inflation", "interest_rate")
    keys = ["preferences.crra", "preferences.frisch", "earnings.persistence", "earnings.persistent_sd"]
    values = {
        key: hj.get(economy, key) for key in (*keys, "firms.phillips_slope", "monetary.inflation_weight")
    }
    sds = {"monetary.shock": 0.002, "firms.productivity": 0.005, "government.spending": 0.01}
    shocks = {key: {"persistence": 0.7, "sd": sd} for key, sd in sds.items()}
    data = dict(zip(series, 0.003 * np.random.default_rng(0).normal(size=(3, 156)), strict=True))

    def likelihood(values: dict[str, Any], shocks: Any) -> Any:
        return hj.business_cycle(hj.solve(hj.replace(economy, values)), shocks, series).log_likelihood(data)

    gradient = jax.jit(jax.grad(likelihood, (0, 1)))
    assert np.isfinite(jax.tree.leaves(gradient(values, shocks))).all()
    return {"gradient": lambda: gradient(values, shocks)}


def ten_tax_rates() -> Calls:
    """Find the best ten tax rates, and return a solve as the warm call."""
    import numpy as np

    import hetjax as hj

    knots = np.append(0, np.geomspace(0.25, 6, 9))
    taxes = {"taxes.income": knots, "taxes.marginal": np.full(10, 0.3), "taxes.transfer_share": 0.5}
    work = {"preferences.frisch": 0.5, "preferences.crra": 2.0, "earnings.persistent_sd": 0.7}
    grid = {"grid.policy_points": 64, "grid.distribution_points": 72, "grid.rouwenhorst_states": 51}
    economy = hj.replace(hj.load("aiyagari-1994"), taxes | work | grid)
    hj.optimize(economy, {"taxes.marginal": (0.0, 0.8)}, budget="rebate")
    return {"solve": lambda: hj.solve(economy).moments}


TASKS: dict[str, Callable[[], Calls]] = {
    "the README's estimate": readme_estimate,
    "krusell-smith": lambda: every_verb("krusell-smith"),
    "aiyagari-1994": lambda: every_verb("aiyagari-1994"),
    "hks-1967": lambda: every_verb("hks-1967", periods=40),
    "two-asset's likelihood": two_asset_likelihood,
    "ten tax rates": ten_tax_rates,
}


def _seconds(call: Callable[[], Any]) -> float:
    import jax

    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def serve(name: str) -> None:
    """Run the task `name` and print its figures, and then time each warm call that the input names."""
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    calls = TASKS[name]()
    first, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (2**30 if sys.platform == "darwin" else 2**20)
    print(json.dumps({"first": first, "peak": gigabytes, "calls": list(calls)}), flush=True)
    for line in sys.stdin:
        print(_seconds(calls[line.strip()]), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
