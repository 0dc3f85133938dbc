"""The search for a steady state. Nothing here is differentiated: `derivatives` does that at the root."""

import dataclasses
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.compiling import compile_together, compiled, is_staged
from hetjax.core.status import Status, first_failure
from hetjax.models.aiyagari.attempts import EVALUATIONS, Attempt, Effort
from hetjax.models.aiyagari.coarse import coarsened, finer_mass, regridded_log_value
from hetjax.models.aiyagari.distribution import Stage, first_mass, unequal_mass
from hetjax.models.aiyagari.evaluation import Inner, SlowModes, evaluate
from hetjax.models.aiyagari.household import first_log_value, hoards
from hetjax.models.aiyagari.markets import CLIFF, Markets, negative_top
from hetjax.models.aiyagari.parameters import Parameters
from hetjax.models.aiyagari.tail import growth_factors
from hetjax.models.aiyagari.warm_up import warmed_up
from hetjax.numerics.aggregation import CoarsePreconditioner
from hetjax.numerics.arrays import either
from hetjax.numerics.banded import is_affordable
from hetjax.numerics.fixed_point import MOST_STEPS
from hetjax.numerics.implicit import stop_gradient
from hetjax.numerics.quasi_newton import WIDEST, Search, quasi_newton

_COARSE_TOLERANCE = 3e-3
_SETTLED = (Status.OK, Status.INVALID_PARAMETERS, Status.NO_STATIONARY_DISTRIBUTION)


class State(eqx.Module):
    """Where a search ended. It is also where a warm search starts."""

    unknowns: Array
    log_value: Array
    mass: Array
    jacobian: Array  # an estimate, for the market residuals in the unknowns
    status: Array
    work: dict[str, Array]
    slow: SlowModes | None = None  # only a large grid repays them
    first_guess: Array | None = None  # the unknowns at which a search from no guess starts

    def fitted_to(self, blank: "State") -> "State":
        """As a start for the search that `blank` suits. What has another form is left blank.

        The unknowns move as far as the first guess does, which has much of the effect of β and technology.
        """
        whole = dataclasses.replace(self, first_guess=blank.first_guess)
        for state in (whole, dataclasses.replace(whole, slow=blank.slow)):
            if _form(state) == _form(blank):
                return dataclasses.replace(state, unknowns=self._unknowns_for(blank.first_guess))
        return blank

    def _unknowns_for(self, first_guess: Array | None) -> Array:
        if self.first_guess is None or first_guess is None:
            return self.unknowns
        return self.unknowns + jnp.nan_to_num(first_guess - self.first_guess, posinf=0.0, neginf=0.0)


def _form(state: State) -> State:
    return jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype), state)


def find_state(
    given: tuple[Parameters, State, Array | None, Array], retry: bool = True, *alongside: tuple[Any, ...]
) -> State:
    """`search`, for the arguments `given`. The calls `alongside` are compiled while it is.

    Elimination doubles the time to compile a small economy, so that waits for a failure if one can be seen.
    """
    given, small = stop_gradient(given), is_affordable(given[1].log_value.shape)
    economy, guess, fixed, tolerance = given
    effort = Effort.of(retry, thorough=not small or (retry and is_staged(given)))
    compile_together(*alongside, (search, *given, effort))
    state = search(economy, guess, fixed, tolerance, effort)
    if effort.thorough or not retry or Status.of(state.status) in _SETTLED:
        return state
    return search(economy, guess, fixed, tolerance, Effort.of())


@compiled
def search(
    economy: Parameters, guess: State, fixed: Array | None, tolerance: Array, effort: Effort | None = None
) -> State:
    """From `guess` if its status is OK, and from no guess if not; `attempts` says what follows a failure."""
    markets, effort = Markets.of(economy, fixed), effort or Effort.of()
    coarse = _coarse(markets)
    assert guess.first_guess is not None
    # Stages are slow where savings jump, and do not help.
    jumps = markets.cliff(markets.prices(guess.first_guess)) > 3 * CLIFF
    refusal = first_failure(
        (economy.is_valid(), Status.INVALID_PARAMETERS),
        (True if fixed is None else _is_stationary(markets), Status.NO_STATIONARY_DISTRIBUTION),
    )

    def attempt(carry: tuple[State, State, Attempt]) -> tuple[State, State, Attempt]:
        last, start, now = carry
        # Under vmap a finished search goes on with the rest, so it gets no evaluations.
        wanted, start = unfinished(carry), dataclasses.replace(start, work=last.work)
        cold = wanted & now.is_cold
        start = jax.lax.cond(
            unvmap_any(cold),
            lambda: either(cold, _cold_start(markets, coarse, start, cold, now), start),
            lambda: start,
        )
        budget = jnp.where(wanted, now.budget(effort, len(start.unknowns)), 0)
        wary = now.is_brief & (coarse is not None)
        found = _clear(
            markets,
            start,
            *now.tolerances(tolerance, start.jacobian),
            budget,
            max_steps=jnp.where(wary, effort.wary_steps, MOST_STEPS),
            retreat=jnp.where(wary, 0.0, markets.retreat()),
            stage=Stage(start.mass, now.years, now.careful if effort.thorough else None),
            cautious=now.is_cautious,
        )
        state = _state(markets, found, start, "evaluations", now.may_ripple)
        worked = state.status == 0
        cut_short = (found.evaluations >= budget) | (wary & (found.obstacle > 0))
        # Why an economy fails must not depend on the guess, and a stage on the way is no answer.
        shown = either(now.is_final(worked), state, dataclasses.replace(last, work=state.work))
        start = either(now.careful, either(worked, _for_next_stage(markets, state), start), guess)
        return (
            shown,
            start,
            now.following(worked, cut_short, found.evaluations, effort.retry, effort.thorough & ~jumps),
        )

    def unfinished(carry: tuple[State, State, Attempt]) -> Array:
        return (refusal == 0) & (carry[0].status != 0) & carry[2].is_left

    status = jnp.where(refusal == 0, Status.FAILED.value, refusal).astype(jnp.int32)
    unsolved = dataclasses.replace(guess, status=status, work=jax.tree.map(jnp.zeros_like, guess.work))
    return jax.lax.while_loop(unfinished, attempt, (unsolved, guess, Attempt.first(guess.status == 0)))[0]


def _coarse(markets: Markets) -> Markets | None:
    """On a coarse grid, where a search for several prices starts unless it has a warm-up."""
    wanted = len(markets.names) + len(markets.ranks) > 1 and not markets.economy.grid.warm_up_years
    economy = coarsened(markets.economy) if wanted else None
    return None if economy is None else Markets.of(economy, markets.fixed)


def _cold_start(markets: Markets, coarse: Markets | None, blank: State, wanted: Array, now: Attempt) -> State:
    """A first guess. Unless stages follow, a warm-up improves it if asked, or else the `coarse` grid."""
    assert blank.first_guess is not None
    unknowns, wanted = blank.first_guess + now.retreats * markets.retreat(), wanted & ~now.careful
    year = (markets if coarse is None else coarse).year(unknowns)
    first = unknowns, first_log_value(year), jnp.where(now.careful, unequal_mass(year), first_mass(year))
    if markets.economy.grid.warm_up_years:
        first = warmed_up(markets, *first, wanted)
    start = State(*first, markets.first_jacobian(), blank.status, blank.work)
    if coarse is not None:
        start = _by_way_of(coarse, markets, start, wanted)
    return dataclasses.replace(
        start, slow=jax.tree.map(jnp.zeros_like, blank.slow), first_guess=blank.first_guess
    )


def _by_way_of(coarse: Markets, markets: Markets, start: State, wanted: Array) -> State:
    # In a batch, a member that does not want this search gets no evaluations.
    budget = jnp.where(wanted, EVALUATIONS + 8 * len(start.unknowns), 0)
    searched = _clear(
        coarse, start, _COARSE_TOLERANCE, WIDEST, budget, retreat=coarse.retreat(), measure=True
    )
    found = _state(coarse, searched, start, "coarse_evaluations")
    coarse_year, year = coarse.year(found.unknowns), markets.year(found.unknowns)
    log_value = regridded_log_value(coarse_year, year, found.log_value)
    mass = finer_mass(coarse_year, year, found.mass)
    work = start.work | {"coarse_evaluations": found.work["coarse_evaluations"]}
    return State(found.unknowns, log_value, mass, found.jacobian, start.status, work)


def _clear(
    markets: Markets,
    start: State,
    tolerance: Array | float,
    widest: Array | float,
    budget: Array,
    *,
    retreat: Array,
    max_steps: Array | int = MOST_STEPS,
    stage: Stage | None = None,
    cautious: Array | bool = False,
    measure: bool = False,
) -> Search:
    steps = start.work["household_steps"], start.work["distribution_steps"]
    return quasi_newton(
        partial(evaluate, markets, max_steps=max_steps, stage=stage),
        start.unknowns,
        Inner(start.log_value, start.mass, *steps, start.slow),
        start.jacobian,
        retreat=retreat,
        tolerance=tolerance,
        max_evaluations=budget,
        measure_at_root=measure,
        widest=widest,
        shortened=lambda at, step: jnp.where(cautious, markets.short_of_explosion(at, step), step),
    )


def _state(
    markets: Markets, found: Search, start: State, counter: str, may_ripple: ArrayLike = False
) -> State:
    inner = found.found.inner
    failure = jnp.where(found.obstacle > 0, found.obstacle, Status.MARKETS_NOT_CLEARED.value)
    work = start.work | {
        counter: start.work[counter] + found.evaluations,
        "household_steps": inner.household_steps,
        "distribution_steps": inner.distribution_steps,
    }
    status = jnp.where(found.converged, 0, failure).astype(jnp.int32)
    year = markets.year(found.point)
    negative = negative_top(year.distribution_nodes(year.limit), inner.mass.sum((0, 1)), year.prices.capital)
    status = jnp.where(
        (negative > 0) & jnp.logical_not(may_ripple), Status.DISTRIBUTION_NOT_CONVERGED.value, status
    )
    return State(
        found.point, inner.log_value, inner.mass, found.jacobian, status, work, inner.slow, start.first_guess
    )


def _for_next_stage(markets: Markets, state: State) -> State:
    """Hoarding is too slow to show in a short stage, but would ruin a long one. Policies then start anew."""
    year = markets.year(state.unknowns)
    log_value = jnp.where(hoards(year, state.log_value), first_log_value(year), state.log_value)
    return dataclasses.replace(state, log_value=log_value)


def _is_stationary(markets: Markets) -> Array:
    """Whether the wealth of the richest shrinks on average, in logs. Without risk or taxes: β (1 + r) < 1."""
    growth, chances = growth_factors(markets.year(markets.first_guess()))
    return markets.risks.patience.weights @ jnp.log(growth) @ chances < 0


@compiled
def blank_state(economy: Parameters, fixed: Array | None) -> State:
    """A state of the right shapes that asks for a cold start, so cold and warm solves share one program."""
    markets, grid = Markets.of(economy, fixed), economy.grid
    states, unknowns = markets.risks.weights.shape, len(markets.names) + len(markets.ranks)
    shapes = (*states, grid.policy_points), (*states, grid.distribution_points)
    counters = ("coarse_evaluations", "evaluations", "household_steps", "distribution_steps")
    slow = SlowModes(
        CoarsePreconditioner.blank(shapes[0]), CoarsePreconditioner.blank(shapes[1]), jnp.zeros(unknowns)
    )
    return State(
        jnp.zeros(unknowns),
        jnp.zeros(shapes[0]),
        jnp.zeros(shapes[1]),
        jnp.zeros((unknowns, unknowns)),
        jnp.int32(Status.FAILED.value),
        dict.fromkeys(counters, jnp.int32(0)),
        None if coarsened(economy) is None else slow,
        markets.first_guess(),
    )
