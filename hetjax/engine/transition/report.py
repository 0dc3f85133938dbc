"""A path's moments by year, its diagnostics and its status."""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.core.compiling import part, stepwise
from hetjax.core.distribution import WealthDistribution
from hetjax.core.parameter_keys import get
from hetjax.core.status import Status, first_failure
from hetjax.engine.language.calls import joined, with_nodes
from hetjax.engine.language.infeasible import strands_people
from hetjax.engine.language.wiring import numbers
from hetjax.engine.statistics.accuracy import FAR_OFF, usual_residuals
from hetjax.engine.statistics.identities import identities_hold, identity_gaps
from hetjax.engine.steady_state.equations import Numbers, as_vector
from hetjax.engine.steady_state.trial import MOST_LEAK
from hetjax.engine.transition.equations import PathEquations, PathRecord
from hetjax.engine.transition.options import PathOptions
from hetjax.engine.transition.search import ForesightSolution
from hetjax.numerics import loops
from hetjax.numerics.fixed_point import largest
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.loops import xp


class Summary(NamedTuple):
    """The moments and the distributions of a path by year, with its diagnostics and its status."""

    moments: dict[str, Array]
    distributions: WealthDistribution | None
    diagnostics: dict[str, Array]
    status: Array
    statuses: Array  # of the households, by period


class _ByPeriod(NamedTuple):
    moments: Numbers
    residuals: Numbers
    distributions: WealthDistribution | None
    off_grid: Array
    unmet: Array  # the largest gap in the condition of a cleared unknown
    total_mass: Array
    stranded: Array  # whether people reach states in which they have no solution


@stepwise
def summary(
    equations: PathEquations,
    record: PathRecord,
    found: ForesightSolution | None,
    first: Any,
    last: Any,
    plan: PathOptions,
) -> Summary:
    """Return what is reported of the path on `record`, between the steady states `first` and any `last`."""
    shown = plan.periods - equations.first_row
    # What happens unseen matters only if the path must end in its final steady state.
    count = shown if last is None else equations.periods
    periods, statuses, valid = loops.fetched(
        _by_period(equations, record, first.problem.reported_parameters, count)
    )
    moments, distributions = periods.moments.as_dict(), periods.distributions
    moments, distributions = jax.tree.map(lambda rows: rows[:shown], (moments, distributions))
    if equations.first_row:
        steady = loops.fetched(
            (OrderedDict((name, first.moments[name]) for name in moments), first.distribution)
        )
        moments, distributions = jax.tree.map(
            lambda one, rows: xp.concatenate([one[None], rows]), steady, (moments, distributions)
        )
    diagnostics = _diagnostics(periods.residuals, [steady for steady in (first, last) if steady is not None])
    diagnostics |= _horizon(equations, found, moments, distributions, shown) | {
        "horizon": xp.int32(plan.horizon)
    }

    table, converged = xp.asarray(record.table), xp.array(True)
    if found is not None:
        converged = xp.asarray(found.error) <= equations.tolerance
    most_unmet = max(100 * equations.tolerance, 1e-6) * xp.maximum(largest(xp.asarray(equations.levels)), 1.0)
    status = first_failure(
        (found is None or xp.asarray(found.winding) == 0, Status.INDETERMINATE),
        (converged & xp.isfinite(table[1:-1, : len(equations.unknowns)]).all(), Status.PATH_NOT_CONVERGED),
        (xp.isfinite(periods.total_mass).all(), Status.HOUSEHOLDS_NOT_CONVERGED),
        (largest(periods.total_mass - 1) <= MOST_LEAK * equations.periods, Status.DISTRIBUTION_NOT_CONVERGED),
        (largest(periods.unmet) <= most_unmet, Status.MARKETS_NOT_CLEARED),
        (largest(periods.off_grid) <= FAR_OFF, Status.NO_STATIONARY_DISTRIBUTION),
        (
            identities_hold(diagnostics, equations.tolerance, largest(periods.off_grid)),
            Status.IDENTITY_BROKEN,
        ),
    )
    causes = [statuses[xp.argmax(statuses != 0)], first_failure((valid, Status.INVALID_PARAMETERS))]
    for cause in (*causes, *(xp.asarray(steady.status) for steady in (last, first) if steady is not None)):
        status = xp.where(cause != 0, cause, status)
    return Summary(moments, distributions, diagnostics, status, statuses)


def _diagnostics(residuals: Numbers, ends: list[Any]) -> dict[str, Array]:
    """Return the largest of each measure, in any period or in the steady states at the `ends`."""
    found = OrderedDict((name, largest(rows)) for name, rows in residuals.as_dict().items())
    for steady in ends:
        for name, measure in loops.fetched(steady.diagnostics).items():
            # A steady state's own gaps and counts of work say nothing of the path.
            if name not in steady.found.work and not name.endswith("_residual"):
                found[name] = xp.maximum(found.get(name, measure), measure)
    return found


def _horizon(
    equations: PathEquations,
    found: ForesightSolution | None,
    moments: dict[str, Array],
    distributions: Any,
    shown: int,
) -> dict[str, Array]:
    """Return the measures of how far the search and the horizon matter."""
    measures = {}
    if found is not None:
        found = loops.fetched(found._replace(newton=None))
        measures = {"expectation_error": found.error, "evaluations": found.sweeps, "sweeps": found.sweeps}
    if found is not None and equations.after is not None:
        levels, scales = loops.fetched((equations.levels, equations.scales))
        away = xp.abs(found.unknowns - levels[:, None]) / scales[:, None]
        near_horizon = away[:, -max(2, equations.periods // 20) :]
        return measures | {"gap_at_horizon": largest(near_horizon), "largest_gap": largest(away)}
    if found is not None:
        measures["horizon_effect"] = largest(found.horizon_effect[:shown])
    if distributions is not None:
        mean = (distributions.wealth[-2:] * distributions.mass[-2:]).sum(1)
        levels = xp.stack([mean, moments["top_1"][-2:] if "top_1" in moments else mean])
        measures["last_change"] = largest(xp.nan_to_num(xp.diff(xp.log(levels))))
    return measures


@part
def _by_period(
    equations: PathEquations, record: PathRecord, calibrated: tuple[str, ...], count: int
) -> tuple[_ByPeriod, Array, Array]:
    """Return the first `count` periods' figures, every period's status, and whether all is in range."""
    table = record.table

    @jax.checkpoint
    def described(period: Array) -> _ByPeriod:
        (step, people), now = equations.people(record, period), equations.now(table, period)
        model = with_nodes(equations.model_in(period), now)
        known = Numbers(equations.steady.names, table[period + 1]).as_dict()
        found = {key.rpartition(".")[2]: get(model, key) for key in calibrated}
        moments = model.reported_moments(joined(known, found, numbers(model, "moments", now)), people, now)
        gaps = equations.conditions(model, now)
        usual = usual_residuals(gaps, step, people)
        # What the last period's leads read is the final steady state, which the path has only nearly reached.
        is_last = period == equations.periods - 1
        identities = {name: jnp.where(is_last, 0.0, gap) for name, gap in identity_gaps(model, now).items()}
        checks = (
            Numbers.of(model.reported_residuals(usual, people, now) | identities),
            usual["off_grid"],
            largest(as_vector({name: gaps[name] for name in equations.cleared})),
            people.mass.sum(),
            strands_people(step, people.mass),
        )
        residuals, *rest = stop_gradient(checks)
        return _ByPeriod(
            Numbers.of(moments), residuals, people.distribution() if people.has_wealth else None, *rest
        )

    def status(period: Array) -> Array:
        own = equations.model_in(period).backward_step(equations.now(table, period))
        return jnp.int32(0) if own is None else own.status

    # A tuned model is a large one, whose periods would not fit in memory side by side.
    periods = jnp.arange(count)
    figures = jax.lax.map(described, periods) if equations.solver.is_tuned else jax.vmap(described)(periods)
    rows = (
        jnp.arange(max([len(values) for values in equations.moving.values()], default=1))
        - equations.first_row
    )
    valid = jax.vmap(lambda period: equations.model_in(period).is_valid())(rows).all()
    statuses = jax.lax.map(status, jnp.arange(equations.periods))
    stranded = jnp.pad(figures.stranded, (0, equations.periods - count)) & (statuses == 0)
    return figures, jnp.where(stranded, Status.INFEASIBLE.value, statuses), valid
