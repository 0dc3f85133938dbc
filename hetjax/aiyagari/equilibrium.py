"""The search for a steady state. Nothing here is differentiated: `derivatives` does that at the root."""

import dataclasses
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from hetjax.aiyagari.coarse import coarsened, finer_mass, regridded_log_value
from hetjax.aiyagari.distribution import first_mass
from hetjax.aiyagari.economy import Economy
from hetjax.aiyagari.evaluation import Inner, SlowModes, evaluate
from hetjax.aiyagari.household import first_log_value
from hetjax.aiyagari.markets import Markets, negative_top
from hetjax.aiyagari.tail import growth_factors
from hetjax.aiyagari.warm_up import warmed_up
from hetjax.core.compiling import compiled
from hetjax.core.status import Status, first_failure
from hetjax.numerics.aggregation import Aggregation
from hetjax.numerics.quasi_newton import Search, quasi_newton

_COARSE_TOLERANCE = 3e-3
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 60, 25


class State(eqx.Module):
    """Where a search ended. It is also where a warm search starts."""

    unknowns: Array
    log_value: Array
    mass: Array
    jacobian: Array  # an estimate, for the market residuals in the unknowns
    status: Array
    work: dict[str, Array]
    slow: SlowModes | None = None  # only a large grid repays them

    def fitted_to(self, blank: "State") -> "State":
        """As a start for the search that `blank` suits. What has another form is left blank."""
        for state in (self, dataclasses.replace(self, slow=blank.slow)):
            if _form(state) == _form(blank):
                return state
        return blank


def _form(state: State) -> State:
    return jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype), state)


@compiled
def search(economy: Economy, start: State, fixed: Array | None, tolerance: Array) -> State:
    """From `start` if its status is OK; otherwise, or if that fails, from no guess."""
    markets = Markets.of(economy, fixed)
    coarse = _coarse(markets)
    refusal = first_failure(
        (economy.is_valid(), Status.INVALID_PARAMETERS),
        (True if fixed is None else _is_stationary(markets), Status.NO_STATIONARY_DISTRIBUTION),
    )

    def attempt(carry: tuple[State, Array]) -> tuple[State, Array]:
        start, _ = carry
        cold = start.status != 0
        start = jax.lax.cond(cold, lambda: _cold_start(markets, coarse, start, cold), lambda: start)
        budget = jnp.where(cold, _COLD_EVALUATIONS + 6 * len(start.unknowns), _WARM_EVALUATIONS)
        found = _clear(markets, start, tolerance, jnp.where(refusal == 0, budget, 0))
        return _state(markets, found, start, "evaluations"), cold | found.converged

    start = eqx.tree_at(lambda state: state.work, start, jax.tree.map(jnp.zeros_like, start.work))
    found, _ = jax.lax.while_loop(lambda carry: ~carry[1], attempt, (start, refusal != 0))
    return eqx.tree_at(lambda state: state.status, found, jnp.where(refusal == 0, found.status, refusal))


def _coarse(markets: Markets) -> Markets | None:
    """On a coarse grid, where a search for several prices starts unless it has a warm-up."""
    wanted = len(markets.names) + len(markets.ranks) > 1 and not markets.economy.grid.warm_up_years
    economy = coarsened(markets.economy) if wanted else None
    return None if economy is None else Markets.of(economy, markets.fixed)


def _cold_start(markets: Markets, coarse: Markets | None, blank: State, wanted: Array) -> State:
    """A first guess, improved by a warm-up if asked, or else on the `coarse` grid."""
    unknowns = markets.first_guess()
    year = (markets if coarse is None else coarse).year(unknowns)
    first = unknowns, first_log_value(year), first_mass(year)
    if markets.economy.grid.warm_up_years:
        first = warmed_up(markets, *first, wanted)
    start = State(*first, markets.first_jacobian(), blank.status, blank.work)
    if coarse is not None:
        start = _by_way_of(coarse, markets, start, wanted)
    return dataclasses.replace(start, slow=jax.tree.map(jnp.zeros_like, blank.slow))


def _by_way_of(coarse: Markets, markets: Markets, start: State, wanted: Array) -> State:
    # Under vmap both sides of a cond run, so a search that is not wanted gets no evaluations.
    budget = jnp.where(wanted, _COLD_EVALUATIONS + 8 * len(start.unknowns), 0)
    found = _state(
        coarse, _clear(coarse, start, _COARSE_TOLERANCE, budget, True), start, "coarse_evaluations"
    )
    coarse_year, year = coarse.year(found.unknowns), markets.year(found.unknowns)
    log_value = regridded_log_value(coarse_year, year, found.log_value)
    mass = finer_mass(coarse_year, year, found.mass)
    work = start.work | {"coarse_evaluations": found.work["coarse_evaluations"]}
    return State(found.unknowns, log_value, mass, found.jacobian, start.status, work)


def _clear(
    markets: Markets, start: State, tolerance: Array | float, budget: Array, measure: bool = False
) -> Search:
    steps = start.work["household_steps"], start.work["distribution_steps"]
    inner = Inner(start.log_value, start.mass, *steps, start.slow)
    return quasi_newton(
        partial(evaluate, markets),
        start.unknowns,
        inner,
        start.jacobian,
        retreat=markets.retreat(),
        tolerance=tolerance,
        max_evaluations=budget,
        measure_at_root=measure,
    )


def _state(markets: Markets, found: Search, start: State, counter: str) -> State:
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
    status = jnp.where(negative > 0, Status.DISTRIBUTION_NOT_CONVERGED.value, status)
    return State(found.point, inner.log_value, inner.mass, found.jacobian, status, work, inner.slow)


def _is_stationary(markets: Markets) -> Array:
    """Whether the wealth of the richest shrinks on average, in logs. Without risk or taxes: β (1 + r) < 1."""
    growth, chances = growth_factors(markets.year(markets.first_guess()))
    return markets.risks.patience.weights @ jnp.log(growth) @ chances < 0


@compiled
def blank_state(economy: Economy, fixed: Array | None) -> State:
    """A state of the right shapes that asks for a cold start, so cold and warm solves share one program."""
    markets, grid = Markets.of(economy, fixed), economy.grid
    states, unknowns = markets.risks.weights.shape, len(markets.names) + len(markets.ranks)
    shapes = (*states, grid.policy_points), (*states, grid.distribution_points)
    counters = ("coarse_evaluations", "evaluations", "household_steps", "distribution_steps")
    slow = SlowModes(Aggregation.blank(shapes[0]), Aggregation.blank(shapes[1]), jnp.zeros(unknowns))
    return State(
        jnp.zeros(unknowns),
        jnp.zeros(shapes[0]),
        jnp.zeros(shapes[1]),
        jnp.zeros((unknowns, unknowns)),
        jnp.int32(Status.FAILED.value),
        dict.fromkeys(counters, jnp.int32(0)),
        None if coarsened(economy) is None else slow,
    )
