"""Chosen grids and their estimated errors, against far finer grids, on seeded random economies.

Run it as `python -m benchmarks.grid_errors [MODEL=COUNT ...]`.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import hetjax as hj

Changes = dict[str, float]
# One economy of `entrepreneurs` takes minutes on the finer grid, so it is run only if it is named.
COUNTS = {"krusell-smith": 60, "labour": 45, "hank": 45, "life-cycle": 50}
# The truth is taken from a longer grid with this many times the nodes, less that grid's own small error.
FINER = 4
# Under this share of the stated accuracy an error is mostly the noise of where nodes happen to fall.
NOTABLE = 0.1


def _log_uniform(draws: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(draws.uniform(np.log(low), np.log(high))))


def _savers(draws: np.random.Generator) -> Changes:
    return {
        "preferences.crra": draws.uniform(1, 5),
        "earnings.persistence": draws.uniform(0, 0.98),
        "earnings.persistent_sd": _log_uniform(draws, 0.05, 1.0),
    }


def _with_firms(draws: np.random.Generator, scales: float) -> Changes:
    scale = _log_uniform(draws, 1 / scales, scales)
    return _savers(draws) | {"preferences.beta": draws.uniform(0.9, 0.98), "technology.productivity": scale}


DRAWS: dict[str, Callable[[np.random.Generator], Changes]] = {
    "krusell-smith": lambda draws: _with_firms(draws, 100.0),
    "labour": lambda draws: _with_firms(draws, 5.0) | {"government.debt": draws.uniform(0, 1.5)},
    "hank": lambda draws: _savers(draws) | {"government.debt": _log_uniform(draws, 0.5, 10.0)},
    "life-cycle": lambda draws: {
        "preferences.beta": draws.uniform(0.93, 1.0),
        "preferences.crra": draws.uniform(1, 4),
        "government.payroll_tax": draws.uniform(0, 0.25),
        "technology.productivity": _log_uniform(draws, 0.1, 10.0),
    },
    "entrepreneurs": lambda draws: {"credit.leverage": draws.uniform(1.2, 3.0)},
}


class Outcome(NamedTuple):
    """The errors of one economy by moment, as multiples of the stated accuracy."""

    points: int
    estimated: np.ndarray
    true: np.ndarray
    at_the_limit: float  # the error in the share of people there


def outcome(name: str, changes: Changes) -> Outcome:
    """Return the estimated and the true grid errors of the preset `name` with these `changes`."""
    steady = hj.solve(hj.replace(hj.load(name), changes))
    grid, points = steady.economy.grid, FINER * len(steady.economy.grid)
    finer = {"grid.high": 2 * grid.high, "grid.crowding": grid.crowding + 1, "grid.points": points}
    truth = hj.solve(hj.replace(steady.economy, finer), guess=steady)
    errors, left = steady.errors, truth.errors
    names = [key for key, value in steady.moments.items() if np.isfinite(value)]
    accuracy = np.array([steady.economy.stated_accuracy(key, float(truth.moments[key])) for key in names])
    true = np.array([steady.moments[key] - truth.moments[key] + left[key] for key in names])
    at_the_limit = float(steady.distribution.mass[0] - truth.distribution.mass[0])
    return Outcome(
        len(grid), np.array([errors[key] for key in names]) / accuracy, true / accuracy, at_the_limit
    )


def summary(found: list[Outcome]) -> dict[str, Any]:
    """Return how large the errors `found` are, and how well they were estimated."""
    estimated, true = (
        np.abs(np.concatenate([getattr(it, part) for it in found])) for part in ("estimated", "true")
    )
    notable = np.maximum(estimated, true) > NOTABLE
    close = (estimated < 3 * true) & (true < 3 * estimated)
    return {
        "economies": len(found),
        "nodes": sorted({it.points for it in found}),
        "largest error over the accuracy": round(float(true.max()), 2),
        "largest error in the share at the limit": round(max(abs(it.at_the_limit) for it in found), 4),
        "notable errors": int(notable.sum()),
        "of which within a factor of 3": round(float(close[notable].mean()), 3) if notable.any() else None,
        "of all errors, within a factor of 3": round(float(close[true > 1e-6].mean()), 3),
    }


def main(counts: dict[str, int]) -> None:
    """Solve so many random economies of each preset in `counts`, and print the summaries."""
    warnings.simplefilter("error", hj.AccuracyWarning)
    everything = []
    for name, count in counts.items():
        draws, found = np.random.default_rng(0), []
        for changes in (DRAWS[name](draws) for _ in range(count)):
            try:
                found.append(outcome(name, changes))
            except (hj.SolveError, hj.AccuracyWarning) as error:
                print(f"{name} with {changes}: {error}", flush=True)
        print(name, summary(found), flush=True)
        everything += found
    print("all", summary(everything))


if __name__ == "__main__":
    asked = dict(argument.split("=") for argument in sys.argv[1:])
    main({name: int(count) for name, count in asked.items()} or COUNTS)
