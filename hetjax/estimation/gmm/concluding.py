"""From finished searches to a `Fit`."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from hetjax.core import hosts
from hetjax.estimation.gmm.objective import Objective, Search
from hetjax.estimation.gmm.result import Fit
from hetjax.estimation.gmm.targets import Targets
from hetjax.estimation.optimizers.levenberg_marquardt import is_minimum


def conclude(objective: Objective, searches: Sequence[Search], targets: Targets, *, interrupted: bool) -> Fit:
    best = _best(objective, searches, interrupted)
    unfinished = "interrupted" if interrupted else "step_limit"
    outcome = "interrupted" if interrupted else best.outcome

    def named(values: np.ndarray) -> dict[str, float]:
        return dict(zip(objective.bounds.paths, values.tolist(), strict=True))

    result = best.best.result
    moments = dict(zip(targets.names, best.best.moments.tolist(), strict=True))
    moments |= {name: float(value) for name, value in result.moments.items() if jnp.ndim(value) == 0}
    ends = [
        {
            "loss": objective.loss(search.best, search.aim),
            "parameters": named(search.best.values),
            "outcome": outcome if search is best else search.outcome or unfinished,
        }
        for search in searches
    ]
    return Fit(
        economy=objective.moment_map.at(best.best.values),
        parameters=named(best.best.values),
        moments=moments,
        targets=targets,
        loss=objective.loss(best.best, best.aim),
        outcome=outcome,
        bounds=objective.bounds,
        weights=objective.weights,
        jacobian=best.jacobian,
        history=[
            {"step": step, "loss": float(row[0]), "parameters": named(row[1:])}
            for step, row in enumerate(best.trail)
        ],
        starts=ends,
        counts=dict(objective.counts),
        notes=objective.moment_map.warnings_of(result),
        solution=result,
        moment_map=objective.moment_map,
    )


def _best(objective: Objective, searches: Sequence[Search], interrupted: bool) -> Search:
    """The search with the lowest loss, judged at its end, and with its solution on every host."""
    if interrupted:  # in the middle of a step, of which other hosts have not heard
        objective.share_out(searches, lambda own: None)
    index = hosts.word_of(0, int(np.argmin([objective.loss(search.best, search.aim) for search in searches])))
    best, host = searches[index], index % hosts.count()

    def judge(own: Sequence[Search]) -> None:
        if host == hosts.rank() and not interrupted:
            objective.differentiate([best])
            best.outcome = best.outcome or ("converged" if is_minimum(objective, best) else "step_limit")

    objective.share_out(searches, judge)
    own = best.best if host == hosts.rank() else objective.moment_map.solve(best.best.values)
    best.best = own.as_on(host)
    return best
