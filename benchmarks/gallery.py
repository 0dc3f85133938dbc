"""`life-cycle` and `entrepreneurs` against Numba, HARK and their own solve. HARK needs the extra `hark`."""

import importlib.util
from typing import Any

import jax
import numpy as np

import hetjax as hj
from benchmarks import numba_entrepreneurs, numba_life_cycle
from benchmarks.engine import search_bytes
from benchmarks.measure import Ratio, in_turn
from hetjax.engine.language.wiring import unknowns_of

LEVERAGE = 2.0  # at the preset's, one ability is split between occupations, and plain choices clear no market
SHOCKS = np.linspace(0.4, 1.6, 7)


def life_cycle() -> list[Ratio]:
    economy = hj.load("life-cycle")
    exact = numba_life_cycle.equilibrium(economy, 8000)["capital"]
    ours, theirs = in_turn(lambda: hj.solve(economy), lambda: numba_life_cycle.equilibrium(economy, 200))
    errors = [abs(float(found["capital"]) / exact - 1) for found in (ours.value.moments, theirs.value)]
    larger = {"ten times the nodes": (finer(economy), 10), "four periods a year": (quarterly(economy), 4)}
    return [
        Ratio("life-cycle: equilibrium", "Numba", ours.warm, theirs.warm, 2, ours.first, *errors),
        *against_a_solve(economy, larger),
        path_on_more_nodes(economy),
    ]


def path_on_more_nodes(economy: Any) -> Ratio:
    """Return the time of a cut in the payroll tax on ten times the nodes, against that on the chosen grid."""
    path, larger = {"year": [0, 1], "government.payroll_tax": [0.1072, 0.08]}, finer(economy)
    usual, large = in_turn(
        lambda: hj.transition(economy, path), lambda: hj.transition(larger, path), rounds=1
    )
    return Ratio("life-cycle: a path on ten times the nodes", "a path", large.warm, usual.warm, 1 / 15)


def entrepreneurs() -> list[Ratio]:
    economy = hj.replace(hj.load("entrepreneurs"), {"credit.leverage": LEVERAGE})
    guess = [float(unknown.guess) for unknown in unknowns_of(economy).values()]
    solver = hj.replace(economy.solver, {"tolerance": numba_entrepreneurs.TOLERANCE})
    exact = float(hj.solve(hj.replace(economy, {"grid.points": 640})).moments["capital"])
    ours, theirs = in_turn(
        lambda: hj.solve(economy, solver=solver, check=False),
        lambda: numba_entrepreneurs.Baseline(economy, 240).equilibrium(*guess),
        rounds=3,
    )
    errors = [abs(float(found["capital"]) / exact - 1) for found in (ours.value.moments, theirs.value)]
    return [
        Ratio("entrepreneurs: equilibrium", "Numba", ours.warm, theirs.warm, 1, ours.first, *errors),
        *against_a_solve(economy, {"twice the nodes": (finer(economy, 2), 2)}, rounds=1),
    ]


def against_a_solve(economy: Any, larger: dict[str, tuple[Any, int]], rounds: int = 5) -> list[Ratio]:
    steady, name = hj.solve(economy), economy.name
    gradient = jax.jit(jax.grad(lambda model, known: known.with_derivatives(model).moments["top_1"]))
    solve, slopes = in_turn(lambda: hj.solve(economy), lambda: gradient(economy, steady), rounds=rounds)
    ratios = [Ratio(f"{name}: a gradient", "a solve", slopes.warm, solve.warm, 1, slopes.first)]
    for work, (model, size) in larger.items():
        solve, large = in_turn(lambda: hj.solve(economy), lambda model=model: hj.solve(model), rounds=rounds)
        ratios += [
            Ratio(f"{name}: {work}", "a solve", large.warm, solve.warm, 1 / (1.5 * size)),
            Ratio(
                f"{name}: their bytes",
                "a solve's",
                search_bytes(large.value.economy),
                search_bytes(steady.economy),
                1 / (1.5 * size),
            ),
        ]
    return ratios


def quarterly(economy: Any) -> Any:
    """Each period's earnings stay the same, so wealth is about four times as large."""
    survival, chain = (
        np.repeat(np.asarray(economy.life.survival), 4) ** 0.25,
        np.asarray(economy.earnings.transition),
    )
    survival[-4:-1] = survival[-5]
    changes = {
        "life.survival": survival,
        "life.periods_a_year": 4,
        "life.population_growth": economy.life.population_growth / 4,
        "earnings.by_age": np.repeat(np.asarray(economy.earnings.by_age), 4),
        "earnings.transition": (chain + 3 * np.eye(len(chain))) / 4,
        "preferences.beta": economy.preferences.beta**0.25,
        "technology.depreciation": economy.technology.depreciation / 4,
        "grid.high": 1600,
    }
    return hj.replace(economy, changes)


def against_hark() -> Ratio:
    """Fixed hours and independent shocks. HARK finds the policies, and we also find the distribution."""
    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
    from HARK.distributions import DiscreteDistributionLabeled

    count = len(SHOCKS)
    changes = {"earnings.levels": SHOCKS, "earnings.transition": np.full((count, count), 1 / count)}
    changes |= {"preferences.consumption_weight": 1, "government.payroll_tax": 0, "grid.points": 60}
    economy = hj.replace(hj.load("life-cycle"), changes)
    prices = {"interest_rate": 0.04, "wage": 1.0, "pension": 0.6, "bequest": 0.0}
    later = len(economy.life) - 1
    incomes = [level * SHOCKS for level in np.asarray(economy.earnings.by_age)[1:]]
    incomes += [np.array([0.6])] * (later - len(incomes))

    def consumer(points: int) -> Any:
        lists = {
            "LivPrb": economy.life.survival[:-1].tolist(),
            "PermGroFac": [1.0] * later,
            "Rfree": [1.04] * later,
        }
        unused = {"PermShkStd": [0.0] * later, "TranShkStd": [0.0] * later}
        grid = {"aXtraMax": 200, "aXtraCount": points, "BoroCnstArt": 0.0}
        agent = IndShockConsumerType(
            cycles=1, T_cycle=later, DiscFac=0.97, CRRA=2.0, **lists, **unused, **grid
        )
        agent.IncShkDstn = [
            DiscreteDistributionLabeled(
                np.full(len(pay), 1 / len(pay)),
                np.stack([np.ones(len(pay)), pay]),
                var_names=["PermShk", "TranShk"],
            )
            for pay in incomes
        ]
        return agent

    agent, fine = consumer(100), consumer(4000)
    fine.solve()
    ours, theirs = in_turn(lambda: hj.solve(economy, prices=prices), agent.solve)
    people = ours.value.people
    cash = np.asarray(1.04 * people.nodes + economy.earnings.by_age[20] * SHOCKS[:, None])
    exact, mass = fine.solution[20].cFunc(cash), np.abs(people.mass[20]) / people.mass[20].sum()
    found = people["consumption"][20], agent.solution[20].cFunc(cash)
    errors = [float((mass * np.abs(consumption / exact - 1)).sum()) for consumption in found]
    return Ratio("life-cycle: households", "HARK", ours.warm, theirs.warm, 5, ours.first, *errors)


def finer(economy: Any, times: int = 10) -> Any:
    """Return `economy` on its chosen grid, with so many `times` the nodes."""
    economy = hj.solve(economy).economy
    return hj.replace(economy, {"grid.points": times * economy.grid.points})


def run() -> list[Ratio]:
    return [*life_cycle(), *([against_hark()] if importlib.util.find_spec("HARK") else []), *entrepreneurs()]
