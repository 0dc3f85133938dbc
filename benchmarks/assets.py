"""`housing` against Numba, and `risky-assets` against HARK, which needs the extra `hark`."""

import importlib.util
from typing import Any

import numpy as np

import hetjax as hj
from benchmarks import numba_housing
from benchmarks.gallery import against_a_solve, finer
from benchmarks.measure import Ratio, in_turn

AGE = 35  # at which policies are compared, in periods


def housing() -> list[Ratio]:
    """Return the equilibrium against Numba's, and the costs of a gradient and of more nodes."""
    economy = hj.solve(hj.load("housing")).economy
    exact = numba_housing.equilibrium(economy, 3000)
    ours, theirs = in_turn(
        lambda: hj.solve(economy, check=False, tolerance=numba_housing.TOLERANCE),
        lambda: numba_housing.equilibrium(economy, 200),
        rounds=3,
    )
    errors = [
        max(abs(float(found[name]) / it - 1) for name, it in exact.items())
        for found in (ours.value.moments, theirs.value)
    ]
    return [
        Ratio("housing: equilibrium", "Numba", ours.warm, theirs.warm, 1, ours.first, *errors),
        *against_a_solve(economy, {"ten times the nodes": (finer(economy), 10)}, rounds=1),
    ]


def against_hark() -> Ratio:
    """Return CRRA households with independent shocks against HARK's, which finds only the policies."""
    from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
    from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled

    changes = {"preferences.eis": 0.1, "earnings.levels": [1.0], "earnings.transition": [[1.0]]}
    changes |= {"earnings.persistence": None, "earnings.persistent_sd": None}
    economy = hj.solve(hj.replace(hj.load("risky-assets"), changes)).economy
    later, shocks, returns = len(economy.life) - 1, economy.earnings.transitory, economy.returns.shocks
    incomes = [(shocks.chances, level * shocks.values) for level in economy.earnings.by_age[1:]]
    incomes += [(np.ones(1), economy.earnings.pension[None])] * (later - len(incomes))

    def consumer(points: int, shares: int) -> Any:
        lists = {
            "LivPrb": economy.life.survival[:-1].tolist(),
            "PermGroFac": [1.0] * later,
            "Rfree": [1.02] * later,
        }
        lists |= {"PermShkStd": [0.0] * later, "TranShkStd": [0.0] * later}
        grids = {"aXtraMax": 2000, "aXtraCount": points, "ShareCount": shares}
        agent = PortfolioConsumerType(cycles=1, T_cycle=later, DiscFac=0.96, CRRA=10.0, **lists, **grids)
        agent.IncShkDstn = [
            DiscreteDistributionLabeled(
                np.asarray(chances), np.stack([np.ones(len(pay)), pay]), var_names=["PermShk", "TranShk"]
            )
            for chances, pay in incomes
        ]
        agent.RiskyDstn = DiscreteDistribution(np.asarray(returns.chances), 1.02 + np.asarray(returns.values))
        agent.construct("ShockDstn", "ShareLimit")
        return agent

    agent, fine = consumer(200, 26), consumer(2000, 101)
    fine.solve()
    ours, theirs = in_turn(lambda: hj.solve(economy, check=False), agent.solve, rounds=3)
    people = ours.value.people
    consumption, savings = (
        np.asarray(people.shocks.outputs[it][AGE, 0]) for it in ("consumption", "savings")
    )
    cash, mass = consumption + savings, np.abs(np.outer(shocks.chances, people.mass[AGE, 0]))
    exact, found = fine.solution[AGE].cFuncAdj(cash), (consumption, agent.solution[AGE].cFuncAdj(cash))
    errors = [float(np.average(np.abs(it / exact - 1), weights=mass)) for it in found]
    return Ratio("risky-assets: households", "HARK", ours.warm, theirs.warm, 10, ours.first, *errors)


def run() -> list[Ratio]:
    risky = hj.solve(hj.load("risky-assets")).economy
    return [
        *([against_hark()] if importlib.util.find_spec("HARK") else []),
        *against_a_solve(risky, {"ten times the nodes": (finer(risky), 10)}, rounds=1),
        *housing(),
    ]
