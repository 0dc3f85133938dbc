"""The search for a steady state. Nothing here is differentiated: `derivatives` does that at the root."""

from typing import Any, NamedTuple

import jax
from jax import Array

from hetjax.core.compiling import stepwise
from hetjax.core.status import Status
from hetjax.engine.language.unknown import Coordinates
from hetjax.engine.steady_state.attempts import Attempt, Effort
from hetjax.engine.steady_state.equations import Numbers, Stationary
from hetjax.engine.steady_state.starts import FirstGuess, first_guess, for_next_stage, regridded, warmed_up
from hetjax.engine.steady_state.trial import Inner, SlowModes, Stage, steady_stage, trial
from hetjax.numerics import loops, quasi_newton
from hetjax.numerics.broyden import broyden
from hetjax.numerics.fixed_point import MOST_STEPS, largest
from hetjax.numerics.loops import either, xp
from hetjax.numerics.quasi_newton import WIDEST, Evaluation

# The largest gap that passes Broyden's method, in multiples of the tolerance and of the largest unknown.
_GAP_ALLOWED = 100
_COARSE_TOLERANCE = 3e-3
# An inner residual moves the gaps by about this many times its size, and by less with a preconditioner.
_AMPLIFICATION, _WITH_PRECONDITIONER, _ROUNDING = 100.0, 10.0, 5e-14
COUNTERS = ("coarse_evaluations", "evaluations", "household_steps", "distribution_steps")


class Search(NamedTuple):
    """The end of a search for a steady state, from which a warm search can start."""

    value: Any
    mass: Array
    unknowns: Numbers  # those that were sought
    status: Array
    work: dict[str, Array]
    jacobian: Array  # of the gaps in the unknowns' coordinates, as last estimated
    slow: SlowModes | None
    first_guess: Array  # the unknowns at which a search from no guess starts


class _Goal(NamedTuple):
    """The tolerance, the budget and the options of one run of a root finder."""

    tolerance: Any
    widest: Any  # the most times that the tolerance widens where markets are steep
    budget: Any  # in trials
    retreat: Array
    stage: Stage | None
    cautious: Any = False
    measure: bool = False  # whether to measure the Jacobian at the root


@stepwise
def search(problem: Stationary, guess: Search | None, effort: Effort) -> Search:
    """Return the end of the search for the solution of `problem`.

    It starts from `guess` if that is a solution, and from no guess if not. The module `attempts` says what
    follows a failure.
    """
    solver, first = problem.solver, first_guess(problem)
    coordinates, refusal, suits_stages = loops.fetched((first.coordinates, first.refusal, first.suits_stages))
    first = first._replace(coordinates=coordinates)
    blank = Search(
        first.value,
        first.mass,
        Numbers(coordinates.names, coordinates.guess),
        xp.where(refusal == 0, xp.int32(Status.FAILED.value), refusal),
        dict.fromkeys(COUNTERS, xp.int32(0)),
        xp.diag(coordinates.slope),
        first.slow,
        coordinates.guess,
    )
    warm = blank if guess is None else _fitted(guess, blank, coordinates)
    stages = suits_stages & solver.stages

    def attempt(carry: tuple[Search, Search, Attempt]) -> tuple[Search, Search, Attempt]:
        last, start, now = carry
        # Under vmap a finished search goes on with the rest, so it gets no evaluations.
        wanted, start = unfinished(carry), start._replace(work=last.work)
        cold = wanted & now.is_cold
        start = loops.cond(cold, lambda: _cold_start(problem, first, blank, now, cold, start.work), start)
        budget = xp.where(wanted, now.budget(effort, solver, len(coordinates.names)), 0)
        # On a large grid, a guess at which wealth explodes costs more than a start from a coarse one.
        wary = now.is_brief & solver.coarse_start & solver.is_tuned
        steps = xp.where(wary, xp.int32(effort.wary_steps), xp.int32(MOST_STEPS))
        stage = Stage(start.mass, now.years, now.careful, steps) if solver.is_tuned else None
        tolerances = now.tolerances(xp.asarray(problem.tolerance), start.jacobian)
        goal = _Goal(*tolerances, budget, xp.where(wary, 0.0, coordinates.retreat), stage, now.is_cautious)
        root = _root(problem, coordinates, start, goal)
        found = _ended(root, coordinates, start, "evaluations", now.may_ripple)
        worked, cut_short = found.status == 0, (root.evaluations >= budget) | (wary & (root.obstacle > 0))
        # Why an economy fails must not depend on the guess, and a stage on the way is no answer.
        shown = either(now.is_final(worked), found, last._replace(work=found.work))
        if solver.stages:
            start = loops.cond(now.careful & worked, lambda: _for_next_stage(problem, found), start)
        cut_short &= solver.prices == "continuation"
        following = now.following(worked, cut_short, root.evaluations, effort.retry, stages)
        return shown, either(now.careful, start, warm), following

    def unfinished(carry: tuple[Search, Search, Attempt]) -> Array:
        return (refusal == 0) & (carry[0].status != 0) & carry[2].is_left

    return loops.while_loop(unfinished, attempt, (blank, warm, Attempt.first(warm.status == 0)))[0]


def _fitted(guess: Search, blank: Search, coordinates: Coordinates) -> Search:
    """Return `guess` as a start for the search that `blank` suits. What has another form is left blank."""
    levels, moved = guess.unknowns.as_dict(), xp.asarray(guess.first_guess)
    rules_of_thumb = dict(zip(levels, moved, strict=True))
    own = blank.unknowns.as_dict()
    then = xp.array([rules_of_thumb.get(name, first) for name, first in own.items()], float)
    shift = xp.nan_to_num(xp.where(coordinates.has_unit, coordinates.guess - then, 0.0), posinf=0, neginf=0)
    sought = xp.array([levels.get(name, first) for name, first in own.items()], float) + shift
    sought = xp.where(xp.isfinite(coordinates.point(sought)), sought, coordinates.guess)
    start = blank._replace(unknowns=Numbers(coordinates.names, sought), status=xp.asarray(guess.status))
    if _form(guess[:2]) == _form(blank[:2]):
        start = start._replace(value=guess.value, mass=guess.mass)
    elif blank.slow is not None:
        # On so large a grid, a coarse one gives a better start than unknowns alone do.
        return blank
    if guess.unknowns.names == coordinates.names:
        start = start._replace(jacobian=xp.asarray(guess.jacobian))
    return start._replace(slow=guess.slow) if _form(guess.slow) == _form(blank.slow) else start


def _form(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype), tree)


def _cold_start(
    problem: Stationary, first: FirstGuess, blank: Search, now: Attempt, wanted: Array, work: dict[str, Array]
) -> Search:
    """Return the start of a search from no guess.

    Unless stages follow, a warm-up or a coarse grid improves it, if the solver asks for one.
    """
    solver, coordinates = problem.solver, first.coordinates
    sought = coordinates.levels(coordinates.point(coordinates.guess) + now.retreats * coordinates.retreat)
    mass = either(now.careful, first.unequal_mass, first.mass) if solver.stages else first.mass
    start = blank._replace(unknowns=Numbers(coordinates.names, sought), mass=mass, work=work)

    def after_warm_up() -> Search:
        levels, value, mass = warmed_up(problem, sought, start.value, start.mass)
        return start._replace(unknowns=Numbers(coordinates.names, xp.asarray(levels)), value=value, mass=mass)

    def by_way_of_coarse_grids() -> Search:
        coarse = problem.coarse()
        value, mass = regridded(problem, coarse, sought, start.value, start.mass)
        # In a batch, a member that does not want this search gets no evaluations.
        budget = xp.where(wanted, solver.max_evaluations + 2 * len(sought), 0)
        stage = steady_stage(coarse, mass)
        goal = _Goal(_COARSE_TOLERANCE, WIDEST, budget, coordinates.retreat, stage, measure=True)
        root = _root(coarse, coordinates, start._replace(value=value, mass=mass, slow=None), goal)
        found = _ended(root, coordinates, start, "coarse_evaluations")
        value, mass = regridded(coarse, problem, found.unknowns.values, found.value, found.mass)
        counted = work | {"coarse_evaluations": found.work["coarse_evaluations"]}
        return found._replace(value=value, mass=mass, slow=start.slow, status=start.status, work=counted)

    if not (solver.warm_up or solver.coarse_start):
        return start
    return loops.cond(
        wanted & ~now.careful, after_warm_up if solver.warm_up else by_way_of_coarse_grids, start
    )


def _root(problem: Stationary, coordinates: Coordinates, start: Search, goal: _Goal) -> quasi_newton.Search:
    """Return where the solver's root finder ends, from `start`."""
    steps = start.work["household_steps"], start.work["distribution_steps"]
    inner = Inner(start.value, start.mass, start.slow, *steps, xp.array(False))
    point = coordinates.point(start.unknowns.values)
    amplification = _AMPLIFICATION if start.slow is None else _WITH_PRECONDITIONER

    def tried(point: Array, inner: Inner, accuracy: Array, foretold: Array | None = None) -> Evaluation:
        inner = inner._replace(slow=inner.slow and inner.slow.at(point))
        found = trial(problem, coordinates.levels(point), inner, accuracy, goal.stage, foretold)
        exact = (found.error <= _ROUNDING) | (False if goal.stage is None else goal.stage.careful)
        noise = xp.where(exact, 0.0, amplification * xp.minimum(found.error, accuracy))
        return Evaluation(found.gaps, noise, found.failure, found.inner)

    if problem.solver.prices == "continuation":
        return quasi_newton.quasi_newton(
            lambda point, inner, noise: tried(point, inner, xp.maximum(noise / amplification, _ROUNDING)),
            point,
            inner,
            start.jacobian,
            retreat=goal.retreat,
            tolerance=goal.tolerance,
            max_evaluations=goal.budget,
            measure_at_root=goal.measure,
            widest=goal.widest,
            shortened=lambda at, step: xp.where(goal.cautious, coordinates.short_of_walls(at, step), step),
        )

    def small_enough(point: Array, gaps: Array) -> Array:
        size = xp.maximum(largest(coordinates.levels(point)), 1.0)
        return largest(gaps) <= _GAP_ALLOWED * goal.tolerance * size

    # Scans through the ages need no start, so there is nothing to foretell.
    is_iterated = problem.model.life_span is None
    return broyden(
        lambda point, inner, change, accuracy: tried(point, inner, accuracy, change if is_iterated else None),
        point,
        inner,
        jacobian=start.jacobian,
        is_known=xp.any(start.jacobian != xp.diag(coordinates.slope)) & xp.isfinite(start.jacobian).all(),
        flatten=_flattened if is_iterated else lambda _: xp.zeros(0),
        tolerance=goal.tolerance,
        small_enough=small_enough,
        max_evaluations=goal.budget,
    )


def _flattened(inner: Inner) -> Array:
    return xp.concatenate([xp.ravel(xp.asarray(it)) for it in jax.tree.leaves((inner.value, inner.mass))])


def _ended(
    root: quasi_newton.Search, coordinates: Coordinates, start: Search, counter: str, may_ripple: Any = False
) -> Search:
    """Return the search that began at `start` and ended at `root`, whose trials go to `counter`."""
    inner = root.found.inner
    failure = xp.where(root.obstacle > 0, root.obstacle, Status.MARKETS_NOT_CLEARED.value)
    status = xp.where(root.converged, 0, failure)
    exploded = inner.negative_top & xp.logical_not(may_ripple)
    status = xp.where(exploded, Status.DISTRIBUTION_NOT_CONVERGED.value, status).astype(xp.int32)
    work = start.work | {
        counter: start.work[counter] + root.evaluations,
        "household_steps": inner.household_steps,
        "distribution_steps": inner.distribution_steps,
    }
    unknowns = Numbers(coordinates.names, coordinates.levels(root.point))
    return Search(
        inner.value, inner.mass, unknowns, status, work, root.jacobian, inner.slow, start.first_guess
    )


def _for_next_stage(problem: Stationary, found: Search) -> Search:
    return found._replace(value=for_next_stage(problem, found.unknowns.values, found.value))
