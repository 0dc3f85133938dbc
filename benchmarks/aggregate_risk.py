"""`aggregate-risk` against Numba, HARK and its own solve. HARK needs the extra `hark`."""

import importlib.util

import jax
import numpy as np

import hetjax as hj
from benchmarks import numba_aggregate_risk
from benchmarks.measure import Ratio, in_turn, timed
from hetjax.replication.aggregate_risk import BASELINE


def against_hark() -> Ratio:
    """Return one round of the baseline of 1998 against one of HARK's, which simulates 10,000 people."""
    from HARK.ConsumptionSaving.ConsAggShockModel import KrusellSmithEconomy, KrusellSmithType

    economy = hj.solve(hj.replace(hj.load("aggregate-risk"), BASELINE)).economy
    market = KrusellSmithEconomy(agents=[KrusellSmithType(construct=False)], act_T=10_000)
    market.make_Mrkv_history()
    market.give_agent_params()

    def one_round() -> None:
        market.solve_agents()
        market.make_history()
        market.update_dynamics()

    ours, theirs = in_turn(lambda: hj.solve(economy, check=False), one_round, rounds=1)
    return Ratio(
        "1998 baseline: a round", "HARK", ours.warm / int(ours.value.diagnostics["rounds"]), theirs.warm, 100
    )


def run() -> list[Ratio]:
    steady = timed(lambda: hj.solve(hj.load("krusell-smith")), repeats=0)
    first = timed(lambda: hj.solve(hj.load("aggregate-risk")), repeats=0)
    economy, history = first.value.economy, np.asarray(first.value.history.states)
    exact = numba_aggregate_risk.solve(economy, history, 1000, 8000)["gini"]
    gradient = jax.jit(jax.grad(lambda model, known: known.with_derivatives(model).moments["top_1"]))
    finer = hj.replace(economy, {"grid.points": 10 * economy.grid.points})
    ours, theirs, slopes, longer, larger = in_turn(
        lambda: hj.solve(economy, check=False),
        lambda: numba_aggregate_risk.solve(economy, history, 1000, 1500),
        lambda: gradient(economy, first.value),
        lambda: hj.solve(economy, check=False, periods=100_000),
        lambda: hj.solve(finer, check=False),
        rounds=1,
    )
    errors = [abs(float(found["gini"]) - exact) for found in (ours.value.moments, theirs.value)]
    return [
        Ratio("aggregate-risk: the solution", "Numba", ours.warm, theirs.warm, 1, ours.first, *errors),
        Ratio("aggregate-risk: a gradient", "a solve", slopes.warm, ours.warm, 1 / 2, slopes.first),
        Ratio("aggregate-risk: ten times the periods", "a solve", longer.warm, ours.warm, 1 / 12),
        Ratio("aggregate-risk: ten times the nodes", "a solve", larger.warm, ours.warm, 1 / 12),
        Ratio("aggregate-risk: the first solve", "krusell-smith's", first.first, steady.first, 1 / 3),
        *([against_hark()] if importlib.util.find_spec("HARK") else []),
    ]
