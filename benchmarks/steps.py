"""The engine's backward and forward steps, against the machine's rates of arithmetic and of memory.

A step's operations and bytes are the compiler's counts. Each row gives the time that they would take at the
machine's rate, as a share of the time that the step does take.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

import hetjax as hj
from benchmarks.measure import Ratio, in_turn
from hetjax.engine.results.steady_state import equilibrium_of

ECONOMIES = {
    "krusell-smith": {},
    "labour": {},
    "two-asset": {"liquid.points": 24, "illiquid.points": 32},
}
REPEATS, SIDE, NUMBERS = 500, 1500, 50_000_000


def against_the_machine(work: str, step: Callable[[Any, Any], Any], given: Any, state: Any) -> list[Ratio]:
    """Return the seconds of `step(given, state)` in a loop, against those of its arithmetic and its bytes."""
    arrays, rest = eqx.partition(given, eqx.is_array)

    def once(arrays: Any, state: Any) -> Any:
        return step(eqx.combine(arrays, rest), state)

    @jax.jit
    def repeated(arrays: Any, state: Any) -> Any:
        return jax.lax.fori_loop(0, REPEATS, lambda _, state: once(arrays, state), state)

    costs = jax.jit(once).lower(arrays, state).compile().cost_analysis()
    matrix, vector = jnp.ones((SIDE, SIDE)), jnp.ones(NUMBERS)
    product, dot = jax.jit(jnp.matmul), jax.jit(jnp.vdot)
    ours, arithmetic, reading = in_turn(
        lambda: repeated(arrays, state),
        lambda: product(matrix, matrix),
        lambda: dot(vector, vector),
        rounds=5,
    )
    seconds = ours.warm / REPEATS
    return [
        Ratio(work, "its arithmetic", seconds, costs["flops"] * arithmetic.warm / (2 * SIDE**3), 0),
        Ratio(work, "its bytes", seconds, costs["bytes accessed"] * reading.warm / vector.nbytes, 0),
    ]


def steps_of(name: str) -> list[Ratio]:
    """Return the rows of the preset `name`'s backward step and forward step, at its steady state."""
    at = equilibrium_of(hj.solve(hj.replace(hj.load(name), ECONOMIES[name]), check=False))
    moves = eqx.filter_jit(lambda at: at.period.step(at.value).moves)(at)
    return [
        *against_the_machine(
            f"{name}: backward", lambda at, value: at.period.step(value).value, at, at.value
        ),
        *against_the_machine(f"{name}: forward", lambda moves, mass: moves.spread(mass), moves, at.mass),
    ]


def run() -> list[Ratio]:
    """Return the rows of each of the `ECONOMIES`."""
    return [row for name in ECONOMIES for row in steps_of(name)]
