"""The searches of an estimate: where they start, how they advance together, and how they resume."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hetjax.core import hosts, labels
from hetjax.core.errors import ModelError, SolveError, suggestion
from hetjax.core.progress import Update
from hetjax.core.schema import as_parameter
from hetjax.estimation.bounds import Bounds
from hetjax.estimation.gmm.objective import Objective, Optimiser, Search
from hetjax.estimation.moment_map import MomentMap
from hetjax.estimation.optimizers.levenberg_marquardt import LevenbergMarquardt
from hetjax.estimation.parallel import threads
from hetjax.estimation.point import Point, same_moments

OPTIMIZERS = ("levenberg-marquardt", "gauss-newton", "adam", "lbfgs")
TOLERANCE = 1e-6
MAX_STARTS = 10_000
_SPARE_STARTS = 8


def optimiser_for(choice: Any, objective: Objective, tolerance: float) -> Optimiser:
    """Return the optimiser for a `choice`, which is one of `OPTIMIZERS`, an optax optimiser, or None."""
    if choice is None or (isinstance(choice, str) and choice in OPTIMIZERS[:2]):
        return LevenbergMarquardt(objective, tolerance, secant=choice != "gauss-newton")
    import optax

    from hetjax.estimation.optimizers.optax import OptaxOptimiser

    if isinstance(choice, str):
        if choice not in OPTIMIZERS:
            raise ModelError(f"cannot be {choice!r}. {suggestion(choice, OPTIMIZERS)}", "optimizer")
        choice = (
            optax.lbfgs()
            if choice == "lbfgs"
            else optax.adam(optax.exponential_decay(0.05, 200, 0.2), b2=0.9)
        )
    if not (hasattr(choice, "init") and hasattr(choice, "update")):
        names = ", ".join(OPTIMIZERS)
        raise ModelError(
            f"must be an optax optimiser, such as optax.adam(0.02), or one of {names}", "optimizer"
        )
    return OptaxOptimiser(objective, tolerance, choice)


def starting_values(starts: Any, bounds: Bounds, moment_map: MomentMap, seed: int) -> np.ndarray:
    """Return a row for each start: the model's own values and then scattered ones, or the user's list."""
    own = bounds.start(moment_map)
    if isinstance(starts, int | np.integer):
        if not 1 <= starts <= MAX_STARTS:
            raise ModelError(f"must be from 1 to {MAX_STARTS}, not {starts}", "starts")
        return np.vstack([own, bounds.scattered(int(starts) - 1, own, seed)]) if starts > 1 else own[None]
    starts = labels.as_mapping(labels.as_rows(starts, "starts"), "starts")
    starts = [starts] if isinstance(starts, Mapping) else starts
    if isinstance(starts, Sequence):
        starts = [labels.as_mapping(start, "starts") for start in starts]
    if not (isinstance(starts, Sequence) and starts and all(isinstance(start, Mapping) for start in starts)):
        raise ModelError("must be a whole number, or a list of mappings from paths to values", "starts")
    rows = np.tile(own, (len(starts), 1))
    for row, start in zip(rows, starts, strict=True):
        for path, value in start.items():
            if path not in bounds.paths:
                raise ModelError(f"has a start, but is not free. {suggestion(str(path), bounds.paths)}", path)
            column = bounds.paths.index(path)
            row[column] = as_parameter(value, path, (0,))
            if not bounds.low[column] <= row[column] <= bounds.high[column]:
                raise ModelError(f"cannot start at {row[column]:g}, outside its bounds", path)
    return rows


def begin_searches(
    objective: Objective, starts: np.ndarray, target: np.ndarray, batch: int | None
) -> list[Search]:
    """Return a search from each start. If none has a solution, return one from another point that has."""
    points: list[Point] = []
    while len(points) < len(starts) and not any(point.ok for point in points[-1:]):
        points.append(_from_no_guess(objective, starts[len(points)]))
    if not points[-1].ok:
        return [objective.begin(_other_start(objective, points[0]), target)]
    first = points[-1]
    searches = [objective.begin(point, target) for point in points]
    searches += [
        Search(target, Point(values, np.full(len(target), np.nan)), []) for values in starts[len(points) :]
    ]
    if len(points) < len(starts):
        objective.choose_parallelism(batch, len(starts), first)

    def start(own: Sequence[Search]) -> None:
        rest = [search for search in own if not search.history]
        found = objective.solve([search.best.values for search in rest], [first.result] * len(rest))
        failed = [point.values for point in found if not point.ok]
        cold = iter(objective.solve(failed, [None] * len(failed), again=True))
        for search, point in zip(rest, found, strict=True):
            search.best = point if point.ok else next(cold)
            search.history = objective.begin(search.best, target).history
        for search in own:
            search.outcome = "" if search.best.ok else "no_solution"

    objective.on_hosts(searches, lambda own: objective.on_threads(start, own))
    return searches


def check_best_grids(objective: Objective, searches: Sequence[Search]) -> tuple[MomentMap, Any]:
    """Return what `MomentMap.check_grids` gives at the best point of all the `searches`."""
    best = min(searches, key=lambda search: objective.loss(search.best, search.target)).best
    # Only one host holds the solution, and all of them must choose the same grids.
    return objective.moment_map.check_grids(best.values, best.result if hosts.count() == 1 else None)


def on_other_grids(
    moment_map: MomentMap, objective: Objective, searches: Sequence[Search], batch: int | None
) -> tuple[Objective, list[Search]]:
    """Return the objective on the grids of `moment_map`, and the `searches` begun again where they stand."""
    finer = Objective(moment_map, objective.bounds, objective.weights)
    finer.counts = objective.counts
    starts = np.array([search.best.values for search in searches])
    again = begin_searches(finer, starts, searches[0].target, batch)
    for old, new in zip(searches, again, strict=False):
        new.history = old.history[:-1] + new.history
    return finer, again


def resume_searches(objective: Objective, searches: Sequence[Search], batch: int | None) -> bool:
    """Solve again at each best point, and return whether every moment is as the checkpoint has it.

    A checkpoint holds no solutions, so each search is given its own here.
    """
    own = [search for search in searches[hosts.rank() :: hosts.count()] if search.best.ok]
    # The first solution shows how many fit in memory at once.
    is_same = not own or _solved_again(objective, own[0])
    if own and is_same:
        objective.choose_parallelism(batch, len(searches), own[0].best)
        is_same = all(threads.each(lambda it: _solved_again(objective, it), own[1:], objective.threads))
    return all(hosts.gathered(is_same))


def descend(
    objective: Objective,
    optimiser: Optimiser,
    searches: Sequence[Search],
    steps: int,
    show: Update,
    after_step: Callable[[Sequence[Search]], None] = lambda searches: None,
) -> None:
    """Advance the searches side by side, so that their solves can share the cores or the devices."""

    def unfinished(among: Sequence[Search]) -> list[Search]:
        return [search for search in among if not search.outcome and len(search.history) <= steps]

    while left := unfinished(searches):
        loss = min(objective.loss(search.best, search.target) for search in searches)
        among = f", {len(left)} of {len(searches)} searches going" if len(searches) > 1 else ""
        show(f"step {max(len(search.history) for search in left)}, loss {loss:.6g}{among}")
        objective.on_hosts(searches, lambda own: objective.on_threads(optimiser.advance, unfinished(own)))
        after_step(searches)


def _from_no_guess(objective: Objective, values: np.ndarray) -> Point:
    """Return the point at `values`, solved from no guess, as the first host found it."""
    return objective.solve([values], [None])[0].as_on(0)


def _solved_again(objective: Objective, search: Search) -> bool:
    """Give `search` the solution at its best point, and return whether its moments are unchanged."""
    point = objective.moment_map.solve(search.best.values)
    if not point.ok:
        # It was reached by warm starts, so go the same way.
        for values in [*(row[1:] for row in search.history), search.best.values]:
            point = objective.moment_map.solve(values, point.result if point.ok else None)
    search.best = search.best._replace(result=point.result)
    return same_moments(point.moments, search.best.moments)


def _other_start(objective: Objective, failed: Point) -> Point:
    """Return a point within the bounds that has a solution, in place of a `failed` start, or raise."""
    spares = objective.bounds.scattered(_SPARE_STARTS, failed.values, seed=0)
    for values in [spares.mean(axis=0), *spares]:
        if (point := _from_no_guess(objective, values)).ok:
            return point
    cause = failed.error()
    where = f"at the start, nor at {_SPARE_STARTS + 1} other points within the bounds"
    raise SolveError(f"The model has no solution {where}. At the start: {cause}", cause.result)
