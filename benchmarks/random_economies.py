"""Seeded random economies on small grids: `python -m benchmarks.random_economies [COUNT]`."""

import collections
import sys
import warnings
from typing import Any

import numpy as np

import hetjax as hj

SMALL = {
    "grid.policy_points": 64,
    "grid.distribution_points": 72,
    "grid.beta_nodes": 3,
    "grid.transitory_nodes": 2,
    "grid.return_nodes": 3,
}


def random_economy(seed: int) -> Any:
    """Return the random economy of this `seed`.

    Odd seeds give a textbook economy; even ones have every feature of `hks-1967`.
    """
    random = np.random.default_rng(seed)
    draw = random.uniform
    changes = {
        "preferences.crra": draw(1, 5),
        "preferences.beta_mean": draw(0.9, 0.985),
        "earnings.persistence": draw(0.6, 0.99),
        "earnings.persistent_sd": draw(0.2, 0.8),
        "technology.capital_share": draw(0.25, 0.42),
        "technology.depreciation": draw(0.02, 0.1),
    }
    if seed % 2:
        grid = {"grid.policy_points": 64, "grid.distribution_points": 72}
        debt = {"assets.borrowing_limit": min(draw(-1.5, 0.5), 0.0)}
        return hj.replace(hj.load("aiyagari-1994"), changes | debt | grid)
    paper = hj.load("hks-1967")
    persistence, lowest_rate = draw(0.9, 0.995), draw(0.1, 0.25)
    progression = np.asarray(paper.taxes.marginal - paper.taxes.marginal[0]) * draw(0.2, 1.1)
    changes |= {
        "preferences.beta_persistence": persistence,
        "preferences.beta_innovation_sd": draw(0, 0.008) * np.sqrt(1 - persistence**2),
        "assets.borrowing_limit": min(draw(-0.5, 0.1), 0.0),
        "earnings.transitory_sd": draw(0.05, 0.35),
        "earnings.pareto": draw(1.7, 3.5),
        "earnings.zero_probability": draw(0, 0.15),
        "returns.mean": np.asarray(paper.returns.mean) * draw(0, 1.1),
        "returns.sd": np.asarray(paper.returns.sd) * draw(0.3, 1.3),
        "returns.private_scale": draw(0.1, 1.0),
        "taxes.marginal": lowest_rate + progression,
        "taxes.gains": draw(0, 0.3),
        "taxes.transfer_share": draw(0.3, 1.0),
    }
    return hj.replace(paper, changes | SMALL)


def outcome(seed: int) -> str:
    """Return the status of the solve: "ok", or why the economy was refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hj.AccuracyWarning)
        try:
            return hj.Status.of(hj.solve(random_economy(seed), check=False).status).label
        except hj.SolveError as error:
            return hj.Status.of(error.result.status).label


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(dict(collections.Counter(map(outcome, range(count)))))
