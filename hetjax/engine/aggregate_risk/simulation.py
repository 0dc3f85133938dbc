"""The economy over a history of aggregate states, with its markets cleared at the true distribution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax.core.compiling import hot_part
from hetjax.core.errors import ModelError
from hetjax.engine.aggregate_risk.economy import Outlook, RiskyEconomy
from hetjax.engine.aggregate_risk.rules import ForecastRules, Nodes
from hetjax.engine.aggregate_risk.values import foreseen
from hetjax.engine.jacobians.slopes import Input, inputs_of
from hetjax.engine.language.calls import aggregates, joined, people_of
from hetjax.engine.language.step import Step
from hetjax.engine.steady_state.equations import as_vector
from hetjax.numerics.fixed_point import largest

# In the unknowns' units: the Newton step after which a period's markets count as cleared, and the longest.
_LAST_STEP, _LONGEST_STEP = 1e-7, 0.2
_MOST_STEPS = 30
# Where households do not read the unknowns, the conditions are a few smooth formulas with a close guess.
_CHEAP_STEPS = 3


class Simulation(NamedTuple):
    """Each period's aggregates, its mass at the start, and the largest gap left in its conditions."""

    table: Array  # by [period, aggregate]
    lagged: Array  # the aggregates by which people forecast
    masses: Array
    gaps: Array


@hot_part
def simulate(
    economy: RiskyEconomy,
    rules: ForecastRules,
    nodes: Nodes,
    values: Any,
    states: Array,
    mass: Array,
    before: Array,
    pull: ArrayLike = 0.0,
) -> Simulation:
    """Return the periods with these aggregate `states`, from `mass` and the aggregates `before`.

    After each period, the share `pull` of people is replaced by those of the steady state.
    """
    expected, scales = economy.expected(values), rules.scales
    columns = economy.columns(scales.names[: scales.count])
    unit = scales.unit[jnp.array([scales.names.index(name) for name in economy.unknowns], int)]

    @jax.checkpoint
    def period(carry: tuple[Array, Array], states: tuple[Array, Array]) -> tuple[Any, Simulation]:
        mass, lagged = carry
        outlook = Outlook(economy, rules, states[0], scales.deviations(lagged))
        step, known, gaps = _cleared(outlook, foreseen(outlook, nodes, expected), mass, unit)
        row = as_vector({name: known[name] for name in economy.steady.names})
        later = economy.drawn(step.moves.spread(mass), *states)
        following = (
            later + pull * (economy.mass - later),
            (row + pull * (economy.steady.values - row))[columns],
        )
        return following, Simulation(row, lagged, mass, largest(jax.lax.stop_gradient(gaps)))

    return jax.lax.scan(period, (mass, before[columns]), (states, jnp.append(states[1:], states[-1])))[1]


def _cleared(outlook: Outlook, value: Any, mass: Array, unit: Array) -> tuple[Step, dict[str, Array], Array]:
    """Return a period's step, its aggregates and its gaps, at the unknowns that clear its markets."""

    def households(unknowns: Array) -> tuple[Step, dict[str, Array]]:
        known = outlook.known(unknowns)
        step, now = outlook.step(known, value), outlook.now(known)
        return step.for_markets(), aggregates(outlook.model, people_of(outlook.model, step, mass, now), now)

    def gaps(unknowns: Array, totals: dict[str, Array]) -> Array:
        return as_vector(outlook.averaged("conditions", joined(outlook.known(unknowns), totals)))

    guess = outlook.expected_unknowns
    if guess.size and inputs_of(lambda change: households(guess + change(Input("unknowns")))):
        unknowns = _root(lambda unknowns: gaps(unknowns, households(unknowns)[1]), guess, unit)
        step, totals = households(unknowns)
    else:
        step, totals = households(guess)

        def newton(_: Array, unknowns: Array) -> Array:
            return unknowns - _newton_step(lambda unknowns: gaps(unknowns, totals), unknowns)

        unknowns = jax.lax.fori_loop(0, _CHEAP_STEPS * bool(guess.size), newton, guess, unroll=True)
    if "wealth" in totals:
        raise ModelError("Under aggregate risk, wealth must be the last asset grid, and not an output.")
    return step, joined(outlook.known(unknowns), totals), gaps(unknowns, totals)


def _root(gaps: Callable[[Array], Array], guess: Array, unit: Array) -> Array:
    """Return the root of `gaps` by Newton's method, with its implicit derivatives."""

    def search(gaps: Callable[[Array], Array], guess: Array) -> Array:
        def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            unknowns, _, steps = state
            step = _newton_step(gaps, unknowns)
            length = largest(step / unit)
            return unknowns - step * jnp.minimum(_LONGEST_STEP / length, 1.0), length, steps + 1

        first = guess, jnp.array(jnp.inf), jnp.int32(0)
        return jax.lax.while_loop(lambda at: (at[1] > _LAST_STEP) & (at[2] < _MOST_STEPS), advance, first)[0]

    return jax.lax.custom_root(gaps, guess, search, lambda slope, gap: _solved(jax.jacfwd(slope)(gap), gap))


def _newton_step(gaps: Callable[[Array], Array], unknowns: Array) -> Array:
    jacobian, found = jax.jacfwd(lambda unknowns: (gaps(unknowns),) * 2, has_aux=True)(unknowns)
    return _solved(jacobian, found)


def _solved(matrix: Array, rhs: Array) -> Array:
    return rhs / matrix[0] if len(rhs) == 1 else jnp.linalg.solve(matrix, rhs)
